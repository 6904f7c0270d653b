"""A Gaussian random field of Matern's kind, as a linear map from white noise z to its values in the cells.

It solves (1 - sum(d^2/dx_i^2 / kappa_i^2)) m = z, after Lindgren, Rue and Lindstrom (2011). That is done on a periodic
lattice round the mesh, and interpolated. So the field is the same on any cells, and has no artefacts at boundaries.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..parallel import Comm

# By the number of axes: kappa times the distance at which the correlation has fallen to 1/e. In three it would be
# 1, but the lattice smooths so rough a field.
_REACH = {1: 2.146, 2: 1.658, 3: 1.2}
_NODES_PER_LENGTH, _MARGIN = 5, 3.0  # the latter in correlation lengths, across which the lattice closes on itself
_MOST_NODES_PER_CELL, _FEW_NODES = 2, 30_000
_FREQUENCIES = 64  # along an axis; enough for the covariance of neighbouring nodes


class Prior:
    """From this rank's share of the cells' `centres` (cells, axes), which are NaN where a cell takes no part.

    Everything is collective, and vectors are this rank's share.

    Attributes:
        shape, spacing: Of the lattice.
        share: This rank's nodes.
    """

    def __init__(self, comm: Comm, centres: Array, bounds: Array, lengths: Sequence[float], spread: float) -> None:
        lengths_, extents = np.array(lengths), bounds[1] - bounds[0]
        self.spacing, most = lengths_ / _NODES_PER_LENGTH, _MOST_NODES_PER_CELL * comm.allreduce(len(centres))
        while (shape := np.ceil((extents + _MARGIN * lengths_) / self.spacing) + 2).prod() > most + _FEW_NODES:
            self.spacing *= np.where(shape > shape.max() / 2, 1.1, 1.0)  # the cells could not show finer detail
        self.shape, total = tuple(shape.astype(int).tolist()), int(shape.prod())
        self.share = slice(comm.rank * total // comm.size, (comm.rank + 1) * total // comm.size)
        self._comm, self._nodes = comm, (self.share.stop - self.share.start, total)
        self._stiffness = (lengths_ / (_REACH[len(shape)] * self.spacing)) ** 2
        self._smoothing = self._helmholtz()
        self._interpolation = self._interpolating((centres - bounds[0]) / self.spacing, spread)
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(self._smoothing)
        self._ksp.setType("cg")
        self._ksp.getPC().setType("none")  # its condition number is bounded, since the spacing follows the length
        self._ksp.setTolerances(rtol=1e-12, atol=0.0, max_it=10_000)
        (self._white, self._smooth), self._in_cells = self._smoothing.createVecs(), self._interpolation.createVecLeft()

    def _matrix(self, columns: Array, values: Array) -> PETSc.Mat:
        """Both are (this rank's rows, entries of one)."""
        order, (rows, width) = np.argsort(columns, axis=1), columns.shape
        columns, values = (np.take_along_axis(each, order, axis=1).ravel() for each in (columns, values))
        csr = np.arange(rows + 1, dtype=PETSc.IntType) * width, columns.astype(PETSc.IntType), values
        return PETSc.Mat().createAIJ(((rows, PETSc.DECIDE), self._nodes), csr=csr, comm=self._comm)

    def _helmholtz(self) -> PETSc.Mat:
        places = np.array(np.unravel_index(np.arange(self.share.start, self.share.stop), self.shape))
        steps = np.eye(len(self.shape), dtype=int)
        steps = np.vstack([0 * steps[:1], steps, -steps])
        columns = np.column_stack([np.ravel_multi_index(places + each[:, None], self.shape, "wrap") for each in steps])
        stencil = np.concatenate([[1 + 2 * self._stiffness.sum()], -self._stiffness, -self._stiffness])
        return self._matrix(columns, np.broadcast_to(stencil, columns.shape))

    def _interpolating(self, places: Array, spread: float) -> PETSc.Mat:
        """Multilinear, and scaled in each cell to give it exactly that standard deviation."""
        takes_part, corners = np.isfinite(places).all(axis=1), np.array([*product((0, 1), repeat=len(self.shape))])
        firsts, within = np.divmod(np.nan_to_num(places).clip(min=0), 1)
        columns = np.column_stack(
            [np.ravel_multi_index((firsts.astype(int) + c).T, self.shape, "wrap") for c in corners]
        )
        weights = np.column_stack([np.where(corner, within, 1 - within).prod(axis=1) for corner in corners])
        counts = np.minimum(self.shape, _FREQUENCIES)
        angles = np.meshgrid(*(2 * np.pi * np.arange(count) / count for count in counts), indexing="ij", sparse=True)
        symbol = 1 + sum(2 * each * (1 - np.cos(angle)) for each, angle in zip(self._stiffness, angles, strict=True))
        by_offset = np.fft.ifftn(symbol**-2.0).real
        covariance = by_offset[tuple(np.abs(corners[:, None] - corners).T)]
        deviations = np.sqrt(((weights @ covariance) * weights).sum(axis=1))
        return self._matrix(columns, weights * (spread * takes_part / deviations)[:, None])

    def create_vector(self) -> PETSc.Vec:
        """Of white noise. The caller destroys it."""
        return self._white.duplicate()

    def field(self, white: Array) -> Array:
        self._white.array[:] = white
        self._ksp.solve(self._white, self._smooth)
        self._interpolation.mult(self._smooth, self._in_cells)
        return self._in_cells.array_r.copy()

    def transposed(self, by_cell: Array) -> Array:
        """From derivatives by the field's values to those by the white noise."""
        self._in_cells.array[:] = by_cell
        self._interpolation.multTranspose(self._in_cells, self._smooth)
        self._ksp.solve(self._smooth, self._white)
        return self._white.array_r.copy()

    def close(self) -> None:
        for made in (self._ksp, self._smoothing, self._interpolation, self._white, self._smooth, self._in_cells):
            made.destroy()
