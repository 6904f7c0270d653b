"""The check of a problem."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..physics.differences import central_difference
from ..physics.problem import Problem
from .rates import require_convergence


def check_problem(problem: Problem, dimension: int = 2) -> None:
    """The gradient and the rate are those of the density, and the solver converges to that density at order 2.

    The problem is tried on a box of side `length_scale` at the origin, for a quarter of its `time_scale`.
    """
    what, length, duration = f"the problem {problem.name!r}", problem.length_scale, problem.time_scale / 4
    placed = problem.in_dimension(dimension)
    points = np.zeros((3, 20, 5))  # cells and their points, as the solver asks
    points[:dimension] = length * np.random.default_rng(0).uniform(0.02, 0.98, (dimension, 20, 5))

    def density(shift: Array | float, t: float) -> Array:
        return np.broadcast_to(placed.density(points + shift, t), points.shape[1:])

    size = 0.0
    for t in duration * np.array([0.1, 0.6, 1.0]):
        if not np.isfinite(values := density(0.0, t)).all():
            raise AssertionError(f"In {what}, the density is not finite everywhere at t = {t:g}.")
        size, gradient = max(size, np.abs(values).max()), placed.gradient(points, t)
        if len(gradient) != 3:
            raise AssertionError(f"In {what}, the gradient has {len(gradient)} components. Give all three.")
        for axis, direction in enumerate(np.eye(3)[:dimension, :, None, None]):
            slope = central_difference(lambda shift, e=direction, t=t: density(shift * e, t), 1e-4 * length)  # type: ignore[misc]
            _require_close(what, f"the gradient's {'xyz'[axis]} component", gradient[axis], slope, size / length, t)
        rate = central_difference(lambda shift, t=t: density(0.0, t + shift), 1e-4 * duration)  # type: ignore[misc]
        _require_close(what, "the rate", placed.rate(points, t), rate, size / duration, t)

    values_by_name = {name: getattr(problem, name) for name in problem.parameters}
    # Darcy's law, with the resistance that makes the density diffuse across the box in the time at hand.
    resistance = duration / length**2
    case = {
        "mesh": {"size": [length] * dimension},
        "law": {"name": "polynomial", "coefficients": [resistance], "exponents": [0]},
        "problem": {"name": problem.name, **{key: value for key, value in values_by_name.items() if value is not None}},
        "time": {"end": duration},
    }
    norm = size * length ** (dimension / 2)
    require_convergence(what, case, type(problem), dimension, {"density": norm, "momentum": norm / length / resistance})


def _require_close(what: str, name: str, found: Any, wanted: Array, scale: float, t: float) -> None:
    misfit = np.abs(found - wanted).max()
    if not misfit <= 1e-5 * np.abs(wanted).max() + 1e-9 * scale:
        raise AssertionError(f"In {what}, {name} is off the density's own by up to {misfit:.3g} at t = {t:g}.")
