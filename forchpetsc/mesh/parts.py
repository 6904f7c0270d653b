"""The plain arrays that a mesh is made of, before and after it is distributed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array

FILE_INDEX = "file_index"  # the cell data that a mesh with an `Origin` has: each cell's place in it, from 0
FACET_DATA = "facets/"  # starts the name of cell data that is (cells, 6): the file's values on each cell's facets
CELL_DEPTH = "cell_depth"  # cell data, in metres and downward, where a model states depths other than its geometry's
FAULTS = "faults"  # the group of a corner-point grid's faces between cells whose sides do not coincide


@dataclass(frozen=True)
class Group:
    """A physical group: the cells, or the facets, whose tag is among `tags`."""

    kind: str  # "cells" or "facets"; "other" for points and, in 3D, curves, which are only listed
    number: int | None
    name: str | None
    tags: tuple[int, ...]
    strays: int = 0  # of its elements in the file, those that are not the facet of any cell


@dataclass
class CellBlock:
    """Cells of one shape. A tag stands for one combination of groups, and 0 for none."""

    shape: str  # a key of cells.DIMENSION
    vertices: Array  # (cells, corners), in basix's order
    ids: Array  # (cells,) int64: the cell's place in the whole mesh, the same on any number of ranks
    tags: Array  # (cells,) int32
    facet_tags: Array  # (cells, facets) int32; a facet between two cells is tagged in just one of them
    data: dict[str, Array] = field(default_factory=dict)  # the file's cell data, (cells,) or (cells, components)

    def take(self, rows: Array) -> "CellBlock":
        """By their indices or a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        vertices, ids, tags, facet_tags = (
            each.take(rows, axis=0) for each in (self.vertices, self.ids, self.tags, self.facet_tags)
        )
        data = {name: values[rows] for name, values in self.data.items()}
        return CellBlock(self.shape, vertices, ids, tags, facet_tags, data)


@dataclass
class FaceList:
    """The faces of a mesh whose cells do not meet facet to facet, as across a fault.

    A model may also say how two-point fluxes connect its cells. With k the permeabilities of the two cells,

        transmissibility = multiplier * section / (distance[0] / k[0] + distance[1] / k[1]) + fixed transmissibility

    A connection between cells that do not touch is then a face of no area. Otherwise the faces enclose every cell.
    """

    cells: Array  # (faces, 2) int64: the ids of the cells on the two sides; the second is -1 on the outside
    areas: Array  # (faces, axes): the area times the unit normal that points out of the first cell
    centres: Array  # (faces, axes): centroids
    tags: Array  # (faces,) int32, as a block's `facet_tags`
    multipliers: Array  # (faces,): of the transmissibility; 0 seals the face
    # The two-point columns, all or none.
    sections: Array | None = None  # (faces,): the area that the flow crosses
    distances: Array | None = None  # (faces, 2): from each cell to the face
    axes: Array | None = None  # (faces,) int8: which principal permeability k is, or -1 for that along the normal
    transmissibilities: Array | None = None  # (faces,) m^3: the fixed part
    # The second cell's own side, if any face bridges a gap. Its area points the way that `areas` does.
    far_areas: Array | None = None
    far_centres: Array | None = None

    def columns(self) -> dict[str, Array]:
        return {name: rows for name, rows in vars(self).items() if rows is not None}

    def mapped(self, function: Callable[[Array], Array]) -> "FaceList":
        return FaceList(**{name: function(rows) for name, rows in self.columns().items()})

    def take(self, rows: Array) -> "FaceList":
        return self.mapped(lambda column: column.take(rows, axis=0))

    def joined(self, *others: "FaceList") -> "FaceList":
        """Faces that bridge no gap are the same from both sides."""
        runs = [each.columns() for each in (self, *others)]
        return FaceList(
            **{
                name: np.concatenate([run[name if name in run else name.removeprefix("far_")] for run in runs])
                for name in dict.fromkeys(name for run in runs for name in run)
            }
        )

    def far_side(self) -> tuple[Array, Array]:
        """The area vectors and centres as the second cells see them: the areas point out of those."""
        if self.far_areas is None or self.far_centres is None:
            return -self.areas, self.centres
        return -self.far_areas, self.far_centres

    def turned(self) -> "FaceList":
        """The same faces with their cells exchanged."""
        areas, centres = self.far_side()
        turned = replace(self, cells=self.cells[:, ::-1], areas=areas, centres=centres)
        if self.distances is not None:
            turned.distances = self.distances[:, ::-1]
        if self.far_areas is not None:
            turned.far_areas, turned.far_centres = -self.areas, self.centres
        return turned

    def close(self, rows: Array) -> None:
        """Make some faces outer ones of their first cells, in no group."""
        self.cells[rows, 1], self.tags[rows], self.multipliers[rows] = -1, 0, 1.0
        if self.transmissibilities is not None:
            self.transmissibilities[rows] = 0.0

    def scale(self, metres: float, dimension: int) -> None:
        """Change the unit of length. The fixed transmissibilities are in SI already."""
        for name, rows in self.columns().items():
            if name in ("centres", "far_centres", "distances"):
                rows *= metres
            elif name in ("areas", "far_areas", "sections"):
                rows *= metres ** (dimension - 1)


@dataclass(frozen=True)
class Origin:
    """The full set of cells that a mesh is the active part of. A file of cell values has one for each of these."""

    total: int
    box: tuple[int, ...] | None = None  # bricks a side, if it was a box
    grid: tuple[int, int, int] | None = None  # NI, NJ and NK, if it is a corner-point grid
    unit: float | None = None  # metres in the length unit that the file states; the mesh is then in metres already
    keywords: tuple[str, ...] = ()  # the grid's own that bear on the flow, which its reader applied or named
    two_point_only: tuple[str, ...] = ()  # those of them that act through the faces' two-point columns alone


@dataclass
class MeshSlice:
    """One rank's share of a mesh as it was read. Any share may be empty.

    The ranks' `points` stand in a row, rank 0's first, and `vertices` (int64) index that row. Every point is in some
    cell. All ranks have the same shapes of block in the same order, and the same data names, groups and notices.
    """

    points: Array  # (points, 2) for a plane mesh whose z is all zero, else (points, 3)
    blocks: list[CellBlock]  # all of one dimension; ids run from 0 without gaps, in the file's order of cells
    groups: list[Group]
    notices: list[str] = field(default_factory=list)  # what the file held that was ignored
    faces: FaceList | None = None  # any share of them; without it, the faces are the cells' facets
    origin: Origin | None = None


@dataclass
class Nodes:
    """The nodes of one rank's cells. Its own come first; the rest are ghosts."""

    ids: Array  # (nodes,) int64, the same on any number of ranks, though not without gaps
    points: Array  # (nodes, axes)
    owners: Array  # (nodes,) ranks
    owned: int


@dataclass
class Coarsening:
    """The own nodes that the next coarser level lacks, each as a weighted mean of nodes that it has."""

    ids: Array  # (nodes,)
    parents: Array  # (nodes, most parents) ids
    weights: Array  # likewise; zero where a node has fewer
