"""The least change of the rates through inner faces that balances every cell."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.preconditioner import algebraic_multigrid
from ..errors import SolverError
from ..parallel import offset_and_total
from ..petsc_options import Options
from .grid import Grid

_PREFIX = "pathlines_"
_TOLERANCE = 1e-5  # of the imbalance that is left, relative to that which there was
_ROUNDING = 1e-9  # of the rates; a smaller imbalance is left as it is
# The boundary's rates are all given, which leaves the level of p free. This share of the diagonal pins it.
_SHIFT = 1e-12


class Projection:
    """Each row of G joins two cells of a face, with the root of their conductance in series. The change of the rate
    between them is that root times G p, where G'G p is each cell's imbalance. Everything is collective."""

    def __init__(self, grid: Grid, conductances: Array) -> None:
        """`conductances` are extended, from each half-face to its cell's middle."""
        self._grid, comm, links, count = grid, grid.comm, grid.links, len(grid.cells.ids)
        is_first = np.zeros(len(links.members), bool)
        is_first[links.starts[:-1]] = True
        self._others = links.members[~is_first]
        self._firsts = links.members[links.starts[:-1]].repeat(np.diff(links.starts) - 1)
        with np.errstate(divide="ignore"):
            self._roots = (1 / conductances[self._firsts] + 1 / conductances[self._others]) ** -0.5
        self._roots /= comm.allreduce(self._roots.max(initial=0.0), MPI.MAX) or 1.0

        numbers = grid.extended((offset_and_total(comm, count)[0] + grid.cells.owners).astype(PETSc.IntType))
        one, other = numbers[self._others], numbers[self._firsts]
        signed = np.where(one < other, self._roots, -self._roots)
        csr = (
            np.arange(0, 2 * len(one) + 1, 2, dtype=PETSc.IntType),
            np.column_stack([np.minimum(one, other), np.maximum(one, other)]).ravel(),
            np.column_stack([signed, -signed]).ravel(),
        )
        self._gradient = PETSc.Mat().createAIJ(((len(one), None), (count, None)), csr=csr, comm=comm)
        self._matrix = self._gradient.transposeMatMult(self._gradient)
        self._levels, self._changes = self._gradient.createVecs()
        self._imbalances = self._matrix.getDiagonal()
        self._is_joined = self._imbalances.array_r > 0
        self._imbalances.array[:] = np.where(self._is_joined, _SHIFT * self._imbalances.array_r, 1.0)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._matrix.setDiagonal(self._imbalances, PETSc.InsertMode.ADD_VALUES)

        self._ksp, self._options = PETSc.KSP().create(comm), Options({})
        self._ksp.setOptionsPrefix(_PREFIX)
        self._ksp.setOperators(self._matrix)
        self._options.defaults |= algebraic_multigrid(grid.domain.mesh, _PREFIX, is_m_matrix=True)
        self._options.defaults |= {f"{_PREFIX}ksp_type": "cg", f"{_PREFIX}ksp_norm_type": "unpreconditioned"}
        with self._options.applied():
            self._ksp.setFromOptions()

    def correct(self, rates: Array, taken: Array) -> None:
        """Change extended rates so that each cell's sum to minus what is `taken` from it in other ways."""
        grid, owners = self._grid, self._grid.cells.owners
        own = rates[: len(owners)]
        self._imbalances.array[:] = np.where(self._is_joined, -taken - np.bincount(owners, own, len(taken)), 0.0)
        size = np.sqrt(grid.comm.allreduce(float(own @ own)))
        if not self._imbalances.norm() > _ROUNDING * size:
            return
        self._ksp.setTolerances(rtol=_TOLERANCE, atol=_ROUNDING * size, max_it=500)
        with self._options.applied():
            self._ksp.solve(self._imbalances, self._levels)
        if self._ksp.getConvergedReason() < 0:
            raise SolverError(
                "The rates through the faces, which the particles follow, could not be balanced in each cell. Set "
                'discretization.method = "raviart-thomas", whose rates need no balancing.'
            )
        self._gradient.mult(self._levels, self._changes)
        changes = self._roots * self._changes.array_r
        rates[self._others] += changes
        rates -= np.bincount(self._firsts, changes, len(rates))
        grid.share(rates)

    def destroy(self) -> None:
        for made in (self._ksp, self._matrix, self._gradient, self._levels, self._changes, self._imbalances):
            made.destroy()
