"""The loss between the mesh and a wellbore, as a law that the core can invert. Here s is a connection's mass rate.

Each law serves several connections at once: its parameters and rates are floats or (connections,).
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..physics.law import Law

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class LinearLoss(Law):
    name = "well loss"

    def __init__(self, viscous: Any) -> None:
        super().__init__()
        self._viscous = viscous

    def g(self, s: Array) -> Any:
        return self._viscous

    def conductances(self, xi: Array, guess: Array | None = None) -> tuple[Array, Array]:
        conductance = np.ones(np.shape(xi)) / self._viscous
        return conductance, conductance


class SampledLoss(Law):
    """Adds a weighted sum of the rock's g at the `fluxes` (connections, samples) that a unit rate has."""

    name = LinearLoss.name

    def __init__(self, law: Law, fluxes: Array, weights: Array, viscous: Any = 0.0) -> None:
        super().__init__()
        self._law, self._fluxes, self._weights, self._viscous = law, fluxes, weights, viscous

    def g(self, s: Array) -> Any:
        return self._viscous + (self._law.g(np.reshape(s, (-1, 1)) * self._fluxes) * self._weights).sum(axis=1)


def radial_loss(law: Law, rim: Any, radius: Any, reach: Any, inertial_reach: Any, skin: Any) -> Law:
    """The rock's law integrated from `radius` out to `reach`, and a skin. `rim` is the area over the radius.

    A loss in the square of the rate ends at `inertial_reach` instead. So the integral runs on past both, and gives
    back what the mesh holds of that part, as the loss at one flux. Both terms are then exact, and any law is close.
    """
    rim, radius, reach, inertial_reach = np.reshape(np.broadcast_arrays(rim, radius, reach, inertial_reach), (4, -1, 1))
    if is_darcy(law):
        return LinearLoss((np.log(reach / radius)[:, 0] + skin) * resistance_at_rest(law) / rim[:, 0])
    inertial_reach = np.maximum(inertial_reach, radius)
    end = 2 * np.maximum(reach, inertial_reach)
    span, shared = np.log(end / radius), np.log(end / reach)
    inverse_radii = np.hstack([np.exp(span * (1 - _NODES) / 2) / end, (1 / inertial_reach - 1 / end) / shared])
    weights = np.hstack([_WEIGHTS * span / 2, -shared]) / rim
    return SampledLoss(law, inverse_radii / rim, weights, skin * resistance_at_rest(law) / rim[:, 0])


def resistance_at_rest(law: Law) -> Array:
    """(connections,) or (1,)."""
    return np.ravel(law.g(np.zeros((1, 1))))


def is_darcy(law: Law) -> bool:
    """Whether its g at slow, moderate and enormous fluxes is that at rest."""
    at_rest = law.g(np.zeros((1, 1)))
    with np.errstate(all="ignore"):
        return all(np.all(law.g(np.full((1, 1), flux)) == at_rest) for flux in (1e-6, 1.0, 1e9))


def has_darcy_range(law: Law) -> bool:
    """A law that is a pure power even in creeping flow has none: its resistance at rest is only a regularisation."""
    slow, middle, fast = (np.log(law.g(np.full((1, 1), flux))) for flux in (1e-4, 1e-3, 1e-2))
    return not np.any((np.abs(middle - slow) > 0.01) & np.isclose(middle - slow, fast - middle, rtol=1e-3))


def require_darcy_range(law: Law, key: str, skin: float) -> None:
    if skin and not has_darcy_range(law):
        raise InputError(
            f"{key}.skin is a multiple of Darcy's resistance, which the law {law.name!r} lacks. Remove it, and "
            "give the well its radius times exp(-skin)."
        )
