"""The choice of each operated well's control: the most that its own limits and its groups' targets allow.

Before a step, the choice is made on the predicted state, with the tangent of each well's inflow curve at the cells'
pressures, much as Eclipse solves its wells alone. After the solve it is made again, and the step is repeated if it
has changed. Every rank makes the same choice.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from ..arrays import Array
from ..case.operation import GroupPeriod, WellPeriod
from ..case.resolved import Case
from ..errors import InputError
from ..parallel import Comm, collective_errors, reduced
from ..terms.storage import Storage
from .controls import Control
from .groups import Member
from .limits import Limit, Limits, Mode, Point
from .operated import LEAK, Operated, Setting
from .term import WellTerm
from .well_model import share_drives

InForce = tuple[Control, ...]
_RATE_SLACK, _PRESSURE_SLACK = 1e-4, 1e-5  # relative; a step is not repeated for less
_GUIDE_SLACK, _GUIDE_STEP = 5e-3, 0.75  # of the mean share, likewise; and how much of a correction is taken
_REVERSED = 1e-3  # of the pressure: a drawdown further below 0 is no mere error of the time scheme
_STEEPEST = 1e-3  # a lift curve that is flatter than this, beside the inflow curve, holds the pressure instead
_AT_A_LIMIT = (Mode.PRESSURE, Mode.WELLHEAD)


@dataclass
class _Well:
    """What is known of an operated well during one step."""

    index: int
    number: int  # of its period
    period: WellPeriod
    limits: Limits
    efficiency: float
    guide: float = 1.0
    is_dead: bool = False
    has_periods: bool = False  # then, as in Eclipse, a limit at the bottom can shut it for good too


class Dispatcher:
    """Everything is collective."""

    def __init__(self, case: Case, comm: Comm, wells: Sequence[WellTerm], storage: Storage) -> None:
        self._case, self._comm, self._terms, self._storage = case, comm, wells, storage
        self._operated = {i: well.controls for i, well in enumerate(wells) if isinstance(well.controls, Operated)}
        self._wells: list[_Well] = []
        self._groups: dict[str, GroupPeriod] = {}
        self._time = 0.0
        share_drives(case, (well.wellbore.connections for well in wells))

    def plan(self, guess: Array, t: float, before: InForce, now: InForce) -> InForce:
        """For a step that ends at t, after one that ended under `before`. It moves the wells' dofs in the `guess`."""
        self._time, self._groups = t, {group.name: group.periods.at(t) for group in self._case.groups}
        with collective_errors(self._comm):
            self._wells = [self._begin(index, controls, before[index]) for index, controls in self._operated.items()]
        points = self._points(guess, before)
        self._set_guides(guess, points)
        chosen = list(now)
        pressures = {}
        for well, point, setting in zip(self._wells, points, self._choose(guess, points, before, False), strict=True):
            chosen[well.index] = setting
            if point.slope and not setting.holds_potential:
                rate = abs(setting.target)
                pressure = point.pressure - (well.period.sign or 1) * (rate - point.rate) / point.slope
                pressures[well.index] = max(pressure, point.pressure / 2)
        for index, potential in zip(
            pressures, self._case.fluid.potential(np.array([*pressures.values()])), strict=True
        ):
            self._terms[index].set_potential(guess, potential)
        return tuple(chosen)

    def revise(self, state: Array, states: Array, now: InForce) -> InForce:
        """After a solve under `now`, which left the wells with `states` (wells, 2): q and u."""
        pressures, revised = self._case.fluid.state(states[:, 1]), list(now)
        points = [
            Point(float(states[well.index, 0] * (well.period.sign or 1)), float(pressures[well.index]), point.slope)
            for well, point in zip(self._wells, self._points(state, now), strict=True)
        ]
        self._revise_guides(state, points)
        settings = self._choose(state, points, now, True)
        if all(map(self._is_met, self._wells, points, settings, (now[well.index] for well in self._wells))):
            return now
        for well, setting in zip(self._wells, settings, strict=True):
            revised[well.index] = setting
        return tuple(revised)

    def safest(self, now: InForce) -> InForce:
        """To try after a failed solve: the wells at their limits of pressure."""
        safest = list(now)
        for well in self._wells:
            if well.period.sign and not well.is_dead and (limit := well.limits.loosest()):
                safest[well.index] = self._at_limit(well, limit._replace(slope=0.0), 0.0)
        return tuple(safest)

    def shares(self, t: float) -> Array:
        """(groups, wells): the share of each well's rate that each group counts, its own efficiency left out."""
        groups = {group.name: (row, group.periods.at(t)) for row, group in enumerate(self._case.groups)}
        shares = np.zeros((len(groups), len(self._terms)))
        for index, controls in self._operated.items():
            period = controls.period(t)[1]
            name, share = period.group, period.efficiency
            while name:
                row, group = groups[name]
                shares[row, index], share, name = share, share * group.efficiency, group.parent
        return shares

    def _begin(self, index: int, controls: Operated, before: Control) -> _Well:
        assert isinstance(before, Setting)
        number, period = controls.period(self._time)
        efficiency, name = period.efficiency, period.group
        while name:
            efficiency, name = efficiency * self._groups[name].efficiency, self._groups[name].parent
        if efficiency < 1 and not self._terms[index].has_valves:
            raise InputError(
                f"{self._terms[index].well.key}: an efficiency needs a well that the mesh does not resolve, and "
                "that shares no cell with another. Remove it."
            )
        is_dead = (before.mode, before.period) == (Mode.DEAD, number)
        return _Well(
            index,
            number,
            period,
            controls.limits(period),
            efficiency,
            1.0,
            is_dead,
            not controls.operation.is_filled_in,
        )

    def _points(self, state: Array, now: InForce, pressures: Sequence[float] | None = None) -> list[Point]:
        """At the state's own pressures in the wells, or at others. A meshed well's slope is not known."""
        sums, fluid = np.zeros((len(self._wells), 5)), self._case.fluid
        if pressures is not None:
            state = state.copy()
            for well, potential in zip(self._wells, fluid.potential(np.array(pressures)), strict=True):
                self._terms[well.index].set_potential(state, potential)
        with collective_errors(self._comm), np.errstate(all="ignore"):
            for row, well in enumerate(self._wells):
                term = self._terms[well.index]
                sums[row] = term.inflow_sums(state, self._time, well.period.sign)
        potentials, *by_way = np.nan_to_num(reduced(self._comm, sums)).T
        rates, slopes = np.where(by_way[3] > 0, by_way[2:], by_way[:2])
        slopes = slopes * np.abs(fluid.density(potentials)) * (fluid.fluidity(potentials) or (1.0,))[0]
        for row, well in enumerate(self._wells):
            rates[row] = rates[row] if slopes[row] else getattr(now[well.index], "target", 0.0)
        signs = [well.period.sign or 1 for well in self._wells]
        return list(map(Point, (rates * signs).tolist(), fluid.state(potentials).tolist(), slopes.tolist()))

    def _is_shared(self, well: _Well) -> bool:
        """Whether a group's target bears on it."""
        name = well.period.group if well.period.group_control and well.period.sign else None
        while name and not (target := self._groups[name].target(well.period.sign)).binds:
            name = self._groups[name].parent if target.group_control else None
        return bool(name)

    def _set_guides(self, state: Array, points: list[Point]) -> None:
        """By default a well's guide rate is its potential: what it would give at its limits of pressure alone."""
        needy = []
        for row, well in enumerate(self._wells):
            well.guide = well.period.guide_rate or 1.0
            if well.period.guide_rate is None and self._is_shared(well):
                if not self._terms[well.index].has_valves or well.limits.at(0.0) is None:
                    raise InputError(
                        f"{self._terms[well.index].well.key}.guide_rate: missing. A group's target is shared by it, "
                        "unless the well has a limit of pressure, is not meshed, and shares no cell with another."
                    )
                needy.append(row)
        for refined in (False, True) if needy else ():  # the inflow curve may bend, so take its tangent again there
            pressures = [point.pressure for point in points]
            for row in needy:
                if points[row].slope and (limit := self._wells[row].limits.crossing(points[row])):
                    self._wells[row].guide, pressures[row] = min(max(limit.rate, 1e-30), 1e30), limit.pressure
            if not refined:
                points = self._points(state, (Control(),) * len(self._terms), pressures)

    def _revise_guides(self, state: Array, points: list[Point]) -> None:
        """A well's potential falls as its share grows, so shares from predicted potentials alone would oscillate."""
        shared = [well for well in self._wells if self._is_shared(well) and not well.is_dead]
        old = np.array([well.guide for well in shared])
        self._set_guides(state, points)
        new = np.array([well.guide for well in shared])
        is_off = len(shared) > 1 and np.abs(new / new.sum() - old / old.sum()).max() > _GUIDE_SLACK / len(shared)
        for well, guide in zip(shared, old + _GUIDE_STEP * is_off * (new - old), strict=True):
            well.guide = float(guide)

    def _limit(self, well: _Well, point: Point, now: Control, is_solved: bool) -> tuple[Limit | None, float]:
        """Where it would work at its limits of pressure, and the most that they let it give."""
        assert isinstance(now, Setting)
        if point.slope:
            limit = well.limits.crossing(point)
            if limit and well.has_periods and limit.rate < -_REVERSED * point.slope * abs(point.pressure):
                limit = limit._replace(mode=Mode.DEAD)
            if limit and limit.mode == Mode.DEAD and not is_solved and now.period == well.number:
                limit = well.limits.at(abs(now.target))  # a prediction alone does not end its life
            return limit, limit.rate if limit else inf
        # Only a solve tells what a meshed well can give.
        if (limit := well.limits.at(point.rate)) is None:
            return None, inf
        is_at_it = now.mode in _AT_A_LIMIT and now.period == well.number
        if not is_solved:
            return (limit, abs(now.target) or 1e-30) if is_at_it else (well.limits.loosest(), inf)
        if is_at_it:
            return limit._replace(
                mode=Mode.DEAD
            ) if limit.mode == Mode.WELLHEAD and point.rate <= 0 else limit, point.rate
        is_beyond = well.period.sign * (point.pressure - limit.pressure) < 0
        return limit, (point.rate if is_beyond else inf)

    def _choose(self, state: Array, points: list[Point], now: InForce, is_solved: bool) -> list[Setting]:
        fluid, periods = self._case.fluid, [well.period for well in self._wells]
        by_volume = [period.reservoir_rate < inf for period in periods]
        by_volume += [bool(group.target(sign).reservoir_rate) for group in self._groups.values() for sign in (1, -1)]
        density = float(fluid.density(fluid.potential(self._storage.mean_pressure(state)))) if any(by_volume) else 1.0
        limits, members = [], []
        for well, point, period in zip(self._wells, points, periods, strict=True):
            limit, most = self._limit(well, point, now[well.index], is_solved) if period.sign else (None, 0.0)
            well.is_dead |= bool(limit and limit.mode == Mode.DEAD and period.rate > 0)
            most = 0.0 if well.is_dead else max(min(most, period.rate, period.reservoir_rate * density), 0.0)
            limits.append(limit)
            members.append(Member(most, well.guide, period.group_control, period.efficiency))
        self._share(members, density)
        return [self._setting(*each, density) for each in zip(self._wells, points, limits, members, strict=True)]

    def _share(self, members: list[Member], density: float) -> None:
        produced: dict[str, Member] = {}
        for sign in (1, -1):
            top, nodes = Member(members=[]), {}
            for name, group in self._groups.items():
                target = group.target(sign)
                rates = [
                    float(each.at(None, self._time)) * size
                    for each, size in ((target.rate, 1.0), (target.reservoir_rate, density))
                    if each
                ]
                rates += [] if target.reinjection is None else [target.reinjection * produced[target.source].rate]
                nodes[name] = Member(
                    min(rates, default=inf), target.guide_rate, target.group_control, group.efficiency, []
                )
            below = [(group.parent, nodes[name]) for name, group in self._groups.items()]
            below += [
                (well.period.group, each)
                for well, each in zip(self._wells, members, strict=True)
                if well.period.sign == sign
            ]
            for parent, member in below:
                (nodes[parent] if parent else top).members.append(member)  # type: ignore[union-attr]
            top.share_out()
            produced = nodes

    def _setting(self, well: _Well, point: Point, limit: Limit | None, member: Member, density: float) -> Setting:
        period, term, rate = well.period, self._terms[well.index], member.rate
        mode = Mode.GROUP if rate < member.most * (1 - 1e-12) else Mode.RATE
        if mode == Mode.RATE and rate < period.rate:
            mode = Mode.RESERVOIR_RATE if rate == period.reservoir_rate * density else Mode.PRESSURE
        if period.sign and not well.is_dead and rate > 0 and (mode == Mode.PRESSURE or rate == inf):
            if limit is None:
                raise InputError(f"{term.well.key}: nothing limits its rate. Give it a rate or a limit of pressure.")
            return self._at_limit(well, limit._replace(rate=min(limit.rate, 1e30)), point.slope)
        setting = Setting(self._case.fluid, mode, well.number, well.efficiency, 0, period.sign * rate)
        if rate > 0:
            return replace(setting, direction=0 if term.well.crossflow else period.sign)
        mode = Mode.DEAD if well.is_dead else Mode.SHUT if period.is_shut else Mode.STOPPED
        is_closed = term.has_valves and (mode != Mode.STOPPED or not term.well.crossflow)
        beyond = limit.pressure if limit and setting.mode == Mode.PRESSURE else 0.0
        return replace(
            setting, mode=mode, efficiency=LEAK if is_closed else well.efficiency, target=0.0, pressure=beyond
        )

    def _at_limit(self, well: _Well, limit: Limit, inflow_slope: float) -> Setting:
        """On the lift curve's tangent if that rises. Otherwise at its pressure, which the next choice corrects."""
        sign, crossflow = well.period.sign, self._terms[well.index].well.crossflow
        holds = sign * limit.slope * (inflow_slope or limit.rate / abs(limit.pressure)) < _STEEPEST
        numbers = sign * limit.rate, limit.pressure, 0.0 if holds else sign / limit.slope
        return Setting(
            self._case.fluid, limit.mode, well.number, well.efficiency, 0 if crossflow else sign, *numbers, holds
        )

    @staticmethod
    def _is_met(well: _Well, point: Point, wanted: Setting, now: Control) -> bool:
        """Whether a well that works at `point` is as good as under the `wanted` control."""
        assert isinstance(now, Setting)
        if (wanted.efficiency, wanted.mode == Mode.DEAD) != (now.efficiency, now.mode == Mode.DEAD):
            return False
        is_same_rate = abs(point.rate - abs(wanted.target)) <= _RATE_SLACK * abs(wanted.target)
        if wanted.mode not in _AT_A_LIMIT:
            return is_same_rate or wanted == now
        is_same_pressure = abs(point.pressure - wanted.pressure) <= _PRESSURE_SLACK * abs(wanted.pressure)
        return (wanted.pressure == now.pressure and now.holds_potential) or (is_same_pressure and is_same_rate)
