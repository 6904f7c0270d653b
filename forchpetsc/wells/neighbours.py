"""Which wells and probes lie within a few cells of a well, and the dofs that wells need to feel each other.

A well consists of inlets: a path has one for each cell of rock, and a point well one for the rock and one for any
fracture. The inlets of all wells are numbered in a row, and the probes follow them. Everything is collective.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..parallel import collective_errors, positions
from .laws import has_darcy_range
from .samples import NO_SAMPLES, Samples, beside, nearest_on, one_sample, stacked
from .sites import Surroundings, WellSite
from .trace import width_across

_NEAR, _FAR = 2.0, 3.0  # in diameters of a well's cell: what the mesh misses counts in full, and no longer at all
_UNRESOLVED = 1.0  # likewise: wells that are nearer get a notice if the correction cannot be made
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)  # along a piece of a path


def with_neighbours(case: Case, domain: Domain, sites: list[WellSite]) -> list[WellSite]:
    """It adds the sandface dofs to the domain's `extras`."""
    counts = np.array([site.inlet_count for site in sites], int)
    if not counts.any():
        return sites
    firsts = np.cumsum(counts) - counts
    listed = [each for site, first in zip(sites, firsts, strict=True) for each in _of_well(site, first)]
    listed += _of_probes(case, domain, counts.sum())
    samples = stacked([each[0] for each in listed])
    targets, shares, rings = (np.concatenate([each[k] for each in listed]) for k in (1, 2, 3))
    wells = np.append(np.repeat(np.arange(len(sites)), counts), np.full(len(case.probes), -1))[targets]

    sites, pairs = list(sites), {}
    for index in np.flatnonzero(counts).tolist():
        rows, gaps, inlets = _near(sites[index], samples.points, rings, wells != index)
        closeness = np.minimum((_FAR - gaps) / (_FAR - _NEAR), 1.0)
        found = Surroundings(samples.take(rows), targets[rows], shares[rows] * closeness, inlets)
        sites[index] = replace(sites[index], first_inlet=int(firsts[index]), surroundings=found)
        for other in np.unique(wells[rows][wells[rows] >= 0]).tolist():
            pairs[index, other] = gaps[wells[rows] == other].min()
    if pairs and not _has_darcy_range(case, domain):
        for one, other in (pair for pair, gap in pairs.items() if gap < _UNRESOLVED):
            case.notices.note(
                f"{sites[one].well.key}: lies within a cell of {sites[other].well.key}. Under a law without a Darcy "
                "range they feel too little of each other. Make the cells there smaller than their distance.",
                "close wells",
            )
        pairs = {}
    for cluster in _clusters(len(sites), list(pairs)):
        if len(cluster) > 1 or len(sites[cluster[0]].wing_roots):
            is_applied_here = sites[cluster[0]].is_home
            for index in cluster:
                sites[index] = _with_sandfaces(domain, sites[index], index, len(sites), cluster, is_applied_here)
    return sites


def _of_well(site: WellSite, first: int) -> Iterator[tuple[Samples, Array, Array, Array]]:
    """Its samples; and for each the inlet, the share in that inlet's mean, and the radius of the ring it draws on."""
    if site.footprint:
        yield site.footprint.sample, np.array([first]), np.ones(1), np.array([site.footprint.ring])
    elif site.inlet_count and (trace := site.trace):
        ends, cells = trace.pieces.ends, np.searchsorted(trace.ids, trace.pieces.cells)
        points = ends[:, :1] + (_NODES[:, None] + 1) / 2 * (ends[:, 1:] - ends[:, :1])
        shares = np.outer(trace.pieces.lengths / trace.lengths[cells], _WEIGHTS / 2).ravel()
        cells = cells.repeat(len(_NODES))
        samples = points.reshape(-1, 3), trace.ids[cells, None], np.ones((len(cells), 1)), trace.centroids[cells, None]
        yield Samples(*samples), first + cells, shares, np.full(len(cells), trace.ring)


