"""Boundary conditions in listed cells: MODFLOW's CHD, WEL, GHB, RIV, DRN, RCH and EVT.

Each formula takes the heads in the listed cells and the list's columns. It gives the volume rates out of the aquifer,
per unit of the first column, and their slopes by the head.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ....case.cell_lists import COLUMNS, CellListSpec, Entries
from ....case.values import Value
from ....fem.matrix import Matrix
from ....fem.quadrature import add_at
from ....terms.term import NO_DOFS, GivenState, Linearization, Stage, Term, held_rates, in_and_out
from .cells import LayerCells

Columns = Mapping[str, Array]
_CUT_OFF_SLOPE = 1e-7  # of the conductance: what Newton's method sees of a river or drain that has lost contact


def _well(heads: Array, of: Columns) -> tuple[Any, Any]:
    if "reduction" not in of:
        return 1.0, 0.0
    heights = np.where(of["is_reduced"], (heads - of["cell_bottom"]) / of["reduction"], 1.0).clip(0, 1)
    return heights**2 * (3 - 2 * heights), 6 * heights * (1 - heights) / of["reduction"]


def _river(heads: Array, of: Columns) -> tuple[Any, Any]:
    return np.maximum(heads, of["bottom"]) - of["stage"], (heads > of["bottom"]) * 1.0


def _drain(heads: Array, of: Columns) -> tuple[Any, Any]:
    """Over a `depth`, the conductance grows with the head: linearly, or under NEWTON as a cubic."""
    depths = of.get("depth", 0.0)
    heights = np.maximum(heads - of["elevation"] - np.minimum(depths, 0), 0)
    if "depth" not in of:
        return heights, (heights > 0) * 1.0
    x = np.where(heights < np.abs(depths), heights / np.where(depths != 0, np.abs(depths), 1), 1.0)
    shares = np.where(of["is_cubic"], x**2 * (2 - x), x)
    growth = np.where(of["is_cubic"], x**2 * (4 - 3 * x), x) * (x < 1)
    return heights * shares, (shares + growth) * (heights > 0)


def _evapotranspiration(heads: Array, of: Columns) -> tuple[Any, Any]:
    """The rate falls from the surface to the extinction depth, along one straight line or a curve of several."""
    extinction = np.maximum(of["depth"], 1e-12)
    depths = (of["surface"] - heads) / extinction
    knots, rates = of.get("curve_depths", np.array([[0.0, 1.0]])), of.get("curve_rates", np.array([[1.0, 0.0]]))
    lengths, falls, along = np.maximum(np.diff(knots), 1e-12), np.diff(rates), depths[:, None] - knots[:, :-1]
    shares = rates[:, 0] + (falls * (along / lengths).clip(0, 1)).sum(axis=1)
    return shares, -(falls / lengths * ((along > 0) & (along <= lengths))).sum(axis=1) / extinction


_FORMULAS: dict[str, Callable[[Array, Columns], tuple[Any, Any]]] = {
    "well": _well,
    "general-head": lambda heads, of: (heads - of["head"], 1.0),
    "river": _river,
    "drain": _drain,
    "recharge": lambda heads, of: (-1.0, 0.0),
    "evapotranspiration": _evapotranspiration,
}
_AREAL, _SETS_A_LEVEL = (
    ("recharge", "evapotranspiration"),
    ("head", "general-head", "river", "drain", "evapotranspiration"),
)


class Own(NamedTuple):
    """This rank's entries of a list."""

    entries: Entries  # all ranks'
    rows: Array
    dofs: Array
    columns: dict[str, Array]


class ListTerm(Term):
    def __init__(self, spec: CellListSpec, cells: LayerCells) -> None:
        self.name, self.spec, self.cells = spec.name, spec, cells
        changes = spec.listing.changes
        self.values = [Value(spec.key, (0.0,) * (len(changes) + 1), changes)]
        self._last: Own | None = None
        # This also checks every period's cells before the run starts.
        dofs = [self.own(time).dofs for time in (*changes, np.inf)]
        self.anchoring_dofs = np.unique(np.concatenate(dofs)) if spec.kind in _SETS_A_LEVEL else NO_DOFS
        self.well_dofs = np.unique(np.concatenate(dofs)) if spec.kind == "well" else None

    def own(self, time: float) -> Own:
        entries, last = self.spec.listing.at(time), self._last
        if last is None or last.entries is not entries:
            if last is not None and last.entries.cells is entries.cells:
                rows, dofs = last.rows, last.dofs
            else:
                found = self.cells.own_dofs(entries.cells, self.spec.key)
                rows, dofs = np.flatnonzero(found >= 0), found[found >= 0]
            self._last = last = Own(entries, rows, dofs, {name: each[rows] for name, each in entries.values.items()})
            if len(dofs):
                self._complete(last)
        return last

    def _complete(self, own: Own) -> None:
        """Add to the columns what the formula needs of the cells."""

    def outflows(self, state: Array, time: float) -> tuple[Array, Array]:
        raise NotImplementedError


