"""The derivative of the operator's terms by one variable at a fixed state, from two operators that differ in it.

Only local terms are differenced, at one and the same state, so no solver's tolerance enters. The stencils are of
second order, and the steps leave about 1e-8 of truncation and less of rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.heads import in_heads
from ..case.load import changed
from ..discretization.base import Discretization
from ..errors import InputError
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..terms.term import Stage, residual_of
from .variables import Variable

_STEP = 1e-4  # of the value
_STEP_FROM_ZERO = 1e-30  # where the search for a step starts
# How much a step changes the flow terms, as a share of their size:
_AIM, _WEAK, _UNSEEN = 1e-5, 1e-8, 1e-13
_DRY = 1e-6  # a saturation
_BENT = 1e-3  # the second difference over the first, beyond which a step is too long
_UNSIZED = ("law", "slip", "modulus", "permeability", "conductivity")  # the last two off a tensor's diagonal
_MOVING = ("porosity", "aperture", "pore_volume_multiplier")  # these change a reading at a given state


class Perturbation:
    """Collective to make, and so is `flow`."""

    def __init__(self, discretization: Discretization, operator: Operator, variable: Variable) -> None:
        self._discretization = discretization
        self.variable, self._operator, self._comm = variable, operator, operator.domain.comm
        self._least = _STEP * variable.size or _STEP_FROM_ZERO
        # A parameter of the law that may be zero has no size of its own: its effect on the flow must give one.
        self._unsized = variable.kind in _UNSIZED and not variable.positive
        self._take_step(self._least)

    def _take_step(self, step: float) -> None:
        """To both sides, or else twice to the side that the bounds leave open."""
        variable, base = self.variable, self._operator
        refusals: list[InputError] = []
        for offsets in ((step, -step), (step, 2 * step), (-step, -2 * step)):
            values = variable.value + np.array(offsets)
            if refusals and not variable.low <= values.min() <= values.max() <= variable.high:
                continue
            try:
                with collective_errors(self._comm):
                    cases = [changed(base.case, {variable.canonical: value}) for value in values]
                    cases = [in_heads(each, base.case.head_pressure) for each in cases]  # a state must keep its meaning
                if min(values) < variable.low:  # the case may allow it, but not this domain
                    raise InputError(f"{variable.key}: must be at least {variable.low:g}.")
                self._operators = [self._discretization.operator(case) for case in cases]
            except InputError as error:
                refusals.append(error)
            else:
                self._step, self._central, self._offset = step, offsets[1] == -step, offsets[0]
                # By a skin's loss, by the pore volume behind a productivity index, or by a term's own rate.
                near, other = ([w.wellbore.further_loss for w in each.wells] for each in self._operators)
                moves_skin = near != other or any(w.wellbore.factor and w.wellbore.further_loss for w in base.wells)
                moves = moves_skin or any(each.wellbore.to_probes for each in base.wells)
                moves |= any(term.rates_follow_the_rock for term in base.outer)
                self.moves_observations = (
                    self._comm.allreduce(moves, MPI.LOR) or variable.kind in _MOVING or variable.loads
                )
                return
        cause = str(refusals[-1]).removeprefix(f"{base.case.name}: ")
        raise InputError(f"{variable.key}: cannot be varied from {variable.value:g}. {cause}")

    def slope(self, term: Callable[[Operator], Any]) -> Any:
        """The derivative of any term of an operator."""
        near, other = map(term, self._operators)
        return self._slope(near, other, None if self._central else term(self._operator))

    def _slope(self, near: Any, other: Any, base: Any) -> Any:
        change = near - other if self._central else 4 * (near - base) - (other - base)
        change *= 0.5 / self._offset
        return change

    def require_wet(self, state: Array) -> None:
        """Dry ground has its bottom for a head, and the derivative of that is not followed. Collective."""
        if self.variable.canonical == "aquifer.bottom" and (aquifer := self._operator.aquifer):
            is_dry = aquifer.saturation(state)[: self._operator.domain.space.owned] < _DRY
            if self._comm.allreduce(int(is_dry.any())):
                raise InputError(f"{self.variable.key}: has no derivative while any of the aquifer is dry.")

    def flow(self, state: Array, stage: Stage) -> Array:
        """The derivative of the inner terms, without the storage and loads whose rounding would drown it."""
        self.require_wet(state)
        if not (self._unsized or self._step > self._least):
            with collective_errors(self._comm), np.errstate(all="ignore"):
                return self.slope(lambda operator: residual_of(operator.inner, state, stage))
        own = self._operator.unknowns.own
        for _ in range(40):
            with collective_errors(self._comm), np.errstate(all="ignore"):
                base, near, other = (
                    residual_of(each.inner, state, stage) for each in (self._operator, *self._operators)
                )
            second = near - 2 * base + other if self._central else other - 2 * near + base
            largest = [np.abs(each[own]).max(initial=0) for each in (base, near - base, second)]
            size, change, bend = reduced(self._comm, largest, MPI.MAX)
            if not size or not self._mend_step(change / size, bend / change if change else 0.0):
                break
        return self._slope(near, other, base)

    def _mend_step(self, effect: float, bend: float) -> bool:
        """Lengthen a step that rounding hides, and shorten one that curvature spoils. False if it stands."""
        step = self._step
        if self._unsized and effect < _WEAK and step < 1e60:
            step *= _AIM / max(effect, _UNSEEN)
        else:
            self._unsized = False
            if bend > _BENT and effect > 100 * _UNSEEN:
                step = max(step * 0.1 * _BENT / bend, self._least)
        while step != self._step:
            try:
                self._take_step(step)
                return True
            except InputError:  # out of the parameter's range
                self._unsized, step = False, max(step / 100, min(self._step, step))
                if step < self._step:
                    raise
        return False
