"""The packages that list cells by stress period: CHD, WEL, GHB, RIV, DRN, RCH, EVT and HFB."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from forchpetsc.arrays import Array
from forchpetsc.errors import suggestion

from .arrays import read_named, sized
from .grid import Grid
from .text import Block, Line, Package, Simulation, real
from .timing import Series, Timing, read_array_series, read_series

COLUMNS = {
    "CHD": ("HEAD",),
    "WEL": ("Q",),
    "GHB": ("BHEAD", "COND"),
    "RIV": ("STAGE", "COND", "RBOT"),
    "DRN": ("ELEV", "COND"),
    "RCH": ("RECHARGE",),
    "EVT": ("SURFACE", "RATE", "DEPTH"),
    "HFB": ("HYDCHR",),
}
_SHARED = ("AUXILIARY", "AUX", "AUXMULTNAME", "BOUNDNAMES", "SAVE_FLOWS", "TS6", "OBS6")
_OPTIONS = {
    "CHD": (*_SHARED, "READARRAYGRID"),
    "WEL": (*_SHARED, "READARRAYGRID", "AUTO_FLOW_REDUCE", "FLOW_REDUCTION_LENGTH"),
    "GHB": (*_SHARED, "READARRAYGRID"),
    "RIV": (*_SHARED, "READARRAYGRID"),
    "DRN": (*_SHARED, "READARRAYGRID", "AUXDEPTHNAME"),
    "RCH": (*_SHARED, "READASARRAYS", "TAS6", "FIXED_CELL"),
    "EVT": (*_SHARED, "READASARRAYS", "TAS6", "FIXED_CELL", "SURF_RATE_SPECIFIED"),
    "HFB": (),
}
# MOVER does nothing without the package MVR, which is refused.
_IDLE = ("PRINT_INPUT", "PRINT_FLOWS", "EXPORT_ARRAY_NETCDF", "AUTO_FLOW_REDUCE_CSV", "MOVER")
_REFUSED = {"AUTO_FLOW_REDUCE_AUXNAME": "a flow reduction for each well"}
_NO_BOUNDARY = 3e30  # in the arrays of READARRAYGRID


@dataclass
class Period:
    """What one PERIOD block lists."""

    heading: Line
    nodes: Array  # (entries,), or (entries, 2) for HFB
    numbers: Array  # of the entries in MODFLOW's budget file, from 1
    values: dict[str, Array]  # by column or auxiliary variable
    links: list[tuple[str, Array | None, Series]] = field(default_factory=list)  # a column's rows; None for an array
    names: list[str] = field(default_factory=list)  # BOUNDNAMES
    places: Array | None = None  # of the entries in a time-array series

    def over(self, start: float, end: float) -> dict[str, Array]:
        values = {**self.values, **{name: np.array(self.values[name]) for name, *_ in self.links}}
        for name, rows, series in self.links:
            if rows is None:
                values[name] = series.over(start, end)[self.places]
            else:
                values[name][rows] = series.over(start, end)
        return values


@dataclass
class Stress:
    """One package, in the model's own units."""

    kind: str
    name: str
    options: dict[str, list[Line]]
    auxiliaries: list[str]
    segments: int = 1  # of evapotranspiration's curve
    periods: dict[int, Period] = field(default_factory=dict)

    def during(self, period: int) -> Period | None:
        starts = list(self.periods)
        return self.periods[starts[place - 1]] if (place := bisect_right(starts, period)) else None

    def auxiliary(self, option: str) -> str | None:
        """The variable that an option such as AUXMULTNAME names."""
        if option not in self.options:
            return None
        line = self.options[option][-1]
        if (name := line.word(1, "the variable's name").upper()) not in self.auxiliaries:
            raise line.error(f"{name} is not among the AUXILIARY variables.")
        return f"AUX {name}"

    @property
    def columns(self) -> list[str]:
        curve = [f"{name} {number}" for name in ("PXDP", "PETM") for number in range(1, self.segments)]
        curve += ["PETM0"] * ("SURF_RATE_SPECIFIED" in self.options)
        return [*COLUMNS[self.kind], *curve, *(f"AUX {name}" for name in self.auxiliaries)]


