"""MODFLOW's own result files, in the model's units: heads, cell budgets, observations and the binary grid."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from forchpetsc import ModelWriter, Snapshot
from forchpetsc.arrays import Array
from forchpetsc.parallel import Comm, look_up, positions, reduced

from .appending import GrowingFiles
from .arrays import HEADER
from .grid_file import connection_order, grid_file
from .listing import Clock
from .mesh import turned
from .model import Model
from .output_control import ObservationFile
from .stresses import Stress
from .units import Units

INACTIVE, DRY = 1e30, -1e30
_SAME_TIME = 1e-9  # of a step
_ARRAY, _LIST = 1, 6  # a budget record's IMETH
_NAME_LENGTH = 40  # of an observation in a binary file


def _padded(*names: str) -> bytes:
    return b"".join(name.upper().encode("ascii", "replace")[:16].ljust(16) for name in names)


class ModflowWriter(ModelWriter):
    """It writes at the ends of the model's own steps. Rates into the aquifer are positive, as in MODFLOW."""

    name = "modflow6"

    def __init__(self, folder: Path, comm: Comm, model: Model, units: Units, clock: Clock) -> None:
        super().__init__(folder, comm)
        self._model, self._units, self._clock, self._grid = model, units, clock, model.grid
        self._files, self._time = GrowingFiles(self, "modflow-files.json"), 0.0
        self._nodes = np.flatnonzero(model.grid.active)  # by cell id
        self._flow = units.metres**3 / units.seconds
        names, stem = model.control.files, model.name.lower()
        # FloPy goes by any name, but other programs go by the ending.
        self._heads = "HEAD" in names and str(Path(names["HEAD"] or stem).with_suffix(".hds"))
        self._saves_heads = model.control.saved.get("HEAD", np.zeros(len(clock.ends), bool)) & bool(self._heads)
        if not self._saves_heads.any():
            self._heads, self._saves_heads = f"{stem}.hds", np.arange(len(clock.ends)) == len(clock.ends) - 1
        self._budget, self._totals = names.get("BUDGET"), names.get("BUDGETCSV")
        self._has_grid_file = "NOGRB" in self._grid.options

    def resume(self, times: Sequence[float]) -> None:
        self._files.cut_to(self._clock.step_at(times[-1]) + self._ends_a_step(times[-1]))

    def before_checkpoint(self) -> None:
        self._files.mark(self._clock.step_at(self._time) + self._ends_a_step(self._time))

    def _ends_a_step(self, time: float) -> bool:
        ends, step = self._clock.ends, self._clock.step_at(time)
        return bool(
            abs(time - ends[step]) <= _SAME_TIME * (ends[step] - (ends[step - 1] if step else 0)) + 1e-12 * time
        )

    def record(self, readings: Mapping[str, float], snapshot: Callable[[], Snapshot]) -> None:
        self._time, model = readings["time"], self._model
        if not readings["step"] or (self._time and not self._ends_a_step(self._time)):
            return
        if not self._time:  # a steady case, which may be solved again
            self._files.cut_to(0)
        step = self._clock.step_at(self._time)
        if not self._has_grid_file:
            self.store_text(
                f"{model.name.lower()}.{self._grid.kind.lower()}.grb", grid_file(model) if not self.comm.rank else b""
            )
            self._has_grid_file = True
        if self._saves_heads[step]:
            self._write_heads(step, snapshot())
        if self._budget and model.control.saved["BUDGET"][step]:
            self._write_budget(self._budget, step, snapshot())
        if self._totals:
            self._write_totals(self._totals, step, snapshot())
        for file in model.observations:
            self._write_observations(file, step, snapshot())

    def _moment(self, step: int) -> tuple[int, int, float, float, float]:
        """The step and the period from 1; the step's length, the time in the period, and the whole time."""
        periods, times = self._model.timing.periods, self._clock.model_times
        first = int(np.searchsorted(periods, periods[step]))
        return (
            step - first + 1,
            periods[step] + 1,
            times[step + 1] - times[step],
            times[step + 1] - times[first],
            times[step + 1],
        )

    @property
    def _sides(self) -> tuple[int, ...]:
        """Columns, rows and layers."""
        shape = self._grid.shape
        return shape[::-1] if len(shape) == 3 else (shape[-1], 1, self._grid.size // shape[-1])

    def _own_heads(self, snapshot: Snapshot) -> Array:
        return np.nan_to_num(snapshot.cell_data["head"] / self._units.metres, nan=DRY)

    def _write_heads(self, step: int, snapshot: Snapshot) -> None:
        number, period, _, in_period, time = self._moment(step)
        layers, places = np.divmod(self._nodes[snapshot.cell_data["cell_id"]], self._grid.layer)
        heads, (columns, rows, count) = self._own_heads(snapshot), self._sides
        for layer in range(count):
            header = HEADER.pack(number, period, in_period, time, b"HEAD".ljust(16), columns, rows, layer + 1)
            own = layers == layer
            self._files.append_rows(str(self._heads), header, self._grid.layer, places[own], heads[own], INACTIVE)

    def _saves(self, options: Mapping[str, object]) -> bool:
        return "SAVE_FLOWS" in options or "SAVE_FLOWS" in self._model.options

    def _write_budget(self, file: str, step: int, snapshot: Snapshot) -> None:
        model, data, ids = self._model, snapshot.cell_data, snapshot.cell_data["cell_id"]
        number, period, *times = self._moment(step)

        def header(text: str, sides: Sequence[int], method: int) -> bytes:
            sizes = (*sides[:2], -sides[2], method)
            return struct.pack("<2i16s4i3d", number, period, text.encode().rjust(16), *sizes, *times)

        def append_list(
            text: str, owners: list[str], names: list[str], known: Array, rows: Array, values: Array
        ) -> None:
            """`known` (entries, columns) has the two numbers of each entry and its auxiliary values."""
            start = header(text, self._sides, _LIST) + _padded(*owners) + struct.pack("<i", len(names) + 1)
            start += b"".join(name.encode("ascii", "replace")[:16].ljust(16) for name in names) + struct.pack(
                "<i", len(known)
            )
            record = np.dtype([("numbers", "<i4", (2,)), ("values", "<f8", (len(names) + 1,))])

            def pack(span: slice, found: Array) -> Array:
                packed = np.empty(len(found), record)
                packed["numbers"], packed["values"] = known[span, :2], np.hstack([found, known[span, 2:]])
                return packed

            self._files.append_rows(file, start, len(known), rows, values, 0.0, pack)

        for text, rates in self._storage(snapshot) if self._saves(model.storage_options) else ():
            nodes = self._nodes[snapshot.listed_rates["storage/elastic"][0]]
            self._files.append_rows(file, header(text, self._sides, _ARRAY), self._grid.size, nodes, rates, 0.0)
        if self._saves(model.flow_options):
            count, (places, rates) = len(self._connections), self._face_flows(snapshot)
            self._files.append_rows(file, header("FLOW-JA-FACE", (count, 1, 1), _ARRAY), count, places, rates, 0.0)
            owners, known, zeros = [model.name, "NPF"] * 2, np.column_stack([self._nodes + 1] * 2), np.zeros(len(ids))
            if "SAVE_SPECIFIC_DISCHARGE" in model.flow_options:
                speeds = data["velocity"] * (self._units.seconds / self._units.metres)
                values = np.column_stack([zeros, speeds[:, :2] @ turned(self._grid, np.eye(2)).T, speeds[:, 2]])
                append_list("DATA-SPDIS", owners, ["qx", "qy", "qz"], known, ids, values)
            if "SAVE_SATURATION" in model.flow_options:
                append_list("DATA-SAT", owners, ["sat"], known, ids, np.column_stack([zeros, data["saturation"]]))
        for text, stress, rows, rates in self._boundaries(snapshot):
            if self._saves(stress.options):
                known = self._entries(stress, step)
                append_list(text, [*[model.name] * 3, stress.name], stress.auxiliaries, known, rows, rates[:, None])

    def _storage(self, snapshot: Snapshot) -> Iterator[tuple[str, Array]]:
        yielding = self._model.cells.get("ICONVERT")
        if yielding is not None:
            yield "STO-SS", snapshot.listed_rates["storage/elastic"][1] / self._flow
            if yielding[self._grid.active].any():
                yield "STO-SY", snapshot.listed_rates["storage/yield"][1] / self._flow

    def _boundaries(self, snapshot: Snapshot) -> Iterator[tuple[str, Stress, Array, Array]]:
        """In MODFLOW's order."""
        for kind in ("WEL", "DRN", "RIV", "GHB", "RCH", "EVT", "CHD"):
            for stress in (each for each in self._model.stresses if each.kind == kind):
                rows, rates = snapshot.listed_rates.get(stress.name, (np.zeros(0, int), np.zeros(0)))
                form = "A" * ("READASARRAYS" in stress.options) + "G" * ("READARRAYGRID" in stress.options)
                yield kind + form, stress, rows, rates / self._flow

    def _entries(self, stress: Stress, step: int) -> Array:
        if (period := stress.during(self._model.timing.periods[step])) is None:
            return np.zeros((0, 2 + len(stress.auxiliaries)))
        values = period.over(*self._clock.model_times[step : step + 2])
        return np.column_stack(
            [period.nodes + 1, period.numbers, *(values[f"AUX {name}"] for name in stress.auxiliaries)]
        )

    @cached_property
    def _connections(self) -> Array:
        rows, columns = connection_order(self._model)
        return rows * self._grid.size + columns

    def _directed(self, snapshot: Snapshot) -> tuple[Array, Array]:
        """A key for each of this rank's connections from either side, and the rate into the cell on that side."""
        cells, rates = snapshot.listed_rates["connections"]
        pairs, rates, size = self._nodes[cells], rates / self._flow, self._grid.size
        return np.concatenate([pairs @ [size, 1], pairs @ [1, size]]), np.concatenate([-rates, rates])

    def _face_flows(self, snapshot: Snapshot) -> tuple[Array, Array]:
        keys, rates = self._directed(snapshot)
        return positions(self._connections, keys), rates

    def _write_totals(self, file: str, step: int, snapshot: Snapshot) -> None:
        terms = {f"{text}(STORAGE)": rates for text, rates in self._storage(snapshot)}
        terms |= {f"{text}({stress.name.upper()})": rates for text, stress, _, rates in self._boundaries(snapshot)}
        sums = reduced(self.comm, [[np.maximum(sign * each, 0).sum() for each in terms.values()] for sign in (1, -1)])
        entering, leaving = sums.sum(axis=1)
        row = [*sums.ravel(), entering, leaving, 200 * (entering - leaving) / (entering + leaving or 1.0)]
        names = [f"{name}_{way}" for way in ("IN", "OUT") for name in terms]
        self._files.append_table(
            file, ["time", *names, "TOTAL_IN", "TOTAL_OUT", "PERCENT_DIFFERENCE"], [self._moment(step)[4], *row]
        )

    def _write_observations(self, file: ObservationFile, step: int, snapshot: Snapshot) -> None:
        kinds = np.array([each.kind for each in file.observations])
        first, last = np.array([(each.nodes[0], each.nodes[-1]) for each in file.observations], int).reshape(-1, 2).T
        asks = slice(None if self.comm.rank == 0 else 0)
        values = np.zeros(len(kinds))
        values[asks] = look_up(
            self.comm, self._nodes[snapshot.cell_data["cell_id"]], self._own_heads(snapshot), first[asks]
        )
        values = np.where(kinds == "DRAWDOWN", self._model.cells["STRT"][first] - values, values)
        if (are_flows := kinds == "FLOW-JA-FACE").any():
            values[are_flows] = look_up(
                self.comm, *self._directed(snapshot), (first * self._grid.size + last)[are_flows], 0
            )
        names, row = [each.name for each in file.observations], [self._moment(step)[4], *values]
        if not file.is_binary:
            self._files.append_table(file.name, ["time", *names], row)
            return
        heading = f"cont double{_NAME_LENGTH:4}".ljust(100).encode() + struct.pack("<i", len(names))
        heading += b"".join(name.encode("ascii", "replace")[:_NAME_LENGTH].ljust(_NAME_LENGTH) for name in names)
        self._files.append(file.name, np.array(row, "<f8").tobytes(), heading)
