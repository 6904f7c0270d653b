"""Fits every registered law to steady flow through a uniform sample, with no mesh."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.materials import LIQUID_DENSITY
from ..errors import InputError
from ..notices import Notices
from ..physics.fluids import Fluid
from ..physics.law import Law
from ..registry import Registry, load_plugins
from .law_search import SLIP, Family, Unknown, bounded, descend, families, search
from .uncertainty import linearised

_FEWEST_ROWS = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_EXACT = 1e-8  # misfits below this are rounding, so they must not decide the ranking
_SLIP_KEY = Unknown("slip", None, SLIP).key
_SLIP_SHARES = np.geomspace(1e-3, 1e3, 121)  # of the mean pressure: where a first value is sought
_SLIP_STEP = 1e-6  # of the slip plus the mean pressure, for a derivative
_EVIDENT_SLIP, _NOTABLE_MISFIT = 0.5, 2e-3  # what a slip must leave of a misfit that is at least this


@dataclass(frozen=True)
class LawFit:
    """One law's best fit, in SI units. If it could not be fitted, `law` is None and `note` says why.

    Attributes:
        values, standard_errors: By the case key of each fitted number, such as `law.beta`, `law.coefficients.1`,
            `medium.permeability` or `medium.permeability_factor.slip`. An error is infinite if the data leave the value
            undetermined.
        rms: The relative misfit of the pressure drops: the root mean square of log(model/measured).
        aicc: Akaike's criterion, corrected for small samples. Lower is better; a gap under 2 decides nothing.
        pressure_drops: The model's, one for each row of the data.
    """

    name: str
    law: Law | None = None
    values: Mapping[str, float] = field(default_factory=dict)
    standard_errors: Mapping[str, float] = field(default_factory=dict)
    rms: float = np.inf
    aicc: float = np.inf
    pressure_drops: tuple[float, ...] = ()
    note: str = ""

    def toml(self) -> str:
        """The [law] and [medium] tables for a case file, with the standard errors as comments."""
        lines = [f"# {' '.join(self.note.split())}"] if self.note else []
        if self.law is not None:
            lines += ["[law]", f"name = {_literal(self.name)}"]
            for name, parameter in self.law.parameters.items():
                if (value := getattr(self.law, name)) is not None:
                    lines.append(self._line("law", name, value, parameter.unit))
            medium = [self._line("medium", "porosity", self.law.porosity, "")] if self.law.porosity < 1 else []
            if self.law.needs_permeability:
                medium.append(self._line("medium", "permeability", self.law.permeability, "m^2"))
            if _SLIP_KEY in self.values:
                slip, error = _literal(self.values[_SLIP_KEY]), self.standard_errors[_SLIP_KEY]
                medium.append(f"permeability_factor = {{ slip = {slip} }}  # +/- {error:.2g} Pa")
            lines += ["", "[medium]", *medium] if medium else []
        return "\n".join(lines) + "\n"

    def _line(self, table: str, name: str, value: Any, unit: Any) -> str:
        errors = [f"{error:.2g}" for key, error in self.standard_errors.items() if key.split(".")[:2] == [table, name]]
        remark = (f"+/- {', '.join(errors)} " if errors else "") + (unit if isinstance(unit, str) else "(SI)")
        return f"{name} = {_literal(value)}" + (f"  # {remark.strip()}" if remark else "")


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"[{', '.join(map(_literal, value))}]" if isinstance(value, tuple) else f"{value:.7g}"


@dataclass(frozen=True)
class _Experiment:
    """The flux s is the same in every section, so the potential falls by length s g for any fluid."""

    flux: Array
    drops: Array
    outlet: Array
    flowing: Array  # which rows of the data these are
    length: float
    fluid: Fluid
    slip: float = 0.0  # b, in the permeability's factor f = 1 + b/p

    def with_slip(self, slip: float) -> "_Experiment":
        return self if slip == self.slip else replace(self, slip=slip)

    def resistances(self) -> Array:
        fall = self.fluid.potential(self.outlet + self.drops) - self.fluid.potential(self.outlet)
        return fall / (self.length * self.flux)

    @cached_property
    def sections(self) -> tuple[Array, Array]:
        """The law's argument r f s at Gauss points of each measured drop, and f times their shares of the fall in
        potential."""
        pressures = self.outlet + self.drops * (_NODES[:, None] + 1) / 2
        u = self.fluid.potential(pressures)
        if (fluidity := self.fluid.fluidity(u)) is None and not self.slip:
            return self.flux[None], np.ones((1, self.flux.size))
        r, f = fluidity[0] if fluidity else 1.0, 1 + self.slip / pressures if self.slip else 1.0
        shares = _WEIGHTS[:, None] * self.fluid.density(u) * r
        return r * f * self.flux, f * shares / shares.sum(axis=0)

    def law_points(self) -> tuple[Array, Array]:
        """Roughly, the s and g(s) that each row asks of the law."""
        s, shares = self.sections
        return s.mean(axis=0), self.resistances() * shares.sum(axis=0)

    def two_term_misfit(self) -> float:
        """Of the best Forchheimer law, roughly: it is linear in its coefficients."""
        from scipy.optimize import nnls

        s, g = self.law_points()
        return float(
            nnls(np.column_stack([g.mean() / g, s / s.mean() * g.mean() / g]), np.ones(s.size))[1] / s.size**0.5
        )

    @cached_property
    def likely_slip(self) -> float:
        """That with which Forchheimer's law fits best."""
        slips = _SLIP_SHARES * np.mean(self.outlet + self.drops / 2)
        return float(min(slips, key=lambda slip: self.with_slip(slip).two_term_misfit()))

    def model_resistances(self, law: Law) -> Array:
        s, shares = self.sections
        return 1 / np.sum(shares / law.g(s), axis=0)

    def inlet_potential(self, law: Law) -> Array:
        return self.fluid.potential(self.outlet) + self.length * self.flux * self.model_resistances(law)

    def model_drops(self, law: Law) -> Array:
        return self.fluid.state(self.inlet_potential(law)) - self.outlet

    def misfit(self, law: Law) -> Array:
        return bounded(np.log(self.model_drops(law) / self.drops))

    def misfit_by(self, law: Law, unknown: Unknown) -> Array:
        if unknown.declared is SLIP:
            step = _SLIP_STEP * (self.slip + np.mean(self.outlet + self.drops / 2))
            above, below = (self.with_slip(self.slip + each).misfit(law) for each in (step, -step))
            return (above - below) / (2 * step)
        s, shares = self.sections
        slopes = shares * law.dg_by(unknown.name, s, unknown.index) * (self.model_resistances(law) / law.g(s)) ** 2
        u = self.inlet_potential(law)
        r = (self.fluid.fluidity(u) or (1.0,))[0]
        return self.length * self.flux * slopes.sum(axis=0) / (self.fluid.density(u) * r * self.model_drops(law))


