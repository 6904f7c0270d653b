"""The numbers of an Eclipse array, read in blocks. Repeats stay folded, so no count can fill the memory."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError

NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
DECIMAL_COMMA = re.compile(r"(?<!\S)(?:[0-9]+\*)?[-+]?[0-9]+,[0-9]+(?:[eEdD][-+]?[0-9]+)?(?!\S)")
_COUNT = r"0*[1-9][0-9]{0,11}\*"
_ITEM = re.compile(rf"{_COUNT}|(?:{_COUNT})?{NUMBER}")
_PLAIN = b"-+.*0123456789eE \t\n"
_MISPLACED_STAR = re.compile(rf"(?<!\S)(?!{_COUNT}[^\s*]*(?!\S))[^\s*]*\*")
_DEFAULTED = re.compile(r"\*(?!\S)")


def to_number(word: str) -> float:
    """Fortran writes exponents with a D too."""
    return float(word.lower().replace("d", "e"))


def _refusal(text: str, first_line: int, path: Path) -> InputError:
    mend = "Write numbers with decimal points, or count*number, and end them with a slash."
    for number, line in enumerate(text.split("\n"), first_line):
        for item in [*DECIMAL_COMMA.findall(line), *line.replace(",", " ").split()]:
            if not _ITEM.fullmatch(item) or not np.isfinite(to_number(item.split("*")[-1] or "0")):
                return InputError(f"{path}, line {number}: {item[:40]!r} is not a value. {mend}")
    return InputError(f"{path}: cannot read the values from line {first_line} on. {mend}")


def value_runs(text: str, first_line: int, path: Path) -> tuple[Array, Array]:
    """The values in `text`, and how many times each is repeated. `3*` leaves three cells as they are, and gives NaN."""
    plain = text.replace("D", "e").replace("d", "e").replace(",", " ")
    if plain.encode().translate(None, _PLAIN):
        plain = " ".join(plain.split())  # other blanks, such as the no-break space
    repeats = "*" in plain
    if (
        plain.encode().translate(None, _PLAIN)
        or 0 < text.count(",") == len(DECIMAL_COMMA.findall(text))  # no comma plainly separates
        or (repeats and _MISPLACED_STAR.search(plain))
    ):
        raise _refusal(text, first_line, path)
    if repeats:
        plain = _DEFAULTED.sub("*nan", plain)
    row = plain.replace("*", " ").replace("\n", " ")
    try:  # as one row of a table, which takes half as long as converting each word
        values = np.loadtxt([row], comments=None, ndmin=1) if row.strip() else np.zeros(0)
    except ValueError:
        raise _refusal(text, first_line, path) from None
    if np.isinf(values).any():
        raise _refusal(text, first_line, path)
    counts = np.ones(len(values), np.int64)
    if not repeats:
        return values, counts
    # The character that ends each item tells a count from a value.
    characters = np.frombuffer(f"{plain} ".encode(), np.uint8)
    is_break = characters <= ord("*")
    is_count = characters[1:][is_break[1:] & ~is_break[:-1]] == ord("*")
    counts[np.flatnonzero(is_count) + 1] = values[is_count]
    return values[~is_count], counts[~is_count]


def pick(runs: Iterable[tuple[Array, Array]], places: Array) -> tuple[Array, int]:
    """The values at `places` in a stream of values with repeat counts, and the length of that stream.

    A place beyond the stream's end gives NaN.
    """
    order = np.argsort(places, kind="stable")
    wanted, picked, start = places[order], np.full(len(places), np.nan), 0
    for values, counts in runs:
        ends = np.cumsum(counts)
        length = int(ends[-1]) if len(ends) else 0
        if len(wanted) and start <= wanted[-1]:
            low, high = np.searchsorted(wanted, [start, start + length])
            rows = wanted[low:high] - start
            picked[order[low:high]] = values[rows if length == len(values) else np.searchsorted(ends, rows, "right")]
        start += length
    return picked, start
