"""Exodus II. It is read here, since meshio drops side sets and the names and numbers of blocks."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import AROUND
from .elements import DIMENSIONS, ElementList, GroupKey, facets_among, first_alike
from .msh_stream import decoded

# By the first three letters of the element type, which is all that Exodus itself goes by.
SHAPES = {
    "point": ("SPH", "CIR"),
    "interval": ("BAR", "BEA", "TRU", "EDG"),
    "triangle": ("TRI",),
    "quadrilateral": ("QUA", "SHE"),
    "tetrahedron": ("TET",),
    "hexahedron": ("HEX",),
    "prism": ("WED",),
    "pyramid": ("PYR",),
}
SIDES: dict[str, tuple[tuple[int, ...], ...]] = {
    "interval": ((0,), (1,)),
    "triangle": ((0, 1), (1, 2), (2, 0)),
    "quadrilateral": ((0, 1), (1, 2), (2, 3), (3, 0)),
    "tetrahedron": ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)),
    "hexahedron": ((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)),
    "prism": ((0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)),
    "pyramid": ((0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)),
}
FACET_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}
Variables = Mapping[str, Any]


@contextmanager
def _opened(path: Path) -> Iterator[Variables]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"CDF\1", b"CDF\2"):
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as classic:
            yield classic.variables
    elif magic == b"\x89HDF":
        import h5py

        with h5py.File(path) as modern:
            yield modern
    else:
        raise InputError("it is not Exodus in classic netCDF or netCDF-4. Convert a CDF-5 file with `nccopy -k nc4`")


def read_exodus(path: Path) -> ElementList:
    with _opened(path) as variables:
        axes = [variables[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in variables]
        listed = ElementList(np.array(axes or variables["coord"][:], float).T)
        first_sides, places = [], {}
        for index, number, name in _sets(variables, "eb", "connect"):
            shape, first_side = _element_type(variables[f"connect{index}"], listed.points.shape[1])
            places[index] = listed.append(shape, _from_zero(variables[f"connect{index}"]))
            listed.add_members(GroupKey(DIMENSIONS[shape], number, name), places[index])
            first_sides.append(first_side)
        _add_side_sets(listed, variables, first_sides)
        _add_node_sets(listed, variables)
        for variable, name in enumerate(_names(variables, "name_elem_var"), 1):
            listed.data[name] = np.full(listed.count, np.nan)
            for index, rows in places.items():
                if len(steps := variables.get(f"vals_elem_var{variable}eb{index}", np.zeros(0))[:]):
                    listed.data[name][rows] = steps[-1]
    return listed


def _from_zero(variable: Any) -> Array:
    return variable[:].astype(np.int64) - 1


def _names(variables: Variables, key: str) -> list[str]:
    rows = variables[key][:] if key in variables else []
    return [decoded(row.tobytes().partition(b"\0")[0]).strip() for row in rows]


def _sets(variables: Variables, kind: str, members: str) -> Iterator[tuple[int, int, str | None]]:
    """The index, number and name of each block or set that is not empty."""
    names = dict(enumerate(_names(variables, f"{kind}_names"), 1))
    numbers = variables[f"{kind}_prop1"][:] if f"{kind}_prop1" in variables else []
    for index in sorted(int(key[len(members) :]) for key in variables if key.rstrip("0123456789") == members):
        yield index, int(numbers[index - 1]) if index <= len(numbers) else index, names.get(index) or None


def _element_type(connect: Any, space_dimension: int) -> tuple[str, int]:
    """The shape, and the number of its first side. A shell counts its two faces before its edges."""
    label = connect.attrs["elem_type"] if hasattr(connect, "attrs") else connect.elem_type
    label = (label.decode() if isinstance(label, bytes) else label).upper()
    for shape, prefixes in SHAPES.items():
        if label.startswith(prefixes):
            if label.startswith("SHE") and connect.shape[1] == 2:
                return "interval", 3
            return shape, 3 if "SHELL" in label or (shape == "triangle" and space_dimension == 3) else 1
    raise InputError(f"Exodus elements of type {label} are not read. Mesh with the ordinary shapes")


def _add_side_sets(listed: ElementList, variables: Variables, first_sides: list[int]) -> None:
    blocks = list(zip(listed.elements, first_sides, strict=True))
    for index, number, name in _sets(variables, "ss", "elem_ss"):
        elements, sides = _from_zero(variables[f"elem_ss{index}"]), variables[f"side_ss{index}"][:]
        unread = len(elements)
        for (shape, nodes, places), first_side in blocks:
            rows = elements - places[0]
            for side, corners in enumerate(SIDES.get(shape, ()), first_side):
                facets = nodes[rows[(rows >= 0) & (rows < len(nodes)) & (sides == side)]][:, corners]
                if len(facets):
                    key = GroupKey(DIMENSIONS[shape] - 1, number, name)
                    listed.add_members(key, listed.append(FACET_SHAPES[len(corners)], facets))
                    unread -= len(facets)
        if unread:
            listed.notices.append(f"{unread} sides of side set {name or number} were ignored: they bound no cell.")


def _add_node_sets(listed: ElementList, variables: Variables) -> None:
    """A node set stands for the boundary facets whose corners are all in it."""
    dimension = listed.dimension()
    cells = [
        (run.shape, run.nodes[:, AROUND[run.shape]])
        for run in listed.elements
        if DIMENSIONS[run.shape] == dimension > 0
    ]
    side_sets = [key for key in listed.groups if key.dimension == dimension - 1]
    for index, number, name in _sets(variables, "ns", "node_ns"):
        # Exodus numbers and names its side sets and node sets apart, and a case file cannot.
        if not name or any(key.name == name for key in side_sets):
            name = f"nodeset {name or number}"
        key = GroupKey(dimension - 1, None if any(key.number == number for key in side_sets) else number, name)
        marked = np.zeros(len(listed.points), bool)
        marked[_from_zero(variables[f"node_ns{index}"])] = True
        for corners, shape in FACET_SHAPES.items():
            facets, _ = facets_among(cells, marked, corners)
            first = first_alike(facets)
            if len(outer := facets[np.bincount(first)[first] == 1]):
                listed.add_members(key, listed.append(shape, outer))
        if key not in listed.groups:
            listed.groups[GroupKey(-1, number, name)] = []