def rank_laws(
    flow_rates: Any,
    pressure_drops: Any,
    *,
    length: float,
    area: float,
    fluid: Fluid,
    outlet_pressure: Any,
    porosity: float | None,
    registry: Registry | None = None,
    names: Iterable[str] | None = None,
    slip: bool = False,
    notices: Notices | None = None,
) -> list[LawFit]:
    """Fit each law to mass rates (kg/s) and pressure drops (Pa). The best comes first, and any that failed last.

    The flow is steady, isothermal and level. `outlet_pressure` is absolute: one value, or one a row. Errors are taken
    to be proportional to the drops. A row with no flow and no drop is passed over. Without a porosity, the laws that
    use it fail. With `slip`, each law is fitted together with Klinkenberg's factor.
    """
    experiment = _experiment(flow_rates, pressure_drops, length, area, fluid, outlet_pressure)
    if porosity is not None and not 0 < porosity <= 1:
        raise InputError(f"porosity must be above 0 and at most 1, not {porosity:g}.")
    if slip and fluid.vacuum is None:
        raise InputError("slip: only a gas slips at the pores' walls. Give its molar mass, or leave the slip out.")
    if notices is not None and not slip and _shows_slip(experiment):
        notices.add(
            "slip",
            f"a slip factor near {experiment.likely_slip:.2g} Pa would explain these data much better, and without it "
            "the permeability and beta are biased. To fit it, add --slip.",
        )
    registry = registry or load_plugins()
    fits = []
    # A law in heads only restates one of the others, so it is fitted only on request.
    usual = (
        entry.name for entry in registry.of_kind("law") if LIQUID_DENSITY not in registry.law(entry.name).parameters
    )
    for name in sorted(set(names or usual)):
        try:
            with np.errstate(all="ignore"):
                fits.append(_fit_law(registry.law(name), experiment, porosity or 1.0, slip))
        except Exception as error:  # one plugin's failure must not cost the user the other fits
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            fits.append(LawFit(name, note=f"{name} was not fitted: {cause}"))
    return sorted(fits, key=lambda fit: fit.aicc)


