"""A lock on a folder that ends with the process that holds it."""

import errno
import fcntl
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

from ...errors import ForchpetscError, InputError
from .files import discard, is_still, lock_checks

NAME = ".forchpetsc.lock"
HEARTBEAT = 15.0  # seconds
SILENCE = 300.0  # seconds without a heartbeat, after which a holder on another host counts as dead
_GRACE = 3.0  # seconds
_HELD = (errno.EAGAIN, errno.EACCES)
_WITH_FLOCK = " flock"  # ends the signature of a holder that has one


class FolderLock:
    """Uses flock. For the hosts that have none, the holder also signs the lock file and keeps touching it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._released = threading.Event()
        while True:
            self._file = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
            try:
                self._take()
                # The last holder removes the file as it leaves, perhaps after we opened it.
                if self.is_held():
                    break
            except BaseException:
                os.close(self._file)
                raise
            os.close(self._file)
        lock_checks[folder] = self._require_held
        threading.Thread(target=self._beat, daemon=True).start()

    def is_held(self) -> bool:
        """False once the folder has been deleted or moved, for another job may then be at its path."""
        return is_still(self._path, self._file)

    def release(self) -> None:
        self._released.set()
        if lock_checks.get(self._path.parent) == self._require_held:
            del lock_checks[self._path.parent]
        with suppress(OSError):
            if self.is_held():
                discard(self._path)
        os.close(self._file)

    def _require_held(self) -> None:
        if not self.is_held():
            raise ForchpetscError(
                f"{self._path.parent}, or its {NAME}, was deleted or moved while this job ran. Another job may be "
                "using the folder now, so this one writes nothing more. Run it again."
            )

    def _take(self) -> None:
        signature = f"{socket.gethostname()} {os.getpid()} {time.time_ns()}"
        try:
            self._flock()
        except OSError as error:
            if error.errno in _HELD:
                raise self._busy(next(reversed(self._signatures()), "")) from None
        else:
            signature += _WITH_FLOCK
        self._queue(signature)

    def _flock(self) -> None:
        """A launcher may return before the ranks that it killed are gone, so their lock gets a moment to end."""
        deadline = time.monotonic() + _GRACE
        while True:
            try:
                return fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in _HELD or time.monotonic() > deadline:
                    raise
            time.sleep(0.05)

    def _queue(self, signature: str) -> None:
        """Sign below the dead. Of several jobs that do so at once, the first to sign wins."""
        earlier = self._signatures()
        silent = time.time() - os.fstat(self._file).st_mtime > SILENCE
        mend = f" If that job is dead, delete {self._path}."
        for other in earlier:
            # Had a holder with flock been alive, we would not have got ours.
            if not (signature.endswith(_WITH_FLOCK) and other.endswith(_WITH_FLOCK)) and _is_alive(other, silent):
                raise self._busy(other, mend)
        os.write(self._file, f"{signature}\n".encode())
        if (first := self._signatures()[len(earlier)]) != signature:
            raise self._busy(first, mend)

    def _signatures(self) -> list[str]:
        return os.pread(self._file, 2**20, 0).decode(errors="replace").splitlines()

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                if self.is_held():
                    os.utime(self._path)

    def _busy(self, signature: str, mend: str = "") -> InputError:
        words = signature.split()
        holder = f" (process {words[1]} on {words[0]})" if len(words) > 1 else ""
        return InputError(
            f"{self._path.parent} is in use by another job{holder}. Wait, or choose another folder with -o.{mend}"
        )


def _is_alive(signature: str, silent: bool) -> bool:
    words = signature.split()
    if len(words) < 2 or not words[1].isdecimal():
        return False
    if words[0] != socket.gethostname():
        return not silent
    try:
        os.kill(int(words[1]), 0)  # sends nothing
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
