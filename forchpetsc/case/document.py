"""The case as plain data: read from TOML, checked against the schema, and written back."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..io.text import text_blocks
from .forms import InMemory
from .limits import refuse_deep_keys, refuse_many_probes
from .schema import FORMAT, CaseFile

_LONGEST = 4_000_000  # characters
DEEPEST = 12
# Text pasted from a web page has no-break spaces. Those inside strings and comments are kept.
_NO_BREAK_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)|\u00a0""")
_FREE_TABLES = ("solver", "problem")  # a `file` in these is not ours to move


def read_document(path: Path) -> dict[str, Any]:
    """The TOML file as plain data."""
    text = ""
    for block in text_blocks(path, errors="replace"):
        text += block
        if len(text) > _LONGEST:
            raise InputError(f"{path} is too long for a case file. Put long schedules and fields in their own files.")
    try:
        document = parse_toml(_NO_BREAK_SPACE.sub(lambda found: found[1] or " ", text))
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:100] if place else ""
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_advice(line)}".rstrip()) from None
    # An unknown code page does no harm in a comment, but would change a name or a path.
    if damaged := re.search(r"'[^']*\ufffd[^']*'", repr(document)):
        raise InputError(f"{path} is not in UTF-8, so {damaged[0]} cannot be read. Save the file as UTF-8.")
    return document


def parse_toml(text: str) -> dict[str, Any]:
    refuse_deep_keys(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _toml_advice(line: str) -> str:
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return f"Use straight quotes in: {line}"
    if "\\" in line:
        return f"Write paths with forward slashes in: {line}"
    return f"Quantities and names need quotes, and decimals a point. The line is: {line}" if line else ""


def plain(value: Any, depth: int = 0) -> Any:
    """A copy made of TOML's own types. A key whose value is None is left out."""
    if depth > DEEPEST:
        raise InputError(f"tables and lists are nested more than {DEEPEST} deep. Flatten them.")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items() if item is not None}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError("an integer has more than 64 bits. Write it with an exponent, like 1e20.")
    if isinstance(value, str):
        return str(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _locate(name: str, folder: Path) -> str:
    """The absolute path. Another system's backslashes and accents are mended if that finds the file."""
    forward = name.replace("\\", "/")
    spellings = [name, forward, unicodedata.normalize("NFC", forward), unicodedata.normalize("NFD", forward)]
    paths = [os.path.join(folder, os.path.expanduser(each.replace("\0", "\ufffd"))) for each in spellings]
    found = next((path for path in paths if os.path.exists(path)), paths[0])
    return os.path.realpath(found) if ".." in Path(found).parts else os.path.normpath(found)


def anchor_paths(document: dict[str, Any], folder: Callable[[], Path]) -> None:
    """Make every `file` and `from` absolute, counting from `folder()`."""

    def visit(node: Any) -> None:
        if isinstance(node, dict):
            for key in ("file", "from"):
                if isinstance(name := node.get(key), str) and name:
                    node[key] = _locate(name, Path("/") if os.path.isabs(name) else folder())
            node = list(node.values())
        if isinstance(node, list):
            for item in node:
                visit(item)

    visit([table for name, table in document.items() if name not in _FREE_TABLES])


def explain(error: ValidationError, data: Any, prefix: tuple[str, ...] = ()) -> InputError:
    """The first of pydantic's findings, as a message that starts with the dotted key."""
    found = error.errors(include_url=False)[0]
    path = list(prefix)
    for part in found["loc"]:
        if isinstance(part, str) and part.startswith("<"):
            continue
        data = data.get(part) if isinstance(data, dict) else data[int(part)] if isinstance(data, list) else None
        named = isinstance(part, int) and isinstance(data, dict) and isinstance(data.get("name"), str)
        path.append((named and data["name"]) or str(part))
    kind, message, context = found["type"], found["msg"], found.get("ctx", {})
    if kind == "case":
        path += [context["key"]] if context["key"] else []
    elif kind == "missing":
        message = f"missing. Add a [{path[0]}] table." if len(path) == 1 else "missing. Add it."
    elif kind in ("too_short", "too_long"):
        limit = f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        message = f"should have {limit} entries, not {context['actual_length']}."
    elif kind == "list_type" and isinstance(found["input"], dict):
        message = f"should be a list of tables. Head each with [[{'.'.join(path)}]]."
    else:
        wanted = "should be a table" if kind in ("model_type", "dict_type") else message.split(" ", 1)[1]
        message = f"{wanted}, not {repr(found['input'])[:80]}."
    return InputError(f"{'.'.join(path)}: {message}")


def validate(document: dict[str, Any]) -> CaseFile:
    refuse_many_probes(document)
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(f"format: {version} is newer than {FORMAT}, the last that this version reads. Upgrade it.")
    try:
        return CaseFile.model_validate(document)
    except ValidationError as error:
        raise explain(error, document) from None


def to_toml(document: Mapping[str, Any]) -> str:
    """The text of a case file. Values inside a table are written inline."""
    import tomlkit

    key = cache(lambda name: tomlkit.key(name).as_string())
    scalar = lru_cache(maxsize=None, typed=True)(lambda value: tomlkit.item(value).as_string())

    def inline(value: Any) -> str:
        """tomlkit's own arrays and tables take seconds for the schedule of a field."""
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key(name)} = {inline(item)}" for name, item in value.items()) + "}"
        if isinstance(value, list):
            return f"[{', '.join(map(inline, value))}]"
        value = str(value) if isinstance(value, InMemory) else value
        return repr(value) if type(value) in (int, float) else str(scalar(value))

    def is_tables(value: Any) -> bool:
        return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)

    def section(header: str, table: dict[str, Any], later: tuple[str, ...] = ()) -> str:
        lines = (f"{key(name)} = {inline(value)}\n" for name, value in table.items())
        return header + "".join(line for line, name in zip(lines, table, strict=True) if name not in later)

    data = plain(document)
    if "dm" in data.get("mesh", ()):
        data["mesh"]["dm"] = "a DMPlex that was passed from Python"
    tables = tuple(name for name, value in data.items() if isinstance(value, dict) or is_tables(value))
    parts = [section("", data, tables)]
    for name in tables:
        header = key(name)
        if is_tables(data[name]):
            parts += [section(f"[[{header}]]\n", table) for table in data[name]]
        elif name == "fit" and is_tables(data[name].get("data")):
            parts.append(section("[fit]\n", data[name], ("data",)))
            parts += [section("[[fit.data]]\n", table) for table in data[name]["data"]]
        else:
            parts.append(section(f"[{header}]\n", data[name]))
    return "\n".join(filter(None, parts))
