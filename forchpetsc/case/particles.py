"""The entries of `[[particles]]`."""

import math
from dataclasses import dataclass

from ..errors import InputError, suggestion
from . import schema
from .reader import Measure, Reader

DEFAULT_COUNT = 100


@dataclass(frozen=True)
class Particles:
    key: str
    name: str
    points: tuple[tuple[float, ...], ...]  # empty if they start at a well
    well: str | None
    count: int
    sense: int  # 1 with the flow, -1 against it, and 0 for whichever leads away from the well
    duration: float  # infinite until they leave


def resolve_particles(file: schema.CaseFile, of: Reader) -> tuple[Particles, ...]:
    if file.particles and file.problem:
        raise InputError("particles: a [problem] adds fluid everywhere, so none has a way to follow. Remove either.")
    tables, wells = file.particles, [well.name for well in file.well]
    wells += [each.name for each in file.cell_list if each.kind == "well"]
    reader = Reader(of.physical, of.notices)  # these numbers are no parameters of the model
    found: dict[str, Particles] = {}
    for table in tables:
        key, given = f"particles.{table.name}", getattr(table, "from") or ()
        if table.name in found:
            raise InputError(f"{key}.name: other particles are already named {table.name!r}. Rename one.")
        if table.well is not None and table.well not in wells:
            raise InputError(f"{key}.well: there is no well {table.well!r}. {suggestion(table.well, wells)}")
        points = tuple(reader.numbers(point, f"{key}.from.{index}", Measure("m")) for index, point in enumerate(given))
        duration = math.inf
        if table.duration is not None:
            duration = reader.number(table.duration, f"{key}.duration", Measure("s", positive=True))
        sense = {"forward": 1, "backward": -1, None: int(bool(points))}[table.direction]
        count = len(points) or table.count or DEFAULT_COUNT
        found[table.name] = Particles(key, table.name, points, table.well, count, sense, duration)
    return tuple(found.values())
