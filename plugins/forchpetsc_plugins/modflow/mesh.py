"""A model's grid as a mesh: a prism for each active cell, and a listed face for each connection."""

from collections.abc import Iterator

import numpy as np

from forchpetsc import MeshData
from forchpetsc.arrays import Array
from forchpetsc.mesh.parts import FILE_INDEX, Origin

from .grid import HORIZONTAL, STAGGERED, VERTICAL, Connections, Grid
from .model import Model
from .plan import Plan, cross

STAGGERED_FACES = "staggered"
_STRAIGHT = 1e-4  # the sine of a turn that is no corner
_SHAPES = {3: "prism", 4: "hexahedron"}
_MOST_ZONES = 100


def plan_of(grid: Grid) -> Plan:
    """A DISU grid without vertices is laid out as squares on a lattice, in the order of its cells."""
    if grid.plan is not None:
        return grid.plan
    rows, columns = np.divmod(np.arange(grid.size), int(np.ceil(grid.size**0.5)))
    areas = np.where(grid.active, grid.area, grid.area.max())
    centres = (np.column_stack([columns, -rows]) + 0.5) * areas.max() ** 0.5
    vertices = _rectangles(centres, np.sqrt(areas)[:, None] * [1, 1]).reshape(-1, 2)
    return Plan(vertices, centres, np.full(grid.size, 4), np.arange(len(vertices)))


def turned(grid: Grid, vectors: Array) -> Array:
    """From the grid's own axes in plan to the world's."""
    angle = np.radians(grid.placement()[2])
    return vectors @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) if angle else vectors


def centres_of(grid: Grid, nodes: Array) -> Array:
    """(nodes, 3), in the world's coordinates and the model's unit."""
    places = turned(grid, plan_of(grid).centres[nodes % grid.layer]) + grid.placement()[:2]
    return np.column_stack([places, (grid.top[nodes] + grid.bottom[nodes]) / 2])


