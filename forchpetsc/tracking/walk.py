"""Particles from cell to cell on one rank, until they end, run out of time, or belong to another rank."""

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from ..fem.triples import Triple, dot, plus
from . import pollock
from .cell_maps import (
    CellMap,
    cell_map,
    clipped,
    facet_coordinates,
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
from .records import (
    AT_FACE,
    ENTERING,
    FALLING,
    FROM_FACE,
    FROM_WELL,
    IN_CELL,
    LANDED,
    LEFT,
    STAGNANT,
    UNDECIDED,
    Cells,
    Flow,
    Links,
    Particle,
    Wells,
)
from .shapes import FACET_CENTRES, FRAMES, IS_THIN, IS_TRIANGLE, MOST_FACETS, PYRAMID
from .split_facets import enter_by_part, is_part, leave_by_part
from .water_table import DRY, at_share_of_height, drains_down, fall, top_facet, without_trace
from .well_cells import GOLDEN, SAMPLES, follow_well

VERTEX_COLUMNS = 6  # the particle's number, the vertex's place along its line, the time, x, y and z
ROOM = MOST_FACETS + SAMPLES
_STILL = 1e-7  # a speed under this share of the cell's greatest is a stagnation point's
_STILL_AT_START = 1e-4  # from nearer to one, the errors of the rates would choose the way
_VERTEX_SPACING = 0.1  # of a cell, between the vertices of a line within one
_MOST_SUBSTEPS = 800  # in one cell; each takes a speed down by a factor of e
# Rates may circle round an edge. A particle enters a facet this much nearer to its centre, and twice as much again
# each time that it comes back to a cell. If even that does not free it, it counts as stagnant.
_INSET, _MOST_RETURNS = 1e-10, 64


@kernel
def advance(
    particles: Array, cells: Cells, links: Links, wells: Wells, flow: Flow, sense: float, clock: float, vertices: Array,
    room: Array,
) -> tuple[int, int]:  # fmt: skip
    """Move the particles until the clock reads `clock`, with the flow if `sense` is 1 and against it if -1.

    Returns how many particles are done and how many `vertices` are filled. It stops early if those are full. `room`
    is for `ROOM` numbers.
    """
    rates, aims, filled = room[:MOST_FACETS], room[MOST_FACETS:], 0
    for index in range(len(particles)):
        p = particles[index]
        until, substeps = min(p.duration, clock - p.released), 0
        while p.rank == links.rank and p.stage < LEFT and (p.stage != IN_CELL or p.time < until or not p.vertices):
            if filled == len(vertices):
                return index, filled
            if p.stage == AT_FACE:
                _pass_face(p, cells, links, flow, sense)
                continue
            if p.stage == IN_CELL and p.vertices == 0:
                _show(p, cells, flow)
            elif p.stage in (ENTERING, FROM_FACE):
                _enter(p, cells, links, flow, sense)
                substeps = 0
            elif substeps > _MOST_SUBSTEPS or p.returns > _MOST_RETURNS:
                _stay(p, until)
            else:
                _move(p, cells, links, wells, flow, sense, until, rates, aims)
                substeps += 1
            if p.unrecorded >= _VERTEX_SPACING:
                if p.vertices == 0:
                    store(p.start, vector(p.point))
                row = vertices[filled]
                row[0], row[1], row[2] = p.number, p.vertices, p.time
                store(row[3:], vector(p.point))
                filled, p.vertices, p.unrecorded = filled + 1, p.vertices + 1, 0.0
    return len(particles), filled


# Nothing here allocates, and counting the references to some thirty arrays at each call costs a fifth of the time.
advance.targetoptions["_nrt"] = False


@inlined
def _show(p: Particle, cells: Cells, flow: Flow) -> None:
    """Find where it starts, for the first vertex."""
    m, at = cell_map(cells.points, cells.corners, p.place), vector(p.local)
    if len(flow.wet) and flow.wet[p.place] >= DRY:
        kind, wet = cells.kinds[p.place], flow.wet[p.place]
        if p.crossings == 0:  # it was placed in the whole cell
            at = at_share_of_height(m, kind, at, 1 / wet)
            store(p.local, at)
        at = at_share_of_height(m, kind, at, wet)
    store(p.point, position(m, at))
    p.unrecorded = 1.0


@inlined
def _stay(p: Particle, until: float) -> None:
    if np.isfinite(until):
        p.time = until
    else:
        p.stage = STAGNANT


@inlined
def _move(
    p: Particle, cells: Cells, links: Links, wells: Wells, flow: Flow, sense: float, until: float, rates: Array,
    aims: Array,
) -> None:  # fmt: skip
    """One stretch within a cell. `rates` is room for those through its facets, and `aims` for `follow_well`."""
    cell = wells.cells[p.place] if p.stage == FROM_WELL else p.place
    m, kind, before = cell_map(cells.points, cells.corners, cell), cells.kinds[cell], vector(p.local)
    p.place, rates[:] = cell, 0.0
    for half in range(cells.starts[cell], cells.starts[cell + 1]):
        rates[cells.facets[half]] += sense * flow.rates[half]
    top, top_rate = -1, sense * flow.top_rates[cell] if len(flow.top_rates) else 0.0
    wet, mass = flow.wet[cell] if len(flow.wet) else 1.0, flow.masses[cell]
    if top_rate or wet < 1:
        top = top_facet(m, kind)
        rates[top] = (without_trace(rates, top) if wet < 1 else rates[top]) + top_rate

    facet, first = -1, np.searchsorted(wells.cells, cell)
    has_well = first < len(wells.cells) and wells.cells[first] == cell
    below, at = -1, before
    if wet < DRY and p.stage == IN_CELL and p.mode != LANDED and not IS_THIN[kind]:
        below, at = fall(m, kind, before)
    if below >= 0 and (p.mode == FALLING or p.crossings == 0 or (drains_down(rates, below) and not has_well)):
        facet = below
        store(p.local, at)
        p.mode, top = FALLING, -1
    else:
        p.mode = UNDECIDED if p.mode == FALLING else p.mode
        if not (has_well and follow_well(p, m, kind, rates, mass, wells, flow.well_rates, sense, first, until, aims)):
            facet = _drift(p, m, kind, rates, sense * flow.sinks[cell], mass / cells.sizes[cell], until)
            p.exit = flow.sink_exits[cell] if p.stage == LEFT else -1
    at = vector(p.local)
    store(p.point, position(m, at if wet == 1 else at_share_of_height(m, kind, at, wet)))
    p.unrecorded += 1.0 if p.vertices == 0 or (facet >= 0 and at != before) else length(minus(at, before))
    if facet < 0:
        return
    if facet == top and top_rate > 0 and (top_rate >= rates[top] or _draw(p) * rates[top] < top_rate):
        p.stage, p.exit = LEFT, flow.top_exits[cell]
        return
    a, b = facet_coordinates(kind, facet, at, p.lot)
    p.mode = FALLING if p.mode == FALLING else UNDECIDED
    _leave(p, cells, links, flow, sense, m, facet, a, b)


@inlined
def _drift(p: Particle, m: CellMap, kind: int, rates: Array, sink: float, density: float, until: float) -> int:
    """Follow Pollock's field, and return the facet that is reached, or -1. `density` is mass for a unit of measure.

    A sink that is spread through the cell raises the particle's level, and takes it at 1. A source lowers it. Seen from
    above, that is the particle's height in the aquifer, with recharge and leakage through the top (Strack, 1984).
    """
    at = vector(p.local)
    speeds, growths = pollock.field(kind, rates, at)
    facet, tau = pollock.first_exit(kind, rates, at, speeds, growths)
    greatest = 0.0
    for rate in rates:
        greatest = max(greatest, abs(rate))
    is_still = length(speeds) <= greatest * (_STILL_AT_START if p.time == 0 else _STILL * (facet < 0))
    if is_still:
        facet, tau, speeds, growths = -1, np.inf, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    to_sink = -np.log(max(p.level, 1e-290)) / sink if sink > 0 else np.inf
    # Shorter stretches keep the quadrature of the time accurate, and draw the bends.
    bend = max(abs(growths[0]), abs(growths[1]), abs(growths[2]))
    stretch = min(tau, to_sink, 1 / bend if bend else np.inf)
    if not np.isfinite(stretch):
        _stay(p, until)
        return -1
    swept = pollock.swept(m, kind, at, speeds, growths, stretch)
    if p.time + density * swept > until:
        stretch = pollock.shortened(m, kind, at, speeds, growths, stretch, swept, (until - p.time) / density)
        facet, p.time = -1, until
    else:
        facet, p.time = facet if stretch == tau else -1, p.time + density * swept
        if stretch == to_sink:
            facet, p.stage = -1, LEFT
    store(p.local, clipped(kind, pollock.moved(at, speeds, growths, stretch)))
    if sink:
        p.level = min(p.level * np.exp(sink * stretch), 1.0)
    return facet


@inlined
def _draw(p: Particle) -> float:
    """A number from 0 to 1. Over many particles, each draw is spread evenly, and tells little of the next."""
    lot = p.lot
    p.lot = (7 * lot + GOLDEN) % 1
    return lot


@inlined
def _facet_directions(cells: Cells, m: CellMap, cell: int, facet: int) -> tuple[Triple, Triple]:
    kind, fracture = cells.kinds[cell], cell - (len(cells.ids) - len(cells.normals))
    rows = tangents(m, vector(FACET_CENTRES[kind, facet]))
    if fracture >= 0:
        rows = rows[0], rows[1], vector(cells.normals[fracture])
    return unit(pushed(rows, vector(FRAMES[kind, facet, 1]))), unit(pushed(rows, vector(FRAMES[kind, facet, 2])))


@inlined
def _leave(
    p: Particle, cells: Cells, links: Links, flow: Flow, sense: float, m: CellMap, facet: int, a: float, b: float
) -> None:
    """From (a, b) on a facet of its cell to a face."""
    cell = p.place
    half = cells.starts[cell]
    while half < cells.starts[cell + 1] and cells.facets[half] != facet:
        half += 1
    if half == cells.starts[cell + 1]:  # it fell to a side that has no face
        p.mode = LANDED
        return
    if is_part(cells, half) and p.mode != FALLING:
        half, a, b = leave_by_part(cells, flow.rates, sense, cell, facet, a, b)
    along_a, along_b = _facet_directions(cells, m, cell, facet)
    store(p.along_a, along_a)
    store(p.along_b, along_b)
    p.a, p.b, p.stage, p.place = a, b, AT_FACE, links.faces[half]
    p.last_rank, p.last_half = links.rank, half
    foreign = p.place - (len(links.starts) - 1)
    if foreign >= 0:
        p.rank, p.place = links.face_homes[foreign, 0], links.face_homes[foreign, 1]


@inlined
def _pass_face(p: Particle, cells: Cells, links: Links, flow: Flow, sense: float) -> None:
    """From a face to a half-face beyond it, or out. Where fractures meet, their waters mix."""
    first, end = links.starts[p.place], links.starts[p.place + 1]
    if p.mode == FALLING:
        for member in range(first, end):
            _send_to(p, cells, links, links.members[member])
            if p.rank != p.last_rank or p.place != p.last_half:
                return
        p.mode = LANDED
        return
    arriving = departing = 0.0
    for member in range(first, end):
        rate = sense * flow.rates[links.members[member]]
        arriving, departing = arriving + max(rate, 0.0), departing + max(-rate, 0.0)
    way_out = flow.face_exits[p.place]
    if departing == 0 or (way_out >= 0 and p.level * arriving > departing):
        p.stage, p.exit = LEFT if way_out >= 0 else STAGNANT, way_out
        return
    if way_out >= 0:
        p.level *= arriving / departing
    left, chosen = 0.0, first
    if end - first > 2:
        left, p.b = _draw(p) * departing, _draw(p)
    for member in range(first, end):
        rate = -sense * flow.rates[links.members[member]]
        if rate > 0 and left >= 0:
            left, chosen = left - rate, member
    _send_to(p, cells, links, links.members[chosen])


@inlined
def _send_to(p: Particle, cells: Cells, links: Links, half: int) -> None:
    """An extended half-face."""
    p.stage, p.rank, p.place = ENTERING, links.rank, half
    foreign = half - len(cells.owners)
    if foreign >= 0:
        p.rank, p.place = links.half_homes[foreign, 0], links.half_homes[foreign, 1]


@inlined
def _enter(p: Particle, cells: Cells, links: Links, flow: Flow, sense: float) -> None:
    """From a half-face into its cell. The place on the face carries over, so the two sides need not coincide."""
    half, a, b = p.place, p.a, p.b
    cell, facet = np.int64(cells.owners[half]), np.int64(cells.facets[half])
    m, kind = cell_map(cells.points, cells.corners, cell), cells.kinds[cell]
    if p.stage == ENTERING and (IS_TRIANGLE[kind, facet] or (kind == PYRAMID and facet > 0)):
        a, b = facet_coordinates(kind, facet, clipped(kind, pull_back(m, kind, facet, vector(p.point))), p.lot)
    elif p.stage == ENTERING:
        ours, theirs = _facet_directions(cells, m, cell, facet), (vector(p.along_a), vector(p.along_b))
        aa, ab = dot(ours[0], theirs[0], 3), dot(ours[0], theirs[1], 3)
        ba, bb = dot(ours[1], theirs[0], 3), dot(ours[1], theirs[1], 3)
        if abs(ab) + abs(ba) > abs(aa) + abs(bb):
            a, b, aa, bb = b, a, ab, ba
        a, b = 1 - a if aa < -1e-9 else a, 1 - b if bb < -1e-9 else b
    turns = False
    is_falling = p.mode in (FALLING, LANDED)
    if is_part(cells, half) and not is_falling:
        turns, a, b = enter_by_part(cells, flow.rates, sense, half, a, b)

    # Brent's test for a cycle: the marker moves on at each power of two.
    p.crossings, p.returns = p.crossings + 1, p.returns + (cells.ids[cell] == p.marker)
    if p.crossings & (p.crossings - 1) == 0:
        p.marker = cells.ids[cell]
    at = on_facet(kind, facet, a, b)
    at = plus(at, min(_INSET * 2.0**p.returns, 0.5), minus(vector(FACET_CENTRES[kind, facet]), at))
    store(p.local, at)
    p.stage, p.place, p.mode = IN_CELL, cell, p.mode if is_falling else UNDECIDED
    if turns and p.vertices > 0 and p.returns <= _MOST_RETURNS:
        _leave(p, cells, links, flow, sense, m, facet, a, b)
