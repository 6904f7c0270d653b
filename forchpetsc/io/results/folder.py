"""The folder that a job writes into: held by one job at a time, and never overwritten unasked."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from ...errors import ForchpetscError, InputError
from ...parallel import Comm, on_root
from . import ownership
from .files import SUMMARY_FORMAT, discard, json_text, write_whole, writing
from .lock import FolderLock

# These describe a run and come before it, so a folder with nothing else has no results to lose.
_PREAMBLE = ("case.toml", "imported.toml", "provenance.json")


class ResultFolder:
    """A context manager. Entering it, and every method, is collective; only rank 0's arguments are stored.

    Entering removes the results that may be overwritten. If `patient`, they stay until `clear` is called.

    Attributes:
        has_results: Whether it holds earlier results that were kept.
    """

    def __init__(
        self, path: Path | str, comm: Comm, *, overwrite: bool = False, restart: bool = False, patient: bool = False
    ) -> None:
        self.path = Path(path)
        self.has_results = False
        self._comm = comm
        self._overwrite = overwrite
        self._restart = restart
        self._patient = patient
        self._lock: FolderLock | None = None
        self._created = False

    def __enter__(self) -> Self:
        try:
            self.has_results = on_root(self._comm, self._open)
        except BaseException:
            self._leave()
            raise
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._leave()
        if kind is None:  # a failure may be on this rank alone
            self._comm.barrier()

    def file(self, name: str) -> Path:
        """The path for a file that the caller will write, recorded as ours."""
        return on_root(self._comm, lambda: ownership.claim(self.path, name))

    def write_text(self, name: str, text: str) -> None:
        on_root(self._comm, lambda: self._store(name, text))

    def write_json(self, name: str, data: Any) -> None:
        on_root(self._comm, lambda: self._store(name, json_text(data)))

    def write_summary(self, data: Mapping[str, Any]) -> None:
        self.write_json("summary.json", {"format": SUMMARY_FORMAT, **data})

    def note_failure(self, data: Mapping[str, Any]) -> None:
        """Leave a summary if that can be done. Not collective, since the other ranks may be anywhere."""
        if self._comm.rank == 0:
            with suppress(ForchpetscError, OSError):
                self._store("summary.json", json_text({"format": SUMMARY_FORMAT, **data}))

    def stored_summary(self) -> dict[str, Any]:
        """Empty if there is none that can be read."""
        return on_root(self._comm, self._summary)

    def remove(self, name: str) -> None:
        on_root(self._comm, lambda: ownership.remove(self.path, [name]))

    def clear(self) -> None:
        """Remove the earlier results, as `overwrite` does."""
        on_root(self._comm, self._clear)
        self.has_results = False

    def _store(self, name: str, text: str) -> None:
        write_whole(ownership.claim(self.path, name), text, durable=True)

    def _open(self) -> bool:
        with writing(self.path):
            self._created = not self.path.exists()
            try:
                self.path.mkdir(parents=True, exist_ok=True)
            except (FileExistsError, NotADirectoryError):
                raise InputError(
                    f"{self.path} cannot be the result folder: a file is in the way. Choose another with -o."
                ) from None
            self._lock = FolderLock(self.path)
            ownership.adopt(self.path)
            results = self._earlier_results()
        if self._patient or (self._restart and results):
            return bool(results)
        self._clear()
        return False

    def _earlier_results(self) -> list[str]:
        results = [name for name in ownership.owned(self.path) if name not in _PREAMBLE]
        if results == ["summary.json"] and self._summary().get("command") == "check":
            return []
        if results and not (self._overwrite or self._restart):
            resume = ", --restart to go on from its checkpoint" if (self.path / "checkpoints").is_dir() else ""
            raise InputError(
                f"{self.path} holds earlier results. Add --overwrite to replace them{resume}, "
                "or choose another folder with -o."
            )
        return results

    def _summary(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads((self.path / "summary.json").read_bytes()))
        return {}

    def _clear(self) -> None:
        # case.toml stays until it is replaced, since it may be the very file being run.
        names = [name for name in ownership.owned(self.path) if name != "case.toml"]
        # If we are killed on the way, no checkpoint or index may outlive the files that it relies on.
        names.sort(key=lambda name: (not name.startswith("checkpoints/"), "/" in name))
        ownership.remove(self.path, names)

    def _leave(self) -> None:
        if self._lock is None:
            return
        with suppress(OSError, InputError):
            if self._lock.is_held() and not ownership.owned(self.path):
                discard(self.path / ownership.RECORD)
        self._lock.release()
        self._lock = None
        if self._created:
            with suppress(OSError):  # only an empty one goes
                self.path.rmdir()
