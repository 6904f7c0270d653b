"""Particles in the cell of a well that the mesh does not resolve.

Pollock's field spreads the well's rate through the cell, so no particle would reach it. Instead, the streamlines
that aim nearest to the well are taken, as many as carry its rate: all of them at a strong sink, and a share at a weak
one. They go straight to the well, and the volume between them and it falls evenly, as in radial flow. A well that gives
water is the same in reverse.
"""

import numpy as np

from ..arrays import Array
from ..compiled import inlined
from ..fem.triples import Triple, cross, dot, plus
from .cell_maps import (
    CellMap,
    barycentric,
    clipped,
    length,
    minus,
    on_facet,
    position,
    pull_back,
    pushed,
    store,
    tangents,
    unit,
    vector,
)
from .pollock import field
from .records import FROM_WELL, IN_CELL, LEFT, PASSING, RADIAL, UNDECIDED, Particle, Wells
from .shapes import CENTRES, DIMENSIONS, FACET_COUNTS

GOLDEN, SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # their multiples fall evenly between 0 and 1
SAMPLES = 256  # of the streamlines through a weak sink
_SHORT_OF_IT = 0.95  # of a move sideways, which must not end on a closed side
_BISECTIONS = 20
_AT_THE_WELL = 1e-6  # of the way to the cell's surface


@inlined
def _on_surface(kind: int, rates: Array, sense: float, u: float, v: float) -> Triple:
    """From the unit square to the facets whose rates times `sense` are positive, in proportion to those."""
    total, last = 0.0, 0
    for facet in range(FACET_COUNTS[kind]):
        if sense * rates[facet] > 0:
            total, last = total + sense * rates[facet], facet
    left = u * total
    for facet in range(last):
        rate = max(sense * rates[facet], 0.0)
        if left < rate:
            return on_facet(kind, facet, left / rate, v)
        left -= rate
    return on_facet(kind, last, min(left / max(sense * rates[last], 1e-290), 1.0), v)


@inlined
def _aim(offset: Triple, across: Triple, axis: Triple) -> float:
    """By how much a streamline misses the well's axis, from `offset` off it. `across` is the unit normal to both the
    axis and the flow, and gives the sign. It is zero if the flow runs along the axis."""
    return dot(offset, across, 3) if length(across) > 0.5 else length(cross(offset, axis))


@inlined
def _sample(
    m: CellMap, kind: int, rates: Array, sense: float, point: Triple, across: Triple, axis: Triple, aims: Array
) -> None:
    """Fill in the aims of streamlines that each carry an equal share of the inflow (`sense` -1) or outflow (1)."""
    for k in range(SAMPLES):
        at = _on_surface(kind, rates, sense, (k + 0.5) / SAMPLES, (0.5 + k * GOLDEN) % 1)
        aims[k] = _aim(minus(position(m, at), point), across, axis)


@inlined
def _share_below(aims: Array, aim: float, is_signed: bool) -> float:
    count = 0
    for each in aims:
        count += (each if is_signed else abs(each)) <= aim
    return count / len(aims)


@inlined
def _quantile(aims: Array, share: float, is_signed: bool) -> float:
    low, high = np.inf, -np.inf
    for each in aims:
        low, high = min(low, each if is_signed else 0.0), max(high, abs(each))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _share_below(aims, middle, is_signed) < share else (low, middle)
    return high


@inlined
def _closing_up(aims: Array, aim: float, share: float) -> float:
    """How far a streamline that passes moves over, as those on both sides fill the place of the share that is taken."""
    before = _share_below(aims, aim, True)
    after = min(max((before - share if aim > 0 else before) / (1 - share), 0.0), 1.0)
    return _quantile(aims, after, True) - _quantile(aims, before, True)


@inlined
def _nearest_on_axis(m: CellMap, kind: int, at: Triple, point: Triple, axis: Triple) -> Triple:
    along = dot(minus(position(m, at), point), axis, 3)
    return clipped(kind, pull_back(m, kind, -1, plus(point, along, axis)))


@inlined
def _outwardness(kind: int, centre: Triple, at: Triple) -> float:
    """How far a point is along the ray from `centre` to the cell's surface, from 0 to 1."""
    share = 0.0
    for facet in range(FACET_COUNTS[kind]):
        depth = barycentric(kind, facet, centre)
        if depth > _AT_THE_WELL:
            share = max(share, 1 - barycentric(kind, facet, at) / depth)
    return min(share, 1.0)


