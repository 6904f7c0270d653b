"""The shipped flow laws. In each, s = |rho v| is the mass flux and v the superficial velocity."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from forchpetsc import InputError, Law, Parameter, hookimpl

from .rockfill import Quadratic, Wilkins

FORCHPETSC_API = 1


def _two_term_conductances(viscous: Any, inertial: Any, xi: Any) -> tuple[Any, Any]:
    """K and D of g = viscous + inertial s. Here g + s g' is the root of the quadratic's discriminant."""
    root = np.sqrt(4 * inertial * np.asarray(xi) + viscous * viscous)
    return 2 / (viscous + root), 1 / root


def _coefficient_unit(parameters: Mapping[str, Any], index: int) -> str:
    exponents = parameters.get("exponents", ())
    exponent = exponents[index] if index < len(exponents) else 0  # `validate` reports lists of unequal length
    return f"Pa*s/m^2*(m^2*s/kg)^{float(exponent)!r}" if exponent else "Pa*s/m^2"


class Polynomial(Law):
    """g = a_0 + a_1 s^alpha_1 + ... + a_N s^alpha_N, the generalised Forchheimer polynomial.

    The exponents are real and increase from 0. In a physical case a_0 is viscosity/permeability, and a_i is in
    Pa s/m^2 over (kg/m^2/s)^alpha_i.
    """

    name = "polynomial"
    needs_permeability = False
    held_in_fits: ClassVar[Mapping[str, Any]] = {"exponents": (0.0, 1.0, 2.0)}
    coefficients = Parameter("a_0 to a_N; the first is positive", unit=_coefficient_unit, minimum=0, is_list=True)
    exponents = Parameter("alpha_0 to alpha_N, increasing from 0", minimum=0, is_list=True)

    @classmethod
    def validate(cls, parameters: Mapping[str, Any]) -> None:
        coefficients, exponents = parameters["coefficients"], parameters["exponents"]
        if not len(coefficients) or coefficients[0] <= 0 or min(coefficients) < 0:
            raise InputError(
                f"coefficients must start with a positive number and have no negative one, unlike {list(coefficients)}."
            )
        if len(exponents) != len(coefficients):
            raise InputError(f"exponents has {len(exponents)} entries, but coefficients has {len(coefficients)}.")
        if exponents[0] != 0 or any(left >= right for left, right in pairwise(exponents)):
            raise InputError(f"exponents must start at 0 and increase, unlike {list(exponents)}.")

    def _terms(self) -> list[tuple[float, float]]:
        return [(a, alpha) for a, alpha in zip(self.coefficients, self.exponents, strict=True) if a]

    def g(self, s: Any) -> Any:
        return sum(a * s**alpha if alpha else a for a, alpha in self._terms())

    def dg(self, s: Any) -> Any:
        return sum(a * alpha * np.asarray(s, dtype=float) ** (alpha - 1) for a, alpha in self._terms() if alpha)

    def dg_by(self, parameter: str, s: Any, index: int | None = None) -> Any:
        if parameter == "coefficients":
            return s ** self.exponents[index]
        if parameter == "exponents":
            return self.coefficients[index] * s ** self.exponents[index] * np.log(np.where(s > 0, s, 1.0))
        return 0.0

    def conductances(self, xi: Any, guess: Any = None) -> tuple[Any, Any]:
        if self.exponents == (0.0, 1.0) and type(self).g is Polynomial.g:
            return _two_term_conductances(self.coefficients[0], self.coefficients[1], xi)
        return super().conductances(xi, guess)

    def H(self, xi: Any) -> Any:
        s = self.s(xi)
        return sum(2 * a * (alpha + 1) / (alpha + 2) * s ** (alpha + 2) for a, alpha in self._terms())

    @property
    def a(self) -> float:
        """alpha_N/(alpha_N + 1): K falls like xi^-a."""
        degree = self._terms()[-1][1]
        return degree / (degree + 1)

    @property
    def beta(self) -> float:
        """2 - a: the gradient is bounded in L^beta."""
        return 2 - self.a

    @property
    def lambda_(self) -> float:
        """beta/(beta - 1), the exponent conjugate to beta."""
        return self.beta / (self.beta - 1)

    @property
    def chi(self) -> float:
        """The greatest of the coefficients, 1/a_0 and 1/a_N."""
        return float(max(*self.coefficients, 1 / self.coefficients[0], 1 / self._terms()[-1][0]))


class Darcy(Law):
    """-grad p = mu v/k, or g = mu/k. In the scaled system g = 1."""

    name = "darcy"

    def g(self, s: Any) -> Any:
        return self.viscosity / self.permeability

    def dg(self, s: Any) -> Any:
        return 0.0

    def K(self, xi: Any) -> Any:
        return self.permeability / self.viscosity * np.ones(np.shape(xi))


class _TwoTerm(Law):
    """g = viscous + inertial s."""

    def _resistances(self) -> tuple[Any, Any]:
        raise NotImplementedError

    def g(self, s: Any) -> Any:
        viscous, inertial = self._resistances()
        return viscous + inertial * s

    def dg(self, s: Any) -> Any:
        return self._resistances()[1]

    def K(self, xi: Any) -> Any:
        return self.conductances(xi)[0]

    def conductances(self, xi: Any, guess: Any = None) -> tuple[Any, Any]:
        return _two_term_conductances(*self._resistances(), xi)


class Forchheimer(_TwoTerm):
    """-grad p = mu v/k + beta rho |v| v, or g = mu/k + beta s."""

    name = "forchheimer"
    beta = Parameter(
        "the inertial coefficient in -grad p = mu v/k + beta rho |v| v, with v the superficial velocity",
        unit="1/m",
        minimum=0,
        correlations={"ward": "0.55 / sqrt(k)", "geertsma": "0.005 / (phi^5.5 * sqrt(k))"},
    )

    def _resistances(self) -> tuple[Any, Any]:
        return self.viscosity / self.permeability, self.beta

    def dg_by(self, parameter: str, s: Any, index: int | None = None) -> Any:
        if parameter == "permeability":
            return -self.viscosity / self.permeability**2
        return s if parameter == "beta" else super().dg_by(parameter, s, index)


class Ergun(_TwoTerm):
    """A packed bed: Forchheimer's law with k = d^2 phi^3/(150 (1 - phi)^2) and beta = 1.75 (1 - phi)/(phi^3 d)."""

    name = "ergun"
    needs_permeability = False
    physical_only = True
    grain_diameter = Parameter("d, the diameter of spheres with the grains' specific surface", unit="m", positive=True)

    def _resistances(self) -> tuple[Any, Any]:
        surface = (1 - self.porosity) / self.grain_diameter
        common = surface / (self.porosity * self.porosity * self.porosity)
        return 150 * self.viscosity * surface * common, 1.75 * common

    def check(self) -> None:
        if np.any(self.porosity >= 1):
            raise InputError("the law 'ergun' needs a porosity below 1.")
        super().check()


