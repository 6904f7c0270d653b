"""Checkpoints: the values at each node, by an id that is the same on any number of ranks."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...parallel import Comm, collective_errors, look_up, on_root
from .files import PARTIAL, discard, require_format
from .hashing import row_hashes
from .hdf5 import write_rows

FORMAT = 2  # format 1 described whole schedules; this describes them up to its own time
KEPT = 2

# A description of whatever must not change before a restart, or a collective function of the stored one.
Identity = Mapping[str, str] | Callable[[Mapping[str, str]], Mapping[str, str]]


@dataclass(frozen=True)
class Checkpoint:
    step: int
    values: Array  # a row for each id that was asked for
    state: dict[str, Any]
    notices: tuple[str, ...]


class _Damaged(Exception):
    pass


def save_checkpoint(
    comm: Comm,
    folder: Path,
    step: int,
    ids: Array,
    values: Array,
    state: Mapping[str, Any],
    identity: Mapping[str, str],
) -> None:
    """Store this rank's rows and rank 0's `state` in folder/checkpoints, and drop all but the newest two. Collective.

    `identity` describes whatever must not change before a restart.
    """
    ids, values = np.asarray(ids, np.int64), np.asarray(values, np.float64)
    content = {"step": step, "state": state, "identity": identity, "rows": _checksum(comm, ids, values)}
    with collective_errors(comm):
        header = json.dumps(content, default=_plain).encode() if comm.rank == 0 else b""
    write_rows(
        comm,
        folder / "checkpoints" / f"step-{step:08d}.h5",
        {"header": np.frombuffer(header, np.uint8), "ids": ids, "values": values},
        {"format": FORMAT, "header_sha256": hashlib.sha256(header).hexdigest()},
    )
    on_root(comm, lambda: _prune(folder, step))


def load_checkpoint(comm: Comm, folder: Path, ids: Array, identity: Identity) -> Checkpoint | None:
    """The newest sound checkpoint, or None if there is no checkpoint at all. Collective."""
    damaged: dict[Path, str] = {}
    for _, path in on_root(comm, lambda: _stored(folder)):
        try:
            header, stored_ids, stored_values = _read(comm, path, identity)
        except _Damaged as damage:
            damaged[path] = str(damage)
            continue
        values = _rows_for(comm, path, stored_ids, stored_values, np.asarray(ids, np.int64))
        notices = tuple(f"{bad} is damaged ({why}); going on from {path.name}." for bad, why in damaged.items())
        on_root(comm, lambda: _set_aside(list(damaged)))
        return Checkpoint(header["step"], values, header["state"], notices)
    if damaged:
        causes = "; ".join(f"{path.name}: {why}" for path, why in damaged.items())
        with collective_errors(comm):
            raise InputError(
                f"Every checkpoint in {folder / 'checkpoints'} is damaged ({causes}). "
                "Restore one from a copy, or start again with --overwrite in place of --restart."
            )
    return None


def _stored(folder: Path) -> list[tuple[int, Path]]:
    """Newest first."""
    names = ((re.fullmatch(r"step-(\d{8,})\.h5", path.name), path) for path in folder.glob("checkpoints/*"))
    return sorted(((int(match[1]), path) for match, path in names if match), reverse=True)


def _prune(folder: Path, newest: int) -> None:
    stored = _stored(folder)
    kept = [path for step, path in stored if step <= newest][:KEPT]
    for path in [path for _, path in stored] + list(folder.glob(f"checkpoints/step-*.h5{PARTIAL}")):
        if path not in kept:
            discard(path)


def _set_aside(paths: list[Path]) -> None:
    """So that a damaged file never counts as one of the two that are kept."""
    for path in paths:
        with suppress(OSError):
            path.rename(f"{path}.damaged")


def _read(comm: Comm, path: Path, identity: Identity) -> tuple[dict[str, Any], Array, Array]:
    """The header and this rank's slice of the rows."""
    with collective_errors(comm):
        header, ids, values = _read_slice(path, comm.rank, comm.size)
    if _checksum(comm, ids, values) != header["rows"]:
        raise _Damaged("its values fail their checksum")
    wanted = identity(header["identity"]) if callable(identity) else identity
    with collective_errors(comm):
        _require_same(path, header["identity"], wanted)
    return header, ids, values


def _read_slice(path: Path, rank: int, ranks: int) -> tuple[dict[str, Any], Array, Array]:
    import h5py

    try:
        stream = path.open("rb")  # opened here, so that HDF5 asks for no lock
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
    try:
        with stream, h5py.File(stream, "r") as file:
            require_format(path, int(file.attrs["format"]), FORMAT)
            header = file["header"][:].tobytes()
            if hashlib.sha256(header).hexdigest().encode() != file.attrs["header_sha256"]:
                raise _Damaged("its header fails its checksum")
            count = len(file["ids"])
            rows = slice(count * rank // ranks, count * (rank + 1) // ranks)
            return json.loads(header), file["ids"][rows], file["values"][rows]
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
        raise _Damaged("it is cut short, or its HDF5 structure is broken") from error


def _require_same(path: Path, old: Mapping[str, str], new: Mapping[str, str]) -> None:
    differences = [
        f"{key} was {old.get(key, 'not set')} and is now {new.get(key, 'not set')}"
        for key in {**old, **new}
        if old.get(key) != new.get(key)
    ]
    if differences:
        raise InputError(
            f"The checkpoint {path} is of another mesh or model: {'; '.join(differences)}. "
            "Undo that change, or start again in another folder or with --overwrite in place of --restart."
        )


def _rows_for(comm: Comm, path: Path, ids: Array, values: Array, wanted: Array) -> Array:
    # A column of ones tells a missing row from any value that a stored one might hold.
    # Negative ids are of wells. Those of their sandface dofs, which store nothing, are not in older checkpoints.
    found = look_up(comm, ids, np.column_stack([values, np.ones(len(ids))]), wanted, missing=0)
    if missing := comm.allreduce(int(np.count_nonzero((found[:, -1] == 0) & (wanted >= 0)))):
        with collective_errors(comm):
            raise InputError(f"The checkpoint {path} is of another mesh: it lacks {missing} of this one's nodes.")
    return found[:, :-1].copy()


def _checksum(comm: Comm, ids: Array, values: Array) -> int:
    """The sum of a 64-bit hash of each row, which does not depend on how the rows are shared out."""
    hashes = row_hashes([ids, *values.T])
    return comm.allreduce(int(hashes.sum(dtype=np.uint64))) % 2**64


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else dict(value)
