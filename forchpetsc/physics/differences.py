"""Numerical derivatives, for plugins that supply none."""

from collections.abc import Callable
from typing import Any


def central_difference(shifted: Callable[[Any], Any], step: Any) -> Any:
    """The derivative of `shifted` at zero, to fourth order in `step`."""
    return (8 * (shifted(step) - shifted(-step)) - (shifted(2 * step) - shifted(-2 * step))) / (12 * step)