def read_stress(simulation: Simulation, kind: str, name: str, path: Path, grid: Grid, timing: Timing) -> Stress:
    package = simulation.package(path, ("OPTIONS", "DIMENSIONS", "PERIOD"))
    options = simulation.keywords(package.block("OPTIONS", required=False), _OPTIONS[kind], _IDLE, _REFUSED)
    auxiliaries = [
        word.upper() for key in ("AUXILIARY", "AUX") for line in options.get(key, ()) for word in line.words[1:]
    ]
    stress = Stress(kind, name, options, auxiliaries)
    for line in options.get("OBS6", ()):
        simulation.notices.append(f"{line.where}: a package's observations are not written. See the budget file.")
    blocks = package.periods(len(timing.steps))
    if "READASARRAYS" in options:
        stress.periods = dict(_by_layer(simulation, stress, blocks, grid))
    elif "READARRAYGRID" in options:
        stress.periods = {number: _by_grid(simulation, stress, block, grid) for number, block in blocks.items()}
    else:
        stress.periods = dict(_by_list(simulation, stress, package, blocks, grid))
    starts = np.append(0, np.cumsum(timing.lengths))
    for (first, period), last in zip(stress.periods.items(), [*list(blocks)[1:], len(timing.steps)], strict=False):
        for *_, series in period.links:
            series.require_span(starts[first], starts[last])
        if len(wrong := np.flatnonzero(period.values.get("COND", np.zeros(0)) < 0)):
            raise period.heading.error(f"the conductance is negative in cell {grid.cell_text(period.nodes[wrong[0]])}.")
    return stress


def _by_list(
    simulation: Simulation, stress: Stress, package: Package, blocks: Mapping[int, Block], grid: Grid
) -> Iterator[tuple[int, Period]]:
    limit = "MAXHFB" if stress.kind == "HFB" else "MAXBOUND"
    counts = simulation.dimensions(package, optional=[limit, *["NSEG"] * (stress.kind == "EVT")])
    stress.segments = min(max(counts.get("NSEG", 1), 1), 1000)
    files = [simulation.path(line, 2) for line in stress.options.get("TS6", ())]
    series = {each.name: each for path in files for each in read_series(simulation, path)}
    width = len(grid.shape) * (2 if stress.kind == "HFB" else 1)
    for number, block in blocks.items():
        start = block.place, block.number
        first = block.next()
        if first and first.keyword == "OPEN/CLOSE" and first.has("(BINARY)"):
            yield number, _binary_list(simulation.path(first, 1), first, stress.columns, width, grid)
        else:
            block.place, block.number = start
            lines = list(simulation.lines(block))
            yield number, _text_list(block.heading, lines, stress, width, grid, series)


def _text_list(
    heading: Line, lines: list[Line], stress: Stress, width: int, grid: Grid, series: Mapping[str, Series]
) -> Period:
    try:
        ids = np.array([line.words[:width] for line in lines], np.int64).reshape(len(lines), width)
    except (ValueError, OverflowError):
        ids = np.array([[line.integer(place, "a part of the cell's id") for place in range(width)] for line in lines])
    period = Period(heading, _nodes(ids, grid, lines), np.arange(1, len(lines) + 1), {})
    for place, name in enumerate(stress.columns, width):
        try:
            values = np.array([line.words[place] for line in lines], float)
        except (ValueError, IndexError):
            values = np.full(len(lines), np.nan)
        linked: dict[str, list[int]] = {}
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            word = lines[row].word(place, name.removeprefix("AUX "))
            try:
                values[row] = real(word)
            except ValueError:
                if word.upper() not in series:
                    known = f" or a time series. {suggestion(word.upper(), series)}" if series else "."
                    raise lines[row].error(f"{name} is {word[:40]!r}, which is not a number{known}") from None
                values[row] = 0.0
                linked.setdefault(word.upper(), []).append(row)
        period.values[name] = values
        period.links += [(name, np.array(rows), series[key]) for key, rows in linked.items()]
    if "BOUNDNAMES" in stress.options:
        period.names = ["".join(line.words[width + len(stress.columns) :][:1]) for line in lines]
    return period


