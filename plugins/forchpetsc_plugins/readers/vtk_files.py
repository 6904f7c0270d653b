"""VTK's formats, through VTK's own readers."""

import codecs
import importlib.util
import re
import shlex
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from forchpetsc import InputError, MeshData, MeshReader
from forchpetsc.arrays import Array
from forchpetsc.mesh.readers.base import Elements
from forchpetsc.mesh.readers.elements import FACET_SHAPES

from .child import run_program
from .grids import Grid, joined
from .msh_stream import UTF_16, decoded
from .records import runs_of

# The linear, quadratic, Lagrange and Bezier types of vtkCellType.h. All list their corners first.
_TYPES = {
    "point": (1, 2),
    "interval": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quadrilateral": (8, 9, 23, 28, 30, 70, 77),
    "tetrahedron": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "prism": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_POLY_LINE, _POLYGON, _PIXEL, _VOXEL = 4, 7, 8, 11
_DUPLICATE_OR_HIDDEN = 1 | 8 | 32  # bits of vtkGhostType: another piece's cell, a refined one, a blanked one


class VtkReader(MeshReader):
    """VTK's XML and legacy files."""

    name = "vtk"
    suffixes = (".vtu", ".pvtu", ".vtk", ".vtp", ".vts", ".vtr", ".vti")

    def read(self, path: Path) -> MeshData:
        if importlib.util.find_spec("vtkmodules") is None:
            raise InputError(
                f"VTK's formats need the optional package vtk. Install it with: {shlex.quote(sys.executable)} -m pip "
                "install vtk"
            )
        with tempfile.TemporaryDirectory(prefix="forchpetsc-") as scratch:
            source, stored = _plain(path.absolute(), Path(scratch)), Path(scratch, "pieces.npz")
            status, printed = run_program("vtk_program.py", source, stored)
            if status:
                errors = re.findall(r"^Error: (.*)", printed, re.MULTILINE)
                raise InputError(errors[0] if errors else "it is damaged: VTK crashed on it. Save the mesh again")
            with np.load(stored) as arrays:
                return from_pieces(dict(arrays))

    def count_cells(self, path: Path) -> int | None:
        """The cells of the first piece."""
        with path.open("rb") as file:
            found = re.search(rb"NumberOfCells\s*=\s*[\"']\s*(\d+)", file.read(65536))
        return int(found[1]) if found else None


def _plain(path: Path, spare: Path) -> Path:
    """The file, or else a copy in UTF-8 of one that an editor saved in a way that VTK does not read."""
    with path.open("rb") as file:
        if not file.read(4).startswith((*UTF_16, codecs.BOM_UTF8 + b"#")):
            return path
    (spare / path.name).write_text(re.sub(r"\A<\?xml.*?>", "", decoded(path.read_bytes())), encoding="utf-8")
    return spare / path.name


def from_pieces(arrays: Mapping[str, Array]) -> MeshData:
    """The mesh of what `vtk_program.read_pieces` returned."""
    pieces = [_under(arrays, number) for number in dict.fromkeys(key.partition("/")[0] for key in arrays)]
    # meshio keeps a Gmsh group's number and dimension as field data of the group's name.
    pairs = {name: pair.ravel() for piece in pieces for name, pair in _under(piece, "field").items() if pair.size == 2}
    names = {(int(pair[1]), int(pair[0])): name for name, pair in pairs.items() if np.isfinite(pair).all()}
    return joined([_grid(piece) for piece in pieces], names)


def _under(arrays: Mapping[str, Array], head: str) -> dict[str, Array]:
    return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{head}/")}


def _grid(piece: Mapping[str, Array]) -> Grid:
    data, types, offsets = _under(piece, "cell"), piece["types"], piece["offsets"].astype(np.int64)
    if any(len(rows) != len(types) for rows in (offsets[1:], *data.values())):
        raise InputError("its arrays are not all as long as its list of cells. Save the mesh again")
    ghosts = data.pop("vtkGhostType", np.zeros(len(types))).astype(np.uint8)
    kept = np.flatnonzero((types != 0) & (ghosts & _DUPLICATE_OR_HIDDEN == 0))
    elements = []
    for code, nodes, indices in runs_of(types[kept], offsets[kept], np.diff(offsets)[kept], piece["nodes"]):
        size = nodes.shape[1]
        shape = FACET_SHAPES.get(size) if code == _POLYGON or (code, size) == (_POLY_LINE, 2) else SHAPES.get(code)
        if shape is None:
            raise InputError(
                f"it has polygons, polyhedra or other cells that are not read (VTK type {code}). Apply ParaView's "
                "Tetrahedralize filter"
            )
        if code in (_PIXEL, _VOXEL):  # Their corners go row by row.
            nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
        elements.append(Elements(shape, nodes[:, :1] if shape == "point" else nodes, indices))
    return Grid(piece["points"].astype(float), elements, {name: values[kept] for name, values in data.items()})
