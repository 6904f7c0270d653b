"""A new plugin package: the template, under its author's name."""

import keyword
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from ..errors import InputError
from ..io.results.files import writing

_PLACEHOLDER = re.compile(r"my([-_])plugin")
_BY_PRODUCTS = re.compile(r"__pycache__|build|dist|\..*_cache|.*\.egg-info|.*-results")


def write_plugin(name: str, parent_folder: str | Path) -> Path:
    """Write the distribution `name` into a new folder of that name, and return the folder."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise InputError(
            f"{name!r} cannot name a plugin. Start with a letter, and join ASCII letters and digits with - or _, "
            "as in rock-laws."
        )
    spellings = {"-": name.lower().replace("_", "-"), "_": name.lower().replace("-", "_")}
    if _is_taken(module := spellings["_"]):
        raise InputError(f"{name!r} cannot name a plugin: Python has a {module!r} already. Try {name}-plugin.")
    folder = Path(parent_folder) / name
    # importlib.resources cannot open a namespace package that is installed in editable mode.
    template = Path(next(iter(import_module("forchpetsc_data.plugins").__path__))) / "template"
    with writing(folder):
        if folder.is_symlink() or (folder.exists() and (not folder.is_dir() or any(folder.iterdir()))):
            raise InputError(f"{folder} exists already, and is left alone. Choose another name, or move it away.")
        for path, text in _files(template):
            path, text = (_PLACEHOLDER.sub(lambda found: spellings[found[1]], each) for each in (path, text))
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(text, encoding="utf-8")
    return folder


def _is_taken(module: str) -> bool:
    if keyword.iskeyword(module) or module in {*sys.stdlib_module_names, "tests", "forchpetsc_data"}:
        return True
    spec = find_spec(module)
    return spec is not None and spec.origin is not None  # any folder on the path passes for a namespace package


def _files(folder: Path, prefix: str = "") -> Iterator[tuple[str, str]]:
    for entry in folder.iterdir():
        if entry.is_file():
            yield prefix + entry.name, entry.read_text("utf-8")
        elif not _BY_PRODUCTS.fullmatch(entry.name):
            yield from _files(entry, f"{prefix}{entry.name}/")
