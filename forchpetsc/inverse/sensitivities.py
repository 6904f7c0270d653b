"""A run that also gives the derivatives of its results by some parameters."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..arrays import Array
from ..io.results.files import write_whole
from ..io.results.folder import ResultFolder
from ..job.job import Job
from ..job.recorder import Observer
from ..job.result import Result
from ..job.start import CaseSource, Plugins, Settings, started
from ..job.stopping import DeafStopwatch
from ..model.observations import flattened
from ..parallel import Comm, collective_errors, on_root
from ..simulation import TimeLoop
from .tangent import Tangent
from .variables import Variable, choose


def sensitivity(
    case: CaseSource,
    parameters: str | Sequence[str],
    output: str | Path | None = None,
    *,
    fields: bool = False,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a case as `run` does, with the derivatives of its results by `parameters`, in SI units. Collective.

    The summary gains `sensitivities`, by parameter, and the history gains columns such as
    `sensitivities/law.beta/wells/pumped/pressure`. With `fields` there are point fields such as
    `pressure_by_law.beta`, or `density_by_...` in a scaled case.
    """
    with started(case, settings, plugins, comm) as (case, comm):
        with collective_errors(comm):
            case, variables, notices = choose(case, [parameters] if isinstance(parameters, str) else parameters)
        observer = partial(_Derivatives, variables=variables, notices=notices, fields=fields)
        job = Job(replace(case, checkpoint=None), comm, output, overwrite=overwrite, progress=progress)
        result = replace(job, observer=observer, stopwatch=DeafStopwatch()).result()
        if output is not None and not case.time.steady:
            from ..viewing.display import Display
            from .sensitivity_plot import plot_sensitivities

            variables = [each.as_given(case) for each in variables]
            figure = on_root(
                comm, lambda: plot_sensitivities(result.history, variables, Display(case.document, result.summary))
            )
            if figure:
                with ResultFolder(output, comm, restart=True) as folder:
                    path = folder.file("sensitivity.png")
                    on_root(comm, lambda: write_whole(path, figure))
        return result


class _Derivatives(Observer):
    def __init__(self, simulation: TimeLoop, variables: list[Variable], notices: list[str], fields: bool) -> None:
        super().__init__(simulation)
        self._variables, self._fields = [each.as_given(simulation.case) for each in variables], fields
        pairs = zip(variables, self._variables, strict=True)
        self._scales = [own.value / given.value if given is not own else 1.0 for own, given in pairs]
        for notice in notices:
            simulation.notices.note(notice)
        self._tangent = Tangent(simulation, variables)
        self._read()

    def _read(self) -> None:
        self._readings = dict(
            zip((each.key for each in self._variables), self._tangent.readings(self._scales), strict=True)
        )

    def after_step(self) -> None:
        self._tangent.follow()
        self._read()

    def history_row(self) -> dict[str, float]:
        return {
            f"sensitivities/{key}/{column}": value
            for key, readings in self._readings.items()
            for column, value in flattened(readings).items()
        }

    def point_data(self) -> dict[str, Array]:
        if not self._fields:
            return {}
        fluid, u = self.simulation.case.fluid, self.simulation.fields().at_nodes()
        name = "pressure" if fluid.physical else "density"
        slope = fluid.state_slope(u)
        keys = [re.sub(r"[^\w.-]", "_", each.canonical) for each in self._variables]
        states = [each.state * scale for each, scale in zip(self._tangent.derivatives, self._scales, strict=True)]
        pairs = zip(keys, states, strict=True)
        space = self.simulation.domain.space
        return {f"{name}_by_{key}": slope * space.at_nodes(each[: len(space.ids)]) for key, each in pairs}

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {"sensitivities": self._readings}
        summary["sensitivity_steps"] = {
            each.key: {"step": each.rise[0], "label": each.rise[1]} for each in self._variables
        }
        summary["iterations"] = self.simulation.iterations | {"tangent": self._tangent.iterations}
        return summary

    def close(self) -> None:
        self._tangent.close()
