"""From a corner-point grid to a mesh of its active cells, with listed faces, groups and cell data."""

import re
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from forchpetsc import MeshData
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import Shape
from forchpetsc.mesh.cells import AROUND
from forchpetsc.mesh.parts import CELL_DEPTH, FAULTS, FILE_INDEX, FaceList, Origin

from .cells import SIDES, Cells, active_cells, find_cells, pore_volumes
from .connections import connect, with_block_neighbours
from .faces import DISPLACED, layer_faces, side_faces
from .grid import Grid
from .keywords import TWO_POINT_ONLY
from .multipliers import face_multipliers, fault_faces
from .nodes import Nodes, create_nodes
from .pinch import bridges

_NO_AREA = 1e-11  # of the square of the cell's size
_REGIONS = re.compile(r"(?!ACTNUM$)\w+NUM|FIP\w+")
_MOST_REGIONS = 1000  # of one keyword; one with more only numbers the cells


@dataclass(frozen=True)
class MeshedGrid:
    """A grid's mesh, and its active cells in the mesh's order. Lengths are in metres if the file states its unit."""

    mesh: MeshData
    shape: Shape
    cell_at: Array  # by place in the file: the cell, or -1
    places: Array
    centres: Array  # (cells, 3): the means of their corners, with z up
    depths: Array  # after the deck's edits
    sizes: Array  # (cells, 3): DX, DY and DZ
    pore_volumes: Array

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The cell data, in the file's units."""
        return {name: values[:, 0] for name, _, values in self.mesh.data}


def create_mesh(grid: Grid) -> MeshedGrid:
    nodes = create_nodes(grid, active_cells(grid))
    cells = find_cells(grid, nodes)
    order = np.argsort(cells.places)
    places = cells.places[order]
    cell_at, row_at = np.full((2, grid.total + 1), -1)  # the last entries answer for the place -1
    cell_at[places], row_at[cells.places] = np.arange(len(places)), np.arange(len(places))
    centres = reduce(np.add, (nodes.points.take(corner, axis=0) for corner in cells.corners.T)) / 8

    mesh = MeshData(nodes.points)
    only = tuple(sorted(grid.applied & TWO_POINT_ONLY))
    mesh.origin = Origin(grid.total, grid=grid.shape, unit=grid.unit, keywords=grid.keywords, two_point_only=only)
    # The cells' own axes follow I and J, and K in whichever sense makes them right-handed.
    around = np.array(AROUND["hexahedron"]) ^ (4 if cells.handedness < 0 else 0)
    _add_data(mesh, grid, mesh.add_elements("hexahedron", cells.corners[order][:, around]), places)

    ni, nj, nk = grid.shape
    by_column = np.where(cell_at[:-1] >= 0, np.arange(grid.total), -1).reshape(nk, nj, ni).transpose(1, 2, 0)
    faces = _faces(grid, nodes, cells, by_column, row_at)
    if grid.is_block_centred:
        faces = with_block_neighbours(grid, faces, row_at, centres)
    faces.multipliers = face_multipliers(grid, faces)
    faces = connect(grid, cells, faces, row_at, centres)
    indices = _add_faces(mesh, faces, cell_at, cells.handedness)
    for axis in range(3):
        if (displaced := (faces.tags == DISPLACED) & (faces.axes == axis)).any():
            mesh.add_group(2, indices[displaced], name=FAULTS)
        for end, rows in enumerate(_on_boundary(grid, faces, by_column, axis)):
            corners = cells.corners[row_at[np.unique(faces.cells[rows, 1 - end])]]
            facets = mesh.add_elements("quadrilateral", corners[:, SIDES[axis][end]])
            name = "xyz"[axis] + ("min", "max")[end ^ (axis == 2 and nodes.downward)]
            mesh.add_group(2, np.concatenate([indices[rows], facets]), name=name)
    for name in grid.faults:
        if len(rows := fault_faces(grid, name, faces)):
            mesh.add_group(2, indices[rows], name=f"FAULT_{name}")
    if lost := np.count_nonzero(grid.array("ACTNUM") > 0) - len(places):
        grid.notices.append(f"{lost} cells are left out for want of thickness or pore volume, though not by ACTNUM.")
    mesh.notices += grid.notices + _unconnected(grid, faces.cells, cell_at)
    depths = -centres[order, 2] if grid.depths is None else grid.depths[places]
    measures = centres[order], depths, cells.sizes()[order], pore_volumes(grid, places, cells.volumes[order])
    return MeshedGrid(mesh, grid.shape, cell_at[:-1], places, *measures)


