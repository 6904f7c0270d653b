"""Peaceman's index along a path, for where it cannot be measured on the cells.

A cell's potential is that of radial flow at 0.28 of half its diagonal across the well (Peaceman, 1983).
"""

import numpy as np

from ..arrays import Array
from ..domain.domain import Domain
from ..parallel import positions, reduced
from .samples import Missed, Samples, beside, nearest_on
from .trace import Trace, mean_radius, unit, width_across

PEACEMAN = 0.28


def peaceman_index(
    domain: Domain, trace: Trace, own: Array, maps: Array, radius: float, samples: Samples
) -> tuple[Array, Missed]:
    """ln(r_e / r_w) in this rank's `own` cells of a path, each with its map to isotropic coordinates.

    A path along an edge, or one that acts as a wide well, draws from several cells side by side. Each of them then
    feels the others' rates as line sources at their centres, and a wall that the path lies in mirrors them.
    """
    pieces, directions = trace.pieces, trace.directions[own]
    lines = unit(np.einsum("cij,cj->ci", maps, directions))
    single = PEACEMAN * width_across(maps @ trace.spreads[own] @ maps.swapaxes(1, 2), lines)
    cell_of, logs = np.searchsorted(trace.ids, pieces.cells), np.zeros(len(pieces.cells))
    mine = positions(own, cell_of)
    shared, middles = np.flatnonzero(pieces.weights < 1 - 1e-6), pieces.depths.mean(axis=1)
    ours = shared[mine[shared] >= 0]
    low, high = pieces.depths[shared].T
    one, other = np.nonzero((low <= middles[ours, None]) & (middles[ours, None] <= high))
    one, other = ours[one], shared[other]
    angles, here = np.bincount(one, pieces.weights[other], len(logs))[one], mine[one]

    def in_section(cells: Array) -> Array:
        offsets = np.einsum("pij,pj->pi", maps[here], trace.centroids[cells] - pieces.ends[one].mean(axis=1))
        return offsets - (offsets * lines[here]).sum(axis=1, keepdims=True) * lines[here]

    at, source, copies = in_section(cell_of[one]), in_section(cell_of[other]), np.rint(1 / angles).clip(1, 12)
    for turn in range(int(copies.max(initial=0))):
        angle = 2 * np.pi * turn / copies[:, None]
        image = np.cos(angle) * source + np.sin(angle) * np.cross(lines[here], source)
        further = np.log1p(((image - at) ** 2).sum(axis=1) / single[here] ** 2) / 2
        logs += np.bincount(one, (turn < copies) * pieces.weights[other] / (angles * copies) * further, len(logs))
    walls = radius * mean_radius(maps, directions)
    missed = _missed(domain, trace, own, maps, lines, single, walls, samples)
    return np.log(single / walls) + trace.mean(logs)[own], missed


def _missed(
    domain: Domain, trace: Trace, own: Array, maps: Array, lines: Array, single: Array, walls: Array, samples: Samples
) -> Missed:
    """In the section through each sample, the mesh has the well at the centres of its cells, blurred over r_e."""
    pieces, count = trace.pieces, len(samples.points)
    nearest, along, _ = nearest_on(pieces.ends, samples.points)
    feet = pieces.ends[nearest, 0] + along[:, None] * (pieces.ends[nearest, 1] - pieces.ends[nearest, 0])
    mine = positions(own, np.searchsorted(trace.ids, pieces.cells))
    sample, piece = np.nonzero(beside(pieces.depths, nearest, along) & (mine >= 0))
    here = mine[piece]
    true = np.einsum("pij,pj->pi", maps[here], (samples.points - feet)[sample])
    beyond, distances = (true * lines[here]).sum(axis=1), np.maximum(np.linalg.norm(true, axis=1), walls[here])
    offsets = np.einsum("pij,pkj->pki", maps[here], samples.places[sample] - trace.centroids[own[here], None])
    squares = (offsets**2).sum(axis=2) - np.einsum("pki,pi->pk", offsets, lines[here]) ** 2
    logs = np.log(squares + (single[here] ** 2 + beyond**2)[:, None]) / 2
    # Past the end of a line source, only half of it is near.
    spans = ((logs * samples.weights[sample]).sum(axis=1) - np.log(distances)) * (1 - np.abs(beyond) / distances / 2)
    sums = [np.bincount(sample, pieces.weights[piece] * each, count) for each in (1.0, spans, distances / walls[here])]
    weights, *totals = reduced(domain.comm, sums)
    return Missed(*(each / weights for each in totals))
