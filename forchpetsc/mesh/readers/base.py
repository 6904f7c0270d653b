"""The public types of mesh readers: the base class, and what a reader hands over."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import suggestion
from ..cells import CORNERS as CELL_CORNERS
from ..cells import DIMENSION
from ..parts import FaceList, Origin

CORNERS = {"point": 1} | CELL_CORNERS
DIMENSIONS = {"point": 0} | DIMENSION


class GroupKey(NamedTuple):
    dimension: int
    number: int | None
    name: str | None


class Elements(NamedTuple):
    shape: str
    nodes: Array  # (elements, nodes): rows of the points, corners first and going round as Gmsh does
    indices: Array  # (elements,)


class ListedFaces(NamedTuple):
    faces: FaceList  # its cells are indices of elements, and it has no tags yet
    indices: Array  # (faces,)


class MeshData:
    """What a mesh file lists. Its elements of the highest dimension become the cells, in the order of their indices.

    `points` is (points, 1 to 3). With `merge_duplicates`, cells with the same corners are one, in the groups of both.
    Append to `notices` a sentence on whatever was ignored. Only those three and the `add_` methods are promised.
    """

    def __init__(self, points: ArrayLike, *, merge_duplicates: bool = False) -> None:
        self.points = np.asarray(points, float)
        if self.points.ndim != 2 or not 1 <= self.points.shape[1] <= 3:
            raise ValueError(f"the points have the shape {self.points.shape}, not a row of 1 to 3 coordinates each")
        self.merge_duplicates = merge_duplicates
        self.notices: list[str] = []
        self.elements: list[Elements] = []
        self.faces: list[ListedFaces] = []
        self.groups: dict[GroupKey, list[Array]] = {}
        self.node_groups: list[tuple[Array, int | None, str | None]] = []
        self.data: list[tuple[str, Array, Array]] = []
        self.origin: Origin | None = None
        self.count = 0  # of elements and faces

    def add_elements(self, shape: str, nodes: ArrayLike, indices: ArrayLike | None = None) -> Array:
        """Add elements of one shape, each a row of indices into `points`, in Gmsh's order. Returns their indices.

        They are numbered on from those added before, unless `indices` places them among other shapes.
        """
        if shape not in CORNERS:
            raise ValueError(f"there is no shape called {shape!r}. {suggestion(shape, CORNERS)}")
        nodes = np.asarray(nodes)
        if not nodes.size:
            return np.zeros(0, np.int64)
        if nodes.ndim != 2:
            raise ValueError(f"the nodes have the shape {nodes.shape}, not a row for each {shape}")
        self.elements.append(Elements(shape, nodes, self._numbered(len(nodes), indices)))
        return self.elements[-1].indices

    def add_faces(
        self,
        cells: ArrayLike,
        areas: ArrayLike,
        centres: ArrayLike,
        multipliers: ArrayLike = 1.0,
        *,
        sections: ArrayLike | None = None,
        distances: ArrayLike | None = None,
        axes: ArrayLike = -1,
        transmissibilities: ArrayLike = 0.0,
    ) -> Array:
        """List faces, where cells do not meet facet to facet. Then they must enclose every cell. Returns their indices.

        `cells` (faces, 2) has the indices of the cells on the two sides, the second -1 on the outside. `areas`
        (faces, axes) is the area times the unit normal out of the first cell, and `centres` are the centroids.
        `multipliers` scale the transmissibility. A group takes faces as it takes facets.

        `sections` and `distances` (faces, 2), given for all of a mesh's faces or none, replace the geometry in the
        two-point method: T = multiplier * section / (distance[0] / k[0] + distance[1] / k[1]) + transmissibility,
        the last in m^3. k is the principal permeability that `axes` names, or for -1 that along the normal. Cells
        that do not touch are connected by a face of no area, and that method needs no cell to be enclosed.
        """
        cells, areas, centres = np.asarray(cells, np.int64), np.asarray(areas, float), np.asarray(centres, float)
        if areas.ndim != 2 or cells.shape != (len(areas), 2) or centres.shape != areas.shape:
            raise ValueError("each face needs two cells, an area vector and a centre")

        def by_face(values: ArrayLike, kind: type = float) -> Array:
            return np.array(np.broadcast_to(np.asarray(values, kind), len(cells)))

        faces = FaceList(cells, areas, centres, by_face(0, np.int32), by_face(multipliers))
        if sections is not None and distances is not None:
            faces.sections, faces.transmissibilities = by_face(sections), by_face(transmissibilities)
            faces.distances = np.array(np.broadcast_to(np.asarray(distances, float), cells.shape))
            faces.axes = by_face(axes, np.int8)
        elif sections is not None or distances is not None or np.any(transmissibilities):
            raise ValueError("a two-point connection needs both `sections` and `distances`")
        if self.faces and (self.faces[0].faces.sections is None) != (sections is None):
            raise ValueError("give `sections` and `distances` for all faces, or for none")
        self.faces.append(ListedFaces(faces, self._numbered(len(cells), None)))
        return self.faces[-1].indices

    def add_group(self, dimension: int, indices: ArrayLike, number: int | None = None, name: str | None = None) -> None:
        """Put elements or faces of that dimension in a group. Further calls may add to it."""
        key = GroupKey(dimension, *_label(number, name))
        self.groups.setdefault(key, []).append(np.asarray(indices, np.int64).ravel())

    def add_node_group(self, nodes: ArrayLike, number: int | None = None, name: str | None = None) -> None:
        """Add the group of the outer facets whose corners are all among these indices into `points`."""
        self.node_groups.append((np.asarray(nodes, np.int64).ravel(), *_label(number, name)))

    def add_data(self, name: str, indices: ArrayLike, values: ArrayLike) -> None:
        """Give cells a value, or a row of values, each. Cells that are given none have NaN."""
        indices, values = np.asarray(indices, np.int64).ravel(), np.asarray(values, float)
        if values.shape[:1] != indices.shape:
            raise ValueError(f"the data {name!r} have the shape {values.shape}, for {len(indices)} elements")
        if len(indices):
            self.data.append((name, indices, values.reshape(len(indices), -1)))

    def dimension(self) -> int:
        return max((DIMENSIONS[run.shape] for run in self.elements), default=0)

    def _numbered(self, count: int, indices: ArrayLike | None) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count) if indices is None else np.asarray(indices, np.int64)


def _label(number: int | None, name: str | None) -> tuple[int | None, str | None]:
    name = (name or "").strip() or None
    if number is None and name is None:
        raise ValueError("a group needs a number or a name")
    return None if number is None else int(number), name


class MeshReader:
    """Reads the mesh files whose names end in one of its `suffixes`, in any letter case. It runs on one rank.

    `options` is the case's `[mesh]` table as it was written. The coordinates are scaled by its `unit` afterwards.
    """

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options: Mapping[str, Any] = MappingProxyType(dict(options or {}))

    def read(self, path: Path) -> MeshData:
        """Return the file's `MeshData`, or raise InputError with a text that follows "Cannot read the mesh PATH: "."""
        raise NotImplementedError

    def count_cells(self, path: Path) -> int | None:
        """About how many cells the file has, if its head tells, so that one too large is refused unread."""
        return None