@inlined
def _connection(wells: Wells, well_rates: Array, sense: float, first: int, lot: float) -> tuple[int, float]:
    """The net rate that wells take from a cell, and one of its connections, picked in proportion to their rates."""
    last, net, gross = first, 0.0, 0.0
    while last < len(wells.cells) and wells.cells[last] == wells.cells[first]:
        last, net = last + 1, net + sense * well_rates[last]
    for each in range(first, last):
        gross += max(np.sign(net) * sense * well_rates[each], 0.0)
    left = lot * gross
    for each in range(first, last):
        left -= max(np.sign(net) * sense * well_rates[each], 0.0)
        if left < 0:
            return each, net
    return first, net


@inlined
def follow_well(
    p: Particle, m: CellMap, kind: int, rates: Array, mass: float, wells: Wells, well_rates: Array, sense: float,
    first: int, until: float, aims: Array,
) -> bool:  # fmt: skip
    """Move a particle to or from a well of its cell, if it goes that way. `first` is the cell's first connection."""
    connection, taken = _connection(wells, well_rates, sense, first, p.lot)
    is_new, p.stage = p.stage == FROM_WELL, IN_CELL
    if taken == 0:
        p.mode = UNDECIDED
        return False
    passing = 0.0
    for facet in range(FACET_COUNTS[kind]):
        passing += max(np.sign(taken) * rates[facet], 0.0)
    share = abs(taken) / (abs(taken) + passing)
    is_strong = share > 1 - 1 / SAMPLES
    point, axis, middle = vector(wells.points[connection]), vector(wells.axes[connection]), vector(CENTRES[kind])
    drift = unit(pushed(tangents(m, middle), field(kind, rates, middle)[0]))
    across, at = cross(axis, drift), vector(p.local)
    across = unit(across) if length(across) > 1e-6 else (0.0, 0.0, 0.0)
    centre = vector(p.hub) if p.mode == RADIAL else _nearest_on_axis(m, kind, at, point, axis)
    store(p.hub, centre)

    is_new |= p.time == 0 and p.mode == UNDECIDED and _outwardness(kind, centre, at) < _AT_THE_WELL
    if taken < 0 and is_new:
        reach = np.inf
        if not is_strong:
            _sample(m, kind, rates, 1.0, point, across, axis, aims)
            reach = _quantile(aims, share, False)
        for k in range(16 * SAMPLES):
            at = _on_surface(kind, rates, 1.0, (p.a + k * SILVER) % 1, (p.b + k * GOLDEN) % 1)
            if abs(_aim(minus(position(m, at), point), across, axis)) <= reach:
                break
        centre = _nearest_on_axis(m, kind, at, point, axis)
        at, p.mode = plus(centre, _AT_THE_WELL, minus(at, centre)), RADIAL
        store(p.hub, centre)
        store(p.local, at)
        return True
    is_caught = taken > 0 and length(field(kind, rates, at)[0]) < _AT_THE_WELL * taken
    if is_caught or (is_strong and (taken > 0 or (p.mode == UNDECIDED and p.crossings == 0))):
        p.mode = RADIAL
    elif p.mode == UNDECIDED and taken > 0:
        offset = minus(position(m, at), point)
        if DIMENSIONS[kind] == 1:  # a line has no side to pass by
            is_taken, p.level = p.level >= 1 - share, min(p.level / (1 - share), 1.0)
        else:
            _sample(m, kind, rates, -1.0, point, across, axis, aims)
            aim = _aim(offset, across, axis)
            is_ahead = p.crossings > 0 or dot(offset, drift, 3) <= 0
            is_taken = is_ahead and abs(aim) <= _quantile(aims, share, False)
            if p.crossings > 0 and not is_taken:
                there = plus(position(m, at), _closing_up(aims, aim, share), across)
                store(p.local, plus(at, _SHORT_OF_IT, minus(clipped(kind, pull_back(m, kind, -1, there)), at)))
        p.mode = RADIAL if is_taken else PASSING
    if p.mode != RADIAL:
        return False

    # The mean time from a weak sink's inflow to the well is half of that through the cell.
    pace = np.sign(taken) * (abs(taken) + 2 * passing) / mass
    inner = _outwardness(kind, centre, at) ** 2
    needed = (inner if taken > 0 else inner - 1) / pace
    if inner == 0 and taken < 0:
        p.mode = PASSING
        return False
    if p.time + needed > until:
        after, p.time = inner - pace * (until - p.time), until
    elif taken > 0:
        after, p.time, p.stage, p.exit = 0.0, p.time + needed, LEFT, wells.exits[connection]
    else:
        after, p.time, p.mode = 1.0, p.time + needed, PASSING
    store(p.local, clipped(kind, plus(centre, np.sqrt(max(after, 0.0) / max(inner, 1e-290)), minus(at, centre))))
    return True