class ConstantHeads(ListTerm):
    holds_in_turn = True

    def given_state(self, stage: Stage) -> GivenState:
        own, domain = self.own(stage.time), self.cells.domain
        states = self.cells.states(own.columns.get("head", np.zeros(0)))
        return GivenState(own.dofs, states, domain.hydrostatic, domain.space.coordinates[-1, own.dofs], is_held=True)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return held_rates(self.own(stage.time).dofs, residual)


class Stresses(ListTerm):
    """They do nothing in a cell of constant head, nor in a dry one unless they pass through it.

    `is_passing` marks the dry cells that have a wet one below.
    """

    def __init__(self, spec: CellListSpec, cells: LayerCells, held: Sequence[ConstantHeads], is_passing: Array) -> None:
        self._held, self._is_passing, self._formula = held, is_passing, _FORMULAS[spec.kind]
        self._free: tuple[list[Own], Array] = [], np.zeros(0)
        super().__init__(spec, cells)
        self.through_top = spec.kind in (*_AREAL, "river", "drain")
        self.is_linear = spec.kind in ("general-head", "recharge") or (
            spec.kind == "well"
            and not any("reduction" in spec.listing.at(t).values for t in (*spec.listing.changes, np.inf))
        )

    def _complete(self, own: Own) -> None:
        cells, columns, kind = self.cells, own.columns, self.spec.kind
        size = cells.area[own.dofs] if kind in _AREAL else 1.0
        columns["mass"] = columns[next(iter(COLUMNS[kind]))] * size * (self.spec.multiplier * cells.density)
        if "reduction" in columns:
            columns["is_reduced"] = cells.convertible[own.dofs] & (columns["rate"] > 0)
            columns["cell_bottom"] = cells.bottom[own.dofs]
        columns["is_cubic"] = np.array(cells.spec.is_newton)

    def _masses(self, own: Own, time: float) -> Array:
        """The factors on the formula's values, which are 0 where it does nothing."""
        now = [own, *(each.own(time) for each in self._held)]
        if len(now) != len(self._free[0]) or any(a is not b for a, b in zip(now, self._free[0], strict=True)):
            is_free = np.ones(self.cells.count, bool)
            is_free[np.concatenate([NO_DOFS, *(each.dofs for each in now[1:])])] = False
            self._free = now, own.columns["mass"] * is_free[own.dofs]
        if self.cells.spec.is_newton:
            return self._free[1]
        passes = self.spec.kind in _AREAL and not self.spec.fixed_cell
        return self._free[1] * (~self.cells.dry[own.dofs] | (self._is_passing[own.dofs] & passes))

    def outflows(self, state: Array, time: float, least_slope: float = 0.0) -> tuple[Array, Array]:
        """The mass rate of each of this rank's entries, and its slope by the state."""
        own = self.own(time)
        if not len(own.dofs):
            return np.zeros(0), np.zeros(0)
        values, slopes = self._formula(self.cells.heads(state, own.dofs), own.columns)
        masses = self._masses(own, time)
        return masses * values, masses * (
            np.maximum(slopes, least_slope) if least_slope else slopes
        ) * self.cells.head_slope

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        add_at(self.own(stage.time).dofs, self.outflows(state, stage.time)[0], residual)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        if self.spec.kind != "recharge":
            least = _CUT_OFF_SLOPE * (how.lag_factor and self.spec.kind in ("river", "drain"))
            dofs, inverse = np.unique(self.own(stage.time).dofs, return_inverse=True)
            matrix.add_at_dofs(dofs, np.bincount(inverse, self.outflows(state, stage.time, least)[1], len(dofs)))

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return in_and_out(self.outflows(state, stage.time)[0])
