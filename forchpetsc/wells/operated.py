"""The controls of a well that has periods, a lift table or a group. `Dispatcher` chooses among them."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..case.operation import WellPeriod
from ..case.resolved import Case, Well
from ..physics.fluids import Fluid
from .controls import Control, Controls
from .limits import Limits, Mode

# Of a closed connection's flow. So little passes that no result shows it, and yet a shut well keeps an equation, by
# which its pressure follows the rock's.
LEAK = 1e-8
_NO_CURVE = np.empty(0)


@dataclass(frozen=True)
class Setting(Control):
    """q = `target` + `slope` (p - `pressure`) while the well flows, unless it holds that pressure.

    Attributes:
        period: The place of the well's period.
        efficiency: The share of the time for which it flows, and so of q that leaves the rock.
        direction: The only one in which its connections flow, or 0 for either.
    """

    fluid: Fluid = field(compare=False, repr=False)
    mode: Mode
    period: int = -1
    efficiency: float = 1.0
    direction: int = 0
    target: float = 0.0
    pressure: float = 0.0
    slope: float = 0.0
    holds_potential: bool = False

    @property
    def is_differentiable(self) -> bool:  # type: ignore[override]
        is_off_the_curve = self.mode == Mode.WELLHEAD and self.holds_potential
        return self.mode not in (Mode.GROUP, Mode.RESERVOIR_RATE) and not is_off_the_curve

    def held_potential(self, t: float) -> float:
        return float(self.fluid.potential(self.pressure))

    def rate(self, potential: float, t: float) -> tuple[float, float]:
        if not self.slope:
            return self.efficiency * self.target, 0.0
        by_pressure = self.fluid.density(potential) * (self.fluid.fluidity(potential) or (1.0,))[0]  # du/dp
        rate = self.target + self.slope * (self.fluid.state(potential) - self.pressure)
        return float(self.efficiency * rate), float(self.efficiency * self.slope / abs(by_pressure))


class Operated(Controls):
    """`level` is the elevation at which the well's pressure holds."""

    def __init__(self, case: Case, well: Well, level: float) -> None:
        assert well.operation
        self._well, self.operation, self._level = well, well.operation, level
        self._fluid, self._gravity = case.fluid, case.gravity
        values = [well.value, well.limit, well.operation.wellhead_limit, well.operation.periods.changes]
        values += [value for group in case.groups for value in group.values]
        super().__init__([Setting(case.fluid, Mode.SHUT, efficiency=LEAK)], [*filter(None, values), *well.openings])
        self._has_lift_table = any(period.lift_table for period in well.operation.periods.items)
        self.may_switch = True

    def period(self, t: float) -> tuple[int, WellPeriod]:
        """That in force, after a number that changes whenever it does."""
        period = self.operation.at(t, self._well.value, self._well.limit)
        if self._well.connections and not any(
            each.start < t * (1 - 1e-13) <= each.end or not (t or each.start) for each in self._well.connections
        ):
            period = WellPeriod(0, True, group=period.group)
        own = self.values[: 1 + bool(self._well.limit) + bool(self.operation.wellhead_limit)]
        return sum(int(np.searchsorted(value.changes, t * (1 - 1e-13))) for value in own), period

    def _column(self, period: WellPeriod, pressure: Any) -> Any:
        """The weight of the fluid in the well, from its lift table's datum down to its own."""
        if period.lift_table is None or period.lift_table.datum is None:
            return 0.0
        density = self._fluid.density(self._fluid.potential(pressure))
        return density * self._gravity * (period.lift_table.datum - self._level)

    def limits(self, period: WellPeriod) -> Limits:
        if period.wellhead_limit is None or period.lift_table is None:
            return Limits(period.sign, period.pressure_limit, _NO_CURVE, _NO_CURVE)
        curve = period.lift_table.curve(period.wellhead_limit)
        pressures = curve + self._column(period, curve + self._column(period, curve))
        return Limits(period.sign, period.pressure_limit, period.lift_table.rates, pressures)

    def readings(self, control: Control, rate: float, pressure: float, t: float) -> dict[str, float]:
        assert isinstance(control, Setting)
        readings = {"control": float(control.mode)}
        if self._well.limit:
            readings["at_limit"] = float(control.mode in (Mode.PRESSURE, Mode.WELLHEAD, Mode.DEAD))
        if self._has_lift_table:
            period, readings["wellhead_pressure"] = self.operation.periods.at(t), np.nan
            if period.lift_table and control.mode not in (Mode.SHUT, Mode.DEAD):
                at_datum = pressure - float(self._column(period, pressure))
                readings["wellhead_pressure"] = period.lift_table.wellhead_pressure(abs(rate), at_datum)
        return readings

    def doubt(self, control: Control) -> str | None:
        assert isinstance(control, Setting)
        if control.mode == Mode.DEAD:
            return "cannot flow within its limits of pressure, and is shut until its controls are next changed."
        if control.mode == Mode.STOPPED and control.pressure and self.operation.is_filled_in:
            return "is stopped, since the rock's pressure there is beyond its limit. It flows again when that changes."
        return None

    def refusal_if_closed(self) -> str:
        return (
            f"{self._well.key}: in a steady state its limits and its group need a held pressure elsewhere. Give the "
            "well only a `pressure`, or give time.end."
        )

    def saved(self, control: Control) -> Any:
        return [getattr(control, each.name) for each in fields(Setting)[1:]]

    def restored(self, saved: Any) -> Control:
        return Setting(self._fluid, Mode(saved[0]), *saved[1:])
