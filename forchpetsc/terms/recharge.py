"""Water that arrives from above at a given rate for each unit of horizontal area."""

from ..case.resolved import Case
from ..case.surface_water import RechargeSpec
from ..domain.domain import Domain
from ..domain.rock import Rock
from .ground import GroundValues, seen_from_above
from .term import Load, Loading, in_and_out


class Recharge(Load):
    def __init__(self, case: Case, domain: Domain, rock: Rock, spec: RechargeSpec) -> None:
        self.name, self._rate, self._density = spec.name, spec.rate, case.fluid.reference_density
        self._support = seen_from_above(case, domain, spec)
        self._ground = GroundValues(case, domain, rock, self._support, [spec.rate])
        self.values = self._ground.in_time

    def compute_data(self, t: float) -> Loading:
        outward = -self._density * self._support.integrate(self._ground.at(self._rate, t, signed=True))
        return Loading(self._support.dofs, outward, in_and_out(outward))
