"""Which files in a result folder are ours, so that a user's own are never replaced or removed. No MPI here."""

import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ...errors import InputError
from .files import PARTIAL, partial, require_format, write_whole, writing

RECORD = "forchpetsc-files.txt"
FORMAT = 1

# What the history, the checkpoints and the shipped writers store without asking. A folder becomes ours only if it has
# none of these names, and they are ours from then on.
_RESERVED = re.compile(
    r"(summary\.json|history\.csv|(faces-|fractures-)?solution\.(xdmf|pvd)"
    r"|solution/(faces-|fractures-)?(mesh-)?\d{6,}\.(h5|vtu)"
    rf"|checkpoints/step-\d{{8,}}\.h5(\.damaged)?)({re.escape(PARTIAL)})?"
)


def adopt(folder: Path) -> None:
    """Start the record of a folder that has none."""
    if (folder / RECORD).exists():
        return
    if taken := _reserved(folder):
        raise _not_ours(folder, taken[0])
    _start(folder)


def claim(folder: Path, name: str) -> Path:
    """Record `name` as ours before it is written, and make the folder that it goes in."""
    if not _is_inside(name):
        raise InputError(f"{name!r} cannot name a file inside {folder}.")
    path = folder / name
    if not _RESERVED.fullmatch(name) and name not in _recorded(folder):
        if path.exists() or path.is_symlink():
            raise _not_ours(folder, name)
        if not (folder / RECORD).exists():
            _start(folder)
        # Appended, since a report may be made while a job runs.
        with writing(path), (folder / RECORD).open("a", encoding="utf-8") as record:
            record.write(name + "\n")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    return path


def owned(folder: Path) -> list[str]:
    """The names of our files that exist, apart from the record."""
    return [name for name in dict.fromkeys(_recorded(folder) + _reserved(folder)) if (folder / name).is_file()]


def remove(folder: Path, names: list[str]) -> None:
    """Delete these files of ours in the order given, and forget them."""
    with writing(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)
            partial(folder / name).unlink(missing_ok=True)
    for parent in sorted({parent for name in names for parent in PurePosixPath(name).parents[:-1]}, reverse=True):
        with suppress(OSError):  # it holds other files
            (folder / parent).rmdir()
    _start(folder, [name for name in _recorded(folder) if (folder / name).is_file()])


def _start(folder: Path, names: list[str] | None = None) -> None:
    heading = f"# The files that forchpetsc made here, which --overwrite removes. Format {FORMAT}"
    write_whole(folder / RECORD, "\n".join([heading, *(names or []), ""]))


def _recorded(folder: Path) -> list[str]:
    if not (folder / RECORD).exists():
        return []
    heading, *names = (folder / RECORD).read_text("utf-8-sig", errors="replace").split("\n")
    if version := re.search(r"Format (\d+)", heading):
        require_format(folder / RECORD, int(version[1]), FORMAT)
    return [name for name in names if _is_inside(name)]


def _reserved(folder: Path) -> list[str]:
    paths = [*folder.glob("*"), *folder.glob("solution/*"), *folder.glob("checkpoints/*")]
    return sorted(name for path in paths if _RESERVED.fullmatch(name := path.relative_to(folder).as_posix()))


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts and not set(name) & set("\0\r\n")


def _not_ours(folder: Path, name: str) -> InputError:
    return InputError(
        f"{folder / name} would be replaced, but forchpetsc has no record of making it, so even --overwrite leaves it "
        "alone. Move that file, or choose another folder with -o."
    )
