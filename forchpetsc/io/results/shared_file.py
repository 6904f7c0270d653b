"""One file that all ranks write together with MPI-IO, and that is either whole or absent."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...arrays import Array
from ...errors import ForchpetscError
from ...parallel import Comm, collective_errors
from .files import discard, partial, publish, writing

LARGEST_WRITE = 2**30  # bytes; MPI counts are 32-bit

Piece = tuple[int, Array | bytes]


def write_pieces(comm: Comm, path: Path, size: int, pieces: Sequence[Piece], durable: bool) -> None:
    """Make a file of `size` bytes from every rank's (offset, content) pieces. Collective."""
    try:
        with collective_errors(comm), writing(path):
            if comm.rank == 0:
                path.parent.mkdir(exist_ok=True)
                _reserve(partial(path), size)
        if comm.size == 1:
            _fill_alone(path, pieces, durable)
        else:
            _fill_together(comm, path, pieces, durable)
        with collective_errors(comm), writing(path):
            if comm.rank == 0:
                publish(path, durable)
    except Exception:
        if comm.rank == 0:
            with suppress(ForchpetscError), writing(path):
                discard(partial(path))
        raise


def _fill_alone(path: Path, pieces: Sequence[Piece], durable: bool) -> None:
    """Without MPI-IO, whose scratch files clash between the lone Open MPI processes of one machine."""
    with writing(path), partial(path).open("r+b") as file:
        for offset, content in pieces:
            file.seek(offset)
            file.write(_as_bytes(content).data)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def _fill_together(comm: Comm, path: Path, pieces: Sequence[Piece], durable: bool) -> None:
    # A collective open that fails on only some ranks may hang the others, so each tries alone first.
    with collective_errors(comm), writing(path):
        _require_visible(partial(path), comm.rank)
    with collective_errors(comm), writing(path), _mpi_errors():
        file = _open(comm, partial(path))
    try:
        with collective_errors(comm), writing(path), _mpi_errors():
            for offset, content in pieces:
                _write_at(file, offset, content)
        if durable:
            with collective_errors(comm), writing(path), _mpi_errors():
                file.Sync()
    finally:
        with collective_errors(comm), writing(path), _mpi_errors():
            file.Close()


def write_parts(comm: Comm, path: Path, parts: Sequence[str | bytes | Array]) -> None:
    """Make a file of all ranks' first parts, then all ranks' second parts, and so on. Collective."""
    with collective_errors(comm):
        contents = [_as_bytes(part) for part in parts]
    if len(counts := set(comm.allgather(len(contents)))) > 1:
        raise ValueError(f"The ranks give {sorted(counts)} parts for {path.name}. Give an empty part for nothing.")
    pieces, size = [], 0
    for content, (first, total) in zip(contents, row_ranges(comm, contents), strict=True):
        pieces.append((size + first, content))
        size += total
    write_pieces(comm, path, size, pieces, durable=False)


def _as_bytes(content: str | bytes | Array) -> Array:
    if isinstance(content, str | bytes):
        return np.frombuffer(content.encode() if isinstance(content, str) else content, np.uint8)
    return np.ascontiguousarray(content).reshape(-1).view(np.uint8)


def _reserve(path: Path, size: int) -> None:
    """Claim the space now, so that a full disk is met by one rank and with a plain cause."""
    with path.open("wb") as file:
        file.truncate(size)
        if size and hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(file.fileno(), 0, size)
            except OSError as error:
                # EBADF: the file system has no fallocate, and glibc's slow stand-in cannot read a write-only file.
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS, errno.EBADF):
                    raise


def _require_visible(path: Path, rank: int) -> None:
    try:
        os.close(os.open(path, os.O_WRONLY))
    except FileNotFoundError:
        raise OSError(f"rank {rank} cannot see it. Choose a folder on a file system that all nodes share") from None


def _open(comm: Comm, path: Path) -> MPI.File:
    # Open MPI 4 aborts on a path of about 240 bytes, and ROMIO takes what precedes a colon for a file system's name.
    if len(os.fsencode(path)) < 200 and ":" not in str(path):
        return MPI.File.Open(comm, str(path), MPI.MODE_WRONLY)
    with chdir(path.parent):
        return MPI.File.Open(comm, path.name, MPI.MODE_WRONLY)


def _write_at(file: MPI.File, offset: int, content: Array | bytes) -> None:
    data, status = _as_bytes(content), MPI.Status()
    for start in range(0, len(data), LARGEST_WRITE):
        chunk = data[start : start + LARGEST_WRITE]
        file.Write_at(offset + start, [chunk, MPI.BYTE], status)
        # Open MPI reports a failed write only through the count.
        if (count := status.Get_count(MPI.BYTE)) != len(chunk):
            raise OSError(f"only {max(count, 0)} of {len(chunk)} bytes were stored. Is the disk or the quota full")


@contextmanager
def _mpi_errors() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as error:
        raise OSError(" ".join(error.Get_error_string().split())) from error


def row_ranges(comm: Comm, arrays: Sequence[Array]) -> list[tuple[int, int]]:
    """For each array, this rank's first row and the rows of all ranks together. Collective."""
    counts = np.empty((comm.size, len(arrays)), np.int64)
    comm.Allgather(np.array([len(array) for array in arrays], np.int64), counts)
    return list(zip(counts[: comm.rank].sum(axis=0).tolist(), counts.sum(axis=0).tolist(), strict=True))


def row_bytes(array: Array) -> int:
    return array.itemsize * int(np.prod(array.shape[1:]))


def alike(comm: Comm, arrays: Sequence[Array]) -> list[Array]:
    """The arrays, little-endian, with one type and row shape on all ranks: an empty one may have any. Collective."""
    kinds = comm.allgather([(array.dtype.str, array.shape[1:], len(array) > 0) for array in arrays])
    result = []
    for array, of_ranks in zip(arrays, zip(*kinds, strict=True), strict=True):
        filled = [kind for kind in of_ranks if kind[2]] or of_ranks[:1]
        if len({kind[1] for kind in filled}) > 1:
            raise ValueError(f"The ranks' rows differ in shape: {sorted({kind[1] for kind in filled})}")
        dtype = np.result_type(*{kind[0] for kind in filled}).newbyteorder("<")
        result.append(array.astype(dtype, copy=False).reshape(len(array), *filled[0][1]))
    return result
