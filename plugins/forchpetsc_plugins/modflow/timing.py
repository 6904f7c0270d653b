"""Stress periods and their steps (TDIS), and the time series that packages may draw on (TS and TAS)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from forchpetsc.arrays import Array

from .arrays import read_array
from .text import Block, Line, Simulation

_MOST_STEPS = 10**7
_NO_VALUE = 3e30  # a series has none at that time
_ROUNDING = 1e-9  # of the last time


@dataclass
class Timing:
    """In the model's own unit of time."""

    options: dict[str, list[Line]]
    lengths: Array
    steps: Array
    growths: Array

    @cached_property
    def periods(self) -> Array:
        """Of each step, from 0."""
        return np.repeat(np.arange(len(self.steps)), self.steps)

    @cached_property
    def shares(self) -> Array:
        """Of its period, that has passed at the end of each step."""
        sizes = [np.cumsum(growth ** np.arange(count)) for count, growth in zip(self.steps, self.growths, strict=True)]
        return np.concatenate([sums / sums[-1] for sums in sizes])

    def ends(self, lengths: Array | None = None) -> Array:
        """Of each step, if the periods have those lengths."""
        lengths = self.lengths if lengths is None else lengths
        return np.append(0, np.cumsum(lengths))[self.periods] + lengths[self.periods] * self.shares


def read_timing(simulation: Simulation, path: Path) -> Timing:
    package = simulation.package(path, ("OPTIONS", "DIMENSIONS", "PERIODDATA"))
    refused = {"ATS6": "adaptive time steps"}
    options = simulation.keywords(
        package.block("OPTIONS", required=False), ["TIME_UNITS"], ["START_DATE_TIME"], refused
    )
    count, block = simulation.dimensions(package, "NPER")["NPER"], package.block("PERIODDATA")
    lines = list(simulation.lines(block))
    if len(lines) < count:
        raise block.heading.error(f"this block has {len(lines)} periods, but NPER is {count}.")
    if len(lines) > count:
        simulation.notices.append(f"{lines[count].where}: NPER is {count}, so the periods from here on are not run.")
    rows = [(line.real(0, "PERLEN"), line.integer(1, "NSTP", 1), line.real(2, "TSMULT")) for line in lines[:count]]
    for line, (length, steps, growth) in zip(lines, rows, strict=False):
        if length < 0 or growth <= 0 or steps > _MOST_STEPS or steps * abs(np.log10(growth)) > 300:
            raise line.error("PERLEN and TSMULT should be positive, and NSTP within reason.")
    return Timing(options, *map(np.array, zip(*rows, strict=True)))


@dataclass
class Series:
    """A value, or an array of them, at each of some times."""

    line: Line
    name: str
    method: str
    times: Array
    values: Array  # (times, ...)

    def over(self, start: float, end: float) -> Array:
        """The mean over a step; with LINEAREND, the value at its end."""
        if self.method == "LINEAREND" or end == start:
            return self._at(end)
        inside = self.times[np.searchsorted(self.times, start, "right") : np.searchsorted(self.times, end)]
        knots = np.concatenate([[start], inside, [end]])
        pieces = zip(np.diff(knots), (knots[1:] + knots[:-1]) / 2, strict=True)
        return np.sum([length * self._at(middle) for length, middle in pieces], axis=0) / (end - start)

    def _at(self, time: float) -> Array:
        before = max(int(np.searchsorted(self.times, time, "right")) - 1, 0)
        if self.method == "STEPWISE" or before == len(self.times) - 1:
            return self.values[before]
        share = (time - self.times[before]) / (self.times[before + 1] - self.times[before])
        return self.values[before] + share * (self.values[before + 1] - self.values[before])

    def require_span(self, start: float, end: float) -> None:
        slack = _ROUNDING * end
        if not len(self.times) or self.times[0] > start + slack:
            raise self.line.error(f"the series {self.name} has no value yet at time {start:g}, when it is first used.")
        if self.method != "STEPWISE" and self.times[-1] < end - slack:
            raise self.line.error(f"the series {self.name} ends at time {self.times[-1]:g}, but is used until {end:g}.")


def read_series(simulation: Simulation, path: Path) -> Iterator[Series]:
    package = simulation.package(path, ("ATTRIBUTES", "TIMESERIES"))
    line, names, methods, factors = _attributes(simulation, package.block("ATTRIBUTES"))
    lines = list(simulation.lines(package.block("TIMESERIES")))
    times = _rising([(row, row.real(0, "the time")) for row in lines])
    for place, (name, method, factor) in enumerate(zip(names, methods, factors, strict=True), 1):
        values = np.array([row.real(place, f"the value of {name}") for row in lines])
        yield Series(line, name, method, times[values != _NO_VALUE], factor * values[values != _NO_VALUE])


def read_array_series(simulation: Simulation, path: Path, size: int) -> Series:
    package = simulation.package(path, ("ATTRIBUTES", "TIME"))
    line, names, methods, factors = _attributes(simulation, package.block("ATTRIBUTES"))
    blocks = package.all("TIME")
    times = _rising([(block.heading, block.heading.real(2, "the time")) for block in blocks])
    values = [read_array(simulation, block, block.heading._replace(words=names[:1]), size) for block in blocks]
    return Series(line, names[0], methods[0], times, factors[0] * np.array(values))


def _rising(rows: list[tuple[Line, float]]) -> Array:
    times = np.array([time for _, time in rows])
    if len(wrong := np.flatnonzero(np.diff(times) <= 0)):
        raise rows[wrong[0] + 1][0].error("the times of a series should rise.")
    return times


def _attributes(simulation: Simulation, block: Block) -> tuple[Line, list[str], list[str], list[float]]:
    """METHOD and SFAC hold for all of a file's series, and METHODS and SFACS have a word for each."""
    found = simulation.keywords(block, ("NAME", "NAMES", "METHOD", "METHODS", "SFAC", "SFACS"))
    named, method, factor = (
        next(reversed(found.get(key) or found.get(f"{key}S", [])), None) for key in ("NAME", "METHOD", "SFAC")
    )
    if named is None or method is None or len(named.words) < 2:
        raise block.heading.error("a time series needs a NAME and a METHOD.")
    names = [word.upper() for word in named.words[1:]]

    def places(line: Line) -> list[int]:
        return list(range(1, len(names) + 1)) if line.keyword.endswith("S") else [1] * len(names)

    methods = [method.word(place, "a method").upper() for place in places(method)]
    if not set(methods) <= {"STEPWISE", "LINEAR", "LINEAREND"}:
        raise method.error("the method should be STEPWISE, LINEAR or LINEAREND.")
    return (
        named,
        names,
        methods,
        [factor.real(place, "SFAC") for place in places(factor)] if factor else [1.0] * len(names),
    )
