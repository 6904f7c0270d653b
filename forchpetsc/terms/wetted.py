"""The wetted share w of the section between two dofs. The rate between them is w times the saturated one.

On a level base, w is the mean saturation along a straight line of head from one to the other. That is Kirchhoff's
transform, which makes Dupuit's flow exact, and Charny's discharge through a dam. Where the base falls by D in the
direction of flow, that mean would draw water from a dry dof. So w moves toward the saturation upstream, by the share
D / (D + d), where d is the depth upstream. That keeps the second order in deep water, lets no rise downstream add to
the rate, and makes a thin film, or water that falls through a section, a kinematic wave.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from ..domain.aquifer import AT_BOTTOM, Aquifer

_TRACE = 1e-9  # the least wetted share that the Jacobian sees
_NONE_REVERSED = np.zeros(0, bool)


def wetted_shares(
    aquifer: Aquifer, pairs: Array, state: Array, is_reversed: Array = _NONE_REVERSED, by_squares: bool = False
) -> Array:
    """(3, pairs): w, and its slopes by the state at the first and at the second dof of each of the `pairs`.

    A pair `is_reversed` if its conductance is negative, as across an obtuse angle. It takes about the lesser of the
    two saturations, as in Cances and Guichard's scheme, so that it drains no dry dof and stirs no still water.
    """
    return _shares(pairs, state, aquifer.bottom, aquifer.span, not aquifer.is_section, by_squares, is_reversed)


def section_thickness(aquifer: Aquifer, pairs: Array) -> Array:
    """Of the whole section between each pair: the harmonic mean, as for resistances in series."""
    return 2 / (1 / aquifer.thickness[pairs[:, 0]] + 1 / aquifer.thickness[pairs[:, 1]])


class WettedSections:
    """From a state to (3, pairs): the wetted thickness between each of the `pairs`, and its two slopes."""

    def __init__(self, aquifer: Aquifer, pairs: Array, has_inertia: bool) -> None:
        self._aquifer, self._pairs, self._thickness = aquifer, pairs, section_thickness(aquifer, pairs)
        self._has_inertia = has_inertia

    def __call__(self, state: Array) -> tuple[Any, Any, Any]:
        if not self._aquifer.is_unconfined:
            return self._thickness, 0.0, 0.0
        shares = wetted_shares(self._aquifer, self._pairs, state, by_squares=self._has_inertia)
        shares *= self._thickness
        return shares[0], shares[1], shares[2]


def mean_saturations(first: Array, second: Array) -> Array:
    """(2, 3, n): `_mean_saturation` and `_mean_square` of arrays, whose values may be negative."""
    return _mean_saturations(*(np.ascontiguousarray(each, float) for each in np.broadcast_arrays(first, second)))


@inlined
def _mean_saturation(a: float, b: float) -> tuple[float, float, float]:
    """The mean of min(x, 1) from x = a to x = b, neither negative, and its slopes by both."""
    low, high = min(a, b), max(a, b)
    if low >= 1:
        return 1.0, 0.0, 0.0
    if high <= 1:
        return (a + b) / 2, 0.5, 0.5
    unconfined = (1 - low) / (high - low)
    mean, by_high = 1 - unconfined * (1 - low) / 2, unconfined * unconfined / 2
    return (mean, unconfined - by_high, by_high) if a < b else (mean, by_high, unconfined - by_high)


@inlined
def _mean_square(a: float, b: float) -> tuple[float, float, float]:
    """Likewise, of the square."""
    low, high = min(a, b), max(a, b)
    if low >= 1:
        return 1.0, 0.0, 0.0
    if high <= 1:
        return (a * a + a * b + b * b) / 3, (2 * a + b) / 3, (a + 2 * b) / 3
    unconfined = (1 - low) / (high - low)
    by_high = unconfined * unconfined * (2 + low) / 3
    mean, by_low = 1 - unconfined * (1 - low) * (2 + low) / 3, unconfined * (1 + low) - by_high
    return (mean, by_low, by_high) if a < b else (mean, by_high, by_low)


@inlined
def _lesser_saturation(a: float, b: float) -> tuple[float, float, float]:
    """The lesser where they differ much, and their mean, to second order, where they differ little."""
    low, high = min(a, b, 1.0), min(max(a, b), 1.0)
    ratio = low / high if high > 0 else 0.0
    value = low + (high - low) * ratio * ratio / 2
    by_low, by_high = (1 + ratio - 1.5 * ratio * ratio) * (high > 0), ratio * ratio * (ratio - 0.5)
    by_a, by_b = (by_low, by_high) if a < b else (by_high, by_low)
    return value, by_a * (a < 1), by_b * (b < 1)


@kernel
def _mean_saturations(first: Array, second: Array) -> Array:
    out = np.empty((2, 3, len(first)))
    for k in range(len(first)):
        a, b = max(first[k], 0.0), max(second[k], 0.0)
        for power, (mean, by_a, by_b) in enumerate((_mean_saturation(a, b), _mean_square(a, b))):
            out[power, 0, k] = mean
            out[power, 1, k], out[power, 2, k] = by_a * (first[k] >= AT_BOTTOM), by_b * (second[k] >= AT_BOTTOM)
    return out


@kernel
def _shares(
    pairs: Array, state: Array, bottom: Array, span: Array, in_plan: bool, by_squares: bool, is_reversed: Array
) -> Array:
    out = np.empty((3, len(pairs)))
    for k in range(len(pairs)):
        first, second = np.uintp(pairs[k, 0]), np.uintp(pairs[k, 1])
        is_forward = state[first] >= state[second]
        up, down = (first, second) if is_forward else (second, first)
        depth, depth_down = state[up] - bottom[up], state[down] - bottom[down]
        per_up, per_down = 1 / span[up], 1 / span[down]
        if in_plan:  # both depths count against the one `section_thickness`
            per_up = per_down = (per_up + per_down) / 2
        x, x_down, fall = max(depth, 0.0) * per_up, max(depth_down, 0.0) * per_down, bottom[up] - bottom[down]
        if len(is_reversed) and is_reversed[k]:
            share, by_up, by_down = _lesser_saturation(x, x_down)
        else:
            share, by_up, by_down = _mean_saturation(x, x_down)
            if by_squares and share > _TRACE:
                share, by_up, by_down = _mean_square(x, x_down)
                share = np.sqrt(share)
                by_up, by_down = by_up / (2 * share), by_down / (2 * share)
            if fall > 0:
                steepness = fall * per_up
                central, by_central = x / (x + steepness), steepness / (x + steepness) ** 2
                excess = share - min(x, 1.0)
                share, by_down = min(x, 1.0) + central * excess, central * by_down
                by_up = (1 - central) * (x < 1) + central * by_up + by_central * excess
        by_up, by_down = (
            by_up * per_up * (depth * per_up >= AT_BOTTOM),
            by_down * per_down * (depth_down * per_down >= AT_BOTTOM),
        )
        if share < _TRACE and fall <= 0:
            share = _TRACE
        elif share < _TRACE and state[up] > state[down]:  # or a pond's rows would not know that it has a rim
            by_down -= (_TRACE - share) / (state[up] - state[down])
        out[0, k] = share
        out[1, k], out[2, k] = (by_up, by_down) if is_forward else (by_down, by_up)
    return out
