"""A new case: one of the shipped examples, with every file that it needs beside it."""

import json
import re
from importlib import import_module
from itertools import takewhile
from pathlib import Path

from ..errors import InputError, suggestion
from ..io.results.files import writing

_SCHEMA = "forchpetsc.schema.json"
_FILE_KEY = re.compile(r'^([^#\n]*\bfile = ")([^"]+)"', re.MULTILINE)


def _examples() -> dict[str, Path]:
    # importlib.resources cannot open a namespace package that is installed in editable mode.
    folder = Path(next(iter(import_module("forchpetsc_data.examples").__path__)))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def kinds() -> str:
    """A line for each, with the first sentence of its opening comment."""
    lines, examples = [], _examples()
    for kind, path in examples.items():
        comment = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
        sentence = re.split(r"[.:](?:\s|$)", " ".join(line.lstrip("# ") for line in comment))[0]
        lines.append(f"  {kind:<{max(map(len, examples))}}  {sentence}")
    return "\n".join(lines)


def write_case(kind: str, folder: str | Path) -> list[Path]:
    """Return the files written, the case first. None is written if one would replace a different file."""
    from ..case.reference import json_schema

    examples, folder = _examples(), Path(folder)
    if kind not in examples:
        guess = suggestion(kind, examples)
        raise InputError(f"there is no case {kind!r}. {f'{guess} ' * guess.startswith('Did')}The kinds are:\n{kinds()}")
    source = examples[kind]
    text = source.read_text("utf-8")
    beside = _FILE_KEY.sub(lambda found: f'{found[1]}{Path(found[2]).name}"', text)
    files = {folder / source.name: f"#:schema ./{_SCHEMA}\n{beside}".encode()}
    files |= {folder / Path(name).name: (source.parent / name).read_bytes() for _, name in _FILE_KEY.findall(text)}
    if not _is_there(folder / _SCHEMA):
        files[folder / _SCHEMA] = f"{json.dumps(json_schema(), indent=2)}\n".encode()
    with writing(folder):
        if blocking := next(
            (path for path in (folder, *folder.parents) if _is_there(path) and not path.is_dir()), None
        ):
            raise InputError(f"{blocking} is not a folder. Name another one for the case.")
        for path, content in list(files.items()):
            if path.name != source.name and path.is_file() and path.read_bytes() == content:
                del files[path]
            elif _is_there(path):
                raise InputError(f"{path} exists already, and is left alone. Name another folder, or move it away.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with path.open("xb") as file:
                file.write(content)
    return list(files)


def _is_there(path: Path) -> bool:
    return path.is_symlink() or path.exists()
