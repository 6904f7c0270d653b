"""The writer of a deck's summary files, SMSPEC and UNSMRY."""

import datetime
import io
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from forchpetsc import InputError, ModelWriter, Snapshot
from forchpetsc.arrays import Array
from forchpetsc.parallel import on_root

from .vectors import Vector

_NO_OWNER = ":+:+:+:+"
_BLACK_OIL = 100  # the simulator's code in INTEHEAD
_SAME, _ROUNDING = 1e-12, 2e-7  # of a time, in double precision and in single


@dataclass(frozen=True)
class Summary:
    """What the files hold.

    Attributes:
        times: The ends of the report steps, in seconds. Those that no step lands on are interpolated.
        changes: The times at which the deck's controls change.
        only_reports: Leave out the ends of the other steps.
    """

    name: str
    vectors: list[Vector]
    shape: tuple[int, int, int]
    unit_code: int
    start: datetime.datetime
    times: list[float]
    changes: list[float]
    only_reports: bool


class SummaryWriter(ModelWriter):
    """Every rank keeps the rows, which rank 0 stores at each checkpoint and at the end."""

    def __init__(self, summary: Summary, folder: Path, comm: Any) -> None:
        super().__init__(folder, comm)
        self._summary, self._time = summary, 0.0
        self._rows: list[tuple[float, Array]] = []
        self._last = np.zeros(len(summary.vectors))
        self._rates: Array | None = None  # of the last step, where `_last` has totals
        self._changes = set(summary.changes)
        self._totals = np.array([vector.total for vector in summary.vectors])
        self._means = [(index, each.weights) for index, each in enumerate(summary.vectors) if each.weights]

    def record(self, readings: Mapping[str, float], snapshot: Callable[[], Snapshot]) -> None:
        time, summary = readings["time"], self._summary
        row = np.nan_to_num([vector.value(readings) for vector in summary.vectors])
        if self._means:
            row[[index for index, _ in self._means]] *= self._mean_pressures(snapshot())
        mean = row if self._rates is None or self._time in self._changes else (row + self._rates) / 2
        self._last, self._rates = np.where(self._totals, self._last + mean * (time - self._time), row), row
        self._rows.append((time, self._last))
        self._time = time

    def _mean_pressures(self, snapshot: Snapshot) -> Array:
        pressures = np.zeros(np.prod(self._summary.shape))
        pressures[snapshot.cell_data["cell_id"].astype(int)] = snapshot.cell_data["cell_pressure"]
        sums = np.array([pressures[cells] @ weights for _, (cells, weights) in self._means])
        return np.asarray(self.comm.allreduce(sums))

    def resume(self, times: Sequence[float]) -> None:
        import resfo

        path, unit = self.folder / f"{self._summary.name}.UNSMRY", self._summary.vectors[0].value({"time": 1.0})

        def stored() -> list[Array]:
            try:
                rows = [np.asarray(values, float) for name, values in resfo.read(path) if name.strip() == "PARAMS"]
            except (OSError, resfo.ResfoParsingError) as error:
                raise InputError(
                    f"cannot read {path} to go on with it ({error}). Start again with --overwrite."
                ) from None
            if any(len(row) != len(self._last) for row in rows):
                raise InputError(f"{path} has other vectors than the deck now asks for. Start again with --overwrite.")
            return rows

        self._time = times[-1] if times else 0.0
        for row in on_root(self.comm, stored):
            time = row[0] / unit
            index = bisect_left(times, time * (1 - _ROUNDING))
            if index < len(times) and (self._summary.only_reports or times[index] <= time * (1 + _ROUNDING)):
                self._rows.append((times[index] if times[index] <= time * (1 + _ROUNDING) else time, row))
                self._last = row

    def before_checkpoint(self) -> None:
        name, is_root = self._summary.name, self.comm.rank == 0
        self.store_text(f"{name}.SMSPEC", _binary(self._header()) if is_root else b"")
        self.store_text(f"{name}.UNSMRY", _binary(self._steps()) if is_root else b"")

    def close(self) -> None:
        self.before_checkpoint()

    def _header(self) -> list[tuple[str, Any]]:
        summary, start = self._summary, self._summary.start
        owners = _texts([each.owner or _NO_OWNER for each in summary.vectors])
        clock = start.hour, start.minute, start.second * 10**6 + start.microsecond
        return [
            ("INTEHEAD", np.array([summary.unit_code, _BLACK_OIL], np.int32)),
            ("RESTART", _texts([""] * 9)),
            ("DIMENS", np.array([len(summary.vectors), *summary.shape, 0, -1], np.int32)),
            ("KEYWORDS", _texts([each.keyword for each in summary.vectors])),
            ("WGNAMES" if owners.itemsize == 8 else "NAMES", owners),
            ("NUMS", np.array([each.number for each in summary.vectors], np.int32)),
            ("UNITS", _texts([each.unit for each in summary.vectors])),
            ("STARTDAT", np.array([start.day, start.month, start.year, *clock], np.int32)),
        ]

    def _with_reports(self) -> Iterator[tuple[float, Array]]:
        """The rows, and those of the report times between them."""
        times, changes, vectors = self._summary.times, self._changes, self._summary.vectors
        stepwise, continuous = (
            np.array([getattr(each, name) for each in vectors]) for name in ("stepwise", "continuous")
        )
        yield from self._rows[:1]
        for (start, before), (end, after) in pairwise(self._rows):
            before = np.where(continuous if start in changes else ~stepwise, before, after)
            for time in times[bisect_right(times, start * (1 + _SAME)) : bisect_left(times, end * (1 - _SAME))]:
                yield time, before + (after - before) * (time - start) / (end - start)
            yield end, after

    def _steps(self) -> list[tuple[str, Any]]:
        """Each report step has a heading, and then its time steps."""
        rows, headed = list(self._with_reports()), -1
        reports = [bisect_left(self._summary.times, time * (1 - _SAME)) for time, _ in rows]
        arrays: list[tuple[str, Any]] = []
        for step, (report, following) in enumerate(zip(reports, [*reports[1:], -1], strict=False)):
            if self._summary.only_reports and report == following:
                continue
            if report != headed:
                arrays.append(("SEQHDR", np.array([headed := report], np.int32)))
            arrays += [("MINISTEP", np.array([step], np.int32)), ("PARAMS", rows[step][1].astype(np.float32))]
        return arrays


def _texts(texts: list[str]) -> Array:
    encoded = [text.encode() for text in texts]
    width = max(8, *map(len, encoded))
    return np.array([text.ljust(width) for text in encoded], f"S{width}")


def _binary(arrays: list[tuple[str, Any]]) -> bytes:
    import resfo

    stream = io.BytesIO()
    resfo.write(stream, [(name.ljust(8), values) for name, values in arrays])
    return stream.getvalue()
