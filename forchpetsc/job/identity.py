"""A description of a mesh and a model, by which a checkpoint of another is told.

Checkpoints store it, so a later version must describe the same case in the same words.
"""

import hashlib
from collections.abc import Container, Iterator, Mapping
from dataclasses import is_dataclass, replace
from functools import cached_property
from itertools import groupby, takewhile
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ..case.gas_properties import table_file
from ..case.resolved import Case
from ..case.values import ByCell, Formula, Value
from ..domain.domain import Domain
from ..io.eclipse.keywords import read_keywords
from ..io.results.hashing import row_hashes
from ..mesh.parts import FACET_DATA
from ..parallel import on_root

# Every other table counts whole. Of `mesh`, `discretization` and `time`, Identity picks what matters.
# A model counts by what it was translated to.
_FREE_TABLES = {"format", "model", "mesh", "discretization", "time", "solver", "output", "checkpoint"}
_FREE_TABLES |= {"probe", "monitor", "fit", "group", "lift_table"}  # the last two count by `_operation`
_UNTIL = "schedules up to the time"
_MOST_LISTED = 4  # entries of a schedule; more are told by a checksum


class Identity:
    """Times, tolerances, probes, output and the place of files may change, so they are left out. Collective."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case, self._domain = case, domain
        owners = (item for part in vars(case).values() if isinstance(part, tuple) for item in part)
        values = [case.source, *(value for owner in owners for value in getattr(owner, "__dict__", {}).values())]
        # Copies, since a program may adjust the values as it runs. The checkpoint stores such adjustments itself.
        # An array is no schedule, and is told by its checksum.
        scheduled = [each for each in values if isinstance(each, Value) and not isinstance(each.pieces[0], ByCell)]
        self._schedules = {value.key: replace(value) for value in scheduled}

    def at(self, time: float) -> dict[str, str]:
        """For a checkpoint at `time`. What a schedule holds after that may change too."""
        schedules = {key: _schedule(value, time) for key, value in self._schedules.items()}
        return {**self._mesh, **self._model, _UNTIL: repr(float(time)), **schedules, **_operation(self._case, time)}

    def to_compare_with(self, stored: Mapping[str, str]) -> dict[str, str]:
        if _UNTIL in stored:
            return self.at(float(stored[_UNTIL]))
        return self._mesh | self._tables(but=())  # format 1 described whole schedules

    @cached_property
    def _mesh(self) -> dict[str, str]:
        case, domain = self._case, self._domain
        return {
            "the number of mesh cells": str(domain.mesh.cell_count),
            "the mesh's checksum": _mesh_checksum(domain),
            "mesh.thickness": f"{case.mesh.thickness:.12g}",
            "mesh.axisymmetric": str(domain.metric.revolved).lower(),
            "discretization.degree": str(case.degree),
            "discretization.momentum": case.momentum,
            "time.scheme": "steady" if case.time.steady else case.time.scheme,
            # States are stored as departures from this level.
            **({"initial.from": f"a state around {case.initial.constant!r}"} if case.earlier and case.initial else {}),
        }

    @cached_property
    def _model(self) -> dict[str, str]:
        timed = [f"{well.key}.{name}" for well in self._case.wells for name in ("periods", "connections")]
        return self._tables(but={*self._schedules, *timed})

    def _tables(self, but: Container[str]) -> dict[str, str]:
        free = _FREE_TABLES | ({"particles"} if self._case.time.steady else set())  # they then start after the solve
        tables = {name: table for name, table in self._case.document.items() if name not in free}
        return on_root(self._domain.comm, lambda: dict(_described(self._case, "", tables, but)))


def _operation(case: Case, until: float) -> dict[str, str]:
    """Checksums of how the wells and their groups were operated before `until`."""

    def text(item: Any) -> str:
        if isinstance(item, Value):
            return _schedule(item, until)
        if is_dataclass(item):
            own = vars(item)
            return " ".join(text(inf if name == "end" and each >= until else each) for name, each in own.items())
        return " ".join(f"{each:.12g}" if isinstance(each, float) else str(each) for each in np.ravel(item).tolist())

    until, found = until * (1 - 1e-12), {}
    operations = [well.operation for well in case.wells if well.operation]
    for periods in [each.periods for each in operations] + [group.periods for group in case.groups]:
        pairs = zip(periods.starts, periods.items, strict=True)
        found[periods.key] = [f"{start:.12g} {text(item)}" for start, item in pairs if start < until]
    for well in (each for each in case.wells if each.connections):
        found[f"{well.key}.connections"] = [text(each) for each in well.connections if each.start < until]
    return {key: f"the checksum {hashlib.sha256(str(texts).encode()).hexdigest()[:16]}" for key, texts in found.items()}


def _schedule(value: Value, until: float) -> str:
    """The entries that start before `until`, in SI, however they were written down."""
    starts = takewhile(lambda start: start < until * (1 - 1e-12), value.changes)
    rows = zip([0.0, *starts], map(_piece, value.pieces), strict=False)
    entries = [(next(same)[0], piece) for piece, same in groupby(rows, key=lambda row: row[1])]
    text = ", then ".join(f"{piece} from t = {start:.12g}" if start else piece for start, piece in entries)
    if len(entries) > _MOST_LISTED:
        return f"{len(entries)} entries with the checksum {hashlib.sha256(text.encode()).hexdigest()[:16]}"
    return text


def _piece(piece: float | Formula) -> str:
    if not isinstance(piece, Formula):
        return f"{piece + 0.0:.12g}"
    text = " ".join(piece.expression.text.split())
    return text if (piece.factor, piece.offset) == (1, 0) else f"({text}) * {piece.factor:.12g} + {piece.offset:.12g}"


def _described(case: Case, key: str, value: Any, but: Container[str]) -> Iterator[tuple[str, str]]:
    if key in but:
        return
    if key in case.scalars:  # in SI, so that a change of unit is no change
        yield key, f"{case.scalars[key][0]:.12g} {case.scalars[key][1]}".strip()
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _described(case, f"{key}.{name}".lstrip("."), item, but)
        if value.get("keyword") and "file" in value:
            included = [keyword.included for keyword in read_keywords(Path(value["file"])) if keyword.included]
            yield from ((f"{key}.file's INCLUDE {count}", _file(path)) for count, path in enumerate(included, 1))
        elif (
            key == "fluid.table"
            and "file" in value
            and (path := table_file(Path(value["file"]))) != Path(value["file"])
        ):
            yield f"{key}.file's INCLUDE", _file(path)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            name = item.get("name", index) if isinstance(item, dict) else index
            yield from _described(case, f"{key}.{name}", item, but)
    elif key.endswith(".file") and isinstance(value, str):
        yield key, _file(Path(value))
    else:
        yield key, f"{value:.12g}" if isinstance(value, int | float) else " ".join(str(value).split())


def _file(path: Path) -> str:
    with open(path, "rb") as file:
        return f"a file with the checksum {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"


def _mesh_checksum(domain: Domain) -> str:
    mesh, (low, high) = domain.mesh, domain.bounds
    own = slice(mesh.nodes.owned)
    # The last digits of a generated node may differ between machines and partitions. So each is placed on a lattice,
    # which is shifted to keep round coordinates away from its edges.
    spacing = 2.0 ** (round(np.log2(np.max(high - low)) + 0.137) - 22)
    coordinates = np.floor(domain.space.node_coordinates[:, own] / spacing + 0.3183) * spacing
    hashes = [row_hashes([mesh.nodes.ids[own].astype(np.int64), *coordinates])]
    for block in mesh.blocks:
        mine = mesh.owns(block)
        tags = [block.tags[mine], block.facet_tags[mine].sum(axis=1), mesh.nodes.ids[block.vertices[mine]].sum(axis=1)]
        # Values on facets matter only to fractures, and older checksums lack them.
        counted = [v for name, v in block.data.items() if domain.space.fractures or not name.startswith(FACET_DATA)]
        data = [row for values in counted for row in np.atleast_2d(values[mine].T).astype(float)]
        hashes.append(row_hashes([*(column.astype(np.int64) for column in (block.ids[mine], *tags)), *data]))
    if faces := mesh.listed_faces:
        surfaces = faces.areas.any(axis=1)  # the others count below, where the method uses them
        hashes.append(row_hashes([*faces.cells[surfaces].T, faces.multipliers[surfaces]]))
        if domain.space.takes_connections and faces.sections is not None:
            assert faces.distances is not None and faces.transmissibilities is not None
            lengths = faces.distances.sum(axis=1)
            factors = faces.multipliers * faces.sections / np.where(lengths > 0, lengths, 1.0)
            digits, exponents = np.frexp([factors, faces.transmissibilities])
            hashes.append(row_hashes([*faces.cells.T, *np.ldexp(digits.round(5), exponents)]))
    total = domain.comm.allreduce(sum(int(each.sum(dtype=np.uint64)) for each in hashes))
    return f"{total % 2**64:016x}"
