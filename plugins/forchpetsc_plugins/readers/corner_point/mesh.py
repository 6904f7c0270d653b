"""From a corner-point grid to a mesh of its active cells, with listed faces, groups and cell data."""

import re

import numpy as np

from forchpetsc import InputError, MeshData
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import MULTIPLIERS
from forchpetsc.mesh.cells import AROUND
from forchpetsc.mesh.parts import FAULTS, FILE_INDEX, Origin

from .faces import GridFaces, layer_faces, multipliers, side_faces
from .grid import Grid
from .nodes import Nodes, create_nodes
from .polygons import signed_volumes

_NO_VOLUME = 1e-12  # of the mean cell's
_NO_AREA = 1e-11  # of the square of the cell's size
_STRAIGHT = 1e-9  # the sine of an angle
_REGIONS = re.compile(r"(?!ACTNUM$)\w+NUM|FIP\w+")
_MOST_REGIONS = 1000  # of one keyword; one with more only numbers the cells
# The corners of a cell's sides before and after it along I, J and K, going round.
_SIDES = (((0, 2, 6, 4), (1, 3, 7, 5)), ((0, 1, 5, 4), (2, 3, 7, 6)), ((0, 1, 3, 2), (4, 5, 7, 6)))


def create_mesh(grid: Grid) -> MeshData:
    nodes = create_nodes(grid, _active(grid))
    places, corners, volumes, handedness = _cells(grid, nodes)
    order = np.argsort(places)
    cell_at = np.full(grid.total + 1, -1)  # the last entry answers for the place -1
    cell_at[places[order]] = np.arange(len(places))

    mesh = MeshData(nodes.points)
    mesh.origin = Origin(grid.total, grid=grid.shape, unit=grid.unit, keywords=grid.keywords)
    # The cells' own axes follow I and J, and K in whichever sense makes them right-handed.
    around = np.array(AROUND["hexahedron"]) ^ (4 if handedness < 0 else 0)
    cells = mesh.add_elements("hexahedron", corners[order][:, around])
    _add_data(mesh, grid, cells, places[order])

    ni, nj, nk = grid.shape
    by_column = np.where(cell_at[:-1] >= 0, np.arange(grid.total), -1).reshape(nk, nj, ni).transpose(1, 2, 0)
    least_areas = _NO_AREA * volumes[order] ** (2 / 3)
    connections = []
    for axis in range(3):
        faces = side_faces(nodes, by_column, axis) if axis < 2 else layer_faces(nodes.points, places, corners)
        sides = cell_at[faces.places]
        owners = np.where(sides[:, 0] >= 0, sides[:, 0], sides[:, 1])
        has_area = np.einsum("fd,fd->f", faces.areas, faces.areas) > least_areas[owners] ** 2
        if not has_area.all():
            faces, sides, owners = GridFaces(*(column[has_area] for column in faces)), sides[has_area], owners[has_area]
        from_outside = sides[:, 0] < 0
        indices = mesh.add_faces(
            np.column_stack([owners, np.where(from_outside, -1, sides[:, 1])]),
            faces.areas * np.where(from_outside, -handedness, handedness)[:, None],
            faces.centres,
            multipliers(grid, faces, axis),
        )
        if faces.displaced.any():
            mesh.add_group(2, indices[faces.displaced], name=FAULTS)
        for end, rows in enumerate(_on_boundary(grid, faces, by_column, axis)):
            name = "xyz"[axis] + ("min", "max")[end ^ (axis == 2 and nodes.downward)]
            facets = mesh.add_elements("quadrilateral", corners[order[np.unique(owners[rows])]][:, _SIDES[axis][end]])
            mesh.add_group(2, np.concatenate([indices[rows], facets]), name=name)
        if grid.connections is not None:
            connections.append(faces.places)
    if lost := np.count_nonzero(grid.array("ACTNUM") > 0) - len(places):
        grid.notices.append(f"{lost} cells are left out for want of thickness or pore volume, though not by ACTNUM.")
    mesh.notices += grid.notices + _unconnected(grid, connections, cell_at)
    return mesh


def _active(grid: Grid) -> Array:
    """As in Eclipse, a cell without pore volume is inactive too."""
    active = grid.array("ACTNUM") > 0
    for name in ("NTG", *MULTIPLIERS):
        values = grid.multiplier(name)
        if len(bad := np.flatnonzero(active & ~((values >= 0) & np.isfinite(values)))):
            raise InputError(f"in {grid.first_of(bad)}, {name} or a MULTFLT is negative or has no value. Correct it")
    return active & (grid.array("PORO") * grid.array("NTG") * grid.array("MULTPV") != 0)


