"""The tables that shape a run: mesh, time, solver, output and checkpoint."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import InputError, about, suggestion
from ..io.tables.dates import moment
from ..physics.expressions import Expression
from ..registry import Registry
from ..units import KINDS, to_si
from . import schema
from .limits import MOST_SNAPSHOTS, MOST_STEPS, refuse_short_interval
from .method import needs_bricks
from .reader import Measure, Reader, existing
from .resolved import CheckpointSpec, MeshSpec, OutputSpec, Radial, Selection, TimeSpec

_LENGTH = Measure("m", positive=True)
_DURATION = Measure("s", positive=True)
_SHORTEST_STEP = 1e-11  # of the time at its end
_BOX_CELLS = {1: ("interval",), 2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}


def resolve_mesh(table: schema.Mesh, reader: Reader, gravity: float, momentum: str) -> MeshSpec:
    box = size = cell = radial = None
    if table.box is not None:
        box, cells = tuple(table.box), _BOX_CELLS[len(table.box)]
        size = reader.numbers(table.size or [1.0] * len(box), "mesh.size", _LENGTH)
        cell = table.cell or cells[-1 if needs_bricks(momentum) else 0]
        if len(size) != len(box):
            raise InputError(f"mesh.size: has {len(size)} length(s), but mesh.box has {len(box)}. Give one an axis.")
        if cell not in cells:
            raise InputError(f"mesh.cell: a {len(box)}D box has no {cell}. Choose from: {', '.join(cells)}.")
        if table.axisymmetric and len(box) != 2:
            raise InputError("mesh.axisymmetric: needs a 2D mesh of radius and height. Give mesh.box two entries.")
        if len(box) == 3 and "thickness" in table.model_fields_set:
            raise InputError("mesh.thickness: a 3D box has its own. Remove it, and give mesh.size.")
    if table.radial is not None:
        inner = reader.number(table.radial.inner, "mesh.radial.inner", _LENGTH)
        radial = Radial(inner, reader.number(table.radial.outer, "mesh.radial.outer", _LENGTH), table.radial.cells)
        if radial.outer <= radial.inner:
            raise InputError(f"mesh.radial.outer: must exceed `inner`, but {radial.outer:g} <= {radial.inner:g}.")
        if gravity:
            raise InputError("fluid.gravity: a radial mesh has no vertical axis. Remove it, or use mesh.axisymmetric.")
    if table.parameters and table.reader != "geo" and not (table.file or "").lower().endswith(".geo"):
        raise InputError("mesh.parameters: only a Gmsh .geo script in mesh.file takes them. Remove them.")
    with about("mesh.unit"):
        scale = reader.conversion(table.unit, _LENGTH)[1]
    return MeshSpec(
        box=box,
        size=size,
        cell=cell,
        file=None if table.file is None else existing(table.file, "mesh.file"),
        radial=radial,
        refine=table.refine,
        thickness=reader.number(table.thickness, "mesh.thickness", _LENGTH),
        axisymmetric=table.axisymmetric,
        scale=scale,
        selections=tuple(_selections(table)),
        dm=None if table.dm is None else _dmplex(table.dm),
        parameters=tuple((table.parameters or {}).items()),
    )


def _selections(table: schema.Mesh) -> Iterator[Selection]:
    for kind in ("regions", "boundaries", "interfaces"):
        for name, text in (getattr(table, kind) or {}).items():
            with about(f"mesh.{kind}.{name}"):
                condition = Expression(text, ("x", "y", "z"))
            yield Selection(kind, name, condition)


def _dmplex(dm: Any) -> Any:
    from petsc4py import PETSc

    if not isinstance(dm, PETSc.DM):
        raise InputError(f"mesh.dm: should be a petsc4py DMPlex, not {repr(dm)[:80]}. In a case file, use mesh.file.")
    if not dm or dm.getType() != "plex":
        raise InputError("mesh.dm: is destroyed, or is another type of DM. Pass a live DMPlex.")
    return dm


def _duration(raw: Any, key: str, reader: Reader) -> float | None:
    return None if raw is None else reader.number(raw, key, _DURATION)


def resolve_time(table: schema.Time, reader: Reader) -> TimeSpec:
    with about("time.start"):
        reader.start = reader.start if table.start is None else moment(table.start)
    if table.steady:
        return TimeSpec(True, 0.0, None, None, None, table.scheme)
    if table.periods:
        return _by_periods(table, reader)
    if table.end is None:
        raise InputError("time.end: missing. Give the last time, or steady = true.")
    end = reader.number(table.end, "time.end", _DURATION)
    step = end / table.steps if table.steps else _duration(table.step, "time.step", reader)
    max_step = _duration(table.max_step, "time.max_step", reader)
    for name, length in (("steps" if table.steps else "step", step), ("max_step", max_step)):
        refuse_short_interval(f"time.{name}", length, end, MOST_STEPS, "steps")
    min_step = min(_duration(table.min_step, "time.min_step", reader) or 0.0, max_step or end)
    return TimeSpec(False, end, step, table.tolerance, max_step, table.scheme, min_step=min_step)


def _by_periods(table: schema.Time, reader: Reader) -> TimeSpec:
    """`end` may cut them short."""
    ends, steady_steps = [0.0], list[tuple[float, float]]()
    if sum(period.steps for period in table.periods or ()) > MOST_STEPS:
        raise InputError(f"time.periods: have more than {MOST_STEPS:,} steps. Take longer ones.")
    for index, period in enumerate(table.periods or ()):
        key, start = f"time.periods.{index}", ends[-1]
        with np.errstate(all="ignore"):
            sums = np.cumsum(period.growth ** np.arange(period.steps))
            own = [
                start,
                *(start + reader.number(period.length, f"{key}.length", _DURATION) * (sums / sums[-1])).tolist(),
            ]
        if not (np.diff(own) > _SHORTEST_STEP * np.array(own[1:])).all():
            raise InputError(f"{key}: has a step too short to tell its end from its start. Bring `growth` nearer to 1.")
        ends += own[1:]
        steady_steps += pairwise(own) if period.steady else ()
    if steady_steps and table.scheme != "backward-euler":
        raise InputError('time.scheme: steady periods need "backward-euler". Remove the key.')
    end = _duration(table.end, "time.end", reader) or ends[-1]
    if end > ends[-1] * (1 + _SHORTEST_STEP):
        raise InputError(f"time.end: is after the last of time.periods, which ends at {ends[-1]:g}. Add a period.")
    return TimeSpec(False, min(end, ends[-1]), None, None, None, table.scheme, tuple(ends[1:]), tuple(steady_steps))


def resolve_output(table: schema.Output, reader: Reader, time: TimeSpec, registry: Registry) -> OutputSpec:
    with about("output.writers"):
        for name in table.writers:
            registry.writer(name)
    for kind, unit in table.units.items():
        with about(f"output.units.{kind}"):
            if kind not in KINDS:
                raise InputError(f"unknown key. {suggestion(kind, KINDS)}")
            si_unit, *others = KINDS[kind]
            reader.conversion(unit or "1", Measure(si_unit, alternatives=dict.fromkeys(others, 1.0)))
    times = reader.numbers(table.times, "output.times", Measure("s", minimum=0))
    counts_steps = isinstance(table.every, int)
    every_time = None if counts_steps else _duration(table.every, "output.every", reader)
    refuse_short_interval("output.every", every_time, time.end, MOST_SNAPSHOTS, "snapshots")
    return OutputSpec(
        writers=tuple(dict.fromkeys(table.writers)),
        every_steps=table.every if counts_steps else None,
        every_time=every_time,
        times=tuple(sorted({min(t, time.end) for t in times if t <= time.end * (1 + 1e-12)})),
        units=dict(table.units),
        norms=table.norms,
        budgets=tuple(table.budgets) if isinstance(table.budgets, list) else (table.budgets,),
    )


def resolve_checkpoint(table: schema.Checkpoint | None) -> CheckpointSpec | None:
    if table is None:
        return None
    if isinstance(table.every, int):
        return CheckpointSpec(table.every, None)
    seconds = to_si(table.every, "s", "checkpoint.every")  # wall time has a unit even in a scaled case
    with about("checkpoint.every"):
        _DURATION.check(seconds)
    return CheckpointSpec(None, seconds)
