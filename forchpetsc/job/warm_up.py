"""Tiny cases that between them call the kernels of each cell type and of both methods."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

_SQUARE_OF_TRIANGLES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
5
1 0 0 0
2 1 0 0
3 1 1 0
4 0 1 0
5 0.5 0.5 0
$EndNodes
$Elements
4
1 2 2 1 1 1 2 5
2 2 2 1 1 2 3 5
3 2 2 1 1 3 4 5
4 2 2 1 1 4 1 5
$EndElements
"""
_CORNER_POINT_GRID = """SPECGRID
2 1 1 1 F /
COORD
0 0 0 0 0 1  1 0 0 1 0 1  2 0 0 2 0 1  0 1 0 0 1 1  1 1 0 1 1 1  2 1 0 2 1 1 /
ZCORN
8*0 8*1 /
"""
_FILES = {"square.msh": _SQUARE_OF_TRIANGLES, "grid.grdecl": _CORNER_POINT_GRID}

_SCALED = {
    "law": {"name": "polynomial", "coefficients": [1, 1], "exponents": [0, 1]},
    "problem": {"exact": "exp(-t) * x^2"},
}
_PHYSICAL = {
    "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 1e-9},
    "medium": {"porosity": 0.2, "permeability": "1e-12 * (1 + x)"},
    "law": {"name": "forchheimer", "beta": 1e7},
    "initial": {"pressure": 1e6},
    "boundary": [{"on": "xmin", "pressure": 2e6}],
}
_MIXED = _PHYSICAL | {"discretization": {"momentum": "raviart-thomas"}}
_PATH = _PHYSICAL | {"well": [{"name": "w", "cells": [[2, 1, 1, 2]], "radius": 0.01, "rate": 0}]}
_TWO_POINT = _PHYSICAL | {"discretization": {"method": "two-point"}}
_TWO_POINT_DARCY = _TWO_POINT | {"law": {"name": "darcy"}, "fluid": {"compressibility": 1e-9, "gravity": True}}
_UNCONFINED = _PHYSICAL | {"aquifer": {"unconfined": True, "bottom": 0, "top": 2}, "initial": {"head": 1}}
_UNCONFINED |= {"boundary": [{"on": "xmin", "head": 0.5, "resistance": 1}]}
_PARTICLES = {"particles": [{"name": "p", "from": [[0.5, 0.5, 0.5]]}]}

# Each has a mesh, and the rest of the cases on it. The slowest to compile come first.
CASES: dict[str, tuple[dict[str, Any], list[dict[str, Any]]]] = {
    "particles": ({"box": [2, 2, 2], "cell": "hexahedron"}, [_PHYSICAL | _PARTICLES]),
    "hexahedra, mixed": ({"box": [2, 2, 2], "cell": "hexahedron"}, [_MIXED]),
    "hexahedra": ({"box": [2, 2, 2], "cell": "hexahedron"}, [_PHYSICAL, _SCALED, _PATH]),
    "hexahedra, two-point": ({"box": [2, 2, 2]}, [_TWO_POINT, _TWO_POINT_DARCY]),
    "tetrahedra": ({"box": [2, 2, 2], "cell": "tetrahedron"}, [_SCALED, _PHYSICAL, _MIXED]),
    "triangles": ({"file": "square.msh"}, [_SCALED, _PHYSICAL, _MIXED]),
    "quadrilaterals": ({"box": [2, 2], "cell": "quadrilateral"}, [_PHYSICAL, _SCALED, _MIXED]),
    "water tables": ({"box": [2, 2]}, [_UNCONFINED, _UNCONFINED | {"aquifer": {"unconfined": True}}]),
    "intervals": ({"box": [2], "cell": "interval"}, [_PHYSICAL, _SCALED]),
    "corner-point cells": ({"file": "grid.grdecl"}, [_PHYSICAL, _TWO_POINT]),
    "particles at faults": (
        {"file": "grid.grdecl"},
        [_TWO_POINT | {"particles": [{"name": "p", "from": [[1, 1, -0.5]]}]}],
    ),
}


def warm_up(name: str) -> None:
    """Solve one entry of `CASES` on this process alone."""
    from mpi4py import MPI

    from .run import run

    mesh, cases = CASES[name]
    with TemporaryDirectory() as folder:
        if "file" in mesh:
            path = Path(folder, mesh["file"])
            path.write_text(_FILES[path.name])
            mesh = {"file": str(path)}
        for case in cases:
            run(case | {"mesh": mesh, "time": {"end": 1, "steps": 1}}, comm=MPI.COMM_SELF)
