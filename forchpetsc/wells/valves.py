"""Connections that the well's operation acts on: they open and close, flow part of the time, or only one way."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..fem.matrix import Matrix
from ..fem.quadrature import add_at
from ..terms.term import Linearization, Stage
from .connections import Connections, Inflow, Loss
from .operated import LEAK
from .sites import WellSite


def _opened(conductance: Callable[[Array], Any], is_open: Array, drops: Array) -> tuple[Array, Array]:
    secant, tangent = conductance(drops)
    return secant * is_open, tangent * is_open


class Valves(Connections):
    """Of the well with that `index`. `inflow` gives the rates while it flows; the rock sees their mean over time."""

    def __init__(self, losses: Sequence[Loss], case: Case, site: WellSite, index: int) -> None:
        super().__init__(losses, case, site)
        self._index, self._when_open = index, self._conductances
        listed = case.wells[index].connections
        self._spans = np.reshape([(each.start or -np.inf, each.end) for each in listed], (-1, 2)).T
        self._is_open, self._time = np.ones(len(listed), bool), np.nan

    def unchecked(self, state: Array, t: float) -> Inflow:
        """Through the connections that are open at t, whichever way they flow."""
        if t == self._time:
            return self._solved(state)
        self._time, is_open = t, (self._spans[0] < t * (1 - 1e-13)) & (t * (1 - 1e-13) <= self._spans[1])
        is_open |= not is_open.any()  # the well is then shut, and still needs an equation
        if (is_open != self._is_open).any():
            pairs = zip(self._when_open, self.losses, strict=True)
            self._conductances = [partial(_opened, each, is_open[loss.listed]) for each, loss in pairs]
            self._is_open, self._last = is_open, None
        return self._solved(state)

    def inflow(self, state: Array, stage: Stage | None = None) -> Inflow:
        if stage is None:
            return self._solved(state)
        inflow, direction = self.unchecked(state, stage.time), stage.controls[self._index].direction
        if not direction:
            return inflow
        passes = np.where(direction * inflow.drops >= 0, 1.0, LEAK)
        by_loss = [rates * passes[loss.rows] for rates, loss in zip(inflow.by_loss, self.losses, strict=True)]
        scaled = {name: getattr(inflow, name) * passes for name in ("rates", "by_rock", "by_well")}
        return replace(inflow, by_loss=by_loss, **scaled)

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        signs = stage.controls[self._index].efficiency * self._signs
        add_at(self._elements, self.inflow(state, stage).rates[:, None] * signs, residual)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        matrix.add_elements(self._elements, stage.controls[self._index].efficiency * self._slopes(state, stage))
