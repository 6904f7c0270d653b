"""Newton's step, stopped in each cell before the slopes that gave it cease to hold."""

import numpy as np
from mpi4py import MPI

from ....arrays import Array
from ....fem.matrix import Matrix
from ....terms.term import Linearization, Stage, Term
from .conductance import LayeredFlux

# One step changes a depth of water by these factors at most. The rest are shares of a cell's thickness.
_KEPT, _GROWTH = 0.2, 4.0
_FILM = 1e-8  # a depth under this is none, and the head may go on below the bottom
_FIRST_FILL, _FIRST_FALL = 0.1, 0.01  # from no depth
_BELOW_TOP = 0.01  # where a step out of a full cell stops, since its storage grows there
_LEAST_SLOPE = 1e-11  # of a cell's conductances


class StepLimits(Term):
    """Under NEWTON a depth counts from the bottom of a cell's whole column, as in MODFLOW's under-relaxation, so that
    the dry cells of a column move with the wet ones. In the standard formulation it is the cell's own. Collective.

    Attributes:
        has_kept_wet: Whether it has stopped a step that would have dried a cell in the standard formulation.
    """

    restrains, has_kept_wet = True, False

    def __init__(self, flux: LayeredFlux) -> None:
        self._cells = cells = flux.cells
        self._dofs = np.flatnonzero((cells.convertible | cells.yielding)[cells.own])
        self._sizes, self._tops = cells.thickness[self._dofs] / cells.head_slope, cells.states(cells.top[self._dofs])
        self._floors = cells.states((_column_bottoms(flux) if cells.spec.is_newton else cells.bottom)[self._dofs])
        self._stays_wet = cells.convertible[self._dofs] & (not cells.spec.is_newton)
        conductances = sum(np.bincount(ends, flux.darcy.at_rest, cells.count) for ends in flux.space.connections.dofs.T)
        self._least_slopes = _LEAST_SLOPE * np.asarray(conductances)[self._dofs]
        self._stores = False

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        """For Newton's method alone: wet cells that dry ones have cut off then keep their level, or drain."""
        self._stores = bool(stage.shift)
        if how.lag_factor:
            matrix.add_at_dofs(self._dofs, self._least_slopes)

    def restrain(self, state: Array, proposed: Array) -> None:
        now, wanted = ((each[self._dofs] - self._floors) / self._sizes for each in (state, proposed))
        lowest = np.where((now > _FILM) | self._stays_wet, _KEPT * now, np.minimum(_GROWTH * now, -_FIRST_FALL))
        if self._stores:
            tops = (self._tops - self._floors) / self._sizes
            lowest = np.where((now > tops) & self._cells.yielding[self._dofs], tops - _BELOW_TOP, lowest)
        highest = np.maximum(_GROWTH * now, _FIRST_FILL)
        rows = np.flatnonzero(((wanted < lowest) | (wanted > highest)) & ~self._cells.dry[self._dofs])
        self.has_kept_wet |= bool((self._stays_wet[rows] & (wanted[rows] <= 0)).any())
        limited = wanted[rows].clip(lowest[rows], highest[rows])
        proposed[self._dofs[rows]] = self._floors[rows] + self._sizes[rows] * limited


def _column_bottoms(flux: LayeredFlux) -> Array:
    """By dof, the lowest bottom that vertical connections lead down to."""
    cells, bottoms = flux.cells, flux.cells.bottom.copy()
    is_own = flux.upper < flux.space.storing
    while cells.domain.comm.allreduce(
        bool((falls := is_own & (bottoms[flux.lower] < bottoms[flux.upper])).any()), MPI.LOR
    ):
        bottoms[flux.upper[falls]] = bottoms[flux.lower[falls]]
        flux.space.update_ghosts(bottoms)
    return bottoms
