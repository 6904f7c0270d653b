"""A particle's motion within one cell: Pollock's method (1988), in the local coordinates of any kind of cell.

The mass flux is the lowest-order Raviart-Thomas field of the rates through the cell's facets. In the pseudo-time tau,
with dt = M(xi) d tau, each local coordinate then obeys xi' = a + b xi, whose solution is exact. M is the fluid's mass
in the cell, times the local stretch of the cell's map (Cordes and Kinzelbach, 1992).
"""

import numpy as np

from ..arrays import Array
from ..compiled import inlined
from ..fem.triples import Triple, dot
from .cell_maps import CellMap, barycentric, is_affine, measure, vector
from .shapes import FACET_COUNTS, GROWTH, MOST_FACETS, PYRAMID, SLOPES, START

_NODES = (0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5)  # of Gauss's rule
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)
_MOST_ITERATIONS, _TOLERANCE = 40, 1e-12


@inlined
def _along(kind: int, axis: int, rates: Array, at: float) -> tuple[float, float]:
    start = growth = 0.0
    for facet in range(MOST_FACETS):
        start += START[kind, axis, facet] * rates[facet]
        growth += GROWTH[kind, axis, facet] * rates[facet]
    return start + growth * at, growth


@inlined
def field(kind: int, rates: Array, at: Triple) -> tuple[Triple, Triple]:
    """The speeds xi' at a point, and their growths b, from the outward rates through the facets."""
    x, y, z = _along(kind, 0, rates, at[0]), _along(kind, 1, rates, at[1]), _along(kind, 2, rates, at[2])
    return (x[0], y[0], z[0]), (x[1], y[1], z[1])


@inlined
def _travel(speed: float, growth: float, tau: float) -> float:
    return speed * (np.expm1(growth * tau) / growth if abs(growth * tau) > 1e-14 else tau) if speed else 0.0


@inlined
def moved(at: Triple, speeds: Triple, growths: Triple, tau: float) -> Triple:
    return (
        at[0] + _travel(speeds[0], growths[0], tau),
        at[1] + _travel(speeds[1], growths[1], tau),
        at[2] + _travel(speeds[2], growths[2], tau),
    )


@inlined
def first_exit(kind: int, rates: Array, at: Triple, speeds: Triple, growths: Triple) -> tuple[int, float]:
    """The facet that the particle would reach first, and the pseudo-time that it takes; or -1 and infinity."""
    first, soonest = -1, np.inf
    for facet in range(FACET_COUNTS[kind]):
        slope = vector(SLOPES[kind, facet])
        approach = -dot(slope, speeds, 3)
        if rates[facet] > 0 and approach > 0:
            tau = max(barycentric(kind, facet, at), 0.0) / approach
            gain = tau * growths[0 if slope[0] else 1 if slope[1] else 2]  # of the speed on the way, over the present
            if abs(gain) > 1e-14:
                tau *= np.log1p(max(gain, -1 + 1e-15)) / gain
            if tau < soonest:
                first, soonest = facet, tau
    return first, soonest


@inlined
def swept(m: CellMap, kind: int, at: Triple, speeds: Triple, growths: Triple, tau: float) -> float:
    """The integral of the cell's `measure` along the path. Times the mass in a unit of measure, it is the time."""
    if is_affine(m):
        return tau * measure(m, kind, at)
    total = 0.0
    for k in range(len(_NODES)):
        there = moved(at, speeds, growths, _NODES[k] * tau)
        # A pyramid's field has the further factor 1 - xi[2], with which it holds uniform flow.
        total += _WEIGHTS[k] * measure(m, kind, there) / (max(1 - there[2], 1e-12) if kind == PYRAMID else 1.0)
    return tau * total


@inlined
def shortened(
    m: CellMap, kind: int, at: Triple, speeds: Triple, growths: Triple, tau: float, whole: float, wanted: float
) -> float:
    """The pseudo-time in which `wanted` is swept, where `tau` sweeps the greater `whole`. By false position."""
    low, below, high, above = 0.0, -wanted, tau, whole - wanted
    for _ in range(_MOST_ITERATIONS):
        tau = low - below * (high - low) / (above - below)
        miss = swept(m, kind, at, speeds, growths, tau) - wanted
        if abs(miss) <= _TOLERANCE * wanted:
            break
        if miss < 0:
            low, below = tau, miss
        else:
            high, above = tau, miss
    return tau
