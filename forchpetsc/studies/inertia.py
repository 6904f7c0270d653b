"""What inertia changes: a run under the case's law, beside the same case under Darcy's."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.load import changed
from ..case.resolved import Case
from ..errors import InputError, SolverError, about
from ..job.job import Job
from ..job.recorder import Observer
from ..job.result import Result
from ..job.start import CaseSource, Plugins, Settings, blamed_on, started
from ..job.stopping import DeafStopwatch
from ..model.fields import Fields, Sample
from ..model.observations import flattened
from ..model.snapshots import at_centres, flow_fields
from ..parallel import Comm, collective_errors
from ..physics.law import Law
from ..simulation import TimeLoop
from ..solve.controller import SAME_TIME

_DARCY = "under Darcy's law"


def inertia(
    case: CaseSource,
    output: str | Path | None = None,
    *,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a case as `run` does, and step by step beside it the same case under Darcy's law. Collective.

    The summary gains `inertia`, which describes the step at which the two differ most: its `time`; the largest
    `change` of pressure (of density, in a scaled case) from Darcy's, and the point where it is `at`; the largest
    `forchheimer_number`; and the readings and the budget under the `law` and under `darcy`. The history gains columns
    such as `darcy/wells/pumped/pressure`, and the fields gain `change_from_darcy`.
    """
    with started(case, settings, plugins, comm) as (case, comm):
        with collective_errors(comm), blamed_on(case):
            creeping = _under_darcys_law(case)
        job = Job(replace(case, checkpoint=None), comm, output, overwrite=overwrite, progress=progress)
        return replace(job, observer=partial(_BesideDarcy, case=creeping), stopwatch=DeafStopwatch()).result()


def _under_darcys_law(case: Case) -> Case:
    """With the medium's permeability if it gives one, and otherwise with the law's own resistance at rest."""
    if all(material.law.name == "darcy" for material in case.materials) and not _d_factors(case.document):
        raise InputError(
            'law.name: is "darcy" already, so there is nothing to compare. Choose another, as in '
            '--set law.name=forchheimer --set "law.beta=1e5 / m".'
        )
    settings: dict[str, Any] = dict.fromkeys(_d_factors(case.document))
    if {"permeability", "conductivity"} & case.document.get("medium", {}).keys():
        settings["law"] = {"name": "darcy"}
        for table in ("region", "fracture"):
            settings |= {f"{table}.{index}.law": None for index in range(len(case.document.get(table, ())))}
        with about(_DARCY):
            return changed(case, settings)
    case = changed(case, settings)
    return replace(case, materials=tuple(replace(each, law=_creeping(each.law)) for each in case.materials))


def _d_factors(node: Any, key: str = "") -> list[str]:
    """The keys of the wells' rate-dependent skins."""
    if key.endswith(".d_factor"):
        return [key]
    items = node.items() if isinstance(node, Mapping) else enumerate(node) if isinstance(node, list) else ()
    return [
        each for name, item in items if key or name == "well" for each in _d_factors(item, f"{key}.{name}".lstrip("."))
    ]


def _creeping(law: type[Law]) -> type[Law]:
    def g(self: Law, s: Array) -> Any:
        at_rest = law.g(self, np.zeros(np.shape(s)))
        if not np.all(at_rest > 0):
            raise InputError(f"the law {law.name!r} has no Darcy range to compare with. Give medium.permeability.")
        return at_rest

    own = {name: getattr(Law, name) for name in ("dg", "dg_by", "K", "dK", "dK_by", "H", "s", "conductances")}
    return type(law.__name__, (law,), own | {"g": g, "name": "darcy"})


class _BesideDarcy(Observer):
    def __init__(self, simulation: TimeLoop, case: Case) -> None:
        super().__init__(simulation)
        with about(_DARCY):
            self._darcy = TimeLoop(case, simulation.comm)
        self._peak: dict[str, Any] = {}
        self._peak_state = simulation.state

    def after_step(self) -> None:
        ours, darcy = self.simulation, self._darcy
        darcy.control.controller.add_stop(ours.time)
        try:
            while not darcy.finished and (ours.finished or darcy.time < ours.time * (1 - SAME_TIME)):
                darcy.advance()
        except (InputError, SolverError) as error:
            raise type(error)(f"{_DARCY}: {error.message}") from None
        ours.notices.extend(f"{_DARCY.capitalize()}: {text}" for text in darcy.notices if text not in ours.notices)
        space = ours.domain.space
        changes = self._changes()[: min(space.owned, space.storing)]
        place = int(np.abs(changes).argmax()) if len(changes) else None
        own = (
            (0.0, 0.0, [])
            if place is None
            else (abs(changes[place]), changes[place], space.coordinates[:, place].tolist())
        )
        size, change, point = max(ours.comm.allgather(own))
        if size >= abs(self._peak.get("change", 0.0)):
            self._peak = {"time": ours.time, "change": float(change), "at": point}
            self._peak |= {"law": _readings(ours), "darcy": _readings(darcy)}
            self._peak_state = ours.state.copy()

    def _changes(self) -> Array:
        """By dof. A cell that is dry under either law has none."""
        both, count = (self.simulation, self._darcy), len(self.simulation.domain.space.ids)
        ours, theirs = (each.case.fluid.state(each.state[:count] + each.domain.hydrostatic) for each in both)
        changes = ours - theirs
        for each in both:
            if each.operator.layers:
                changes[each.operator.layers.saturation(each.state) == 0] = 0
        return changes

    def history_row(self) -> dict[str, float]:
        readings = self._darcy.readings() | {"budget": self._darcy.budget_rates()}
        return {f"darcy/{column}": value for column, value in flattened(readings).items()}

    def point_data(self) -> dict[str, Array]:
        return {"change_from_darcy": self.simulation.domain.space.at_nodes(self._changes())}

    def summary(self) -> dict[str, Any]:
        if not self._peak:
            return {}
        simulation, largest = self.simulation, 0.0
        fields = Fields(simulation.operator, self._peak_state, self._peak["time"], solved=True)
        layers = simulation.operator.layers
        wet = layers.saturation(self._peak_state) > 0 if layers else None
        with collective_errors(simulation.comm), np.errstate(all="ignore"):
            for batch in simulation.domain.rock_batches:
                numbers = flow_fields(Sample(fields, batch, at_centres(simulation.domain, batch)))["forchheimer_number"]
                numbers = numbers if wet is None else numbers * wet[batch.chunk.dofs[:, :1]]
                largest = max(largest, float(np.nan_to_num(numbers, posinf=0).max(initial=0)))
        return {"inertia": self._peak | {"forchheimer_number": simulation.comm.allreduce(largest, MPI.MAX)}}

    def close(self) -> None:
        self._darcy.close()


def _readings(simulation: TimeLoop) -> dict[str, Any]:
    layers = simulation.operator.layers
    found = simulation.readings() | {
        "budget": simulation.budget_rates(),
        "bores": layers and layers.bores(simulation.state, simulation.stage),
    }
    return {kind: named for kind, named in found.items() if named}
