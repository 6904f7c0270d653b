"""How much of the drawdown round a path the cells miss, measured on the cells round it.

Peaceman's index holds for a well through the middle of a brick, along one of its axes. Here the flow to the well is
solved on its own cells and their neighbours, in uniform rock, with the field of a line source given round them. The
difference between each cell's potential and the true one at the wall is then ln(r_e / r_w), with r_e the cell's
equivalent radius (after Wolfsteiner, Durlofsky and Aziz, 2003).

A `map` (3, 3) turns an offset into the coordinates in which the rock is isotropic.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...arrays import Array
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...parallel import collective_errors, positions, reduced
from ...wells.images import Sources, potential
from ...wells.peaceman import peaceman_index
from ...wells.resolution import assembled
from ...wells.samples import Missed, Samples, nearest_on
from ...wells.trace import Trace, mean_radius
from .path_outline import NODES, WEIGHTS, Outline, closest
from .path_patch import Cells, gather, mapped_widths
from .space import HybridSpace

_SHORT = 10  # in radii of its ring: the ends of a shorter well matter
_DOF_BLUR = 0.3  # of a cell's width: the true potential, so blurred, stands for a dof that the patch lacks


def measured_index(
    rock: Rock, domain: Domain, trace: Trace, own: Array, maps: Array, radius: float, samples: Samples
) -> tuple[Array, Missed]:
    """A `PathIndex`, once it has its rock. Collective.

    The patch has one rock, with the mean anisotropy. A cell's own enters by the shape that it gives the cell.
    """
    maps = maps / np.cbrt(np.abs(np.linalg.det(maps)))[:, None, None]
    values, vectors = np.linalg.eigh(reduced(domain.comm, np.einsum("c,cki,ckj->ij", trace.lengths[own], maps, maps)))
    common = vectors * np.sqrt(values / np.cbrt(values.prod())) @ vectors.T
    key = radius, (common.round(11) + 0.0).tobytes()
    if "patch" not in trace.kept:  # a slight change of the rock must not move its edge, or derivatives would jump
        trace.kept["patch"] = gather(domain, rock, trace, common)
    if (patch := trace.kept["patch"]) is None:
        if trace.lengths.sum() < _SHORT * trace.ring:
            domain.mesh.notices.append(
                "A well acts as far wider than its cells, and is taken for a long one. Unless it spans the whole "
                "thickness, its drawdown is overstated. Mesh its face, or use larger cells."
            )
        return peaceman_index(domain, trace, own, maps, radius, samples)
    if key not in trace.kept:
        with collective_errors(domain.comm):
            found = _measured(domain, patch, trace, common, radius, samples) if patch else None
        trace.kept[key] = next(filter(None, domain.comm.allgather(found)))
    (spans, missed), spreads, directions = trace.kept[key], trace.spreads[own], trace.directions[own]
    ratios = mapped_widths(maps, spreads, directions) / mean_radius(maps, directions)
    ratios /= mapped_widths(common, spreads, directions) / mean_radius(common, directions)
    return spans[own] + np.log(ratios), missed


class _Flow:
    """Darcy's law with g = 1 on a patch.

    Attributes:
        rocks: By dof, the connected piece that it lies in.
    """

    def __init__(self, space: HybridSpace, patch: list[Cells]) -> None:
        self._patch, self.ids = patch, np.unique(np.concatenate([cells.ids.ravel() for cells in patch]))
        self._dofs = [np.searchsorted(self.ids, cells.ids) for cells in patch]
        self._elements = [space.hybrid_stiffness(cells.geometry, cells.shape) for cells in patch]
        self.keep(np.ones(len(self.ids), bool))

    def keep(self, is_kept: Array) -> None:
        """Only the cells with these dofs."""
        from scipy.sparse.csgraph import connected_components

        rows = [is_kept[dofs[:, 0]] for dofs in self._dofs]
        kept = [(each[some], dofs[some]) for each, dofs, some in zip(self._elements, self._dofs, rows, strict=True)]
        self.matrix, self.outline = assembled(kept, len(self.ids)), Outline(self._patch, self._dofs, is_kept)
        self.rocks = connected_components(self.matrix, directed=False)[1]


def _measured(
    domain: Domain, patch: list[Cells], trace: Trace, by: Array, radius: float, samples: Samples
) -> tuple[Array, Missed]:
    assert isinstance(domain.space, HybridSpace)
    origin, pieces = trace.centroids[0], trace.pieces
    flow = _Flow(domain.space, [cells.mapped(by, origin) for cells in patch])
    ends, points, places = ((each - origin) @ by.T for each in (pieces.ends, samples.points, samples.places))
    loads = 2 * np.pi * pieces.weights * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    loaded, in_trace = np.searchsorted(flow.ids, pieces.cells), np.searchsorted(trace.ids, pieces.cells)
    walls = radius * mean_radius(by, trace.directions)[in_trace]
    widths = mapped_widths(by, trace.spreads, trace.directions)[in_trace]
    axis_ends, axis_cells = (trace.axis.ends - origin) @ by.T, positions(flow.ids, trace.axis.cells)
    axis_loads = 2 * np.pi * trace.axis.weights * np.linalg.norm(axis_ends[:, 1] - axis_ends[:, 0], axis=1)
    beside = closest(axis_ends.mean(axis=1), ends.mean(axis=1))
    axis_cells = np.where(axis_cells < 0, loaded[beside], axis_cells)
    axis_widths = np.hypot(widths, trace.ring * walls / radius)[beside]

    def by_rock() -> Iterator[tuple[Array, Sources, Array]]:
        """Rock beyond a sealed fault or an inactive layer feels only its own part of the well."""
        for each in np.intersect1d(flow.rocks[loaded], flow.rocks[axis_cells]):
            among = flow.rocks == each
            mine = among[axis_cells]
            strengths = trace.axis.weights[mine] * loads[among[loaded]].sum() / axis_loads[mine].sum()
            yield among, Sources(axis_ends[mine], strengths), axis_widths[mine]

    found = [flow.outline.walls(among, loaded, sources, sizes) for among, sources, sizes in by_rock()]
    crossed, hidden = map(np.concatenate, zip(*found, strict=True))
    if len(hidden):
        flow.keep(~np.isin(np.arange(len(flow.ids)), hidden))

    spans, missed = np.log(widths / walls), np.zeros(len(points))  # where a ring reaches rock that the path does not
    (nearest, _, distances), dofs = nearest_on(ends, points), positions(flow.ids, samples.ids)
    main_dofs = dofs[np.arange(len(dofs)), samples.weights.argmax(axis=1)]
    for among, sources, source_widths in by_rock():
        here = among[loaded]
        field, values, is_given = flow.outline.conditions(among, crossed, sources, source_widths)
        values += np.bincount(loaded[here], loads[here], len(values))
        solution = _solved(flow.matrix, values, is_given, among)
        along = ends[here, :1] + (NODES[:, None] + 1) / 2 * (ends[here, 1:] - ends[here, :1])
        at_wall = potential(field, along.reshape(-1, 3), walls[here].repeat(len(NODES))).reshape(-1, len(NODES))
        spans[here] = at_wall @ WEIGHTS / 2 - solution[loaded[here]]

        rows = np.flatnonzero(np.append(among, False)[main_dofs])
        on_mesh, lacking = solution[dofs[rows]], ~np.append(among, False)[dofs[rows]]
        blurs = np.full(np.count_nonzero(lacking), _DOF_BLUR * np.average(widths, weights=loads))
        on_mesh[lacking] = potential(field, places[rows][lacking], blurs)
        to_wall = np.sqrt(np.maximum(walls[nearest[rows]] ** 2 - distances[rows] ** 2, 0.0))
        missed[rows] = potential(field, points[rows], to_wall) - (on_mesh * samples.weights[rows]).sum(axis=1)
    return trace.mean(spans), Missed(missed, np.maximum(distances / walls[nearest], 1.0))


def _solved(matrix: Any, values: Array, is_given: Array, among: Array) -> Array:
    """`values` are potentials where those are given, and loads elsewhere."""
    from scipy.sparse.linalg import splu

    free, solution = np.flatnonzero(among & ~is_given), np.where(is_given, values, 0.0)
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    solution[free] = splu(matrix[free][:, free].tocsc(), **options).solve((values - matrix @ solution)[free])
    return solution
