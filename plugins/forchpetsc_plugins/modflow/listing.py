"""A package's cells and values at any time, in SI units, as a case's `[[cell_list]]` takes them."""

import hashlib
from functools import cached_property

import numpy as np

from forchpetsc.arrays import Array
from forchpetsc.case.cell_lists import Entries

from .model import Model
from .stresses import Period, Stress
from .units import Units

KINDS = {
    "CHD": "head",
    "WEL": "well",
    "GHB": "general-head",
    "RIV": "river",
    "DRN": "drain",
    "RCH": "recharge",
    "EVT": "evapotranspiration",
    "HFB": "barrier",
}
# By MODFLOW's name: ours, and the powers of length and of time in its unit.
_COLUMNS = {
    "HEAD": ("head", 1, 0),
    "BHEAD": ("head", 1, 0),
    "Q": ("rate", 3, -1),
    "COND": ("conductance", 2, -1),
    "STAGE": ("stage", 1, 0),
    "RBOT": ("bottom", 1, 0),
    "ELEV": ("elevation", 1, 0),
    "RECHARGE": ("rate", 1, -1),
    "SURFACE": ("surface", 1, 0),
    "RATE": ("rate", 1, -1),
    "DEPTH": ("depth", 1, 0),
    "HYDCHR": ("leakance", 0, -1),
}
_MULTIPLIED = ("HEAD", "Q", "COND", "RECHARGE", "RATE")  # by AUXMULTNAME
_INSTANT = 1e-8  # of the whole time: what a steady period of no length is given
_DEFAULT_REDUCTION = 0.1  # of a cell's thickness
_ROUNDING = 1e-13


class Clock:
    """The model's steps as the run takes them, in seconds."""

    def __init__(self, model: Model, units: Units) -> None:
        timing = model.timing
        self.is_steady = bool(model.steady.all() and len(timing.periods) == 1)
        lengths = timing.lengths * units.seconds
        self.lengths = np.where(lengths > 0, lengths, _INSTANT * lengths.sum() or 1.0)
        self.ends, self.model_times = timing.ends(self.lengths), np.append(0, timing.ends())

    def step_at(self, time: float) -> int:
        """The step that ends at or after that time, or else the last."""
        return min(int(np.searchsorted(self.ends, time * (1 - _ROUNDING))), len(self.ends) - 1)


class Listing:
    """A time series holds its mean over one of MODFLOW's steps for all of that step, even if the run cuts it."""

    def __init__(self, model: Model, stress: Stress, units: Units, clock: Clock) -> None:
        self._periods, self._stress, self._units, self._clock = model.timing.periods, stress, units, clock
        self.changes = tuple(np.cumsum(clock.lengths)[[first - 1 for first in stress.periods if first]].tolist())
        self._multiplier, self._depth = stress.auxiliary("AUXMULTNAME"), stress.auxiliary("AUXDEPTHNAME")
        self._grid = model.grid
        self._last: tuple[tuple[int, int], Entries] | None = None
        self._reduction = None
        if "AUTO_FLOW_REDUCE" in stress.options:
            line = stress.options["AUTO_FLOW_REDUCE"][-1]
            self._reduction = line.real(1, "AUTO_FLOW_REDUCE")
            if self._reduction <= 0 and "FLOW_REDUCTION_LENGTH" in stress.options:
                raise line.error("with FLOW_REDUCTION_LENGTH, this should be positive.")

    def at(self, time: float) -> Entries:
        step = self._clock.step_at(time)
        period = self._stress.during(self._periods[step])
        key = id(period), step if period and period.links else 0
        if self._last is None or self._last[0] != key:
            self._last = key, self._entries(period, step) if period else Entries(np.zeros(0, int), {})
        return self._last[1]

    def _entries(self, period: Period, step: int) -> Entries:
        given, units = period.over(*self._clock.model_times[step : step + 2]), self._units
        values: dict[str, Array] = {}
        for column in given.keys() & _COLUMNS.keys():
            name, length, time = _COLUMNS[column]
            values[name] = given[column] * (units.metres**length * units.seconds**time)
            if self._multiplier and column in _MULTIPLIED:
                values[name] *= given[self._multiplier]
        if "Q" in given:
            values["rate"] *= -1
        if self._reduction is not None:
            values["reduction"] = self._reduction_heights(self._reduction, period.nodes) * units.metres
        if self._depth:
            values["depth"] = given[self._depth] * units.metres
        if "HYDCHR" in given:  # a negative one multiplies the conductance, and so does zero
            values["factor"] = np.where(given["HYDCHR"] > 0, 1.0, np.abs(given["HYDCHR"]))
            values["leakance"] = np.where(given["HYDCHR"] > 0, values["leakance"], np.inf)
        if "PXDP 1" in given or "PETM0" in given:
            ones, inner = np.ones(len(period.nodes)), range(1, self._stress.segments)
            values["curve_depths"] = np.column_stack([0 * ones, *(given[f"PXDP {n}"] for n in inner), ones])
            rates = [given.get("PETM0", ones), *(given[f"PETM {n}"] for n in inner), 0 * ones]
            values["curve_rates"] = np.column_stack(rates)
            if (np.diff(values["curve_depths"]) < 0).any():
                raise period.heading.error("each line's PXDP should rise, between 0 and 1.")
        return Entries(period.nodes, values, period.names)

    def _reduction_heights(self, given: float, nodes: Array) -> Array:
        if "FLOW_REDUCTION_LENGTH" in self._stress.options:
            return np.full(len(nodes), given)
        return (min(given, 1.0) if given > 0 else _DEFAULT_REDUCTION) * (self._grid.top - self._grid.bottom)[nodes]

    @cached_property
    def description(self) -> str:
        """Tells it from another list, for a restart. It also checks each period, before the run starts."""
        digest, firsts = (
            hashlib.sha256(repr(self.changes).encode()),
            np.searchsorted(self._periods, [*self._stress.periods]),
        )
        for period, step in zip(self._stress.periods.values(), firsts, strict=True):
            entries = self._entries(period, step)
            linked = [each for _, _, series in period.links for each in (series.times, series.values)]
            for array in (entries.cells, *(entries.values[name] for name in sorted(entries.values)), *linked):
                digest.update(np.ascontiguousarray(array).data)
            digest.update(" ".join(series.method for *_, series in period.links).encode())
        return f"the lists of {len(firsts)} periods, with the checksum {digest.hexdigest()[:16]}"