def _experiment(rates: Any, drops: Any, length: float, area: float, fluid: Fluid, outlet: Any) -> _Experiment:
    rates, drops, outlet = (np.asarray(column, dtype=float) for column in (rates, drops, outlet))
    if not fluid.physical:
        raise InputError("laboratory data need a liquid or a gas.")
    if rates.ndim != 1 or drops.shape != rates.shape or outlet.shape not in ((), rates.shape):
        raise InputError("the flow rates, pressure drops and any outlet pressures must be columns of one length.")
    for name, size in (("length", length), ("area", area)):
        if not 0 < size < np.inf:
            raise InputError(f"{name} must be positive, not {size:g}.")
    if not np.isfinite(outlet).all() or (fluid.vacuum is not None and (outlet < 0).any()):
        raise InputError("outlet_pressure must be finite and, for a gas, absolute.")
    flowing = (rates != 0) | (drops != 0)
    if (bad := flowing & ~((rates > 0) & (drops > 0) & np.isfinite(rates + drops))).any():
        row = bad.argmax()
        raise InputError(
            f"row {row + 1} has the flow rate {rates[row]:g} and the pressure drop {drops[row]:g}. "
            "Both must be positive."
        )
    if flowing.sum() < _FEWEST_ROWS or np.unique(rates[flowing]).size < 2:
        raise InputError(f"comparing laws needs at least {_FEWEST_ROWS} rows with flow, at two rates or more.")
    outlet = np.broadcast_to(outlet, rates.shape)
    return _Experiment(rates[flowing] / area, drops[flowing], outlet[flowing], flowing, length, fluid)


def _shows_slip(experiment: _Experiment) -> bool:
    if experiment.fluid.vacuum is None or (without := experiment.two_term_misfit()) < _NOTABLE_MISFIT:
        return False
    is_better = experiment.with_slip(experiment.likely_slip).two_term_misfit() < _EVIDENT_SLIP * without
    return is_better and experiment.flux.size > _FEWEST_ROWS


def _fit_law(cls: type[Law], experiment: _Experiment, porosity: float, slip: bool) -> LawFit:
    fits, refusals = [], []
    for family in families(cls, experiment.fluid.viscosity, porosity):
        try:
            fits.append(_fit_family(family, experiment, slip))
        except InputError as error:
            refusals.append(error)
    if not fits:
        raise refusals[0]
    return min(fits, key=lambda fit: fit.aicc)


def _fit_family(family: Family, experiment: _Experiment, slip: bool) -> LawFit:
    """The best of the search's results that makes an admissible law."""
    count = len(family.unknowns) + slip
    if experiment.flux.size < count + 2:
        raise InputError(f"its {count} parameters need at least {count + 2} rows.")
    refusals = []
    starts = search(family, *experiment.with_slip(experiment.likely_slip if slip else 0.0).law_points())
    if slip:
        family, starts = family.with_slip(), [np.append(each, np.log(experiment.likely_slip)) for each in starts]
    for start in starts:
        best = descend(lambda place: _misfit(family, family.values(place), experiment), start, evaluations=200)
        values = _at_bounds(family, family.values(best), experiment)
        try:
            family.law(values).check()
        except InputError as error:
            refusals.append(error)
        else:
            return _assess(family, values, experiment)
    raise refusals[0]


def _misfit(family: Family, values: list[float], experiment: _Experiment) -> Array:
    return experiment.with_slip(family.slip(values)).misfit(family.law(values))


def _rms(family: Family, values: list[float], experiment: _Experiment) -> float:
    return float(np.sqrt(np.mean(_misfit(family, values, experiment) ** 2)))


def _at_bounds(family: Family, values: list[float], experiment: _Experiment) -> list[float]:
    """Put on its bound each value that the search, which works in logarithms, could only creep towards."""
    allowed = max(_rms(family, values, experiment) * (1 + 1e-6), _EXACT)
    for place, unknown in enumerate(family.unknowns):
        for bound in (unknown.declared.minimum, unknown.declared.maximum):
            if bound is not None:
                trial = [*values[:place], float(bound), *values[place + 1 :]]
                try:
                    family.law(trial).check()
                except (InputError, ArithmeticError):
                    continue
                if _rms(family, trial, experiment) <= allowed:
                    values = trial
                    break
    return values


def _assess(family: Family, values: list[float], experiment: _Experiment) -> LawFit:
    law, experiment = family.law(values), experiment.with_slip(family.slip(values))
    rows, count, rms = experiment.flux.size, len(values), _rms(family, values, experiment)
    columns = [experiment.misfit_by(law, unknown) for unknown in family.unknowns]
    noise = rms * np.sqrt(rows / (rows - count))
    errors = linearised(np.reshape(columns, (count, rows)).T, noise, np.array(values)).errors if count else np.zeros(0)
    keys = [unknown.key for unknown in family.unknowns]
    vague = [key for key, value, error in zip(keys, values, errors, strict=True) if not error < abs(value)]
    drops = np.zeros(experiment.flowing.size)
    drops[experiment.flowing] = experiment.model_drops(law)
    return LawFit(
        name=law.name,
        law=law,
        values=dict(zip(keys, values, strict=True)),
        standard_errors=dict(zip(keys, errors.tolist(), strict=True)),
        rms=rms,
        aicc=float(2 * rows * np.log(max(rms, _EXACT)) + 2 * count * rows / (rows - count - 1)),
        pressure_drops=tuple(drops.tolist()),
        note=f"The standard error exceeds the value of {', '.join(vague)}." if vague else "",
    )
