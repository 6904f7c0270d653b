"""Checks of a flow law."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..physics.differences import central_difference
from ..physics.law import Law
from .rates import require_convergence


def check_law(law: Law, flux: float = 1.0) -> None:
    """All three checks below, of a law with a single value for each parameter.

    `flux` is a typical s at which the law departs from Darcy's. The first two checks span 1e-6 to 1e4 times that.
    """
    check_law_monotonicity(law, flux)
    check_law_derivative(law, flux)
    check_law_convergence(law, flux)


def check_law_monotonicity(law: Law, flux: float = 1.0) -> None:
    """g is positive, finite and taken entry by entry; s g(s) increases; and K inverts it."""
    s = np.append(0.0, _samples(flux))
    g = _g(law, s)
    _require(law, s, (g > 0) & np.isfinite(g), "g is not positive and finite")
    _require(law, s[1:], np.diff(s * g) > 0, "s g(s) does not increase")
    alone = np.array([_g(law, s[place : place + 1])[0] for place in range(0, len(s), 16)])
    _require(law, s[::16], np.isclose(alone, g[::16], rtol=1e-12, atol=0), "g depends on the other entries of s")
    _require(law, s, np.isclose(law.K(s * g) * g, 1, rtol=1e-6), "K is not 1/g")
    _require(law, s, np.isclose(law.conductances(s * g)[0] * g, 1, rtol=1e-6), "the first of `conductances` is not 1/g")


def check_law_derivative(law: Law, flux: float = 1.0) -> None:
    """`dg`, the tangent that Newton's method uses, and `dg_by`, which fits use, agree with differences of g."""
    s = _samples(flux)
    g, growth = _g(law, s), s * central_difference(lambda shift: _g(law, s + shift), 1e-4 * s)

    def close(found: Any, wanted: Array) -> Array:
        return np.abs(found - wanted) <= 1e-5 * (g + np.abs(wanted))

    _require(law, s, close(s * law.dg(s), growth), "dg is not the slope of g")
    _require(law, s, close(1 / law.conductances(s * g)[1], g + growth), "the tangent is not 1/(g + s g')")
    values = {name: getattr(law, name) for name in ("viscosity", "permeability", "porosity", *law.parameters)}
    for name, whole in values.items():
        entries = list(enumerate(whole)) if isinstance(whole, tuple) else [(None, whole)]
        for index, value in entries:
            if isinstance(value, float) and value:
                found, wanted = law.dg_by(name, s, index), Law.dg_by(law, name, s, index)
                _require(law, s, close(value * found, value * wanted), f"dg_by({name!r}) is not the slope of g")


def check_law_convergence(law: Law, flux: float = 1.0) -> None:
    """On a manufactured solution with fluxes near `flux`, the density converges at order 2 and the momentum at 1."""
    unit = float(_g(law, np.array([flux]))[0])

    class Scaled(Law):
        """The law in units that make that flux and its gradient 1."""

        name = "the law under test"

        def g(self, s: Array) -> Any:
            return law.g(flux * s) / unit

        def conductances(self, xi: Array, guess: Array | None = None) -> tuple[Array, Array]:
            across, along = law.conductances(np.asarray(xi) * flux * unit, None if guess is None else flux * guess)
            return across * unit, along * unit

    case = {
        "law": {"name": Scaled.name},
        "problem": {"exact": "(1 + t) * (x + y/2 + sin(2*x + y)/4)"},
        "time": {"end": 0.5},
    }
    require_convergence(f"the law {law.name!r}", case, Scaled, 2, {"density": 1.0, "momentum": 1.0})


def _samples(flux: float) -> Array:
    return flux * np.logspace(-6, 4, 321)


def _g(law: Law, s: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(law.g(s), s.shape)


def _require(law: Law, s: Array, holds: Array, fault: str) -> None:
    if not np.all(holds):
        raise AssertionError(f"In the law {law.name!r}, {fault} at s = {s[np.argmin(holds)]:g}.")
