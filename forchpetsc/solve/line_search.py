"""A line search on a convex energy that is known only by its slope along the step.

It accepts a length at which the slope has fallen to a share of its first value: the strong Wolfe curvature condition.
"""

from collections.abc import Callable

import numpy as np

_CURVATURE = 0.25  # that share
_FULL_STEP_SHORTFALL = 0.5  # the share of the descent that a full step may leave unused
_EXPANSION = 4.0  # of the length, until the minimum is bracketed
_BACKTRACK = 1 / 8  # of the bracket, when its far end says nothing of where the minimum is
_STEEP = 100.0  # a ratio of slopes beyond which the secant is of no use
_SAFEGUARD = 0.1  # of the bracket, kept between a trial and either end
_MOST_TRIALS = 30
_LEAST_BOUNDED = 0.2
_CYCLING_FROM, _CYCLE_SHARES = 20, (0.6, 1.0, 0.3, 1.0, 1.0)  # an iteration, and the lengths from then on


def accepts_full_step(at_zero: float, at_one: float) -> bool:
    """From the slopes at the lengths 0 and 1. A step that does not descend leaves nothing to search for."""
    return at_zero >= 0 or _FULL_STEP_SHORTFALL * at_zero <= at_one <= -_CURVATURE * at_zero


def step_length(slope: Callable[[float], float], at_zero: float, at_one: float) -> float:
    """Where an increasing `slope`, negative at 0, has nearly vanished. The last call is at the length returned."""
    (low, below), (length, value) = (0.0, at_zero), (1.0, at_one)
    high, above = np.inf, np.nan
    for trial in range(_MOST_TRIALS):
        if value <= 0:
            low, below = length, value
        else:
            high, above = length, value
        if high == np.inf:
            length *= _EXPANSION
        elif not np.isfinite(above) or (low == 0 and above > -_STEEP * below):
            length = low + (high - low) * _BACKTRACK
        else:
            # Alternating with bisection keeps regula falsi from creeping in from one side.
            share = 0.5 if trial % 2 else min(max(below / (below - above), _SAFEGUARD), 1 - _SAFEGUARD)
            length = low + (high - low) * share
        value = slope(length)
        if abs(value) <= -_CURVATURE * at_zero:
            break
    return length


def bounded_length(slope: Callable[[float], float], at_zero: float, at_one: float) -> float:
    """One secant step, for equations that have no energy. There the slope still shows a law's see-saw, but it may
    rise at once along a step that is needed, so a search for its root would stall."""
    length = max(at_zero / (at_zero - at_one), _LEAST_BOUNDED) if np.isfinite(at_one) else _LEAST_BOUNDED
    slope(length)
    return length


def cycle_breaker(iteration: int) -> float:
    """A further factor on a step. Among kinks Newton's method may go round a few states, which uneven steps leave."""
    return _CYCLE_SHARES[iteration % len(_CYCLE_SHARES)] if iteration >= _CYCLING_FROM else 1.0
