"""Stopping the conjugate gradient method by the length of its last step.

The preconditioned residual estimates an iterate's error, but costs a multigrid cycle that never improves the solution.
The step that this cycle would give estimates the same error. So the method takes that step, and stops if it was short
enough, which leaves a smaller error for the same number of cycles.
"""

import numpy as np
from petsc4py import PETSc

_Reason = PETSc.KSP.ConvergedReason


class StepLengthTest:
    """A KSP's convergence test, for a zero first guess. The KSP's rtol and atol apply to the steps. Collective.

    Attributes:
        norms: Of each step of the last solve.
    """

    def __init__(self, ksp: PETSc.KSP, work: PETSc.Vec) -> None:
        """It takes over the vector `work`."""
        self._previous = work
        self.norms: list[float] = []
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setConvergenceTest(self._test)

    def _test(self, ksp: PETSc.KSP, iteration: int, residual_norm: float) -> int:
        self.norms = [*self.norms, self._step_norm(ksp.getSolution())] if iteration else []
        if not np.isfinite(residual_norm):
            return _Reason.DIVERGED_NANORINF
        if residual_norm == 0:
            self.norms.append(0.0)
        if not self.norms:
            return _Reason.ITERATING
        (relative, absolute, divergent, _), first, last = ksp.getTolerances(), self.norms[0], self.norms[-1]
        if last <= max(absolute, relative * first):
            return _Reason.CONVERGED_ATOL if last <= absolute else _Reason.CONVERGED_RTOL
        ksp.getSolution().copy(self._previous)
        return _Reason.ITERATING if last < divergent * first else _Reason.DIVERGED_DTOL

    def _step_norm(self, solution: PETSc.Vec) -> float:
        if not self.norms:
            return float(solution.norm())
        self._previous.axpy(-1.0, solution)
        return float(self._previous.norm())

    def destroy(self) -> None:
        self._previous.destroy()
