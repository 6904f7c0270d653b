"""A plugin's `Exchange`, as a term."""

from functools import partial

import numpy as np

from ..arrays import Array
from ..case.exchanges import ExchangeSpec
from ..case.resolved import Case
from ..case.values import Property
from ..domain.domain import Domain
from ..domain.groups import cell_and_facet_tags
from ..domain.rock import Rock
from ..errors import InputError, SolverError
from .local import LocalTerm, Support, on_cells, on_facets


class PluginTerm(LocalTerm):
    may_feed_back = True

    def __init__(self, case: Case, domain: Domain, rock: Rock, spec: ExchangeSpec) -> None:
        cells, facets = cell_and_facet_tags(domain.mesh, spec.on, spec.key)
        if cells and facets:
            raise InputError(
                f"{spec.key}.on: has both cells and facets, whose fluxes differ in unit. Give it one kind."
            )
        super().__init__(spec.name, Support(domain, on_cells(domain, cells) if cells else on_facets(domain, facets)))
        self._fluid, self._title = case.fluid, f"{spec.key}: the plugin {spec.kind.name!r}"
        self._hydrostatic = domain.hydrostatic_at(self.support.dofs)
        values = dict(spec.parameters)
        for name, value in values.items():
            if isinstance(value, Property):
                limits = {
                    each: getattr(spec.kind.parameters[name], each) for each in ("positive", "minimum", "maximum")
                }
                sampled = partial(rock.checked, value, **limits)
                values[name] = self.support.sample(sampled) if value.constant is None else value.constant
        self._exchange = spec.kind(**values)

    def flux(self, states: Array, t: float) -> Array:
        return self._ask("flux", self.support.interpolate(states + self._hydrostatic), t)

    def slope(self, states: Array, t: float) -> Array:
        potentials = self.support.interpolate(states + self._hydrostatic)
        return self._ask("slope", potentials, t) * self._fluid.state_slope(potentials)

    def _ask(self, method: str, potentials: Array, t: float) -> Array:
        pressures = self._fluid.state(potentials)
        if not len(pressures) or not np.isfinite(pressures.sum()):  # an iterate that has failed is not its fault
            return pressures
        try:
            answer = getattr(self._exchange, method)(pressures.copy(), self.support.points.copy(), t)
            answer = np.broadcast_to(np.asarray(answer, float), pressures.shape)
        except (Exception, SystemExit) as error:
            raise SolverError(f"{self._title} failed in `{method}`: {type(error).__name__}: {error}") from error
        if (bad := ~np.isfinite(answer)).any():
            raise SolverError(
                f"{self._title} gave a {method} of {answer[bad][0]:g} at the pressure {pressures[bad][0]:.6g} and "
                f"t = {t:g}. It must be finite at every pressure that Newton's method may try."
            )
        return answer
