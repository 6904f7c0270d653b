"""A well's steady pressure at any rate. A closed compartment is taken at pseudo-steady state. All is collective."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..case.adjusting import Change
from ..case.resolved import Case, TimeSpec
from ..case.values import Value
from ..errors import InputError, SolverError, suggestion
from ..model.observations import well_states
from ..parallel import Comm, collective_errors
from ..simulation import TimeLoop
from ..solve.steady import solve_steady
from ..terms.term import Load, Loading, Stage, in_and_out, residual_of

_TOLERANCE = 1e-6  # of the drawdown that is sought
_MOST_SOLVES = 60
_LONGEST_STRIDE = 30.0  # the factor by which the rate may change in one step of a search
_TYPICAL_SPAN = 8.0  # e-folds of radius from a well to its boundary
_DIFFERENCE_STEP = 1e-6  # of the potential, for the storage capacity


class _Depletion(Load):
    name = "depletion"

    def __init__(self, outward: Array) -> None:
        self._loading = Loading(slice(len(outward)), outward, in_and_out(outward))

    def compute_data(self, t: float) -> Loading:
        return self._loading


class InflowCurve(TimeLoop):
    """The case with its conditions of time 0, but for the rate of one well.

    At pseudo-steady state the pressure falls everywhere alike, so the net rate out of a closed compartment is a source
    in proportion to the storage capacity. The compartment has the mass that it starts with.

    Attributes:
        static: The well's potential when it is shut.
        drops: By each rate that has been solved for, how far the well's potential is below that.
    """

    def __init__(self, case: Case, comm: Comm, name: str) -> None:
        names = [well.name for well in case.wells]
        if name not in names:
            raise InputError(f"--well: there is no well {name!r}. {suggestion(name, names) if names else 'Add one.'}")
        self.index, wells = names.index(name), list(case.wells)
        self._key = f"{wells[self.index].key}.rate"
        wells[self.index] = replace(wells[self.index], kind="rate", value=Value(self._key, (0.0,)), limit=None)
        holds_a_well = any(well.kind == "state" for well in wells)
        if not (holds_a_well or case.terms or any(each.gives_state for each in case.boundaries)):
            if not (case.initial or case.earlier):
                raise InputError(
                    "initial: missing. With no other pressure held, it gives the reservoir's mean pressure."
                )
            wells = [replace(well, limit=None) for well in wells]
        steady = TimeSpec(True, 0.0, None, None, None, case.time.scheme)
        super().__init__(replace(case, wells=tuple(replace(w, storage=0.0) for w in wells), time=steady), comm)
        self.drops: dict[float, float] = {}

    @property
    def is_closed(self) -> bool:
        dofs = self.operator.wells[self.index].site.dofs
        return bool(self.comm.allreduce(int((self.operator.dofs.closed.of_dof[dofs] >= 0).any())))

    def shut_in(self) -> None:
        """Call it first."""
        self.advance()
        self.static, self._static_state = self._potential(), self.state

    def drop_at(self, rate: float) -> float:
        guess = self._static_state
        if self.drops:
            last = next(reversed(self.drops))
            guess = guess + (self.state - guess) * min(rate / last, 1.0)
        self.adjust(Change(self._key, rate, 0.0, Value(self._key, (rate,))))
        self._require_a_solution(self._stage_at(0.0))
        self._accept_steady(solve_steady(self.stepper, self.operator, self.budget, self.initial, guess))
        self.drops.pop(rate, None)
        self.drops[rate] = self.static - self._potential()
        return self.drops[rate]

    def rate_for(self, drop: float) -> float:
        """By the secant method on the logarithms, in which a power law is a straight line."""
        unit_loss = self.operator.wells[self.index].wellbore.unit_loss
        rate = drop / (_TYPICAL_SPAN * unit_loss * _LONGEST_STRIDE) if np.isfinite(unit_loss) else 1e-3
        power, last = 1.0, None
        for _ in range(_MOST_SOLVES):
            if not (found := self.drop_at(rate)) > 0:  # rounding hides so small a rate
                rate *= _LONGEST_STRIDE
                continue
            if abs(miss := np.log(drop / found)) < _TOLERANCE:
                return rate
            if last:
                power = np.clip(np.log(found / last[1]) / np.log(rate / last[0]), 0.2, 5.0)
            last = rate, found
            rate *= float(np.clip(np.exp(miss / power), 1 / _LONGEST_STRIDE, _LONGEST_STRIDE))
        raise SolverError(f"no rate of the well was found for its open flow in {_MOST_SOLVES} solves.")

    def check(self) -> None:
        """Raise the doubts about the present state, which the trial rates of a search are spared."""
        self._check(self.solved[-1])

    def _potential(self) -> float:
        return float(well_states(self.operator, self.state, self.residual, self._stage)[self.index, 1])

    def _require_a_solution(self, stage: Stage) -> None:
        operator, closed = self.operator, self.operator.dofs.closed
        if closed.count:
            operator.outer = [term for term in operator.outer if not isinstance(term, _Depletion)]
            with collective_errors(self.comm), np.errstate(all="ignore"):
                outward = residual_of(operator.outer, self.initial, stage)
            net = closed.totals(outward)
            operator.outer.append(_Depletion(-closed.spread(net) * self._storage_shares(net)))
        super()._require_a_solution(stage)

    def _storage_shares(self, net_rates: Array) -> Array:
        """Of its closed compartment's capacity, at each dof of the potential."""
        rise, closed = _DIFFERENCE_STEP * self.budget.magnitude(self.initial) or 1.0, self.operator.dofs.closed
        stored, scalars = self.operator.storage.stored, self.operator.unknowns.scalars
        capacities = ((stored(self.initial + rise) - stored(self.initial)) * self.operator.unknowns.own)[:scalars]
        if net_rates[(totals := closed.totals(capacities)) == 0].any():
            raise InputError(
                "the reservoir is closed and nothing stores mass, so a well can give nothing. Give "
                "fluid.compressibility or medium.compressibility, or hold the pressure on a boundary."
            )
        return capacities * closed.spread(1 / np.where(totals == 0, 1.0, totals))
