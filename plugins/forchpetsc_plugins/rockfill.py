"""Rockfill's laws in its own terms: the hydraulic gradient i against the superficial velocity v."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from forchpetsc import Law, Parameter

_GRAVITY = 9.80665  # m/s^2, by which a head is defined
_WATER = 998.2  # kg/m^3
_CREEPING = 1e-9  # m/s: below this velocity a power law turns into Darcy's, whose resistance at rest is finite


def _density() -> Parameter:
    return Parameter("rho; a case gives it that of its liquid", unit="kg/m^3", default=_WATER, positive=True)


class Quadratic(Law):
    """i = a v + b v^2: Forchheimer's law as rockfill's literature gives it, where 1/a is the conductivity."""

    name = "quadratic"
    needs_permeability = False
    physical_only = True
    held_in_fits: ClassVar[Mapping[str, Any]] = {"liquid_density": _WATER}
    a = Parameter("the viscous coefficient", unit="s/m", positive=True)
    b = Parameter("the inertial coefficient", unit="s^2/m^2", minimum=0)
    liquid_density = _density()

    def g(self, s: Any) -> Any:
        return _GRAVITY * (self.liquid_density * self.a + self.b * s)

    def dg(self, s: Any) -> Any:
        return _GRAVITY * self.b

    def K(self, xi: Any) -> Any:
        viscous = _GRAVITY * self.liquid_density * self.a
        return 2 / (viscous + np.sqrt(viscous * viscous + 4 * _GRAVITY * self.b * np.asarray(xi)))


class Wilkins(Law):
    """v = phi W m^0.5 i^n: Wilkins's law for turbulent flow through the voids of rockfill."""

    name = "wilkins"
    needs_permeability = False
    physical_only = True
    held_in_fits: ClassVar[Mapping[str, Any]] = {"liquid_density": _WATER, "constant": 5.243, "exponent": 0.54}
    hydraulic_radius = Parameter("m, the voids' volume over the stones' surface", unit="m", positive=True)
    constant = Parameter("W", unit="m^0.5/s", default=5.243, positive=True)
    exponent = Parameter("n", default=0.54, minimum=0.5, maximum=1)
    liquid_density = _density()

    def g(self, s: Any) -> Any:
        at_unit_gradient = self.porosity * self.constant * np.sqrt(self.hydraulic_radius)
        share = np.hypot(s / self.liquid_density, _CREEPING) / at_unit_gradient
        return self.liquid_density * _GRAVITY / at_unit_gradient * share ** (1 / self.exponent - 1)

    def dg(self, s: Any) -> Any:
        return self.g(s) * ((1 / self.exponent - 1) * s / (s * s + (_CREEPING * self.liquid_density) ** 2))
