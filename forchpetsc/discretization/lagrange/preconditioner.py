"""The continuous method's linear solver: geometric multigrid where the mesh has coarser levels."""

from itertools import chain
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...mesh.boxes import box_coarsenings
from ...mesh.cells import SIMPLICES
from ..preconditioner import DIRECT_BELOW, Preconditioner, algebraic_multigrid, direct
from .hierarchy import interpolations

_PARALLEL_DIRECT_ABOVE = 10_000  # unknowns; below it, every rank factors its own copy
_LEAST_SHARE = 500  # unknowns a rank; geometric multigrid stops at the first level with fewer, where messages dominate
_GATHERED_SHARE = 2000  # unknowns for each rank that this level is then gathered on; one rank alone factors it
_SMOOTH_CONTRAST = 10  # of conductance, up to which a box's coarser grids, or aggressive coarsening, serve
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
# On linear triangles in smooth rock this takes 1.4 times the cycles at half the cost each, and a third of the set-up.
_ON_TRIANGLES = {"pc_hypre_boomeramg_agg_nl": 1, "pc_hypre_boomeramg_agg_num_paths": 2}
# The 27-point stencil is wide enough that this takes hardly more cycles, even in SPE10's rock.
_ON_BRICKS = {"pc_hypre_boomeramg_agg_nl": 1, "pc_hypre_boomeramg_P_max": 4}


class GalerkinPreconditioner(Preconditioner):
    def defaults(self, asked: str | None) -> dict[str, Any]:
        if self._operator.unknowns.has_momentum and asked in (None, "fieldsplit"):
            return self._schur_complement()
        wants_levels = asked == "mg" or (asked is None and not self.is_small and not self._operator.aquifer)
        if wants_levels and (defaults := self._geometric_multigrid(forced=asked == "mg")):
            return defaults
        defaults = super().defaults(asked)
        return defaults | self._aggressive_coarsening() if defaults.get("pc_type") == "hypre" else defaults

    def least_hidden_pivot(self) -> float:
        """With continuous momentum the conductance K is off the diagonal. The Schur complement has K V / L^2."""
        if not self._operator.unknowns.has_momentum:
            return np.inf
        length = float(np.max(self._domain.bounds[1] - self._domain.bounds[0]))
        return self._operator.flow.conductance_range()[0] * self._domain.volume() / length**2 or np.inf

    def _aggressive_coarsening(self) -> dict[str, Any]:
        """BoomerAMG's options for it, on the meshes where it pays."""
        mesh = self._domain.mesh
        if self._operator.aquifer or mesh.degree > 1:
            return {}
        shapes = {block.shape for block in mesh.blocks}
        if shapes == {"triangle"} and self._contrast() < _SMOOTH_CONTRAST:
            return _ON_TRIANGLES
        return _ON_BRICKS if mesh.box and shapes == {"hexahedron"} and self._operator.case.time.steady else {}

    def _schur_complement(self) -> dict[str, Any]:
        unknowns, comm = self._operator.unknowns, self._domain.comm
        is_potential = np.zeros(unknowns.count, bool)
        is_potential[unknowns.potentials] = True
        self._split({"momentum": ~is_potential, "potential": is_potential})
        large = unknowns.total > _PARALLEL_DIRECT_ABOVE
        return _SCHUR_COMPLEMENT | direct(comm.size, "fieldsplit_potential_", large)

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
        coarsest = min(_LEAST_SHARE * domain.comm.size, max(self._operator.unknowns.total - 1, DIRECT_BELOW))
        return interpolations(self._operator.unknowns, coarsenings, coarsest)

    def _contrast(self) -> float:
        least, greatest = self._operator.flow.conductance_range()
        return greatest / least