def mesh_of(model: Model, metres: float | None) -> MeshData:
    """With no size of its unit of length, the case's `mesh.unit` scales it."""
    grid, scale = model.grid, metres or 1.0
    nodes, plan = np.flatnonzero(grid.active), plan_of(grid)
    vertices, outlines, replaced = _outlines(plan)
    mesh = _prisms(grid, nodes, turned(grid, vertices) + grid.placement()[:2], outlines)
    mesh.points *= scale
    if replaced:
        mesh.notices.append(
            f"{replaced} of a layer's cells have over four corners, and are drawn as rectangles of the same area. "
            "Their connections and volumes are the model's."
        )
    if grid.plan is None:
        mesh.notices.append("The DISU grid has no vertices, so its cells are drawn side by side, in their order.")
    ids = np.arange(len(nodes))
    for name, values in _cell_data(model):
        mesh.add_data(name, ids, values[nodes])
    mesh.add_data("VOLUME", ids, (grid.area * (grid.top - grid.bottom))[nodes] * scale**3)
    mesh.add_data(FILE_INDEX, ids, nodes)
    if grid.kind != "DISU":
        for layer in range(grid.shape[0]):
            mesh.add_group(3, ids[nodes // grid.layer == layer], layer + 1, f"layer-{layer + 1}")
    if 1 < len(zones := np.unique(grid.domain[nodes])) <= _MOST_ZONES:
        for zone in zones:
            mesh.add_group(3, ids[grid.domain[nodes] == zone], name=f"idomain-{zone}")
    for part in grid.connections():
        _add_connections(mesh, model, part, scale)
    mesh.origin = Origin(grid.size, grid=grid.shape[::-1] if grid.kind == "DIS" else None, unit=metres)  # type: ignore[arg-type]
    return mesh


def _cell_data(model: Model) -> Iterator[tuple[str, Array]]:
    grid, cells = model.grid, model.cells
    yield from (("TOP", grid.top), ("BOTM", grid.bottom), *cells.items())
    if "THICKSTRT" in model.flow_options:
        with np.errstate(all="ignore"):  # inactive cells may have no thickness
            filled = np.minimum((cells["STRT"] - grid.bottom) / (grid.top - grid.bottom), 1)
        yield "THICKSTRT", np.where(cells["ICELLTYPE"] < 0, filled, 0.0)
    if "ANGLE1" in cells:
        angles = np.radians(cells["ANGLE1"] + grid.placement()[2])
        yield "AXIS1", np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        yield "AXIS2", np.column_stack([-np.sin(angles), np.cos(angles), 0 * angles])


def _rectangles(centres: Array, sides: Array) -> Array:
    return centres[:, None] + sides[:, None] / 2 * [[-1, 1], [1, 1], [1, -1], [-1, -1]]


def _outlines(plan: Plan) -> tuple[Array, Array, int]:
    """The vertices; each cell's three or four of them, with -1 for none; and how many cells got a rectangle."""
    cells, following = plan.edges()
    edges = plan.vertices[plan.corners[following]] - plan.vertices[plan.corners]
    lengths, turns = np.hypot(*edges.T), np.empty(len(cells))
    turns[following] = cross(edges[following], edges) / np.maximum(lengths * lengths[following], np.finfo(float).tiny)
    is_corner = turns > _STRAIGHT
    counts = np.bincount(cells, is_corner).astype(int)
    is_plain = np.isin(counts, list(_SHAPES)) & (np.bincount(cells, (turns < -_STRAIGHT) | (lengths == 0)) == 0)
    outlines, kept = np.full((len(counts), 4), -1), is_corner & is_plain[cells]
    outlines[is_plain[:, None] & (np.arange(4) < counts[:, None])] = plan.corners[kept]
    if is_plain.all():
        return plan.vertices, outlines, 0
    points = plan.vertices[plan.corners]
    sides = (np.maximum.reduceat(points, plan.starts) - np.minimum.reduceat(points, plan.starts))[~is_plain]
    sides *= np.sqrt(plan.areas[~is_plain] / sides.prod(axis=1))[:, None]
    added = _rectangles(plan.centres[~is_plain], sides).reshape(-1, 2)
    outlines[~is_plain] = len(plan.vertices) + np.arange(len(added)).reshape(-1, 4)
    return np.concatenate([plan.vertices, added]), outlines, len(sides)


def _prisms(grid: Grid, nodes: Array, vertices: Array, outlines: Array) -> MeshData:
    """Each cell has a level top and bottom. Neighbours share their corners only on a surface that is level too."""
    surfaces = np.concatenate([grid.top[: grid.layer], grid.bottom]).reshape(-1, grid.layer)
    points, corners, count = [], [], 0
    for heights in surfaces:
        if np.ptp(heights) == 0:
            points.append(np.column_stack([vertices, np.full(len(vertices), heights[0])]))
            corners.append(count + outlines)
        else:
            points.append(np.column_stack([vertices[outlines.ravel()], heights.repeat(4)]))
            corners.append(count + np.arange(outlines.size).reshape(-1, 4))
        count += len(points[-1])
    mesh, rings = MeshData(np.concatenate(points)), np.concatenate(corners)
    sides = (outlines >= 0).sum(axis=1)[nodes % grid.layer]
    for size, shape in _SHAPES.items():
        own = np.flatnonzero(sides == size)
        mesh.add_elements(shape, np.hstack([rings[nodes[own], :size], rings[nodes[own] + grid.layer, :size]]), own)
    return mesh


def _add_connections(mesh: MeshData, model: Model, found: Connections, scale: float) -> None:
    """The section is at the mean thickness, and each distance is stretched to make up for its own cell's.

    The transmissibility is then MODFLOW's conductance between full cells: the harmonic mean of their transmissivities.
    """
    grid, is_vertical, is_staggered = model.grid, found.kinds == VERTICAL, found.kinds == STAGGERED
    tops, bottoms = (each[np.ascontiguousarray(found.nodes.T)] for each in (grid.top, grid.bottom))
    heights = (tops - bottoms).mean(axis=0)
    distances = found.distances * np.where(found.kinds == HORIZONTAL, heights / (tops - bottoms), 1.0).T
    heights[is_staggered] = np.maximum(tops[:, is_staggered].min(axis=0) - bottoms[:, is_staggered].max(axis=0), 0)
    sections = found.widths * np.where(is_vertical, 1.0, heights) * scale**2
    normals = np.column_stack([turned(grid, found.normals), np.where(bottoms[0] > bottoms[1], -1.0, 1.0) * is_vertical])
    if found.middles is None:  # each cell then has the face where the normal from its centre meets it
        near, far = (
            centres_of(grid, found.nodes[:, end]) + (1 - 2 * end) * normals * found.distances[:, [end]]
            for end in (0, 1)
        )
    else:
        levels = np.where(is_vertical, bottoms[0] + tops[1], (tops + bottoms).mean(axis=0)) / 2
        near = np.column_stack([turned(grid, found.middles) + grid.placement()[:2], levels])
    if grid.kind == "DIS" and "ANGLE1" not in model.cells:
        axes = 1 * (np.abs(found.normals[:, 1]) > 0.5)
    else:
        axes = np.full(len(sections), -1 if "K22" in model.cells else 0)
    cells, areas = grid.cell_ids[found.nodes], normals * sections[:, None]
    axes[is_vertical] = 2
    faces = mesh.add_faces(cells, areas, near * scale, sections=sections, distances=distances * scale, axes=axes)
    if found.middles is None:
        mesh.faces[-1].faces.far_areas, mesh.faces[-1].faces.far_centres = areas.copy(), far * scale
    if is_staggered.any():
        mesh.add_group(2, faces[is_staggered], name=STAGGERED_FACES)
