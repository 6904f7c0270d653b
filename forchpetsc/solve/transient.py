"""Step control: each step is predicted, solved, and tried again until the controller accepts it."""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import ForchpetscError, SolverError
from ..model.operator import Operator
from ..parallel import reduced
from .budget import own_potentials
from .controller import SAME_TIME, StepController
from .predictor import Predictor
from .stages import Solved, StepFailed, TimeLevel
from .stepper import Stepper

_MAX_CUTS = 10  # of one step
# The error allowed is time.tolerance times the change since the start, but these bound it from below.
_RECOVERY_FRACTION = 0.1  # of the largest change so far, for a solution that returns to its start
_ROUNDING_FLOOR = 1e-12  # of the state
_PRESSURE_FLOOR = 1e-7  # Pa; steps do not chase the far tail of a pulse


@dataclass(frozen=True)
class BdfHistory:
    """What the next step needs of those before it."""

    predictor: Predictor
    levels: list[TimeLevel]  # newest first, as many as the scheme's order
    step_size: float = 0.0
    largest_change: float = 0.0  # of the state from the initial one, in the maximum norm


class StepControl:
    """Everything is collective. Steps land on the `stops`, on output times, and where the loads jump."""

    def __init__(self, stepper: Stepper, operator: Operator, initial: Array, stops: Iterable[float]) -> None:
        self._stepper, self._case, self._initial = stepper, operator.case, initial
        self._comm, self._own = operator.domain.comm, own_potentials(operator.unknowns)
        self._operator, output = operator, operator.case.output
        max_cuts = stepper.options.limit("ts_max_snes_failures", _MAX_CUTS)
        self.controller = StepController(self._case.time, [*stops, *output.times], output.every_time, max_cuts)
        self.follow_schedules(0.0)

    def follow_schedules(self, now: float) -> None:
        """Take note of the times at which the loads jump."""
        self._jumps = self._operator.breakpoints()
        for time in self._jumps[bisect_right(self._jumps, now) :]:
            self.controller.add_stop(time)

    def advance(self, past: BdfHistory, check: Callable[[Solved], None]) -> tuple[BdfHistory, list[Solved]]:
        """One accepted step, and its stages. `check` may refuse the last of them by raising an error."""
        controller = self.controller
        before = controller.proposed, controller.cuts
        if self._loads_jump_at(past.predictor.time):  # the past then says nothing of the future
            past, controller.proposed = replace(_without_prediction(past), levels=past.levels[:1]), None
        try:
            past, stages = self._accepted_step(past)
            check(stages[-1])
        except ForchpetscError:
            controller.proposed, controller.cuts = before  # for another try, with mended loads or options
            raise
        return past, stages

    def _loads_jump_at(self, time: float) -> bool:
        return bisect_left(self._jumps, time * (1 - SAME_TIME)) < bisect_right(self._jumps, time * (1 + SAME_TIME))

    def _accepted_step(self, past: BdfHistory) -> tuple[BdfHistory, list[Solved]]:
        stepper, controller = self._stepper, self.controller
        start, adaptive = past.predictor.time, self._case.time.tolerance is not None
        if (convergence := stepper.newton.convergence).step_error is not None:
            convergence.step_error = past.predictor.local_error(stepper.order) or 0.0
        while True:
            end = controller.target(start)
            try:
                stages = stepper.step(past.predictor.state, past.levels, end, past.predictor.predict(end))
            except StepFailed as failure:
                if self._case.time.rests_at(end):
                    raise SolverError(f"the steady step to t = {end:g} failed: {failure}") from None
                if not controller.cut(start, end):
                    raise SolverError(
                        f"the step from t = {start:g} failed, even when cut to {end - start:.3g}: {failure}"
                    ) from None
                if not adaptive:  # the prediction may be to blame, and no error estimate needs it
                    past = _without_prediction(past)
                continue
            predictor = past.predictor.extended(end, stages[-1].state, self._comm, self._own)
            change = self._change(predictor.state) if adaptive else 0.0
            error = self._relative_error(predictor, change, past.largest_change) if adaptive else None
            if controller.accepts(start, end, error, stepper.order):
                levels = [stages[-1].level, *past.levels][: stepper.order]
                return BdfHistory(predictor, levels, end - start, max(past.largest_change, change)), stages

    def _change(self, state: Array) -> float:
        return float(reduced(self._comm, [np.abs(state - self._initial)[self._own].max(initial=0)], MPI.MAX)[0])

    def _relative_error(self, predictor: Predictor, change: float, largest_change: float) -> float | None:
        """The newest step's local error over the error allowed."""
        error, fluid = predictor.local_error(self._stepper.order), self._case.fluid
        allowed = max(
            (self._case.time.tolerance or 0.0) * max(change, _RECOVERY_FRACTION * largest_change),
            _ROUNDING_FLOOR * float(predictor.norms[0]),
            _PRESSURE_FLOOR * fluid.reference_density if fluid.physical else sys.float_info.min,
        )
        return None if error is None else error / allowed


def _without_prediction(past: BdfHistory) -> BdfHistory:
    return replace(past, predictor=Predictor.starting(past.predictor.time, past.predictor.state))