class BarreeConway(Law):
    """g = mu/(k (r + (1 - r)/(1 + s/(mu tau)))): the apparent permeability falls from k to r k.

    With r = 0 this is Forchheimer's law with beta = 1/(k tau).
    """

    name = "barree-conway"
    minimum_permeability_ratio = Parameter("r, the apparent permeability at high rates over k", minimum=0, maximum=1)
    transition = Parameter("tau; inertia takes over where rho |v|/mu exceeds it", unit="1/m", positive=True)

    def g(self, s: Any) -> Any:
        return self._resistance(s / (self.viscosity * self.transition))

    def _resistance(self, reynolds: Any) -> Any:
        return self.viscosity / self.permeability * (1 + reynolds) / (1 + self.minimum_permeability_ratio * reynolds)

    def dg(self, s: Any) -> Any:
        r = self.minimum_permeability_ratio
        return (1 - r) / (self.permeability * self.transition) / (1 + r / (self.viscosity * self.transition) * s) ** 2

    def K(self, xi: Any) -> Any:
        # The Reynolds number w solves w^2 + b w = darcian. Each branch is the form that does not cancel.
        darcian = self.permeability / (self.viscosity**2 * self.transition) * np.asarray(xi)
        b = 1 - self.minimum_permeability_ratio * darcian
        half = (np.abs(b) + np.sqrt(b * b + 4 * darcian)) / 2
        return 1 / self._resistance(np.where(b > 0, darcian / half, half))


class Izbash(Law):
    """A power law: g = c (s^2 + s_0^2)^((n - 1)/2), with s and s_0 counted in kg/m^2/s.

    Well above s_0 the gradient goes as the n-th power of the flux. The pure law has no finite, positive resistance
    at rest, so below s_0 this one turns into Darcy's. That changes g by a fraction (n - 1)/2 (s_0/s)^2.
    """

    name = "izbash"
    needs_permeability = False
    coefficient = Parameter("c, the resistance g at a mass flux of 1 kg/m^2/s", unit="Pa*s/m^2", positive=True)
    exponent = Parameter("n: 1 is Darcy's law, and 2 is fully turbulent flow", minimum=0.2, maximum=4)
    regularization = Parameter(
        "s_0, the mass flux below which the law is linear", unit="kg/m^2/s", default=1e-6, positive=True
    )

    def g(self, s: Any) -> Any:
        return self.coefficient * (s * s + self.regularization**2) ** ((self.exponent - 1) / 2)

    def dg(self, s: Any) -> Any:
        return self.g(s) * ((self.exponent - 1) * s / (s * s + self.regularization**2))


@hookimpl
def forchpetsc_laws() -> list[type[Law]]:
    return [Polynomial, Darcy, Forchheimer, Ergun, BarreeConway, Izbash, Quadratic, Wilkins]
