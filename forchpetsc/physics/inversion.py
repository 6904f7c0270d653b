"""Solves s g(s) = xi for s, for any g that makes the left side increase."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array

_SMALLEST, _LARGEST = 1e-250, 1e250
_LAST_STEP = 1e-9  # Newton squares it, so the error left is rounding
_FREE_STEPS = 7
_GUARDED_STEPS = 200


def invert(g: Callable[[Array], Any], growth: Callable[[Array, Any], Any], xi: Array, guess: Array | None) -> Array:
    """Newton's method on log(s g) against log(s), in which a power law is a straight line.

    `growth(s, g(s))` is s g'(s), and need only be near. Plain steps settle nearly every law; brackets cost as much
    again, so they are kept only once those steps have failed. Call this with NumPy's warnings off.
    """
    target = np.fmin(np.fmax(xi, _SMALLEST), _LARGEST)

    def newton_step(s: Array) -> Array:
        resistance = g(s)
        share = resistance / (resistance + growth(s, resistance))
        step = np.log(target / (s * resistance))
        step *= share
        if not np.all(share > 0):  # a slope that overflowed must not pass for convergence
            step = np.where(share > 0, step, np.nan)
        return step

    s = target / g(np.zeros((1,) * xi.ndim))
    if guess is not None:
        s = np.where(guess > 0, guess, s)
    for _ in range(_FREE_STEPS):
        step = newton_step(s)
        settled = np.abs(step).max(initial=0.0) < _LAST_STEP
        s *= np.exp(step)
        if settled:
            break
    else:
        s = _bracketed(lambda s: s * g(s) < target, newton_step, s)
    return s * (xi / target)  # makes zero exact, and passes NaN on


def _bracketed(is_short: Callable[[Array], Array], newton_step: Callable[[Array], Array], s: Array) -> Array:
    """Bisects in log(s) wherever Newton leaves the bracket or stops halving its steps."""
    low, high = np.full(s.shape, 1e-300), np.full(s.shape, 1e300)
    s = np.where((s > low) & (s < high), s, 1.0)
    last = before_last = np.full(s.shape, np.inf)
    settled = np.zeros(s.shape, dtype=bool)
    for _ in range(_GUARDED_STEPS):
        short = is_short(s)  # an overflow counts as too far
        low, high = np.where(short, s, low), np.where(short, high, s)
        step = newton_step(s)
        trial, size = s * np.exp(step), np.abs(step)
        close = size < _LAST_STEP
        trusted = close | (trial > low) & (trial < high) & (size < before_last / 2)
        trial = np.where(trusted, trial, np.sqrt(low) * np.sqrt(high))
        before_last, last = last, np.abs(np.log(trial / s))
        s = np.where(settled, s, trial)
        settled |= close | (high < low * (1 + 1e-15))
        if settled.all():
            break
    return s
