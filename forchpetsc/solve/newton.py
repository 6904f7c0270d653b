"""SNES's callbacks: the residual, the Jacobian, a line search on the energy, and when to stop.

The tolerance bounds the estimated error in the potential, relative to how much the potential varies. That scale does
not shrink with the first residual, so a good first guess saves work, and it serves any units and any size of domain.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array
from ..model.operator import Evaluation, Operator, Stage
from ..parallel import reduced
from .linear import LinearSolver
from .options import Options

DEFAULT_TOLERANCE = 1e-8
_ROUNDING = 8 * np.finfo(float).eps
_Reason = PETSc.SNES.ConvergedReason
_RESIDUAL, _JACOBIAN = PETSc.Log.Event("FlowResidual"), PETSc.Log.Event("FlowJacobian")


class Newton:
    """Solves one stage at a time. `state` and `evaluation` are those of the last iterate."""

    def __init__(self, operator: Operator, snes: PETSc.SNES, options: Options) -> None:
        self._operator, self._snes = operator, snes
        self._unknowns, self._comm = operator.layout.unknowns, operator.layout.comm
        self.tolerance = operator.case.tolerance or DEFAULT_TOLERANCE
        self.linear = LinearSolver(operator, snes.getKSP(), options)
        self.error: Exception | None = None  # raised in a callback on this rank
        self._product, self._spare = self._unknowns.create_vector(), self._unknowns.create_vector()
        self._size = max(self._comm.allreduce(self._unknowns.scalar_count), 1)
        self._first_nonlinearity = 0.3
        self._known_scale: float | None = None
        self._largest_rest = self._comm.allreduce(float(np.abs(operator.layout.rest).max(initial=0)), MPI.MAX)
        self._resolution = 0.0  # the least change in the potential that rounding does not hide

        # Whatever the user's options choose replaces our own way of doing it.
        self._searches = not operator.layout.continuous and not options.any_given(
            "snes_type", "snes_linesearch_", "snes_mf", "snes_fd"
        )
        self._aims_ksp = not options.any_given("ksp_rtol", "ksp_atol")
        self._judges = not options.any_given(
            "snes_rtol", "snes_atol", "snes_stol", "snes_type", "snes_convergence_test"
        )
        options.defaults["snes_max_it"] = 100 if operator.case.time.steady else 50
        if self._searches:
            options.defaults["snes_linesearch_type"] = "basic"
        elif PETSc.Sys.getVersion() < (3, 24):  # those cap a step at 1e8, which potentials in SI units pass
            options.defaults["snes_linesearch_maxstep"] = 1e300
        self.linear.ksp.setConvergenceHistory(2, reset=True)

    def attach(self) -> None:
        """After SNES has read its options."""
        if self._searches:
            self._snes.setLineSearchPreCheck(self._search)
        if self._judges:
            self._snes.setConvergenceTest(self._judge)

    def begin(self, stage: Stage, guess: Array, before: Array, x: PETSc.Vec) -> None:
        """`guess` holds the stage's fixed values, and `before` is the last step's state."""
        self.stage, self.state, self._before = stage, guess, before
        x.array[:] = self._unknowns.pick(guess)
        self._ready = self._broken = self._urgent = False
        self._caution, self._nonlinearity, self._iteration = 0.0, self._first_nonlinearity, 0
        self._expected: Array | None = None

    def _guarded(self, work: Callable[[], Any]) -> Any:
        """An exception must not unwind one rank while the others wait in PETSc. It becomes a NaN, which all see."""
        try:
            with np.errstate(all="ignore"):
                return work()
        except Exception as error:
            self.error = self.error or error
            return None

    def evaluate(self, values: Array) -> None:
        """Collective."""
        self._unknowns.spread(values, self.state)
        self._known_scale = None
        with _RESIDUAL:
            evaluation = (
                None if self._broken else self._guarded(lambda: self._operator.evaluate(self.state, self.stage))
            )
        self.evaluation: Evaluation = evaluation or Evaluation(*np.full((2, len(self.state)), np.nan))
        self._residual = self._unknowns.collect(self.evaluation.residual)

    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if not self._ready:
            self.evaluate(x.array_r)
        self._ready = False
        f.array[:] = self._residual

    def jacobian(self, x: PETSc.Vec, operator: PETSc.Mat) -> None:
        if not self._searches:
            self.evaluate(x.array_r)
        self.assemble(self._caution)
        if operator != self._operator.layout.matrix.mat:  # matrix-free, by an option
            operator.assemble()
        self._start = self._unknowns.pick(self.state).copy()
        if self._aims_ksp and not self.linear.exact:
            # Solve no further than the nonlinearity will let the step be right, nor than the tolerance asks.
            relative = min(max(0.3 * self._nonlinearity, 1e-9), 0.03)
            plain = self._operator.layout.continuous or self._urgent or not self._judges
            absolute = 0.0 if plain else self._linear_share() * self.tolerance * self._scale() * self._size**0.5
            self.linear.ksp.setTolerances(rtol=relative, atol=absolute)

    def assemble(self, caution: float = 0.0) -> None:
        """The Jacobian at `state`. Collective."""
        with _JACOBIAN:
            self._guarded(lambda: self._operator.fill_jacobian(self.state, self.stage.shift, caution))
        if self.error:
            self._operator.layout.matrix.entries[:] = np.nan
        self._broken = not self.linear.take_matrix()

    def _linear_share(self) -> float:
        # Without storage the matrix is at its worst, and the preconditioned residual understates the error most.
        return (0.5 if self.stage.shift else 0.02) / self.linear.understatement

    def _scale(self) -> float:
        """How much the potential varies, in space or over this step. Collective once for each iterate."""
        if self._known_scale is None:
            scalars = slice(self._unknowns.scalars)
            now, change = self.state[scalars], self.state[scalars] - self._before[scalars]
            extremes = [np.max(values, initial=-np.inf) for values in (now, change)]
            extremes += [-np.min(values, initial=np.inf) for values in (now, change)]
            top, rise, bottom, fall = reduced(self._comm, extremes, MPI.MAX)
            self._known_scale = max(top + bottom, rise, fall)
            self._resolution = 4 * _ROUNDING * (max(top, bottom) + self._largest_rest)
        return self._known_scale

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Scale the step -y so that it nearly minimises the convex energy whose gradient is the residual."""
        matrix, step, start = self._operator.layout.matrix, y.array, self._residual
        matrix.mat.mult(y, self._product)
        self._expected = start - self._product.array_r
        sums = [start @ step, self._expected.sum(), matrix.entries[:-1].sum(), self.linear.diagonal.sum()]
        descent, leftover, stiffness, trace = reduced(self._comm, sums)
        if stiffness > 1e-9 * trace:
            # An exact correction along the constant closes the mass budget, however loosely the rest was solved.
            step += leftover / stiffness
            if self._operator.layout.is_open:  # beside held nodes it shows in the residual, and is no nonlinearity
                self._product.array[:] = step
                matrix.mat.mult(self._product, self._spare)
                self._expected = start - self._spare.array_r

        def slope(length: float) -> float:
            self.evaluate(x.array_r - length * step)
            return -float(reduced(self._comm, [self._residual @ step])[0])

        length, value = 1.0, slope(1.0)
        if descent > 0 and not -0.5 * descent <= value <= 0.25 * descent and not self._negligible(step):
            length = _flat_point(slope, -descent, value)
            step *= length
        self._caution = (
            min(1.0, 0.25 + 2 * self._caution) if length < 0.5 else 0.25 * self._caution * (self._caution > 0.05)
        )
        self._ready = True
        return True

    def _negligible(self, step: Array) -> bool:
        """So small a step that rounding, and not the law, decides the slope."""
        return bool(reduced(self._comm, [np.vdot(step, step)])[0] < (1e-10 * self._scale()) ** 2 * self._size)

    def _judge(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        norm = norms[2]
        if not np.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_DOMAIN
        if iteration == 0:
            self._norm = self._first_norm = norm
            return _Reason.CONVERGED_FNORM_ABS if norm == 0 else _Reason.ITERATING
        if self._operator.flow.frozen is not None or self._converged(norm):
            return _Reason.CONVERGED_SNORM_RELATIVE
        return _Reason.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else _Reason.ITERATING

    def _converged(self, norm: float) -> bool:
        ksp, layout, count = self.linear.ksp, self._operator.layout, self._unknowns.scalar_count
        self.linear.note_solve(float(np.max(ksp.getConvergenceHistory()[:1], initial=0.0)))
        residual, loads = self._residual, self.stage.loads
        step = self._unknowns.pick(self.state)[:count] - self._start[:count]
        surprise = residual if self._expected is None else residual - self._expected
        throughput = loads.inflow + loads.outflow + np.abs(self.evaluation.residual[layout.fixed]).sum()
        if not layout.is_open:
            throughput += np.abs(
                self._unknowns.collect(self.stage.shift * self.evaluation.stored + self.stage.past)
            ).sum()
        sums = reduced(
            self._comm, [np.vdot(step, step), np.vdot(surprise, surprise), residual[:count].sum(), throughput]
        )
        size, scale = (sums[0] / self._size) ** 0.5, self._scale()
        nonlinearity, reduction = sums[1] ** 0.5 / self._norm, norm / self._norm
        self._norm, self._nonlinearity = norm, nonlinearity * min(reduction, 1.0)
        if self._iteration == 0:
            self._first_nonlinearity = nonlinearity
        self._iteration += 1

        unsolved = 0.0 if self._expected is None or self.linear.exact else ksp.getResidualNorm() / self._size**0.5
        unsolved /= 2 * self._linear_share()
        allowed = max(self.tolerance * scale, self._resolution)
        small = size**2 <= 0.1 * allowed * scale
        accurate = small and nonlinearity < 0.5 and unsolved + 2 * nonlinearity * size <= allowed
        balanced = abs(sums[2]) <= self.tolerance * sums[3]
        stalled = self._urgent and reduction > 0.5  # rounding keeps the budget from closing any better
        slight = allowed if norm < 1e-8 * self._first_norm else max(0.01 * allowed, self._resolution)
        still = size <= slight and unsolved <= allowed
        if (balanced and accurate) or (still and (balanced or stalled)):
            return True
        self._urgent = accurate or still or not ksp.getIterationNumber()
        return self._at_rounding(residual)

    def _at_rounding(self, residual: Array) -> bool:
        """Whether no equation could be satisfied better in floating point."""
        unknowns, rest = self._unknowns, self._operator.layout.rest
        sizes = np.abs(self.state)
        sizes[: np.size(rest)] += np.abs(rest) * bool(self._operator.case.gravity)
        noise = np.abs(self.linear.diagonal) * (unknowns.pick(sizes) + 1e-3 * self._scale())
        noise += unknowns.collect(np.abs(self.stage.shift * self.evaluation.stored) + np.abs(self.stage.loads.by_slot))
        count = unknowns.scalar_count
        noise[:count] *= 4
        noise[count:] = 1e3 * noise[count:].max(initial=0)
        return not reduced(self._comm, [np.count_nonzero(np.abs(residual) > _ROUNDING * noise)])[0]

    def destroy(self) -> None:
        for made in (self._product, self._spare, self.linear):
            made.destroy()


def _flat_point(slope: Callable[[float], float], at_zero: float, at_one: float) -> float:
    """Where an increasing `slope`, negative at 0, has nearly vanished. The last call is at the length returned."""
    (low, below), (length, value) = (0.0, at_zero), (1.0, at_one)
    high, above = np.inf, np.nan
    for trial in range(30):
        if value <= 0:
            low, below = length, value
        else:
            high, above = length, value
        if high == np.inf:
            length *= 4
        elif not np.isfinite(above) or (low == 0 and above > -100 * below):
            length = low + (high - low) / 8
        else:
            # Alternating with bisection keeps the secant from creeping in from one side.
            share = 0.5 if trial % 2 else min(max(below / (below - above), 0.1), 0.9)
            length = low + (high - low) * share
        value = slope(length)
        if abs(value) <= -0.25 * at_zero:
            break
    return length
