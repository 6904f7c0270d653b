"""One step of PETSc's TS.

TS differences u in time, which would let a gas lose mass. So each stage differences the stored mass S(u) instead,
with the weights of the scheme that TS is running.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError
from ..model.operator import Evaluation, Operator, Stage
from ..parallel import agreed, raise_together, reduced
from .newton import Newton
from .options import Options
from .trend import backward_weights


@dataclass(frozen=True)
class Level:
    """What later stages need of a solved one."""

    time: float
    stored: Array
    exchanged: Array  # the mass that has come in and gone out, summed by the scheme's own rule


@dataclass(frozen=True)
class Solved:
    stage: Stage
    weights: dict[float, float]  # of the earlier levels, by their time
    state: Array
    evaluation: Evaluation
    level: Level


class StepFailed(Exception):
    """On every rank."""


class Stepper:
    def __init__(self, operator: Operator) -> None:
        self._operator, self._comm = operator, operator.layout.comm
        self.options = Options(operator.case.options)
        steady = operator.case.time.steady
        self.order = 2 if self.options.scheme(operator.case.time.scheme) == "bdf2" and not steady else 1
        self._x, self._f = (operator.layout.unknowns.create_vector() for _ in range(2))
        self._reached: float | None = None  # the time up to which TS's own history is good

        self.ts = ts = PETSc.TS().create(self._comm)
        self.newton = newton = Newton(operator, ts.getSNES(), self.options)
        ts.setIFunction(lambda ts, t, x, rate, f: newton.residual(x, f), self._f)
        matrices = operator.layout.matrix.mat, newton.linear.preconditioning
        ts.setIJacobian(lambda ts, t, x, rate, shift, operator, _: newton.jacobian(x, operator), *matrices)
        ts.setSolution(self._x)
        ts.setMaxSteps(np.iinfo(np.int32).max - 1)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        self.options.defaults |= {"ts_type": ("beuler", "bdf")[self.order - 1], "ts_adapt_type": "none"}
        ts.setMaxSNESFailures(1)
        ts.setMaxStepRejections(1)
        try:
            with self.options.applied():
                ts.setFromOptions()
        except PETSc.Error as error:
            self.destroy()
            raise InputError(f"PETSc refused an option. {petsc_cause(error)}") from None
        newton.attach()
        ts.getSNES().setInitialGuess(self._begin_stage)

    @property
    def iterations(self) -> tuple[int, int]:
        """Newton's and the linear solver's, so far."""
        return self.ts.getSNESIterations(), self.ts.getKSPIterations()

    def step(self, before: Array, levels: list[Level], time: float, guess: Array) -> list[Solved]:
        """From `levels`, newest first, to `time`. With no levels the solve is steady. Collective.

        BDF2 starts with a half step of backward Euler, so the stages returned may be two.
        """
        ts, start = self.ts, levels[0].time if levels else 0.0
        restarts = self.order == 2 and (self._reached != start or len(levels) == 1)
        times = [(start + time) / 2] * restarts + [time]
        with agreed(self._comm), np.errstate(all="ignore"):
            self._plan = [(t, self._operator.forcing.at(t)) for t in times]
        self._before, self._levels, self._guess = before, levels[: self.order], guess
        self._solved: list[Solved] = []
        self._weights: dict[float, float] | None = None
        self._reached = None

        self._x.array[:] = self._operator.layout.unknowns.pick(before)
        ts.setTime(start)
        ts.setTimeStep(time - start if levels else 1.0)
        ts.setConvergedReason(PETSc.TS.ConvergedReason.CONVERGED_ITERATING)
        if restarts:
            ts.restartStep()
        try:
            with self.options.applied():
                ts.step()
        except PETSc.Error as error:
            if error.ierr in _BAD_OPTION and self.options.given:
                raise InputError(f"PETSc refused an option. {petsc_cause(error)}") from None
            raise
        raise_together(self._comm, self.newton.error)
        if ts.getConvergedReason() < 0:
            if self.newton.linear.recover():
                return self.step(before, levels, time, guess)
            raise StepFailed(_why(ts.getSNES()))
        if self.options.any_given("snes_"):  # not every kind of SNES ends on an evaluation
            self.newton.evaluate(self._x.array_r)
        self._end_stage()
        self._reached = time
        return self._solved

    def _begin_stage(self, snes: PETSc.SNES, x: PETSc.Vec) -> None:
        if self._weights is not None:
            self._end_stage()
        time, loads = self._plan.pop(0)
        earlier = self._levels[: 1 if self._plan else 2]
        shift, weights = backward_weights(time, [level.time for level in earlier])
        self._weights = {level.time: weight for level, weight in zip(earlier, weights, strict=True)}
        past: Any = sum(weight * level.stored for level, weight in zip(earlier, weights, strict=True))
        guess, layout = (self._before if self._plan else self._guess).copy(), self._operator.layout
        guess[layout.fixed[len(layout.anchor) :]] = loads.fixed
        self.newton.begin(Stage(time, shift, past, loads), guess, self._before, x)

    def _end_stage(self) -> None:
        assert self._weights is not None
        stage, evaluation = self.newton.stage, self.newton.evaluation
        entering = evaluation.residual[self._operator.layout.fixed]
        rates = [stage.loads.inflow + entering[entering > 0].sum(), stage.loads.outflow - entering[entering < 0].sum()]
        exchanged = reduced(self._comm, rates)
        if stage.shift:
            exchanged -= sum(self._weights.get(level.time, 0.0) * level.exchanged for level in self._levels)
            exchanged /= stage.shift
        level = Level(stage.time, evaluation.stored, exchanged)
        if not self._plan:
            self._solved.append(Solved(stage, self._weights, self.newton.state, evaluation, level))
        elif len(self._levels) == 1:  # else TS has only lost its own history, and ours is better than its half step
            self._solved.append(Solved(stage, self._weights, self.newton.state, evaluation, level))
            self._levels = [level, *self._levels]

    def monitor(self, step: int, time: float) -> None:
        if self.options.any_given("ts_monitor"):
            self.ts.monitor(step, time, self._x)

    def destroy(self) -> None:
        if self.options.any_given("ts_view") and self._reached is not None:
            self.ts.view()
        for made in (self.ts, self.newton, self._x, self._f):
            made.destroy()


_BAD_OPTION = (56, 62, 63, 86, 92)  # unsupported, wrong argument, out of range, unknown type, missing factorisation


def petsc_cause(error: PETSc.Error) -> str:
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines).strip()


def _why(snes: PETSc.SNES) -> str:
    reasons = PETSc.SNES.ConvergedReason
    names = {getattr(reasons, name): name for name in dir(reasons) if name.startswith("DIVERGED")}
    name = names.get(snes.getConvergedReason(), "DIVERGED")
    meanings = {
        "LINEAR_SOLVE": "the linear solver failed",
        "MAX_IT": f"Newton's method did not converge in {snes.getIterationNumber()} iterations",
        "NAN": "the residual was not finite",
        "DOMAIN": "the residual was not finite",
    }
    return f"{next((text for word, text in meanings.items() if word in name), 'Newton failed')} ({name})"
