"""The mass budget: what the domain stores, against what has come in and gone out."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..fem.unknowns import Unknowns
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..terms.term import in_and_out
from .stages import TimeLevel

_DIFFERENCE_STEP = 1e-6  # relative, for the storage capacity
_NOTABLE_IMBALANCE = 1e-6


def own_potentials(unknowns: Unknowns) -> Array | slice:
    """The dofs that this rank owns, less those of momentum. A slice where possible, which copies nothing."""
    dofs = np.flatnonzero(unknowns.own[: unknowns.scalars])
    return slice(len(dofs)) if not len(dofs) or dofs[-1] == len(dofs) - 1 else dofs


class MassBudget:
    """Counted from the state `initial`. Everything is collective."""

    def __init__(self, operator: Operator, initial: Array) -> None:
        self._operator, self._comm = operator, operator.domain.comm
        self._own = own_potentials(operator.unknowns)
        with collective_errors(self._comm), np.errstate(all="ignore"):
            self.first = TimeLevel(0.0, operator.storage.stored(initial), np.zeros(2))
        self._initial_mass = self._total(self.first.stored) + self._comm.allreduce(operator.storage.constant_mass())

    def gain(self, level: TimeLevel) -> float:
        """The mass stored since the start."""
        return self._total(level.stored - self.first.stored)

    def summary(self, level: TimeLevel, rounding: Callable[[], float]) -> dict[str, float]:
        """In a steady case, `in` and `out` are rates. `rounding` gives the mass rate that rounding alone may leave."""
        initial, gain, (entered, left) = self._initial_mass, self.gain(level), level.exchanged.tolist()
        final, scales = initial + gain, [entered, left]
        if self._operator.case.time.steady:
            gain = 0.0
        elif not self._operator.dofs.is_open:
            scales += [abs(initial), abs(final)]
        scale, error = max(abs(gain), *scales), abs(gain - entered + left)
        if error > _NOTABLE_IMBALANCE * scale:  # where next to nothing flows, it may be all rounding
            error = max(error - rounding() * (level.time or 1.0), 0.0)
        imbalance = error / scale if scale else 0.0
        return {"initial": initial, "final": final, "in": entered, "out": left, "imbalance": imbalance}

    def storage_rates(self, by_dof: Array | float) -> Array:
        """(2,): the mass rates out of storage and into it, from the rate of storage at each dof."""
        if not isinstance(by_dof, np.ndarray):
            return np.full(2, by_dof)
        return reduced(self._comm, list(in_and_out(by_dof[self._own])))

    def capacities(self, state: Array) -> Array:
        """The mass that each closed compartment would store after a unit rise of the potential."""
        rise, stored = _DIFFERENCE_STEP * self.magnitude(state) or 1.0, self._operator.storage.stored
        return self._operator.dofs.closed.totals(stored(state + rise) - stored(state)) / rise

    def magnitude(self, state: Array) -> float:
        """A bound on the potential, with its value at rest added."""
        local = np.abs(state[self._own]).max(initial=0) + np.abs(self._operator.domain.hydrostatic).max(initial=0)
        return float(reduced(self._comm, [local], MPI.MAX)[0])

    def _total(self, by_dof: Array) -> float:
        return float(reduced(self._comm, [by_dof[self._own].sum()])[0])
