"""The two-point method's linear solver: algebraic multigrid on the connections alone."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ..preconditioner import Preconditioner, algebraic_multigrid, direct
from .flux import TwoPointFlux

# One level of aggressive coarsening pays where there are few solves. On SPE10 it takes 13 cycles for 9, but 2.0 s
# of set-up for 3.4 s, and 270 MB for 410 MB.
_AGGRESSIVE = {"pc_hypre_boomeramg_agg_nl": 1, "pc_hypre_boomeramg_coarsen_type": "PMIS"}


class TwoPointPreconditioner(Preconditioner):
    """With inertia the Jacobian has three times the entries, of either sign. Its part that holds the flow along the
    faces fixed is an M-matrix, and the hierarchy is built from that."""

    _narrow: Array | None = None  # which of the Jacobian's entries are in that part

    def defaults(self, asked: str | None) -> dict[str, Any]:
        if asked is None and self.is_small:
            return direct(self._domain.comm.size)
        options = algebraic_multigrid(self._domain.mesh, is_m_matrix=True)
        if options["pc_type"] == "hypre" and self._operator.case.time.steady and self._domain.mesh.dimension == 3:
            options |= _AGGRESSIVE
        return options if asked in (None, options["pc_type"]) else {}

    def make_matrix(self) -> PETSc.Mat:
        flow, options = self._operator.flow, self._options.defaults | self._options.given
        assert isinstance(flow, TwoPointFlux)
        if not flow.inertia or options.get("pc_type") not in ("hypre", "gamg"):
            return super().make_matrix()
        jacobian, wide = self._operator.dofs.matrix, {id(each) for each in flow.inertia.couplings}
        couplings = [each for term in self._operator.terms for each in term.couplings if id(each) not in wide]
        self._narrow = jacobian.places_filled_by(couplings)
        self._entries = np.zeros(len(self._narrow))
        return jacobian.wrap(self._entries, self._narrow)

    def refresh(self, scale: float, finite: bool) -> None:
        flow, jacobian = self._operator.flow, self._operator.dofs.matrix
        if self._narrow is None:
            return super().refresh(scale, finite)
        self._entries[:] = jacobian.entries[self._narrow]
        if finite:
            assert isinstance(flow, TwoPointFlux)
            kept, jacobian.entries[:] = jacobian.entries.copy(), 0
            flow.add_gradient_slopes(jacobian)
            jacobian.exchange()
            self._entries -= scale * jacobian.entries[self._narrow]
            jacobian.entries[:] = kept
        self.mat.assemble()
