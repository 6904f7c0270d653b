"""The linear solver: the scale of the equations, and when to build the preconditioner anew.

PETSc's factorisations and smoothers call a pivot zero below an absolute 2e-14, and in SI units all of tight rock's
Jacobian lies under that. So PETSc sees every equation multiplied by `scale`. One power of two for all rows rounds
nothing, keeps the matrix symmetric, and leaves the constant in the near null space that multigrid relies on.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.preconditioner import Preconditioner
from ..model.operator import Operator
from ..parallel import reduced
from ..petsc_options import Options
from .ksp_convergence import StepLengthTest

_SCALED_PIVOT = 2.0**10  # what a new scale makes of the smallest diagonal entry
_SCALE_SLACK = 2.0**20  # how far a scale may be from the ideal one before it is changed

_STALE_DRIFT = 2.5  # the factor by which a diagonal entry may change under one preconditioner
_GEOMETRIC_SETUP_COST, _ALGEBRAIC_SETUP_COST = 10, 20  # in Krylov iterations
_RATE_SCATTER = 1.3  # by which the iterations per digit vary under a fresh preconditioner

_GOOD_CONDITION = 4.0  # of the preconditioned matrix, where multigrid works as it should
_POOR_CONDITION = 32.0  # about 7 iterations a digit; past it, algebraic multigrid replaces geometric
_SLOWEST_CONTRACTION = 0.98  # per iteration; it bounds the condition estimate
_CONDITION_MEMORY = 0.8  # the power by which an earlier estimate fades with each solve

# With one of these options, or a -pc_type, the KSP keeps PETSc's own convergence test.
_KRYLOV_CHOICES = ("ksp_type", "ksp_norm_", "ksp_pc_side", "ksp_cg_", "ksp_initial_", "ksp_guess_", "ksp_convergence_")

_DEFAULT_SIDE = -1  # PC_SIDE_DEFAULT, which petsc4py does not name
_Reason = PETSc.KSP.ConvergedReason


class LinearSolver:
    """A KSP for the operator's matrix. Everything is collective.

    Attributes:
        scale: What the matrix is multiplied by in `take_matrix`. A right-hand side must be multiplied by it too.
        diagonal, row_sums: Of the last Jacobian, before scaling.
        exact: Whether the solver is a direct one.
        error_factor: How many times the error may exceed its estimate in `last_solve`.
    """

    def __init__(self, operator: Operator, preconditioner: Preconditioner, ksp: PETSc.KSP, options: Options) -> None:
        self.ksp, self._options = ksp, options
        self._matrix, self._comm = operator.dofs.matrix, operator.domain.comm
        self.preconditioner = preconditioner
        self.preconditioning = self.preconditioner.mat
        self.exact = (options.defaults | options.given)["ksp_type"] == "preonly"
        self.scale, self.error_factor = 1.0, 1.0
        self.diagonal, self.row_sums = np.zeros((2, operator.unknowns.count))
        self._smallest_pivot, self._hidden_pivot = np.inf, preconditioner.least_hidden_pivot()
        self._diagonal_at_setup: Array | None = None
        self._best_iterations_per_digit, self._extra_iterations = np.inf, 0.0
        self._unknowns = operator.unknowns
        self._step_test: StepLengthTest | None = None
        ksp.setConvergenceHistory(2, reset=True)

    def attach(self) -> None:
        """Call it after the KSP has read its options, if we are to choose its tolerances."""
        if self.ksp.getType() == "cg" and not self._options.any_given("pc_type", *_KRYLOV_CHOICES):
            self._step_test = StepLengthTest(self.ksp, self._unknowns.create_vector())

    def last_solve(self) -> tuple[int, float, float]:
        """How many iterations lay between the first and the last estimate of its error, and those two."""
        if self._step_test and (norms := self._step_test.norms):
            return len(norms) - 1, norms[0], norms[-1]
        first = np.max(self.ksp.getConvergenceHistory()[:1], initial=0.0)
        return self.ksp.getIterationNumber(), first, self.ksp.getResidualNorm()

    def residual(self, solution: PETSc.Vec, out: PETSc.Vec) -> None:
        """That of the last solve, still scaled. The conjugate gradient method has kept it up to date."""
        if self._step_test and self.ksp.getConvergedReason() > 0:
            self.ksp.buildResidual(out)
        else:
            self._matrix.mat.mult(solution, out)
            out.aypx(-1.0, self.ksp.getRhs())

    def measure_matrix(self) -> bool:
        """Read the diagonal of a Jacobian that has just been filled. False, on every rank, if it is not finite."""
        self._matrix.exchange()
        self.diagonal, self.row_sums = self._matrix.diagonal_and_row_sums()
        sizes = np.abs(self.diagonal)
        smallest = sizes.min(initial=np.inf) or sizes[sizes > 0].min(initial=np.inf)
        smallest, finite = reduced(self._comm, [smallest, np.isfinite(sizes.sum())], MPI.MIN)
        if finite:
            self._smallest_pivot = min(smallest, self._hidden_pivot)
        return bool(finite)

    def rescale(self) -> None:
        """Suit `scale` to the last Jacobian measured. Call it only between nonlinear solves."""
        ideal = self._ideal_scale()
        if not 1 / _SCALE_SLACK < ideal / self.scale < _SCALE_SLACK:
            self.scale, self._diagonal_at_setup = ideal, None

    def _ideal_scale(self) -> float:
        return float(2 ** np.ceil(np.log2(max(_SCALED_PIVOT / self._smallest_pivot, 1.0))))

    def take_matrix(self) -> bool:
        """Scale and assemble a Jacobian that has just been filled. False, on every rank, if it is not finite."""
        self._renew_step_test()
        if self.preconditioner.geometric and self.error_factor > _POOR_CONDITION / _GOOD_CONDITION:
            self._use_algebraic_multigrid()
        finite = self.measure_matrix()
        if not finite:  # the identity lets PETSc go on to the next residual, which reports the failure
            self._matrix.entries[:] = 0
            self._matrix.add_to_diagonal(np.ones(len(self.diagonal)))
        if self.scale != 1:
            self._matrix.entries *= self.scale
        self._matrix.mat.assemble()
        if not finite or self._preconditioner_is_stale():
            self.preconditioner.refresh(self.scale, finite)
            self._diagonal_at_setup = self.diagonal.copy() if finite else None
            self._best_iterations_per_digit, self._extra_iterations = np.inf, 0.0
        return finite

    def discard_preconditioner(self) -> None:
        """Build it anew from the next Jacobian."""
        self._diagonal_at_setup = None

    def _preconditioner_is_stale(self) -> bool:
        old = self._diagonal_at_setup
        setup_cost = _GEOMETRIC_SETUP_COST if self.preconditioner.geometric else _ALGEBRAIC_SETUP_COST
        if old is None or self.exact or self._extra_iterations > setup_cost:
            return True
        ratio = self.diagonal / old if old.all() else self.diagonal[old != 0] / old[old != 0]
        drifted = ratio.max(initial=1.0) >= _STALE_DRIFT or ratio.min(initial=1.0) <= 1 / _STALE_DRIFT
        return bool(reduced(self._comm, [drifted])[0])

    def note_solve(self) -> None:
        """Learn from the last solve's rate of convergence how good the preconditioner still is.

        The condition number k follows from CG's contraction per iteration, (sqrt(k) - 1)/(sqrt(k) + 1).
        """
        self._options.are_all_read = self.exact and not self._options.given  # a factorisation has no inner solvers
        iterations, first_norm, last_norm = self.last_solve()
        if iterations <= 2 or not 0 < last_norm < first_norm:
            return
        digits = np.log10(first_norm / last_norm)
        contraction = min(10 ** (-digits / iterations), _SLOWEST_CONTRACTION)
        condition = ((1 + contraction) / (1 - contraction)) ** 2
        self.error_factor = max(1.0, condition / _GOOD_CONDITION, self.error_factor**_CONDITION_MEMORY)
        self._best_iterations_per_digit = min(self._best_iterations_per_digit, iterations / digits)
        self._extra_iterations += max(iterations - _RATE_SCATTER * self._best_iterations_per_digit * digits, 0)

    def recover(self) -> bool:
        """After a failed solve, give up a default that may have caused it. False if there is none."""
        reason, self._diagonal_at_setup = self.ksp.getConvergedReason(), None
        if reason >= 0:
            return False
        if self._ideal_scale() >= _SCALE_SLACK * self.scale:  # the Jacobian shrank during the solve
            self.rescale()
            return True
        indefinite = reason in (_Reason.DIVERGED_INDEFINITE_PC, _Reason.DIVERGED_INDEFINITE_MAT)
        if indefinite and "ksp_type" not in self._options.given:
            self._options.defaults["ksp_type"] = "gmres"
            self.ksp.setType("gmres")
            return True
        if self.preconditioner.geometric and self.ksp.getIterationNumber():
            self._use_algebraic_multigrid()
            return True
        return self.preconditioner.fall_back()

    def _use_algebraic_multigrid(self) -> None:
        self.preconditioner.use_algebraic_multigrid()
        self._diagonal_at_setup, self.error_factor = None, 1.0

    def _renew_step_test(self) -> None:
        """It suits CG alone, and `recover` or the user's program may have changed the KSP since the last solve."""
        if self._step_test is None:
            return
        self._step_test.norms = []
        if self.ksp.getType() != "cg" or self.ksp.getInitialGuessNonzero():
            self._step_test.destroy()
            self._step_test = None
            self.ksp.setConvergenceTest(None)
            self.ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
            self.ksp.setPCSide(_DEFAULT_SIDE)

    def destroy(self) -> None:
        if self._step_test:
            self._step_test.destroy()
        self.preconditioner.destroy()
        self.ksp.destroy()
