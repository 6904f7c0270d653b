"""The linear solver: which preconditioner suits the problem, and when to build it anew."""

from itertools import chain
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array
from ..mesh.boxes import box_coarsenings
from ..mesh.cells import SIMPLICES
from ..mesh.distributed import Mesh
from ..model.operator import Operator
from ..parallel import agreed, reduced
from .hierarchy import interpolations
from .options import Options

_DIRECT_BELOW = 500  # unknowns
_SMOOTH_CONTRAST = 10  # of conductance, up to which a box's coarser grids serve
_SLOW_MULTIGRID = 8  # of `understatement`, or about 7 iterations a digit, past which algebraic multigrid takes over
_MOST_ITERATIONS = 1000
_DRIFT = 2.5  # of a diagonal entry, past which the preconditioner is stale


def _has(package: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(package))


def _algebraic(mesh: Mesh, prefix: str = "") -> dict[str, Any]:
    options: dict[str, Any] = {"pc_type": "gamg", "pc_gamg_threshold": 0.02, "pc_gamg_reuse_interpolation": False}
    options |= {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
    if _has("hypre"):
        # Other elements, once stretched, have couplings that only a high threshold tells from the strong ones.
        plain = mesh.degree == 1 and all(block.shape in ("interval", "triangle") for block in mesh.blocks)
        boomer = {
            "coarsen_type": "HMIS",
            "interp_type": "ext+i",
            "P_max": 2 if mesh.dimension == 3 else 4,
            "strong_threshold": 0.25 if plain else 0.7 if mesh.dimension == 3 else 0.6,
            "relax_type_down": "l1-Gauss-Seidel",
            "relax_type_up": "backward-l1-Gauss-Seidel",
            "no_CF": True,
        }
        options = {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{name}": value for name, value in boomer.items()}
    return {prefix + name: value for name, value in options.items()}


def _direct(ranks: int, prefix: str = "", large: bool = False) -> dict[str, Any]:
    options = {"ksp_type": "preonly", "pc_type": "lu" if ranks == 1 else "redundant"}
    packages = [name for name in ("mumps", "superlu_dist") if _has(name)]
    if large and ranks > 1 and packages:
        options |= {"pc_type": "lu", "pc_factor_mat_solver_type": packages[0]}
    return {prefix + name: value for name, value in options.items()}


# A forward sweep down and a backward one up keep the cycle symmetric at half the cost of symmetric sweeps.
_GEOMETRIC = {
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "pc_mg_distinct_smoothup": True,
    **{
        f"mg_levels_{way}{name}": value
        for way, sweep in (("", "forward"), ("up_", "backward"))
        for name, value in {
            "ksp_type": "richardson",
            "ksp_max_it": 1,
            "ksp_norm_type": "none",
            "pc_type": "sor",
            f"pc_sor_local_{sweep}": True,
        }.items()
    },
}

# The momentum's mass matrix is spectrally equivalent to its diagonal, so the Schur complement built on that diagonal
# is equivalent to the true one. A Laplacian is not: equal-order pairs have checkerboards that cost almost no energy.
_BLOCKS = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_momentum_ksp_type": "preonly",
    "fieldsplit_momentum_pc_type": "sor",
}


class LinearSolver:
    """Sets up a KSP for an operator. The preconditioner has its own copy of the matrix, and lasts while that does."""

    def __init__(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> None:
        self._operator, self.ksp, self._options = operator, ksp, options
        layout = operator.layout
        self._matrix, self._comm = layout.matrix, layout.comm
        self._kept_diagonal: Array | None = None
        self._best_rate, self._wasted = np.inf, 0.0
        self.diagonal = np.zeros(layout.unknowns.count)
        self.understatement = 1.0  # how far the preconditioned residual may fall short of the error
        self.geometric = False
        self._choose(options.given.get("pc_type"))
        copies_it = (options.defaults | options.given).get("pc_type") == "hypre"
        self._kept = self._matrix.entries if copies_it else np.zeros(len(self._matrix.entries))
        self.preconditioning = self._matrix.wrap(self._kept)

    def _choose(self, asked: str | None) -> None:
        layout, pc, ranks = self._operator.layout, self.ksp.getPC(), self._comm.size
        unknowns, mesh = layout.unknowns, layout.mesh
        defaults: dict[str, Any] = {"ksp_type": "cg" if self._operator.symmetric else "gmres"}
        defaults["ksp_max_it"] = _MOST_ITERATIONS
        defaults["pc_use_amat"] = False  # a cycle that mixed the new matrix with its old levels could be indefinite
        small = unknowns.total <= _DIRECT_BELOW or (mesh.dimension == 1 and ranks == 1)
        if layout.continuous and asked in (None, "fieldsplit"):
            pc.setType("fieldsplit")
            split, end = unknowns.first + unknowns.scalar_count, unknowns.first + unknowns.count
            for name, start, stop in (("momentum", split, end), ("potential", unknowns.first, split)):
                rows = PETSc.IS().createStride(stop - start, start, 1, comm=self._comm)
                pc.setFieldSplitIS((name, rows))
                rows.destroy()
            defaults |= _BLOCKS | _direct(ranks, "fieldsplit_potential_", large=unknowns.total > 20 * _DIRECT_BELOW)
        elif asked is None and small:
            defaults |= _direct(ranks)
        elif asked in (None, "mg") and (coarsest := self._set_levels(pc, forced=asked == "mg")):
            self.geometric = asked is None
            defaults["ksp_max_it"] = 100 if self.geometric else _MOST_ITERATIONS
            coarse = _direct(ranks, "mg_coarse_") if coarsest <= _DIRECT_BELOW else _algebraic(mesh, "mg_coarse_")
            smoothers = {} if self._options.any_given("mg_levels_") else _GEOMETRIC
            defaults |= {"pc_type": "mg", "pc_mg_galerkin": "both"} | smoothers | coarse
        elif asked in (None, _algebraic(mesh)["pc_type"]):
            defaults |= _algebraic(mesh)
        self._options.defaults |= defaults
        self.exact = (self._options.defaults | self._options.given)["ksp_type"] == "preonly"

    def _set_levels(self, pc: PETSc.PC, forced: bool) -> int:
        """Returns the size of the coarsest level, or 0 if there is no hierarchy."""
        layout = self._operator.layout
        mesh, coarsenings = layout.mesh, iter(layout.mesh.coarsenings)
        if mesh.box and (forced or self._contrast() < _SMOOTH_CONTRAST):
            spacing = (layout.bounds[1] - layout.bounds[0]) / mesh.box
            own, simplices = mesh.nodes.ids[: mesh.nodes.owned], mesh.blocks[0].shape in SIMPLICES
            coarsenings = chain(coarsenings, box_coarsenings(own, mesh.box, spacing.tolist(), simplices))
        matrices = interpolations(layout.unknowns, coarsenings, _DIRECT_BELOW)
        if not matrices:
            return 0
        pc.setType("mg")
        pc.setMGLevels(len(matrices) + 1)
        coarsest = matrices[-1].getSize()[1]
        for level, matrix in enumerate(reversed(matrices), 1):
            pc.setMGInterpolation(level, matrix)
            matrix.destroy()
        return coarsest

    def _contrast(self) -> float:
        with agreed(self._comm):
            least, greatest = self._operator.flow.conductance_range(0.0)
        least, greatest = reduced(self._comm, [-least, greatest], MPI.MAX)
        return greatest / -least

    def take_matrix(self) -> bool:
        """The layout's matrix has new entries. False, on every rank, if some are not finite. Collective."""
        if self.geometric and self.understatement > _SLOW_MULTIGRID:
            self._become_algebraic()
        self.diagonal = self._matrix.diagonal()
        drift = np.inf
        if self._kept_diagonal is not None and not self.exact:
            ratio = self.diagonal / np.where(self._kept_diagonal == 0, 1.0, self._kept_diagonal)
            ratio = ratio if self._kept_diagonal.all() else ratio[self._kept_diagonal != 0]
            drift = max(ratio.max(initial=1.0), 1 / max(ratio.min(initial=1.0), 1e-300))
        drift, broken = reduced(self._comm, [drift, not np.isfinite(self.diagonal.sum())], MPI.MAX)
        if broken:
            self._matrix.entries[:] = 0
            self._matrix.add_to_diagonal(np.ones(len(self.diagonal)))
        self._matrix.mat.assemble()
        # A set-up costs about as much as this many iterations.
        if not drift < _DRIFT or self._wasted > (10 if self.geometric else 20):
            self._kept[:], self._kept_diagonal = self._matrix.entries, None if broken else self.diagonal
            self.preconditioning.assemble()
            self._best_rate, self._wasted = np.inf, 0.0
        return not broken

    def note_solve(self) -> None:
        """Count the iterations of the last solve that a fresh preconditioner would have saved."""
        iterations, last_norm = self.ksp.getIterationNumber(), self.ksp.getResidualNorm()
        first_norm = np.max(self.ksp.getConvergenceHistory()[:1], initial=0.0)
        if iterations > 2 and 0 < last_norm < first_norm:
            digits = np.log10(first_norm / last_norm)
            contraction = min(10 ** (-digits / iterations), 0.98)
            condition = ((1 + contraction) / (1 - contraction)) ** 2
            self.understatement = max(1.0, condition / 4, self.understatement**0.8)
            self._best_rate = min(self._best_rate, iterations / digits)
            self._wasted += max(iterations - 1.3 * self._best_rate * digits, 0)

    def recover(self) -> bool:
        """After a failed solve, give up a default that may have caused it. False if there is none."""
        reasons, reason = PETSc.KSP.ConvergedReason, self.ksp.getConvergedReason()
        self._kept_diagonal = None
        indefinite = reason in (reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_INDEFINITE_MAT)
        if indefinite and "ksp_type" not in self._options.given:
            self._options.defaults["ksp_type"] = "gmres"
            self.ksp.setType("gmres")
            return True
        if reason < 0 and self.geometric and self.ksp.getIterationNumber():
            self._become_algebraic()
            return True
        return False

    def _become_algebraic(self) -> None:
        """Point smoothers on geometric levels fail on stretched cells and in anisotropic rock."""
        for name in _GEOMETRIC:
            self._options.defaults.pop(name, None)
        self._options.defaults |= _algebraic(self._operator.layout.mesh)
        with self._options.applied():
            self.ksp.getPC().setFromOptions()
        self.ksp.setTolerances(max_it=int(self._options.given.get("ksp_max_it", _MOST_ITERATIONS)))
        self.geometric, self._kept_diagonal, self.understatement = False, None, 1.0

    def destroy(self) -> None:
        self.preconditioning.destroy()
