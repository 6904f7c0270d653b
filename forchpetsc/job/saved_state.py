"""What a checkpoint holds of a simulation. The order of columns and the names of numbers are a stored format."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel import collective_errors
from ..simulation import TimeLoop
from ..solve.budget import own_potentials
from ..solve.predictor import Predictor
from ..solve.stages import TimeLevel
from ..solve.transient import BdfHistory


def saved(simulation: TimeLoop) -> tuple[Array, dict[str, Any]]:
    """All that `restore` needs: values (this rank's own dofs, columns), and a few numbers."""
    past, controller = simulation.past, simulation.control.controller
    assert simulation.residual is not None
    columns = [simulation.residual, *(level.stored for level in past.levels), *past.predictor.differences]
    if layers := simulation.operator.layers:
        columns.append(np.pad(layers.dry * 1.0, (0, len(simulation.state) - len(layers.dry))))
    numbers = {
        "times": past.predictor.times,
        "levels": [(level.time, level.exchanged.tolist()) for level in past.levels],
        "totals": [np.ravel(level.totals).tolist() for level in past.levels],
        "step_size": past.step_size,
        "next_step_size": controller.proposed,
        "cuts": controller.cuts,
        "head_pressure": simulation.case.head_pressure,
        "largest_change": past.largest_change,
        "doubts": simulation.diagnostics.saved(),
        "controls": simulation.controls,
        "iterations": simulation.iterations,
        "adjustments": [(each.key, each.given, each.time) for each in simulation.adjustments.in_force.values()],
    }
    return np.column_stack([column[simulation.operator.unknowns.own] for column in columns]), numbers


def restore(simulation: TimeLoop, step: int, values: Array, numbers: Mapping[str, Any]) -> None:
    """Collective."""
    unknowns, controller = simulation.operator.unknowns, simulation.control.controller
    columns = np.zeros((values.shape[1], unknowns.dofs))
    columns[:, unknowns.own] = values.T
    for column in columns:
        unknowns.update_ghosts(column)
    residual, *rest = columns
    if layers := simulation.operator.layers:
        layers.restore(rest.pop() > 0, numbers["levels"][0][0])
    pairs = zip(numbers["levels"], rest, strict=False)
    levels = [TimeLevel(time, stored, np.array(exchanged)) for (time, exchanged), stored in pairs]
    count = len(simulation.case.wells) + len(simulation.case.groups)
    for index in range(len(levels)):  # a checkpoint that has no totals leaves them unknown
        totals = np.array(numbers["totals"][index] if "totals" in numbers else np.nan)
        levels[index] = replace(levels[index], totals=np.resize(totals, (count, 2)))
    for level in levels:
        # What a rank holds at another's dof is added to the owner's, who has the whole of it already.
        level.stored[unknowns.assembled & ~unknowns.own] = 0
    differences = tuple(rest[len(levels) :])
    predictor = Predictor.measured(tuple(numbers["times"]), differences, simulation.comm, own_potentials(unknowns))
    if numbers.get("head_pressure") != simulation.case.head_pressure:  # the stored masses count from another level
        states = predictor.state, predictor.state + (levels[-1].time - predictor.time) * differences[:2][-1]
        levels = [
            replace(at, stored=simulation.operator.storage.stored(u)) for at, u in zip(levels, states, strict=False)
        ]
    past = BdfHistory(predictor, levels, numbers["step_size"], numbers["largest_change"])
    controller.proposed, controller.cuts = numbers["next_step_size"], numbers["cuts"]
    with collective_errors(simulation.comm):
        for adjustment in numbers.get("adjustments", []):
            simulation.adjust(simulation.adjustments.read(*adjustment))
    simulation.diagnostics.restore(numbers.get("doubts"), past.predictor.state)
    simulation.resume(step, past, residual, numbers["iterations"], numbers.get("controls", simulation.controls))
