"""The [[cell_list]] tables: boundary conditions in listed cells, which may change by period."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .forms import InMemory
from .layer_tables import CellList, ListedCells
from .reader import Measure, Reader

_LEVEL, _CONDUCTANCE = Measure("m"), Measure("m^2/s", minimum=0)
# By kind: its columns, of which the multiplier acts on the first.
COLUMNS: dict[str, dict[str, Measure]] = {
    "head": {"head": _LEVEL},
    "well": {"rate": Measure("m^3/s"), "reduction": Measure("m", positive=True)},
    "general-head": {"conductance": _CONDUCTANCE, "head": _LEVEL},
    "river": {"conductance": _CONDUCTANCE, "stage": _LEVEL, "bottom": _LEVEL},
    "drain": {"conductance": _CONDUCTANCE, "elevation": _LEVEL, "depth": _LEVEL},
    "recharge": {"rate": Measure("m/s")},
    "evapotranspiration": {"rate": Measure("m/s"), "surface": _LEVEL, "depth": Measure("m", minimum=0)},
    "barrier": {"leakance": Measure("1/s", positive=True)},
}
_OPTIONAL = {("well", "reduction"), ("drain", "depth")}
_ONLY_FOR = {"radius": ("well",), "skin": ("well",), "fixed_cell": ("recharge", "evapotranspiration")}
_ROUNDING = 1e-13


class Entries(NamedTuple):
    """A list at one time, whole on every rank."""

    cells: Array  # (entries,) places in the mesh's file, from 0; (entries, 2) for barriers
    values: Mapping[str, Array]  # by column, in SI
    names: Sequence[str] = ()


class Listing(Protocol):
    """An importer may give its own, as an `InMemory`. Besides the `COLUMNS`, it may have a barrier's `factor` on the
    conductance, and evapotranspiration's `curve_depths` and `curve_rates`: (entries, points), as shares."""

    @property
    def changes(self) -> tuple[float, ...]:
        """The times at which it jumps."""

    def at(self, time: float) -> Entries:
        """The same object for as long as nothing changes. At a change, the earlier entries still hold."""


@dataclass(frozen=True)
class _Written:
    changes: tuple[float, ...]
    periods: tuple[Entries, ...]

    def at(self, time: float) -> Entries:
        return self.periods[bisect_left(self.changes, time * (1 - _ROUNDING))]


@dataclass(frozen=True)
class CellListSpec:
    key: str
    name: str
    kind: str
    listing: Listing
    multiplier: float
    fixed_cell: bool
    radius: float | None
    skin: float


def resolve_cell_list(table: CellList, key: str, reader: Reader) -> CellListSpec:
    for name in table.model_fields_set:
        if table.kind not in _ONLY_FOR.get(name, COLUMNS) or (name, table.kind) == ("multiplier", "head"):
            raise InputError(f"{key}.{name}: has no meaning for the kind {table.kind!r}. Remove it.")
    if table.radius is None and "skin" in table.model_fields_set:
        raise InputError(f"{key}.skin: needs the bores' `radius`. Give it.")
    return CellListSpec(
        key,
        table.name,
        table.kind,
        table.periods.value if isinstance(table.periods, InMemory) else _written(table, f"{key}.periods", reader),
        1.0 if table.kind == "head" else reader.number(table.multiplier, f"{key}.multiplier", Measure("1", minimum=0)),
        table.fixed_cell,
        None if table.radius is None else reader.number(table.radius, f"{key}.radius", Measure("m", positive=True)),
        0.0 if table.radius is None else reader.number(table.skin, f"{key}.skin", Measure("1")),
    )


def _written(table: CellList, key: str, reader: Reader) -> _Written:
    starts = [
        reader.number(each.start, f"{key}.{n}.start", Measure("s", minimum=0)) for n, each in enumerate(table.periods)
    ]
    if any(later <= earlier for earlier, later in pairwise(starts)):
        raise InputError(f"{key}: the times of `start` must rise.")
    periods = [_entries(each, table.kind, f"{key}.{index}", reader) for index, each in enumerate(table.periods)]
    before = [Entries(np.zeros(0, int), {})] * (starts[0] > 0)
    return _Written(tuple(start for start in starts if start), (*before, *periods))


def _entries(table: ListedCells, kind: str, key: str, reader: Reader) -> Entries:
    if any(isinstance(cell, list) != (kind == "barrier") for cell in table.cells):
        raise InputError(f"{key}.cells: a barrier needs pairs of cells, and any other kind single ones.")
    for name in table.model_fields_set - {"start", "cells", *COLUMNS[kind]}:
        raise InputError(f"{key}.{name}: has no meaning for the kind {kind!r}, which takes {', '.join(COLUMNS[kind])}.")
    values = {}
    for name, measure in COLUMNS[kind].items():
        if isinstance(raw := getattr(table, name), list):
            if len(raw) != len(table.cells):
                raise InputError(f"{key}.{name}: has {len(raw)} values for {len(table.cells)} cells. Give one each.")
            values[name] = np.array(reader.numbers(raw, f"{key}.{name}", measure))
        elif raw is not None:
            values[name] = np.full(len(table.cells), reader.number(raw, f"{key}.{name}", measure))
        elif table.cells and (kind, name) not in _OPTIONAL:
            raise InputError(f"{key}.{name}: missing. The kind {kind!r} needs it.")
    return Entries(np.array(table.cells, np.int64) - 1, values)
