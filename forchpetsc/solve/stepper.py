"""One step of PETSc's TS.

TS differences u in time, which would let a gas lose mass. So each stage differences the stored mass S(u) instead,
with the weights of the scheme that TS is running.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.base import Discretization
from ..errors import InputError
from ..model.operator import Evaluation, Operator, impose
from ..model.totals import rates_to_total
from ..parallel import collective_errors, raise_together, reduced
from ..petsc_options import Options
from ..terms.term import Stage
from ..wells.controls import Control
from .budget import own_potentials
from .diagnosis import diagnose
from .linear import LinearSolver
from .newton import Newton
from .stages import Solved, StepFailed, TimeLevel
from .switching import with_switching

_MOST_REVISIONS = 1000  # of the set of dry cells, in one step
_CLOSED_IMBALANCE = 1e-6  # of all rates: what a closed compartment may gain in a steady period


class Stepper:
    """Owns the TS and its vectors. Everything is collective."""

    def __init__(self, discretization: Discretization, operator: Operator, options: Options) -> None:
        self._operator, self._comm, self.options = operator, operator.domain.comm, options
        time = operator.case.time
        self.order = 2 if options.scheme(time.scheme) == "bdf2" and not time.steady else 1
        self._x, self._f = (operator.unknowns.create_vector() for _ in range(2))
        self._reached: float | None = None  # the time up to which TS's own history is good
        self.ts = PETSc.TS().create(self._comm)
        self.controls = operator.first_controls()
        ksp = self.ts.getSNES().getKSP()
        linear = LinearSolver(operator, discretization.preconditioner(operator, ksp, options), ksp, options)
        self.newton = Newton(operator, self.ts.getSNES(), linear, options)
        try:
            self._set_up()
        except InputError:
            self.destroy()
            raise

    def _set_up(self) -> None:
        ts, newton = self.ts, self.newton
        ts.setDM(self._operator.domain.mesh.plex)
        ts.setIFunction(lambda ts, t, x, rate, f: newton.residual(x, f), self._f)
        matrices = self._operator.dofs.matrix.mat, newton.linear.preconditioning
        ts.setIJacobian(lambda ts, t, x, rate, shift, operator, _: newton.jacobian(x, operator), *matrices)
        ts.setSolution(self._x)
        ts.setMaxSteps(np.iinfo(np.int32).max - 1)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        self.options.defaults |= {"ts_type": "bdf" if self.order == 2 else "beuler", "ts_adapt_type": "none"}
        with self.options.applied():
            ts.setFromOptions()
        # A failed step comes straight back, since a shorter one has other Dirichlet values and another guess.
        ts.setErrorIfStepFails(False)
        ts.setMaxSNESFailures(1)
        ts.setMaxStepRejections(1)
        newton.attach()
        ts.getSNES().setInitialGuess(self._begin_stage)

    @property
    def iterations(self) -> dict[str, int]:
        return {"newton": self.ts.getSNESIterations(), "linear": self.ts.getKSPIterations()}

    def set_controls(self, controls: tuple[Control, ...]) -> None:
        old, new = ([(each.holds_potential, each.efficiency) for each in both] for both in (self.controls, controls))
        self.controls = controls
        if new != old:
            self._operator.hold_wells(controls)
            self.newton.linear.discard_preconditioner()

    def steady(self, guess: Array, darcy_gradient: float | None = None) -> Solved:
        """With a `darcy_gradient`, as `Stage` has it, the result is only a first guess."""
        if darcy_gradient is None:
            return self.step(guess, [], 0.0, guess)[-1]
        return self._step(guess, [], 0.0, guess, darcy_gradient)[-1]

    def step(self, before: Array, levels: list[TimeLevel], time: float, guess: Array) -> list[Solved]:
        """From the state `before` and its `levels`, newest first, to `time`. With no levels the solve is steady.

        BDF2 starts with a half step of backward Euler, so the stages returned may be two.
        """
        if dispatcher := self._operator.dispatcher:
            guess, earlier = guess.copy(), (levels and levels[0].controls) or self._operator.first_controls()
            self.set_controls(dispatcher.plan(guess, time, earlier, self.controls))
        solve = partial(self._revised_step if self._operator.layers else self._step, before, levels, time, guess)
        if not any(well.may_switch for well in self._operator.wells):
            return solve()
        return with_switching(self._operator, self.controls, solve, self.set_controls)

    def _revised_step(self, before: Array, levels: list[TimeLevel], time: float, guess: Array) -> list[Solved]:
        """Solved again for as long as cells dry or are wetted."""
        layers = self._operator.layers
        assert layers is not None
        layers.begin_step(before, levels[0].time if levels else 0.0, time)
        for _ in range(_MOST_REVISIONS):
            self.newton.was_revised = False
            stages = self._step(before, levels, time, layers.first_guess(before, guess))
            if not (self.newton.was_revised or layers.revise(self.newton.state, is_solved=True)):
                return stages
            guess = self.newton.state
        raise StepFailed('cells keep drying and being wetted. Try layers.formulation = "newton".')

    def _step(
        self, before: Array, levels: list[TimeLevel], time: float, guess: Array, darcy_gradient: float | None = None
    ) -> list[Solved]:
        start = levels[0].time if levels else 0.0
        restarts = self.order == 2 and (self._reached != start or len(levels) == 1)
        times = [(start + time) / 2, time] if restarts else [time]
        stages = [Stage(t, self.controls, darcy_gradient=darcy_gradient) for t in times]
        with collective_errors(self._comm), np.errstate(all="ignore"):
            self._pending = [(stage, self._operator.given_states(stage)) for stage in stages]
        if self._operator.hold_cells(stages[-1]):
            self.newton.linear.discard_preconditioner()
        self._before, self._levels, self._guess = before, levels[: self.order], guess
        self._solved: list[Solved] = []
        self._weights: dict[float, float] | None = None  # of the stage under way
        self._reached = None
        if not self._converges(start, time - start if levels else 1.0, restarts):
            if self.newton.linear.recover():
                return self._step(before, levels, time, guess, darcy_gradient)
            raise StepFailed(diagnose(self.ts.getSNES(), self.newton, self._operator, self.options))
        if self.options.any_given("snes_"):  # not every kind of SNES ends on an evaluation
            self.newton.evaluate(self._x.array_r)
        self._end_stage()
        self._reached = time
        return self._solved

    def _converges(self, start: float, step: float, restarts: bool) -> bool:
        """Call TSStep, which calls `_begin_stage` before each of its solves."""
        ts = self.ts
        self._x.array[:] = self._operator.unknowns.pick(self._before)
        ts.setTime(start)
        ts.setTimeStep(step)
        ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        if restarts:
            ts.restartStep()
        with self.options.applied():
            ts.step()
        raise_together(self._comm, self.newton.error)
        return bool(ts.getConvergedReason() >= 0)

    def _begin_stage(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        if self._weights is not None:
            self._end_stage()
        stage, givens = self._pending.pop(0)
        earlier, guess = (self._levels[:1], self._before) if self._pending else (self._levels[:2], self._guess)
        if self._operator.case.time.rests_at(stage.time):
            earlier = []
        shift, self._weights = _bdf_weights(self.ts, stage.time, [level.time for level in earlier])
        past: Any = sum(self._weights[level.time] * level.stored for level in earlier)
        stage, guess = replace(stage, shift=shift, past=past), guess.copy()
        if self._operator.water_table:
            self._operator.water_table.begin(stage, self._before, guess)
        impose(givens, guess)
        self.newton.begin(stage, givens, guess, self._before, x)

    def _end_stage(self) -> None:
        assert self._weights is not None
        if self._pending and len(self._levels) > 1:
            return  # TS has only lost its own history, and ours is better than its half step
        stage, state, evaluation = self.newton.stage, self.newton.state, self.newton.evaluation
        rates = reduced(self._comm, self._operator.rates(state, stage, evaluation.residual))
        # The totals E in and out follow from shift E + sum(w_j E_j) = the rates. A steady stage has the rates.
        exchanged, totals = rates.sum(axis=0), rates_to_total(self._operator, rates, stage)
        if stage.shift:
            exchanged -= sum(self._weights.get(level.time, 0.0) * level.exchanged for level in self._levels)
            exchanged /= stage.shift
            totals -= sum(self._weights.get(level.time, 0.0) * level.totals for level in self._levels)
            totals /= stage.shift
        elif self._levels:
            exchanged = self._exchanged_at_rest(exchanged, stage.time, evaluation)
        level = TimeLevel(stage.time, evaluation.stored, exchanged, totals, stage.controls)
        self._solved.append(Solved(stage, self._weights, state, evaluation, level, rates))
        self._levels = [level, *self._levels]

    def _exchanged_at_rest(self, rates: Array, time: float, evaluation: Evaluation) -> Array:
        """After a steady step of a transient run. What it added to the storage counts as having come in."""
        last, operator = self._levels[0], self._operator
        gained = (evaluation.stored - last.stored)[own_potentials(operator.unknowns)].sum()
        gained, held = reduced(self._comm, [gained, np.abs(evaluation.residual[operator.dofs.level_dofs]).sum()])
        if held > _CLOSED_IMBALANCE * rates.sum() > 0 and not self.newton.was_revised:
            raise InputError(
                f"time.periods: the step to t = {time:g} s is steady, but a closed part of the mesh has a net rate of "
                f"{held:.3g}. Give that part a way out, or make the period transient."
            )
        return last.exchanged + rates * (time - last.time) + np.maximum([gained, -gained], 0)

    def stand_at(self, step: int, time: float) -> None:
        """TS has also counted the steps that were rejected, and knows nothing of a restart."""
        self.ts.setStepNumber(step)
        self.ts.setTime(time)

    def destroy(self) -> None:
        for made in (self.ts, self.newton, self._x, self._f):
            made.destroy()


def _bdf_weights(ts: PETSc.TS, time: float, earlier: list[float]) -> tuple[float, dict[float, float]]:
    """The weight of the new value in a backward difference, and those of up to two earlier ones by their time."""
    if not earlier:
        return 0.0, {}
    # TS's own step, unless the stage is a half of the first: TS shows neither half to petsc4py before its solve.
    is_whole = earlier[0] == ts.getTime() and time - earlier[0] > 0.75 * ts.getTimeStep()
    step = ts.getTimeStep() if is_whole else time - earlier[0]
    if len(earlier) == 1:
        return 1 / step, {earlier[0]: -1 / step}
    span, before = time - earlier[1], earlier[0] - earlier[1]
    return 1 / step + 1 / span, {earlier[0]: -span / (step * before), earlier[1]: step / (span * before)}
