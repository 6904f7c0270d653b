"""Reading a mesh file of any format, on any number of ranks."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...errors import InputError, suggestion
from ...memory import memory_limit
from ...parallel import Comm, collective_errors
from ..parts import MeshSlice
from . import dmplex, native
from .base import MeshData, MeshReader
from .elements import to_slice

_BYTES_A_CELL = 150  # less than any reader takes


def read_mesh(
    path: Path, comm: Comm, readers: Sequence[type[MeshReader]], options: Mapping[str, Any] | None = None
) -> MeshSlice:
    """This rank's share of a mesh: an even one of our own format, else all of it on rank 0. Collective.

    `options` is the case's `[mesh]` table.
    """
    options = options or {}
    with collective_errors(comm), _blamed(path):
        _check_exists(path)
        reader = choose_reader(path, readers, options.get("reader"))
        in_shares = reader is None and not dmplex.is_petsc_file(path)
        if in_shares:
            mesh = native.read_share(path, comm.rank, comm.size)
        elif comm.rank == 0:
            mesh = _read_whole(path, reader(options)) if reader else dmplex.read_petsc_file(path)
    return mesh if in_shares else _on_root_only(comm, mesh if comm.rank == 0 else None)


def read_user_plex(plex: PETSc.DMPlex, comm: Comm) -> MeshSlice:
    """This rank's share of a DMPlex that is on all these ranks, or else on each alone. Collective."""
    theirs = plex.getComm().tompi4py()
    try:
        if theirs.size > 1:
            if MPI.Comm.Compare(theirs, comm) == MPI.UNEQUAL:
                raise InputError("it is on other ranks than the simulation. Pass its communicator as `comm`")
            return dmplex.read_plex(plex, comm)
        with collective_errors(comm):
            whole = dmplex.read_plex(plex, MPI.COMM_SELF) if comm.rank == 0 else None
    except InputError as error:
        raise InputError(f"mesh.dm: {str(error).rstrip('.')}.") from None
    return _on_root_only(comm, whole)


def _on_root_only(comm: Comm, whole: MeshSlice | None) -> MeshSlice:
    empty = comm.bcast(whole and _emptied(whole))
    return whole or empty


def choose_reader(path: Path, readers: Sequence[type[MeshReader]], name: str | None) -> type[MeshReader] | None:
    """The reader of that name, or else of the longest suffix that fits. None stands for HDF5: ours or PETSc's."""
    if name is not None:
        found = [reader for reader in readers if reader.name == name]
        if not found:
            raise InputError(
                f"mesh.reader: there is none called {name!r}. {suggestion(name, (r.name for r in readers))}"
            )
    else:
        offers = [(suffix.lower(), reader) for reader in readers for suffix in reader.suffixes]
        fitting = [suffix for suffix in [*dict(offers), *native.SUFFIXES] if path.name.lower().endswith(suffix)]
        if not fitting:
            known = ", ".join(sorted({*dict(offers), *native.SUFFIXES}))
            raise InputError(f"its ending names no mesh format. Use {known}, or see `forchpetsc plugins`")
        if (longest := max(fitting, key=len)) in native.SUFFIXES:
            return None
        found = list(dict.fromkeys(reader for suffix, reader in offers if suffix == longest))
    if len(found) > 1:
        names = " and ".join(f"{reader.name!r} of {reader.__module__}" for reader in found)
        raise InputError(f"the readers {names} all take it. Choose one by mesh.reader, or remove the others")
    return found[0]


def _read_whole(path: Path, reader: MeshReader) -> MeshSlice:
    _check_size(path, reader)
    listed = reader.read(path)
    if not isinstance(listed, MeshData):
        raise InputError(f"the reader {reader.name!r} returned {type(listed).__name__}, not a forchpetsc.MeshData")
    return to_slice(listed)


def _emptied(mesh: MeshSlice) -> MeshSlice:
    blocks = [block.take(np.arange(0)) for block in mesh.blocks]
    faces = mesh.faces and mesh.faces.take(np.arange(0))
    return replace(mesh, points=mesh.points[:0], blocks=blocks, faces=faces)


def _check_exists(path: Path) -> None:
    if not path.is_file():
        raise InputError("it is a folder. Name the mesh in it" if path.is_dir() else "there is no such file")
    if not path.stat().st_size:
        raise InputError("it is empty. Copy or save the mesh again")


def _check_size(path: Path, reader: MeshReader) -> None:
    try:
        cells, limit = reader.count_cells(path) or 0, memory_limit()
    except Exception:  # Reading it will say what is wrong.
        return
    # A count that the file is too short for, at a byte a cell, is damage, and the reader says so.
    if cells <= path.stat().st_size and cells * _BYTES_A_CELL > limit:
        raise InputError(
            f"its {cells} cells need over {cells * _BYTES_A_CELL / 1e9:.3g} GB on the rank that reads it, which has "
            f"{limit / 1e9:.3g} GB. Run `forchpetsc mesh convert` on a larger machine, or use a coarser mesh with "
            "mesh.refine"
        )


@contextmanager
def _blamed(path: Path) -> Iterator[None]:
    """Name the file in a refusal. The libraries that parse files raise errors of every kind on a damaged one."""
    try:
        yield
    except ImportError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError):
            cause = str(error)
        elif isinstance(error, MemoryError):
            cause = "it has too many cells for the memory at hand. Use a coarser mesh, with mesh.refine"
        elif isinstance(error, OSError) and error.filename:
            cause = f"{error.strerror}: {error.filename}"
        else:
            cause = f"it is cut short, damaged or of another format ({str(error) or type(error).__name__})"
        raise InputError(f"Cannot read the mesh {path}: {cause.rstrip('.')}.") from error