def _binary_list(path: Path, line: Line, columns: list[str], width: int, grid: Grid) -> Period:
    record, data = np.dtype([("id", "<i4", (width,)), ("values", "<f8", (len(columns),))]), path.read_bytes()
    rows = np.frombuffer(data, record, len(data) // record.itemsize)
    if len(data) % record.itemsize or not np.isfinite(rows["values"]).all():
        raise line.error(f"{path.name} does not hold whole records of a cell's id and {len(columns)} numbers.")
    values = dict(zip(columns, rows["values"].T, strict=True))
    return Period(line, _nodes(rows["id"], grid, [line] * len(rows)), np.arange(1, len(rows) + 1), values)


def _nodes(ids: Array, grid: Grid, lines: list[Line]) -> Array:
    cells = ids.reshape(len(ids), ids.shape[1] // len(grid.shape), len(grid.shape)).astype(np.int64) - 1
    if len(wrong := np.argwhere(((cells < 0) | (cells >= grid.shape)).any(axis=2))):
        cell, sides = tuple((cells[tuple(wrong[0])] + 1).tolist()), " by ".join(map(str, grid.shape))
        raise lines[wrong[0, 0]].error(f"there is no cell {cell} in a grid of {sides}.")
    nodes = np.ravel_multi_index(tuple(np.moveaxis(cells, 2, 0)), grid.shape)
    if len(wrong := np.argwhere(~grid.active[nodes])):
        raise lines[wrong[0, 0]].error(f"IDOMAIN leaves out the cell {grid.cell_text(nodes[tuple(wrong[0])])}.")
    return nodes[:, 0] if nodes.shape[1] == 1 else nodes


def _by_layer(
    simulation: Simulation, stress: Stress, blocks: Mapping[int, Block], grid: Grid
) -> Iterator[tuple[int, Period]]:
    """An array holds until a later block gives it again."""
    files = [simulation.path(line, 2) for line in stress.options.get("TAS6", ())]
    series = {each.name: each for each in (read_array_series(simulation, path, grid.layer) for path in files)}
    layers, columns = f"I{stress.kind}", {name.removeprefix("AUX "): name for name in stress.columns}
    arrays, linked = dict.fromkeys(stress.columns, np.broadcast_to(0.0, grid.layer)), dict[str, Series]()
    nodes = places = np.flatnonzero(grid.active[: grid.layer])
    for number, block in blocks.items():
        for line in block:
            if line.keyword in columns and line.has("TIMEARRAYSERIES"):
                if (name := line.word(2, "the series' name").upper()) not in series:
                    raise line.error(f"there is no time-array series {name}. {suggestion(name, series)}")
                linked[columns[line.keyword]] = series[name]
                continue
            values = read_named(simulation, block, line, sized([layers, *columns], grid.layer), grid.layer)
            if line.keyword != layers:
                arrays[columns[line.keyword]] = values
                linked.pop(columns[line.keyword], None)
            elif values.min() < 1 or values.max() > grid.size // grid.layer:
                raise line.error(f"{layers} should hold layers, from 1 to {grid.size // grid.layer}.")
            else:
                nodes = (values.astype(np.int64) - 1) * grid.layer + np.arange(grid.layer)
                places = np.flatnonzero(grid.active[nodes])
                nodes = nodes[places]
        # A CONSTANT stays one number, however many periods there are.
        kept = {name: each[places] if each.strides[0] else each[: len(places)] for name, each in arrays.items()}
        period = Period(block.heading, nodes, places + 1, kept, places=places)
        period.links = [(name, None, each) for name, each in linked.items()]
        yield number, period


def _by_grid(simulation: Simulation, stress: Stress, block: Block, grid: Grid) -> Period:
    columns = {name.removeprefix("AUX "): name for name in stress.columns}
    arrays = {
        line.keyword: read_named(simulation, block, line, sized(columns, grid.size), grid.layer) for line in block
    }
    for name in COLUMNS[stress.kind] if arrays else ():
        if name not in arrays:
            raise block.heading.error(f"{name} is missing from this block.")
    nodes = np.flatnonzero(arrays.get(stress.columns[0], np.zeros(0)) != _NO_BOUNDARY)
    if len(wrong := nodes[~grid.active[nodes]]):
        raise block.heading.error(f"IDOMAIN leaves out the cell {grid.cell_text(wrong[0])}.")
    values = {name: arrays[key][nodes] if key in arrays else np.zeros(len(nodes)) for key, name in columns.items()}
    return Period(block.heading, nodes, np.arange(1, len(nodes) + 1), values)
