"""Which Krylov method and preconditioner suit an operator, as defaults for PETSc's options."""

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
from ..parallel import collective_errors, reduced
from ..petsc_options import Options
from .lagrange.hierarchy import interpolations
from .mixed.flux import MixedFlux
from .mixed.two_point_pc import PREFIX, TwoPointPC

_DIRECT_BELOW = 500  # unknowns
_PARALLEL_DIRECT_ABOVE = 10_000  # unknowns; below it, every rank factors its own copy
_LEAST_SHARE = 500  # unknowns a rank; geometric multigrid stops at the first level with fewer, where messages dominate
_GATHERED_SHARE = 2000  # unknowns for each rank that this level is then gathered on; one rank alone factors it
_SMOOTH_CONTRAST = 10  # of conductance, up to which a box's coarser grids, or aggressive coarsening, serve
_MOST_ITERATIONS = 1000
_MOST_GEOMETRIC_ITERATIONS = 100  # after which algebraic multigrid takes over

# A forward sweep down and a backward one up keep the cycle symmetric at half the cost of symmetric sweeps.
_GAUSS_SEIDEL = {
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
_SCHUR_COMPLEMENT = {
    "ksp_type": "fgmres",
    "ksp_gmres_restart": 60,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_momentum_ksp_type": "preonly",
    "fieldsplit_momentum_pc_type": "sor",
}

# No cell of the Raviart-Thomas method is coupled to another, so this eliminates them exactly.
_CONDENSED = {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_cells_ksp_type": "preonly",
    "fieldsplit_cells_pc_type": "jacobi",
    "fieldsplit_faces_ksp_type": "preonly",
}
_LEAST_ORTHOGONALITY = 0.1  # see MixedFlux.orthogonality; below it, two-point fluxes are too far off to precondition

# On linear triangles in smooth rock this takes 1.4 times the cycles at half the cost each, and a third of the set-up.
_AGGRESSIVE_COARSENING = {"pc_hypre_boomeramg_agg_nl": 1, "pc_hypre_boomeramg_agg_num_paths": 2}

# Flat cells that are skewed or warped couple their faces with either sign. On a faulted field model, classical
# coarsening took a ninth of the iterations of HMIS.
_SKEWED_CELLS = {"coarsen_type": "Falgout", "interp_type": "classical", "P_max": 0, "strong_threshold": 0.5}
# Those couplings are large beside the diagonal, so l1 smoothing all but stops at a rank's edge, and took ten times the
# iterations. Plain sweeps act between ranks as Jacobi's method does, and need its damping.
_SKEWED_DAMPING = 0.65
_SKEWED_CELLS |= {"relax_type_down": "SOR/Jacobi", "relax_type_up": "backward-SOR/Jacobi"}


class Preconditioner:
    """Sets up a KSP's PC and gives `mat`, the matrix that the PC is built from. Everything is collective.

    PETSc builds the PC anew only after `refresh`, so it may lag behind the Jacobian.
    """

    def __init__(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> None:
        self._operator, self._domain, self._ksp, self._options = operator, operator.domain, ksp, options
        self.geometric = False  # multigrid by our own choice, which `use_algebraic_multigrid` may revise
        options.defaults |= {
            "ksp_type": "cg" if operator.symmetric else "gmres",
            "ksp_max_it": _MOST_ITERATIONS,
            "pc_use_amat": False,  # a cycle that mixed the new matrix with its old levels could be indefinite
        }
        self._two_point: TwoPointPC | None = None
        options.defaults |= self._choose(options.given.get("pc_type"))
        if self._two_point:
            self.mat: PETSc.Mat = self._domain.matrix.mat
            with options.applied():
                self._two_point.read_options()
        else:
            jacobian = self._domain.matrix
            copies_it = (options.defaults | options.given).get("pc_type") == "hypre"
            self._entries = jacobian.entries if copies_it else np.zeros(len(jacobian.entries))
            self.mat = jacobian.wrap(self._entries)

    def refresh(self, scale: float, finite: bool) -> None:
        """Bring `mat` up to date with the Jacobian, whose entries have already been multiplied by `scale`."""
        if self._two_point is None:
            self._entries[:] = self._domain.matrix.entries
            self.mat.assemble()
        elif finite:
            with self._options.applied():
                self._two_point.refresh(scale)
        else:
            self._two_point.clear()

    def use_algebraic_multigrid(self) -> None:
        """Point smoothers on geometric levels fail on stretched cells and in anisotropic rock."""
        for name in [name for name in self._options.defaults if name.startswith(("mg_", "pc_mg_"))]:
            del self._options.defaults[name]
        self._options.defaults |= algebraic_multigrid(self._domain.mesh)
        with self._options.applied():
            self._ksp.getPC().setFromOptions()
        self._ksp.setTolerances(max_it=int(self._options.given.get("ksp_max_it", _MOST_ITERATIONS)))
        self.geometric = False

    def destroy(self) -> None:
        if self._two_point:
            self._two_point.release()
        else:
            self.mat.destroy()

    def _choose(self, asked: str | None) -> dict[str, Any]:
        """The defaults that go with the -pc_type that the user `asked` for, or with none."""
        domain, ranks = self._domain, self._domain.comm.size
        small = domain.unknowns.total <= _DIRECT_BELOW or (domain.mesh.dimension == 1 and ranks == 1)
        if domain.continuous and asked in (None, "fieldsplit"):
            return self._schur_complement()
        if asked is None and small:
            return direct(ranks)
        if domain.hybrid and asked in (None, "hypre") and self._is_skewed():
            if _has("hypre"):
                skewed = _SKEWED_CELLS | ({"outer_relax_weight_all": _SKEWED_DAMPING} if ranks > 1 else {})
                return algebraic_multigrid(domain.mesh) | {f"pc_hypre_boomeramg_{k}": v for k, v in skewed.items()}
            if asked is None and domain.mesh.listed_faces:  # GAMG stalls too, and such grids are thin enough to factor
                return direct(ranks, large=True)
        if domain.hybrid and asked is None:
            return self._two_point_fluxes()
        if domain.hybrid and asked == "fieldsplit":
            return self._condensed()
        if (
            not domain.hybrid
            and asked in (None, "mg")
            and (defaults := self._geometric_multigrid(forced=asked == "mg"))
        ):
            return defaults
        algebraic = algebraic_multigrid(domain.mesh)
        if algebraic["pc_type"] == "hypre" and self._is_smooth_on_triangles():
            algebraic |= _AGGRESSIVE_COARSENING
        return algebraic if asked in (None, algebraic["pc_type"]) else {}

    def _is_smooth_on_triangles(self) -> bool:
        mesh = self._domain.mesh
        is_linear = mesh.degree == 1 and not self._domain.hybrid and all(b.shape == "triangle" for b in mesh.blocks)
        return is_linear and self._contrast() < _SMOOTH_CONTRAST

    def _is_skewed(self) -> bool:
        flow, comm = self._operator.flow, self._domain.comm
        assert isinstance(flow, MixedFlux)
        return bool(comm.allreduce(flow.orthogonality(), MPI.MIN) < _LEAST_ORTHOGONALITY)

    def _schur_complement(self) -> dict[str, Any]:
        unknowns, comm = self._domain.unknowns, self._domain.comm
        is_potential = np.zeros(unknowns.count, bool)
        is_potential[unknowns.potentials] = True
        self._split({"momentum": ~is_potential, "potential": is_potential})
        large = unknowns.total > _PARALLEL_DIRECT_ABOVE
        return _SCHUR_COMPLEMENT | direct(comm.size, "fieldsplit_potential_", large)

    def _two_point_fluxes(self) -> dict[str, Any]:
        pc, self._two_point = self._ksp.getPC(), TwoPointPC(self._operator)
        pc.setType("python")
        pc.setPythonContext(self._two_point)
        on_cells = algebraic_multigrid(self._domain.mesh, PREFIX, is_m_matrix=True)
        return {"pc_type": "python", f"{PREFIX}ksp_type": "preonly"} | on_cells

    def _condensed(self) -> dict[str, Any]:
        domain = self._domain
        is_cell = domain.unknowns.pick(np.arange(domain.unknowns.dofs) < domain.space.storing)
        self._split({"cells": is_cell, "faces": ~is_cell})
        return _CONDENSED | algebraic_multigrid(domain.mesh, "fieldsplit_faces_")

    def _split(self, fields: dict[str, Array]) -> None:
        """Each field is a mask of this rank's equations."""
        pc, first = self._ksp.getPC(), self._domain.unknowns.first
        pc.setType("fieldsplit")
        for name, mask in fields.items():
            rows = PETSc.IS().createGeneral((first + np.flatnonzero(mask)).astype(PETSc.IntType), self._domain.comm)
            pc.setFieldSplitIS((name, rows))
            rows.destroy()

    def _geometric_multigrid(self, forced: bool) -> dict[str, Any]:
        """Empty if the mesh has no coarser levels."""
        matrices = self._interpolations(forced)
        if not matrices:
            return {}
        pc, coarsest = self._ksp.getPC(), matrices[-1].getSize()[1]
        pc.setType("mg")
        pc.setMGLevels(len(matrices) + 1)
        for level, matrix in enumerate(reversed(matrices), 1):
            pc.setMGInterpolation(level, matrix)
            matrix.destroy()
        self.geometric = not forced
        defaults: dict[str, Any] = {"pc_type": "mg", "pc_mg_galerkin": "both"}
        if self.geometric:
            defaults["ksp_max_it"] = _MOST_GEOMETRIC_ITERATIONS
        if not self._options.any_given("mg_levels_"):
            defaults |= _GAUSS_SEIDEL
        return defaults | self._coarse_solver(coarsest)

    def _coarse_solver(self, unknowns: int) -> dict[str, Any]:
        """PCTELESCOPE gathers a coarsest level that has too little work for all the ranks."""
        ranks, prefix, options = self._domain.comm.size, "mg_coarse_", {}
        reduction = ranks // min(1 + unknowns // _GATHERED_SHARE, ranks)
        if reduction > 1 and not self._options.any_given("mg_coarse_pc_", "mg_coarse_redundant_"):
            telescope = {"pc_type": "telescope", "pc_telescope_reduction_factor": reduction, "ksp_type": "preonly"}
            telescope |= {"pc_telescope_ignore_dm": True, "telescope_ksp_type": "preonly"}
            options = {prefix + name: value for name, value in telescope.items()}
            ranks, prefix = ranks // reduction, "mg_coarse_telescope_"
        if unknowns < _GATHERED_SHARE:
            return options | direct(ranks, prefix)
        return options | algebraic_multigrid(self._domain.mesh, prefix)

    def _interpolations(self, forced: bool) -> list[PETSc.Mat]:
        domain = self._domain
        mesh, coarsenings = domain.mesh, iter(domain.mesh.coarsenings)
        if mesh.box and (forced or self._contrast() < _SMOOTH_CONTRAST):
            spacing = (domain.bounds[1] - domain.bounds[0]) / mesh.box
            own, simplices = mesh.nodes.ids[: mesh.nodes.owned], mesh.blocks[0].shape in SIMPLICES
            coarsenings = chain(coarsenings, box_coarsenings(own, mesh.box, spacing.tolist(), simplices))
        coarsest = min(_LEAST_SHARE * domain.comm.size, max(domain.unknowns.total - 1, _DIRECT_BELOW))
        return interpolations(domain.unknowns, coarsenings, coarsest)

    def _contrast(self) -> float:
        least, greatest = conductance_range(self._operator)
        return greatest / least


def conductance_range(operator: Operator) -> tuple[float, float]:
    """The least and the greatest conductance at rest, over all ranks. Collective."""
    with collective_errors(operator.domain.comm):
        least, greatest = operator.flow.conductance_range(0.0)
    least, greatest = reduced(operator.domain.comm, [-least, greatest], MPI.MAX)
    return -least, greatest


def algebraic_multigrid(mesh: Mesh, prefix: str = "", is_m_matrix: bool = False) -> dict[str, Any]:
    """hypre's BoomerAMG, or GAMG without hypre."""
    options: dict[str, Any] = {"pc_type": "gamg", "pc_gamg_threshold": 0.02, "pc_gamg_reuse_interpolation": False}
    options |= {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
    if _has("hypre"):
        # Other elements, once stretched, have couplings that only a high threshold tells from the strong ones.
        shapes = {block.shape for block in mesh.blocks}
        plain = is_m_matrix or (mesh.degree == 1 and shapes <= {"interval", "triangle"})
        boomer = {
            "coarsen_type": "HMIS",
            "interp_type": "ext+i",
            "P_max": 4 if mesh.dimension != 3 else 3 if is_m_matrix else 2,
            "strong_threshold": 0.25 if plain else 0.7 if mesh.dimension == 3 else 0.6,
            "relax_type_down": "l1-Gauss-Seidel",
            "relax_type_up": "backward-l1-Gauss-Seidel",
            "no_CF": True,
        }
        options = {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{name}": value for name, value in boomer.items()}
    return {prefix + name: value for name, value in options.items()}


def direct(ranks: int, prefix: str = "", large: bool = False) -> dict[str, Any]:
    """LU: of a copy on each rank or, if the system is `large`, by a parallel package."""
    options = {"ksp_type": "preonly", "pc_type": "lu" if ranks == 1 else "redundant"}
    packages = [name for name in ("mumps", "superlu_dist") if _has(name)]
    if large and ranks > 1 and packages:
        options |= {"pc_type": "lu", "pc_factor_mat_solver_type": packages[0]}
    return {prefix + name: value for name, value in options.items()}


def _has(package: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(package))
