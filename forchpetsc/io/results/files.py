"""Writing a file from one process so that it is either whole or absent. No MPI here."""

import errno
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import ForchpetscError, InputError

PARTIAL = ".partial"
_LARGE_FILE = 2**22  # bytes
SUMMARY_FORMAT = 1  # covers history.csv too, which has no room for a version

# For each folder that this process has locked, a function that raises if the lock has been lost.
lock_checks: dict[Path, Callable[[], None]] = {}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusals into a message that names `path` and the cause, and keep out of a lost folder."""
    try:
        for folder, check in list(lock_checks.items()):
            if path.is_relative_to(folder):
                check()
        yield
    except OSError as error:
        raise ForchpetscError(f"Cannot write {path}: {error.strerror or error}.") from error


def is_still(path: Path, descriptor: int) -> bool:
    """Whether `path` still names the file that is open as `descriptor`."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ESTALE):
            return False
        raise


def partial(path: Path) -> Path:
    """The name that `path` has until it is complete."""
    return path.with_name(path.name + PARTIAL)


def discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def uncache(path: Path) -> None:
    """Have the system start writing a large file to the disk, and free the pages that it has written already."""
    with suppress(OSError, AttributeError):  # macOS has no posix_fadvise
        if path.stat().st_size > _LARGE_FILE:
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def publish(path: Path, durable: bool) -> None:
    """Give a finished partial file its name."""
    os.replace(partial(path), path)
    if durable:
        with suppress(OSError):  # not every file system syncs a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def write_whole(path: Path, content: str | bytes, durable: bool = False) -> None:
    """Replace `path` in one step. That survives SIGKILL; if `durable`, a power cut too."""
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")
    with writing(path):
        try:
            with partial(path).open("wb") as file:
                file.write(content)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            publish(path, durable)
        except BaseException:
            discard(partial(path))
            raise


def json_text(data: Any) -> str:
    """Strict JSON, which has no NaN or infinity: those become null."""
    return json.dumps(_plain(data), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(data: Any) -> Any:
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {str(key): _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return str(data) if isinstance(data, Path) else data


def require_format(path: Path, found: int, known: int) -> None:
    """Refuse a file from a later version, rather than misread it."""
    if found > known:
        raise InputError(
            f"{path} has format {found}, but this forchpetsc reads formats up to {known}. Use a newer forchpetsc."
        )