def _faces(grid: Grid, nodes: Nodes, cells: Cells, by_column: Array, row_at: Array) -> FaceList:
    """Those across I, J and K that have an area."""
    least_areas = _NO_AREA * cells.volumes ** (2 / 3)

    def with_area(faces: FaceList) -> FaceList:
        owners = row_at[np.where(faces.cells[:, 0] >= 0, faces.cells[:, 0], faces.cells[:, 1])]
        has_area = np.einsum("fd,fd->f", faces.areas, faces.areas) > least_areas[owners] ** 2
        return faces if has_area.all() else faces.take(np.flatnonzero(has_area))

    across_k = layer_faces(nodes.points, cells, bridges(grid, nodes, cells))
    return FaceList.joined(*(with_area(side_faces(nodes, by_column, axis)) for axis in range(2)), with_area(across_k))


def _add_faces(mesh: MeshData, faces: FaceList, cell_at: Array, handedness: int) -> Array:
    """In a mesh, a face's first cell is never the outside, and its area points out of that cell."""
    assert faces.axes is not None and faces.transmissibilities is not None
    sides = cell_at[faces.cells]
    turned = np.flatnonzero(sides[:, 0] < 0)
    sides[turned] = sides[turned, ::-1]
    for areas in (faces.areas, faces.far_areas):
        if areas is not None:
            areas *= handedness
            areas[turned] *= -1
    indices = mesh.add_faces(
        sides,
        faces.areas,
        faces.centres,
        faces.multipliers,
        sections=faces.sections,
        distances=faces.distances,
        axes=faces.axes,
        transmissibilities=faces.transmissibilities,
    )
    added = mesh.faces[-1].faces
    added.far_areas, added.far_centres = faces.far_areas, faces.far_centres
    return indices


def _on_boundary(grid: Grid, faces: FaceList, by_column: Array, axis: int) -> tuple[Array, Array]:
    """The faces on the grid's first and last side along an axis. Along K, those are of each column's active ends."""
    (ni, nj, _), found = grid.shape, []
    for end in range(2):
        rows = np.flatnonzero((faces.cells[:, end] < 0) & (faces.axes == axis))
        places = faces.cells[rows, 1 - end]
        if axis < 2:
            at_end = (places % ni, places // ni % nj)[axis] == end * (grid.shape[axis] - 1)
        else:
            ends = by_column.max(axis=2) if end else by_column.min(axis=2, where=by_column >= 0, initial=grid.total)
            at_end = places == ends.ravel()[places % (ni * nj)]
        found.append(rows[at_end])
    return found[0], found[1]


def _add_data(mesh: MeshData, grid: Grid, cells: Array, places: Array) -> None:
    mesh.add_data(FILE_INDEX, cells, places)
    if grid.depths is not None:
        mesh.add_data(CELL_DEPTH, cells, grid.depths[places])
    for name, everywhere in grid.arrays.items():
        values = everywhere[places]
        if name != "ACTNUM":
            mesh.add_data(name, cells, values)
        if _REGIONS.fullmatch(name) and len(regions := np.unique(values[values > 0])) <= _MOST_REGIONS:
            for region in regions[regions % 1 == 0].astype(int).tolist():
                mesh.add_group(3, cells[values == region], region if name == "FIPNUM" else None, f"{name}_{region}")


def _unconnected(grid: Grid, connections: Array, cell_at: Array) -> list[str]:
    """A notice of the file's non-neighbour connections between active cells that do not touch."""
    if grid.connections is None:
        return []
    listed = grid.connections[(cell_at[grid.connections.clip(-1, grid.total)] >= 0).all(axis=1)]
    ours, theirs = (np.sort(pairs, axis=1) @ [grid.total, 1] for pairs in (connections, listed))
    if not len(missing := listed[~np.isin(theirs, ours)]):
        return []
    return [
        f"Not applied: {len(missing)} of the file's {len(listed)} non-neighbour connections (NNC), since the cells do "
        f"not touch. The first is from {grid.first_of(missing[0, :1])} to {grid.first_of(missing[0, 1:])}."
    ]
