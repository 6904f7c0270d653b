"""Grid properties in Eclipse's keyword format, read in blocks."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from .text import text_blocks

_COMMENT = re.compile(r"--.*")
_ITEM = re.compile(r"(?:0*[1-9][0-9]{0,11}\*)?[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_FOREIGN = re.compile(r"[^-+.*0-9eE\s]|(?<=\*)(?!\S)")
_PLAIN = b"-+.0123456789eE \t\n"
_NAME = re.compile(r"^[ \t]*([A-Z][A-Z0-9_]*)[ \t]*$", re.MULTILINE)


def _refusal(text: str, line_number: int, path: Path) -> InputError:
    for number, line in enumerate(text.split("\n"), line_number):
        for item in line.split():
            if not _ITEM.fullmatch(item) or not np.isfinite(float(item.split("*")[-1].lower().replace("d", "e"))):
                mend = "Write numbers with decimal points, or count*number, and end them with a slash."
                return InputError(f"{path}, line {number}: {item[:40]!r} is not a value. {mend}")
    return InputError(f"{path}: cannot read the values from line {line_number} on. Check them.")


def _runs(text: str, line_number: int, path: Path) -> tuple[Array, Array]:
    """The values in `text`, and how many times each is repeated."""
    plain = text.replace("D", "e").replace("d", "e")
    items = plain.split()
    counts = np.ones(len(items), dtype=np.int64)
    if plain.encode().translate(None, _PLAIN):
        if _FOREIGN.search(plain):
            raise _refusal(text, line_number, path)
        for index, item in enumerate(items):
            if "*" in item:
                if not _ITEM.fullmatch(item):
                    raise _refusal(text, line_number, path)
                count, items[index] = item.split("*")
                counts[index] = int(count[-12:])
    try:
        values = np.fromiter(map(float, items), float, len(items))
    except ValueError:
        raise _refusal(text, line_number, path) from None
    if not np.isfinite(values).all():
        raise _refusal(text, line_number, path)
    return values, counts


def keyword_runs(path: Path, keyword: str) -> Iterator[tuple[Array, Array]]:
    """Blocks of the keyword's values and their repeat counts. Repeats stay folded, so no count can fill the memory."""
    word, flags = re.escape(keyword), re.MULTILINE | re.IGNORECASE
    opening = re.compile(rf"^[^\S\n]*{word}(?=[^\S\n]*$|[^\S\n]+[-+.0-9])", flags)
    # The keyword again, or as the target of a record of MULTIPLY, EQUALS, ADD or COPY.
    edit = re.compile(rf"^[ \t]*(?:'?{word}'?(?=[ \t]*$|[ \t]+[-+.0-9])|'?[A-Z]\w*'?[ \t]+'?{word}\b)", flags)
    opened = closed = False
    names: set[str] = set()
    next_line = 1
    for block in text_blocks(path):
        line_number, next_line = next_line, next_line + block.count("\n")
        block = _COMMENT.sub("", block)
        if not opened:
            if not (start := opening.search(block)):
                names.update(_NAME.findall(block))
                continue
            opened = True
            line_number += block.count("\n", 0, start.end())
            block = block[start.end() :]
        if not closed:
            data, slash, rest = block.partition("/")
            yield _runs(data, line_number, path)
            closed = bool(slash)
            line_number += data.count("\n") + 1
            block = rest.partition("\n")[2]
        if keyword.upper() in block.upper() and (again := edit.search(block)):
            line_number += block.count("\n", 0, again.start())
            raise InputError(
                f"{path}, line {line_number}: {keyword} is given again or edited, and edits are not applied. "
                "Export the final values once."
            )
    if not opened:
        mend = suggestion(keyword.upper(), names) if names else "It has none at all: is it empty, or a plain table?"
        raise InputError(f"{path} has no keyword {keyword}. {mend}")
    if not closed:
        raise InputError(f"{path}: the values of {keyword} do not end with a slash. Is the file cut short?")