def _cells(grid: Grid, nodes: Nodes) -> tuple[Array, Array, Array, int]:
    """The active cells' places, corners and volumes, column by column; and 1 or -1 as I, J, K are right-handed."""
    ni, nj, nk = grid.shape
    places = np.arange(grid.total).reshape(nk, nj, ni).transpose(1, 2, 0)[nodes.active]
    corners = nodes.corners()[nodes.active]
    volumes = signed_volumes(nodes.points, corners)
    handedness = 1 if np.sign(volumes).sum() >= 0 else -1
    volumes, least = volumes * handedness, _NO_VOLUME * np.abs(volumes).mean()
    twisted = (volumes < -least) | _has_crossed_pillars(nodes, corners, -handedness if nodes.downward else handedness)
    if twisted.any():
        raise InputError(
            f"{grid.first_of(places[twisted])} is twisted: its pillars cross. Mend COORD, or set its ACTNUM to 0"
        )
    is_flat = volumes <= least
    if len(narrow := places[is_flat & (corners[:, :4] != corners[:, 4:]).any(axis=1)]):
        grid.notices.append(f"In COORD, {grid.first_of(narrow)} has no width. It is left out, and passes no flow.")
    pore_volumes = volumes * (grid.array("PORO") * grid.array("NTG") * grid.array("MULTPV"))[places]
    kept = ~(is_flat | (pore_volumes < grid.min_pore_volume * (grid.unit or 1.0) ** 3))
    if not kept.any():
        raise InputError("no active cell has a volume, or a pore volume above MINPV. Check COORD and MINPV")
    return places[kept], corners[kept], volumes[kept], handedness


def _has_crossed_pillars(nodes: Nodes, corners: Array, sense: int) -> Array:
    """Whether a top or bottom, seen from above, turns against `sense` at two corners. One makes it only concave."""
    plan = nodes.points[:, 0] + 1j * nodes.points[:, 1]
    crossed = np.zeros(len(corners), bool)
    for side in _SIDES[2]:
        edges = [plan[corners[:, side[n]]] - plan[corners[:, side[n - 1]]] for n in range(4)]
        turns = (edges[n - 1].conj() * edges[n] for n in range(4))
        crossed |= sum((sense * turn.imag < -_STRAIGHT * np.abs(turn.real)).astype(np.int8) for turn in turns) >= 2
    return crossed


def _on_boundary(grid: Grid, faces: GridFaces, by_column: Array, axis: int) -> tuple[Array, Array]:
    """The faces on the grid's first and last side along an axis. Along K, those are of each column's active ends."""
    (ni, nj, _), found = grid.shape, []
    for end in range(2):
        rows = np.flatnonzero(faces.places[:, end] < 0)
        places = faces.places[rows, 1 - end]
        if axis < 2:
            at_end = (places % ni, places // ni % nj)[axis] == end * (grid.shape[axis] - 1)
        else:
            ends = by_column.max(axis=2) if end else by_column.min(axis=2, where=by_column >= 0, initial=grid.total)
            at_end = places == ends.ravel()[places % (ni * nj)]
        found.append(rows[at_end])
    return found[0], found[1]


def _add_data(mesh: MeshData, grid: Grid, cells: Array, places: Array) -> None:
    mesh.add_data(FILE_INDEX, cells, places)
    for name, everywhere in grid.arrays.items():
        values = everywhere[places]
        if name != "ACTNUM":
            mesh.add_data(name, cells, values)
        if _REGIONS.fullmatch(name) and len(regions := np.unique(values[values > 0])) <= _MOST_REGIONS:
            for region in regions[regions % 1 == 0].astype(int).tolist():
                mesh.add_group(3, cells[values == region], region if name == "FIPNUM" else None, f"{name}_{region}")


def _unconnected(grid: Grid, connections: list[Array], cell_at: Array) -> list[str]:
    """A notice of the file's non-neighbour connections between active cells that do not touch."""
    if grid.connections is None:
        return []
    listed = grid.connections[(cell_at[grid.connections.clip(-1, grid.total)] >= 0).all(axis=1)]
    ours, theirs = (np.sort(pairs, axis=1) @ [grid.total, 1] for pairs in (np.vstack(connections), listed))
    if not len(missing := listed[~np.isin(theirs, ours)]):
        return []
    return [
        f"Not applied: {len(missing)} of the file's {len(listed)} non-neighbour connections (NNC), since the cells do "
        f"not touch. The first is from {grid.first_of(missing[0, :1])} to {grid.first_of(missing[0, 1:])}."
    ]
