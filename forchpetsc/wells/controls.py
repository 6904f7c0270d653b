"""What governs a well: the control in force, and the rule by which a step's result calls for another."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case, Well
from ..case.values import Value
from ..domain.given_values import evaluated, potential_of
from ..errors import InputError
from ..terms.term import Stage

_ORIGIN = np.zeros((3, 1))
_MOST_ITERATIONS, _TOLERANCE = 50, 1e-12  # of Newton's method for a rate
_RATE_SLACK, _POTENTIAL_SLACK = 1e-6, 1e-9  # relative; within them either control will do


class Control:
    """An equation c(u, q, t) = 0 between a well's potential u and its mass rate q, which is positive if it produces.

    The rate is an unknown that this equation alone gives, so it is eliminated at the well's own dof. That keeps the
    Jacobian symmetric, with no zero on its diagonal. A control that leaves the rate free holds the potential instead.
    """

    holds_potential = False
    efficiency = 1.0  # the share of the time for which the well flows
    is_differentiable = True  # it is not if its target was worked out from the state
    direction = 0  # the only one in which its connections flow, if any

    def held_potential(self, t: float) -> float:
        raise NotImplementedError

    def equation(self, potential: float, rate: float, t: float) -> tuple[float, float, float]:
        """c, and its derivatives by u and by q."""
        raise NotImplementedError

    def rate(self, potential: float, t: float) -> tuple[float, float]:
        """q and dq/du, by Newton's method. They are NaN if it finds none."""
        rate = 0.0
        for _ in range(_MOST_ITERATIONS):
            misfit, by_potential, by_rate = self.equation(potential, rate, t)
            if abs(misfit) <= _TOLERANCE * abs(by_rate * rate):
                return rate, -by_potential / by_rate
            rate -= misfit / by_rate
        return np.nan, np.nan


@dataclass(frozen=True, eq=False)
class RateControl(Control):
    target: Value

    def equation(self, potential: float, rate: float, t: float) -> tuple[float, float, float]:
        piece = self.target.piece_at(t)
        return rate - (piece if isinstance(piece, float) else float(evaluated(self.target, _ORIGIN, t))), 0.0, 1.0


@dataclass(frozen=True, eq=False)
class PressureControl(Control):
    case: Case
    target: Value
    holds_potential = True

    def held_potential(self, t: float) -> float:
        return float(np.ravel(potential_of(self.case, self.target, _ORIGIN, t))[0])


class Shut(Control):
    def equation(self, potential: float, rate: float, t: float) -> tuple[float, float, float]:
        return rate, 0.0, 1.0


class Controls:
    """Those that one well may come under. This class serves a well that has one alone.

    Attributes:
        options: The first is in force at the start.
        values: What the case gives them in time.
    """

    def __init__(self, options: list[Control], values: list[Value]) -> None:
        self.options, self.values, self.may_switch = options, values, len(options) > 1

    def saved(self, control: Control) -> Any:
        """What a checkpoint stores of it."""
        return self.options.index(control)

    def restored(self, saved: Any) -> Control:
        return self.options[int(saved)]

    def after(self, control: Control, states: Array, t: float) -> Control:
        """The one to take if a stage solved under `control` left the wells with `states` (wells, 2): q and u."""
        return control

    def safest(self) -> Control:
        """The one to try if a steady solve fails."""
        return self.options[0]

    def readings(self, control: Control, rate: float, pressure: float, t: float) -> dict[str, float]:
        return {}

    def doubt(self, control: Control) -> str | None:
        """A clause to follow the well's name."""
        return None

    def refusal_if_closed(self) -> str | None:
        """Why it has no steady state in a closed piece of the mesh."""
        return None


class LimitedRate(Controls):
    """A rate, unless that would take the pressure beyond a limit. It is shut if it would flow the wrong way there."""

    def __init__(self, case: Case, index: int, target: Value, limit: Value, hydrostatic: float) -> None:
        self._on_rate, self._at_limit, self._shut = RateControl(target), PressureControl(case, limit), Shut()
        super().__init__([self._on_rate, self._at_limit, self._shut], [target, limit])
        self._index, self._hydrostatic = index, hydrostatic

    def after(self, control: Control, states: Array, t: float) -> Control:
        rate, potential = states[self._index]
        target, limit = self._on_rate.rate(potential, t)[0], self._at_limit.held_potential(t)
        if not target:
            return self._on_rate
        margin = (potential - limit) / (max(abs(limit), abs(self._hydrostatic - limit)) or 1.0) * np.sign(target)
        if control is self._on_rate:
            return self._at_limit if margin < -_POTENTIAL_SLACK else control
        if control is self._shut:
            return self._at_limit if margin > _POTENTIAL_SLACK else control
        share = rate / target
        return self._on_rate if share > 1 + _RATE_SLACK else self._shut if share < -_RATE_SLACK else control

    def safest(self) -> Control:
        return self._at_limit

    def readings(self, control: Control, rate: float, pressure: float, t: float) -> dict[str, float]:
        return {"at_limit": float(control is not self._on_rate)}

    def doubt(self, control: Control) -> str | None:
        if control is not self._shut:
            return None
        return (
            f"is shut, since the rock's pressure there is beyond its {self.values[1].key.rpartition('.')[2]}. It flows "
            "again when that changes. The limit is a producer's lowest pressure, and an injector's highest."
        )

    def refusal_if_closed(self) -> str:
        return (
            f"{self.values[1].key}: in a steady state it needs a held pressure elsewhere. Give the well `pressure` "
            "instead of `rate`, or give time.end."
        )


def controls_of(case: Case, index: int, hydrostatic: float) -> Controls:
    """Of one of the case's wells, given the hydrostatic reference at its level."""
    well: Well = case.wells[index]
    if well.limit:
        return LimitedRate(case, index, well.value, well.limit, hydrostatic)
    return Controls(
        [PressureControl(case, well.value) if well.kind == "state" else RateControl(well.value)], [well.value]
    )


def require_differentiable(case: Case, stage: Stage) -> None:
    for well, control in zip(case.wells, stage.controls, strict=True):
        if not control.is_differentiable:
            raise InputError(
                f"{well.key}: at t = {stage.time:g} s a group's target, a reservoir rate or a falling lift curve "
                "governs it, and no derivative follows that. Lower time.end, or give the well its own rate."
            )
