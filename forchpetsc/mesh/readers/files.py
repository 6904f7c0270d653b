"""Reading a mesh file of any format, on any number of ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...memory import memory_limit
from ...parallel import Comm, agreed
from ..parts import MeshSlice
from . import native
from .elements import to_slice
from .exodus import read_exodus
from .geo import read_geo
from .msh import count_elements, read_msh
from .vtu_xdmf import count_vtu_cells, read_vtu, read_xdmf

READERS = {
    ".geo": read_geo,
    **dict.fromkeys((".msh", ".msh2", ".msh4", ".gmsh"), read_msh),
    **dict.fromkeys((".exo", ".e", ".ex2", ".exii", ".g", ".gen"), read_exodus),
    ".vtu": read_vtu,
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
}
COUNTERS = {
    **dict.fromkeys((suffix for suffix, reader in READERS.items() if reader is read_msh), count_elements),
    ".vtu": count_vtu_cells,
    **dict.fromkeys(native.SUFFIXES, native.count_stored_cells),
}
_BYTES_A_CELL = 150  # less than any reader takes


def read_mesh(path: Path, comm: Comm) -> MeshSlice:
    """This rank's share of a mesh: an even one of our own format, else all of it on rank 0. Collective."""
    suffix = path.suffix.lower()
    if suffix in native.SUFFIXES:
        with agreed(comm), _blamed(path):
            _check_exists(path)
            mesh = native.read_share(path, comm.rank, comm.size)
        return mesh
    with agreed(comm), _blamed(path):
        if comm.rank == 0:
            _check_exists(path)
            if suffix not in READERS:
                raise InputError(f"its ending names no mesh format. Use {', '.join([*READERS, *native.SUFFIXES])}")
            _check_size(path)
            mesh = to_slice(READERS[suffix](path))
    empty = comm.bcast(_emptied(mesh) if comm.rank == 0 else None)
    return mesh if comm.rank == 0 else empty


def count_cells(path: Path) -> int | None:
    """About how many cells a file has (its listed facets count too), or None if only reading it would tell."""
    try:
        return COUNTERS[path.suffix.lower()](path)
    except Exception:  # `read_mesh` says what is wrong with it.
        return None


def _emptied(mesh: MeshSlice) -> MeshSlice:
    return replace(mesh, points=mesh.points[:0], blocks=[block.take(np.arange(0)) for block in mesh.blocks])


def _check_exists(path: Path) -> None:
    if not path.is_file():
        raise InputError("it is a folder. Name the mesh in it" if path.is_dir() else "there is no such file")
    if not path.stat().st_size:
        raise InputError("it is empty. Copy or save the mesh again")


def _check_size(path: Path) -> None:
    # A count that the file is too short for, at a byte a cell, is damage, and the reader says so.
    cells, limit = count_cells(path) or 0, memory_limit()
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
    except Exception as error:
        if isinstance(error, InputError):
            cause = str(error)
        elif isinstance(error, MemoryError):
            cause = "it has too many cells for the memory at hand. Use a coarser mesh, with mesh.refine"
        elif isinstance(error, OSError) and error.filename:
            cause = f"{error.strerror}: {error.filename}"
        else:
            cause = f"it is cut short, damaged or of another format ({str(error) or type(error).__name__})"
        raise InputError(f"Cannot read the mesh {path}: {cause.rstrip('.')}.") from error
