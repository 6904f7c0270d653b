"""The Raviart-Thomas method's linear solver: multigrid on two-point fluxes, unless the cells are too skewed."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..preconditioner import Preconditioner, algebraic_multigrid, direct, has_package
from .flux import MixedFlux
from .two_point_pc import PREFIX, TwoPointPC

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

# Flat cells that are skewed or warped couple their faces with either sign. On a faulted field model, classical
# coarsening took a ninth of the iterations of HMIS.
_SKEWED_CELLS = {"coarsen_type": "Falgout", "interp_type": "classical", "P_max": 0, "strong_threshold": 0.5}
# Those couplings are large beside the diagonal, so l1 smoothing all but stops at a rank's edge, and took ten times the
# iterations. Plain sweeps act between ranks as Jacobi's method does, and need its damping.
_SKEWED_DAMPING = 0.65
_SKEWED_CELLS |= {"relax_type_down": "SOR/Jacobi", "relax_type_up": "backward-SOR/Jacobi"}


class MixedPreconditioner(Preconditioner):
    _two_point: TwoPointPC | None = None

    def defaults(self, asked: str | None) -> dict[str, Any]:
        mesh, ranks = self._domain.mesh, self._domain.comm.size
        if asked is None and self.is_small:
            return direct(ranks)
        if asked in (None, "hypre") and self._is_skewed():
            if has_package("hypre"):
                skewed = _SKEWED_CELLS | ({"outer_relax_weight_all": _SKEWED_DAMPING} if ranks > 1 else {})
                return algebraic_multigrid(mesh) | {f"pc_hypre_boomeramg_{k}": v for k, v in skewed.items()}
            if asked is None and mesh.listed_faces:  # GAMG stalls too, and such grids are thin enough to factor
                return direct(ranks, large=True)
        if asked is None:
            return self._two_point_fluxes()
        return self._condensed() if asked == "fieldsplit" else super().defaults(asked)

    def make_matrix(self) -> PETSc.Mat:
        if not self._two_point:
            return super().make_matrix()
        with self._options.applied():
            self._two_point.read_options()
        return self._operator.dofs.matrix.mat

    def refresh(self, scale: float, finite: bool) -> None:
        if not self._two_point:
            super().refresh(scale, finite)
        elif finite:
            with self._options.applied():
                self._two_point.refresh(scale)
        else:
            self._two_point.clear()

    def destroy(self) -> None:
        if self._two_point:
            self._two_point.release()
        else:
            super().destroy()

    def _is_skewed(self) -> bool:
        flow, comm = self._operator.flow, self._domain.comm
        assert isinstance(flow, MixedFlux)
        return bool(comm.allreduce(flow.orthogonality(), MPI.MIN) < _LEAST_ORTHOGONALITY)

    def _two_point_fluxes(self) -> dict[str, Any]:
        pc, self._two_point = self._ksp.getPC(), TwoPointPC(self._operator)
        pc.setType("python")
        pc.setPythonContext(self._two_point)
        on_cells = algebraic_multigrid(self._domain.mesh, PREFIX, is_m_matrix=True)
        return {"pc_type": "python", f"{PREFIX}ksp_type": "preonly"} | on_cells

    def _condensed(self) -> dict[str, Any]:
        domain = self._domain
        is_cell = self._operator.unknowns.pick(np.arange(self._operator.unknowns.dofs) < domain.space.storing)
        self._split({"cells": is_cell, "faces": ~is_cell})
        return _CONDENSED | algebraic_multigrid(domain.mesh, "fieldsplit_faces_")
