"""SNES's callbacks: the residual, the Jacobian, the line search and the test of convergence."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..model.operator import Evaluation, Operator
from ..parallel import reduced
from ..petsc_options import Options
from ..terms.term import GivenState, Linearization, Stage
from .convergence import Convergence, Iterate
from .differenced_jacobian import DifferencedJacobian, asks_for_differences
from .line_search import accepts_full_step, bounded_length, cycle_breaker, step_length
from .linear import LinearSolver

_Reason = PETSc.SNES.ConvergedReason
_RESIDUAL, _JACOBIAN = PETSc.Log.Event("FlowResidual"), PETSc.Log.Event("FlowJacobian")
_MOST_STEADY_ITERATIONS, _MOST_TRANSIENT_ITERATIONS = 100, 50  # a time step can be cut instead
_VANISHING = 1e-140  # a residual whose square would soon underflow
_SINGULAR = 1e-9  # of the Jacobian's trace: a sum of all entries below it may be rounding
_NEAR_INFLOW = 0.02  # of the mass that terms which may feed back carry: a residual below it gets their exact slope
_WETTING_FORCING = 1e-3  # the loosest under a water table, where a linear solve's error wets and dries cells

_SHORT_STEP = 0.5  # a length below which the next Jacobian blends Newton with Picard
_PICARD_START, _PICARD_GROWTH, _PICARD_DECAY, _PICARD_NEGLIGIBLE = 0.25, 2.0, 0.25, 0.05


class Newton:
    """Solves one stage at a time. `state` and `evaluation` are those of the last iterate, and are not scaled."""

    def __init__(self, operator: Operator, snes: PETSc.SNES, linear: LinearSolver, options: Options) -> None:
        self._operator, self._snes, self._options = operator, snes, options
        self._unknowns, self._comm = operator.unknowns, operator.domain.comm
        self.linear = linear
        self.convergence = Convergence(operator, self.linear)
        self.error: Exception | None = None  # raised in a callback on this rank
        self._product = self._unknowns.create_vector()
        self._has_scale = False
        self._differenced: DifferencedJacobian | None = None

        # Whatever the user's options choose replaces our own way of doing it.
        default_search = not options.any_given("snes_type", "snes_linesearch_", "snes_mf", "snes_fd")
        self._own_search = default_search and not operator.unknowns.has_momentum
        self._own_forcing = not options.any_given("ksp_rtol", "ksp_atol")
        self._own_test = not options.any_given("snes_rtol", "snes_atol", "snes_stol", "snes_type", "snes_convergence_")
        self._feeding_back = [term for term in operator.outer if term.may_feed_back]
        # One evaluation of the law then serves a stage's first residual and its first Jacobian.
        self._linearises_at_once = self._own_search and not (self._feeding_back or options.any_given("snes_lag_"))
        self._has_water_table = operator.water_table is not None
        self._restraining = [term for term in operator.terms if term.restrains]
        self.was_revised = False  # whether a solve has been broken off, since cells left or joined the equations
        steady = operator.case.time.steady or operator.case.time.steady_steps
        options.defaults["snes_max_it"] = _MOST_STEADY_ITERATIONS if steady else _MOST_TRANSIENT_ITERATIONS
        options.defaults |= self._line_search_defaults(default_search)
        if self._own_search and self._own_test:
            options.defaults["snes_stol"] = 0  # else SNES calls a line search that fails on a short step a success

    def _line_search_defaults(self, default_search: bool) -> dict[str, Any]:
        older = PETSc.Sys.getVersion() < (3, 24)
        if self._own_search:
            return {"snes_linesearch_type": "basic"}
        if default_search:  # the coupled system has no energy, and backtracking accepts a square-root law's see-saw
            return {"snes_linesearch_type": "l2" if older else "secant"}
        if older and self._options.given.get("snes_linesearch_type", "bt") == "bt":
            return {"snes_linesearch_maxstep": 1e300}  # the usual 1e8 is small for a potential in SI
        return {}

    @property
    def _may_wet(self) -> bool:
        return bool((water_table := self._operator.water_table) and not water_table.is_all_wet)

    def attach(self) -> None:
        """Call it after SNES has read its options."""
        if self._own_search:
            self._snes.setLineSearchPreCheck(self._search)
        if self._own_test:
            self._snes.setConvergenceTest(self._test)
        if self._own_search and self._own_test and self._own_forcing:
            self.linear.attach()
        self._absolute_tolerance = self._snes.getTolerances()[1]
        if asks_for_differences(self._options):  # the exact Jacobian still gives the scale and the tolerances
            exact = self._operator.dofs.matrix.mat
            self._differenced = DifferencedJacobian(self._snes, self._options, exact, lambda x: self.jacobian(x, exact))

    def begin(self, stage: Stage, givens: list[GivenState], guess: Array, before: Array, x: PETSc.Vec) -> None:
        """`guess` has those of the `givens` that are held, and `before` is the last step's state. Collective."""
        self.stage, self.state = stage, guess
        self.convergence.begin(stage, givens, before)
        x.array[:] = self._unknowns.pick(guess)
        self._residual_is_current = self._jacobian_is_current = False
        self._jacobian_is_finite, self._picard_weight = True, 0.0
        self._linear_residual: Array | None = None  # F - J y, which is the next residual if the equations are linear
        self._unshortened: Array | None = None  # the last step, if our line search shortened it
        if self._linearises_at_once or not self._has_scale:
            self._linearise(x)
        if not self._has_scale:  # later stages go by the Jacobian before them
            self._has_scale = self.linear.measure_matrix()
            if self._differenced is not None:
                self._differenced.suit_steps_to(self.convergence.typical_size(self._iterate))
        self.linear.rescale()
        self._snes.setTolerances(atol=self._absolute_tolerance * self.linear.scale)

    def _linearise(self, x: PETSc.Vec) -> None:
        """Have the residual and the Jacobian ready for the first iteration."""
        self.evaluate(x.array_r, with_jacobian=self._linearises_at_once)
        if not self._linearises_at_once:
            self._fill_jacobian()
        self._residual_is_current = self._jacobian_is_current = True

    def _guarded(self, work: Callable[[], Any]) -> Any:
        """An exception must not unwind one rank while the others wait in PETSc. It becomes a NaN, which all see."""
        try:
            with np.errstate(all="ignore"):
                return work()
        except Exception as error:
            self.error = self.error or error
            return None

    def evaluate(self, values: Array, with_jacobian: bool = False) -> None:
        """Make these values of the unknowns the iterate. Collective."""
        self._unknowns.spread(values, self.state)
        self._jacobian_is_current, found = False, None
        how = Linearization(lag_factor=True) if with_jacobian else None
        if self._jacobian_is_finite:
            with _JACOBIAN if with_jacobian else _RESIDUAL:
                found = self._guarded(lambda: self._operator.evaluate(self.state, self.stage, how))
        if with_jacobian and found is None:
            self._operator.dofs.matrix.entries[:] = np.nan
        self.evaluation: Evaluation = found or Evaluation(*np.full((2, len(self.state)), np.nan))
        self._iterate = Iterate(self.state, self.evaluation, self._unknowns.collect(self.evaluation.residual))

    def residual(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if not self._residual_is_current:
            self.evaluate(x.array_r)
        self._residual_is_current = False
        np.multiply(self._iterate.residual, self.linear.scale, out=f.array)

    def jacobian(self, x: PETSc.Vec, operator: PETSc.Mat) -> None:
        if not self._own_search:  # PETSc's last residual may have been at another point
            self.evaluate(x.array_r)
        if not self._jacobian_is_current:
            self._fill_jacobian()
        self._jacobian_is_current = False
        self._jacobian_is_finite = self.linear.take_matrix()
        if operator != self._operator.dofs.matrix.mat:  # matrix-free, by an option
            operator.assemble()
        if self._own_forcing and not self.linear.exact:
            relative, absolute = self.convergence.linear_tolerances(self._iterate)
            relative = min(relative, _WETTING_FORCING) if self._may_wet else relative
            self.linear.ksp.setTolerances(rtol=relative, atol=absolute if self._own_test else 0.0)

    def _fill_jacobian(self) -> None:
        how = Linearization(self._picard_weight, lag_factor=True, lag_inflow=self._lags_inflow())
        with _JACOBIAN:
            self._guarded(lambda: self._operator.fill_jacobian(self.state, self.stage, how))
        if self.error:
            self._operator.dofs.matrix.entries[:] = np.nan

    def _lags_inflow(self) -> bool:
        """Whether to take a Picard step in an inflow that grows with the pressure, as at a given velocity. Collective.

        Far from the solution the exact Jacobian may be indefinite, and lead to a second root at a negative pressure.
        """
        if not self._feeding_back:
            return False
        carried = self._guarded(lambda: np.sum([t.rates(self.state, self.stage, None) for t in self._feeding_back]))
        imbalance, carried = reduced(self._comm, [np.abs(self._iterate.residual).sum(), carried or 0.0])
        return bool(imbalance > _NEAR_INFLOW * carried)

    def _search(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Scale the step -y so that it nearly minimises the convex energy whose gradient is the residual."""
        at_zero = -float(reduced(self._comm, [self._iterate.residual @ y.array_r])[0])
        self._close_mass_budget(y)
        step, whole = y.array, self._restrain(x.array_r, y.array)
        if whole is not None:
            at_zero = -float(reduced(self._comm, [self._iterate.residual @ step])[0])

        def slope(length: float) -> float:
            self.evaluate(x.array_r - length * step)
            return -float(reduced(self._comm, [np.vdot(self._iterate.residual, step)])[0])

        length, at_one, self._unshortened = 1.0, slope(1.0), None
        is_final = accepts_full_step(at_zero, at_one) or (self._restraining and at_one <= 0)  # none may be longer
        if not is_final and not self.convergence.is_negligible(step, self._iterate):
            length = (bounded_length if self._has_water_table else step_length)(slope, at_zero, at_one)
            self._unshortened = step.copy() if length < 1 else None
            step *= length
        if self._has_water_table and (share := cycle_breaker(self._snes.getIterationNumber())) < 1:
            self._unshortened = step.copy() if self._unshortened is None else self._unshortened
            slope(share)
            step *= share
        if whole is not None:
            self._unshortened = whole
        self._picard_weight = _next_picard_weight(self._picard_weight, length)
        self._residual_is_current = True
        return True

    def _restrain(self, values: Array, step: Array) -> Array | None:
        """Let the terms shorten the step at some dofs. If any does, on any rank, returns the step as it was."""
        if not self._restraining:
            return None
        proposed, wanted = self.state.copy(), values - step
        self._unknowns.spread(wanted, proposed)
        for term in self._restraining:
            term.restrain(self.state, proposed)
        changes = wanted - self._unknowns.pick(proposed)
        if not reduced(self._comm, [changes.any()])[0]:
            return None
        whole = step.copy()
        step[:] = np.where(changes != 0, values - self._unknowns.pick(proposed), step)  # so that it ends on the limit
        return whole

    def _close_mass_budget(self, y: PETSc.Vec) -> None:
        """Add to y the constant that makes the linear residual sum to zero, however loosely y was solved for."""
        linear, held = self.linear, self._unknowns.held_equations
        linear.residual(y, self._product)
        self._linear_residual = residual = self._product.array_r * (1 / linear.scale)
        residual[held] = linear.row_sums[held] = 0  # those equations are coupled to no other
        sums = [residual.sum(), linear.row_sums.sum(), linear.diagonal.sum()]
        imbalance, stiffness, trace = reduced(self._comm, sums)
        if stiffness > _SINGULAR * trace and not self._may_wet:  # where a constant would wet dry ground
            y.shift(imbalance / stiffness)
            residual -= imbalance / stiffness * linear.row_sums
        y.array[held] = 0

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        norm = norms[2] / self.linear.scale
        if not np.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_DOMAIN
        if norm < _VANISHING:
            return _Reason.CONVERGED_FNORM_ABS
        if self.stage.darcy_gradient is not None and iteration:  # only a first guess is wanted
            return _Reason.CONVERGED_SNORM_RELATIVE
        if iteration == 0:
            self.convergence.note_first(self._iterate, norm)
            return _Reason.ITERATING
        self.linear.note_solve()
        step = snes.getSolutionUpdate().array_r if self._unshortened is None else self._unshortened
        if self.convergence.is_reached(self._iterate, norm, step, self._linear_residual):
            runaway = self.convergence.has_run_away(self._iterate)
            return _Reason.DIVERGED_DTOL if runaway else _Reason.CONVERGED_SNORM_RELATIVE
        if self._operator.layers and self._operator.layers.revise(self.state, is_solved=False):
            self.was_revised = True
            return _Reason.CONVERGED_ITS
        return _Reason.DIVERGED_MAX_IT if iteration >= snes.getTolerances()[3] else _Reason.ITERATING

    def destroy(self) -> None:
        self._product.destroy()
        self.linear.destroy()
        if self._differenced is not None:
            self._differenced.destroy()
        self._snes.destroy()  # its callbacks would keep this object, and the whole operator, in memory


def _next_picard_weight(weight: float, length: float) -> float:
    """Picard's step cannot overshoot, so its weight rises after a short step and fades after a long one."""
    if length < _SHORT_STEP:
        return min(1.0, _PICARD_START + _PICARD_GROWTH * weight)
    return _PICARD_DECAY * weight if weight > _PICARD_NEGLIGIBLE else 0.0