def _of_probes(case: Case, domain: Domain, first: int) -> list[tuple[Samples, Array, Array, Array]]:
    space, own = domain.space, []
    for index, probe in enumerate(case.probes):
        if place := domain.probes[probe.name]:
            dofs = place.nodes
            sample = one_sample(np.array(probe.at, float), space.ids[dofs], place.basis, space.coordinates[:, dofs].T)
            own.append((sample, np.array([first + index]), np.ones(1), np.zeros(1)))
    return sorted((each for some in domain.comm.allgather(own) for each in some), key=lambda each: each[1][0])


def _near(site: WellSite, points: Array, rings: Array, among: Array) -> tuple[Array, Array, Array]:
    """The points that are near the well, their gaps in its cells' diameters, and which inlets each lies beside."""
    if footprint := site.footprint:
        gaps = (np.linalg.norm(points - footprint.sample.points, axis=1) - rings - footprint.ring) / footprint.diameter
        rows = np.flatnonzero(among & (gaps < _FAR))
        return rows, gaps[rows], np.tile(np.arange(site.inlet_count) == 0, (len(rows), 1))
    assert site.trace
    trace, pieces = site.trace, site.trace.pieces
    cells = np.searchsorted(trace.ids, pieces.cells)
    diameters = 2 * width_across(trace.spreads, trace.directions)[cells]
    margins = (_FAR * diameters.max() + trace.ring + rings)[:, None]
    low, high = pieces.ends.min(axis=(0, 1)) - margins, pieces.ends.max(axis=(0, 1)) + margins
    rows = np.flatnonzero(among & ((low < points) & (points < high)).all(axis=1))
    nearest, along, distances = nearest_on(pieces.ends, points[rows])
    sample, piece = np.nonzero(beside(pieces.depths, nearest, along))
    inlets = np.zeros((len(rows), len(trace.ids)), bool)
    inlets[sample, cells[piece]] = inlets[np.arange(len(rows)), cells[nearest]] = True
    gaps = (distances - rings[rows] - trace.ring) / (inlets[:, cells] * diameters).max(axis=1)
    return rows[gaps < _FAR], gaps[gaps < _FAR], inlets[gaps < _FAR]


def _has_darcy_range(case: Case, domain: Domain) -> bool:
    """Whether the laws of all the rocks have."""
    with collective_errors(domain.comm):
        rock, batches = Rock(case, domain), {batch.material: batch for batch in domain.rock_batches}.values()
        has_range = all(has_darcy_range(rock.resistance(each, each.chunk.gauss(1)).conductance.law) for each in batches)
    return all(domain.comm.allgather(has_range))


def _clusters(count: int, pairs: list[tuple[int, int]]) -> list[tuple[int, ...]]:
    """The sets of wells that the pairs join."""
    labels = np.arange(count)
    for pair in pairs:
        low, high = sorted(labels[list(pair)])
        labels[labels == high] = low
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in np.unique(labels)]


def _with_sandfaces(
    domain: Domain, site: WellSite, index: int, well_count: int, cluster: tuple[int, ...], is_applied_here: bool
) -> WellSite:
    """Each inlet gets a dof, at which its connections then end."""
    if not (site.is_home or site.connections or is_applied_here):
        return replace(site, cluster=cluster)
    ids, link = -1 - index - well_count * np.arange(1 + site.inlet_count), site.connections
    if site.is_home:
        domain.extras.add(ids[1:])
    dofs = domain.extras.find(ids)
    if link:
        link = replace(link, well=dofs[1 + inlets_of(domain, site)])
    return replace(site, cluster=cluster, inner_dofs=dofs, connections=link)


def inlets_of(domain: Domain, site: WellSite) -> Array:
    """Of each of this rank's connections, counted within the well. Those of a path to fractures have -1."""
    rock = site.connections.rock[:, 0] if site.connections else NO_SAMPLES.ids[:, 0]
    if site.trace:
        return positions(site.trace.ids, domain.space.ids[rock])
    return (np.arange(len(rock)) >= len(rock) - site.fracture_count).astype(int)
