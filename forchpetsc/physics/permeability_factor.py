"""A permeability that follows the pressure, and how it and a varying viscosity enter a law that knows neither.

With the factor f, and the viscosity's inverse r relative to its reference value, the resistance is g(r f s) / f. For
Forchheimer's law that is mu / (k f) + beta r s. So if Q(G) is the flux of the unchanged law at the gradient G, the flux
is Q(r f^2 G) / (r f).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .expressions import Expression
from .factor_table import FactorTable
from .fluids import TINY_PRESSURE, Fluid

_LEAST = 1e-30  # an iterate that went on toward zero would make the Jacobian singular
_MOST_CHANGE = 2.0  # of log f within a cell; beyond it the flux no longer rises with the drop
_MOST_ITERATIONS, _TOLERANCE = 200, 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Factor(ABC):
    """A function f of the fluid's potential u."""

    @abstractmethod
    def __call__(self, u: Any) -> tuple[Any, Any]:
        """f and df/du. Where f is out of range it is NaN, which makes Newton's method take a shorter step."""

    def mean(self, first: Any, second: Any) -> tuple[Any, Any, Any]:
        """The mean of f between two potentials, which is exact for steady Darcy flow, and its derivative by each."""
        shares = (1 + _NODES) / 2
        value, slope = self(np.multiply.outer(first, 1 - shares) + np.multiply.outer(second, shares))
        return value @ _WEIGHTS / 2, slope @ (_WEIGHTS * (1 - shares)) / 2, slope @ (_WEIGHTS * shares) / 2

    def fall(self, u: float, nominal: float) -> float:
        """The fall from u through a Darcy resistance, for a flow that would need `nominal` without the factor.

        It is NaN if the rock closes before it has passed that flow.
        """
        fall, step = 0.0, nominal / self(u)[0]
        for _ in range(_MOST_ITERATIONS):  # Newton's method, which halves a step that leaves the factor's range
            end = u - fall - step
            following = (nominal - (fall + step) * self.mean(end, u)[0]) / self(end)[0]
            if abs(following) <= _TOLERANCE * abs(fall + step):
                return float(fall + step + following)
            fall, step = (fall + step, following) if np.isfinite(following) else (fall, step / 2)
        return np.nan


@dataclass(frozen=True)
class PermeabilityFactor(Factor):
    """An expression in the absolute pressure `p`, or a table against it."""

    key: str
    given: Expression | FactorTable
    fluid: Fluid

    @cached_property
    def _by_pressure(self) -> Expression:
        assert isinstance(self.given, Expression)
        return self.given.derivative("p")

    def at_pressure(self, p: Any) -> tuple[Any, Any]:
        """f and df/dp."""
        return self.given(p) if isinstance(self.given, FactorTable) else (self.given(p=p), self._by_pressure(p=p))

    def __call__(self, u: Any) -> tuple[Any, Any]:
        pressure = self.fluid.state(u)
        with np.errstate(all="ignore"):
            by_potential = 1 / (self.fluid.density(u) * (self.fluid.fluidity(u) or (1.0,))[0])  # dp/du
        if self.fluid.vacuum is not None:  # iterates may undershoot it, where Klinkenberg's factor has a pole
            by_potential = np.where(pressure > TINY_PRESSURE, by_potential, 0.0)
            pressure = np.maximum(pressure, TINY_PRESSURE)
        value, slope = self.at_pressure(pressure)
        value = value + np.zeros(np.shape(u))
        return np.where((value > _LEAST) & (value < 1 / _LEAST), value, np.nan), slope * by_potential


@dataclass(frozen=True)
class MixedFactor(Factor):
    """That of rocks side by side, each with its share of the conductance. The rest of them have none."""

    shares: tuple[tuple[Factor, float], ...]

    def __call__(self, u: Any) -> tuple[Any, Any]:
        value, slope = np.tensordot([share for _, share in self.shares], [each(u) for each, _ in self.shares], 1)
        return value + max(1 - sum(share for _, share in self.shares), 0.0), slope


class Scaling(NamedTuple):
    """The flux is Q(`of_gradient` G) / `of_flux`. The slopes are those of the two scales' logarithms, by u."""

    of_gradient: Any
    of_flux: Any
    gradient_slope: Any
    flux_slope: Any

    def lagged(self, spread: Any) -> "Scaling":
        """Without the slopes where they would not hold over `spread`, a cell's range of u: Picard's linearisation.

        An iterate beside the pole of Klinkenberg's factor would otherwise make the Jacobian indefinite.
        """
        holds = np.abs((self.gradient_slope - self.flux_slope) * spread) <= _MOST_CHANGE
        return self._replace(gradient_slope=self.gradient_slope * holds, flux_slope=self.flux_slope * holds)


def scaling(fluid: Fluid, factor: PermeabilityFactor | None, u: Any) -> Scaling | None:
    """None if neither the viscosity nor the permeability varies."""
    fluidity = fluid.fluidity(u)
    r, r_slope = (fluidity[0], fluidity[1] / fluidity[0]) if fluidity else (1.0, 0.0)
    if factor is None:
        return Scaling(r, r, r_slope, r_slope) if fluidity else None
    f, f_slope = factor(u)
    return Scaling(r * f * f, r * f, r_slope + 2 * f_slope / f, r_slope + f_slope / f)
