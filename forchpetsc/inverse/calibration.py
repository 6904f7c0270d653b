"""Fitting the parameters that a case's [fit] table names to its measurements."""

import csv
import io
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..case.load import case_text, changed
from ..case.resolved import Case
from ..errors import InputError, SolverError
from ..io.results.files import write_whole
from ..io.results.folder import ResultFolder
from ..job.progress import Progress
from ..job.start import CaseSource, Plugins, Settings, folder_for, record_origin, started
from ..parallel import Comm, collective_errors, on_root
from ..viewing import findings, readings, report_html
from ..viewing.display import Display, pretty
from ..viewing.tables import Table, number
from .fit_search import OutOfSimulations, Search, far_values
from .fit_summary import describe, in_data_units
from .measurements import Measured, Model, Trial, read_measurements
from .misfit import Misfit
from .tape import DEFAULT_MEMORY, require_memory
from .variables import Variable, choose

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SIMULATIONS = 300


@dataclass(frozen=True, repr=False)
class Fit:
    """What a fit found, in SI units. It is the same on every rank.

    Attributes:
        summary: As in summary.json.
        case: The case with the fitted values, for `run`.
        series: For each [[fit.data]], the arrays `time`, `measured` and `model`.
        estimate: Of `[fit.field]`, with a value for each cell; if it has one for each axis, the first. Otherwise None.
        remaining_spread: Each cell's uncertainty over the prior's. It is 1 where the data said nothing.
    """

    summary: dict[str, Any]
    case: Case
    series: list[dict[str, Array]]
    _best: tuple[Sequence[Measured], Trial] | None = field(default=None, compare=False)
    estimate: Array | None = None
    remaining_spread: Array | None = None

    @property
    def values(self) -> dict[str, float]:
        """The fitted value of each parameter, by its key."""
        return {key: each["value"] for key, each in self.summary["fit"]["parameters"].items()}

    @property
    def standard_errors(self) -> dict[str, float]:
        """By key. One is infinite if the data leave that parameter open, and NaN if there are too few readings."""
        return {key: each["standard_error"] for key, each in self.summary["fit"]["parameters"].items()}

    def plot(self) -> "Figure":
        """Each series with the model and the residuals, beside the log-log plot of one period."""
        from .fit_plot import plot_fit

        if self._best is None:
            raise InputError("this Fit holds no simulation to plot. Use the one that `fit` returns.")
        return plot_fit(self.case, *self._best)

    def __repr__(self) -> str:
        """The tables that `forchpetsc fit` prints, and the notices."""
        notes = "".join(f"\nNote: {notice}" for notice in self.summary.get("notices", ()))
        return "\n\n".join(table.text() for table in self._tables(str)) + notes

    def _repr_html_(self) -> str:
        return report_html.fragment(readings.notices(self.summary), self._tables(findings.parameter_title))

    def _tables(self, name: Callable[[str], str]) -> list[Table]:
        return findings.fit_tables(self.summary["fit"], Display(self.case.document, self.summary), name)


def fit(
    case: CaseSource,
    output: str | Path | None = None,
    *,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    restart: bool = False,
    memory: float = DEFAULT_MEMORY,
    progress: bool = False,
) -> Fit:
    """Calibrate the parameters that the case's [fit] table names, starting from the case's values. Collective.

    An `output` folder gets the summary, `fitted.toml`, `fit.csv` and `fit.png`. If the search does not converge, they
    hold the best values found, and SolverError is raised.

    With `[fit.field]` it estimates a property of every cell, and stores that too. Such a fit can `restart` from its
    folder, and keeps `memory` megabytes of states on each rank, as `gradient` does.
    """
    began = time.monotonic()
    with started(case, settings, plugins, comm) as (given, comm), ExitStack() as held:
        if given.fit and given.fit.field:
            return _of_field(given, comm, output, overwrite, restart, memory, progress)
        if restart:
            raise InputError("only the fit of a field can restart. To go on with this one, fit its fitted.toml.")
        with collective_errors(comm):
            case, variables, bounds, notices = _prepare(given)
            model = Model(case, variables, read_measurements(case), comm)
        folder = None if output is None else held.enter_context(folder_for(case, output, comm, overwrite))
        trials = _Trials(model, comm, held.enter_context(Progress(progress and comm.rank == 0)))
        best, scale, converged = trials.search(trials.first(bounds), bounds)

        found, remarks = on_root(comm, lambda: describe(model, trials.misfit, best, bounds, scale))
        summary = best.summary | {"fit": found, "seconds": {"solve": comm.bcast(time.monotonic() - began)}}
        summary["iterations"] = trials.iterations
        if notices := list(
            dict.fromkeys([*given.notices, *case.notices, *summary.get("notices", []), *notices, *remarks])
        ):
            summary["notices"] = notices
        if not converged:
            summary |= {"status": "failed", "message": trials.why_not(folder is not None)}
        with collective_errors(comm):
            pairs = zip(variables, best.values, strict=True)
            fitted = changed(given, {each.canonical: each.written(value) for each, value in pairs})
        result = Fit(summary, fitted, _series(model.measured, trials.misfit, best), (model.measured, best))
        if folder:
            folder.clear()
            record_origin(folder, given, comm)
            _store(folder, result, comm)
        if not converged:
            raise SolverError(summary["message"])
        return result


def _of_field(
    case: Case, comm: Comm, output: str | Path | None, overwrite: bool, restart: bool, memory: float, progress: bool
) -> Fit:
    from .field_fit import fit_field

    if restart and output is None:
        raise InputError("a restart needs the output folder that holds the checkpoint.")
    require_memory(memory)
    began = time.monotonic()
    with ExitStack() as held:
        folder = None if output is None else held.enter_context(folder_for(case, output, comm, overwrite, restart))
        shown = held.enter_context(Progress(progress and comm.rank == 0))
        summary, fitted, data, *arrays = fit_field(case, comm, folder, shown, restart, overwrite, memory)
        summary["seconds"] = {"solve": comm.bcast(time.monotonic() - began)}
        result = Fit(
            summary, fitted, _series(data.measured, data.misfit, data.trial), (data.measured, data.trial), *arrays
        )
        if folder:
            _store(folder, result, comm)
    if summary["status"] == "failed":
        raise SolverError(summary["message"])
    return result


def _series(measured: Sequence[Measured], misfit: Misfit, best: Trial) -> list[dict[str, Array]]:
    pairs = zip(measured, misfit.rows, strict=True)
    return [{"time": each.times, "measured": each.values, "model": best.model[rows]} for each, rows in pairs]


def _prepare(case: Case) -> tuple[Case, list[Variable], Array, list[str]]:
    """The case, its variables at their first values, their bounds (variables, 2), and notices."""
    if case.fit is None:
        raise InputError(f"{case.name}: fit: missing. Add a [fit] table with `parameters`, and a [[fit.data]] table.")
    if not case.fit.parameters:
        raise InputError(f"{case.name}: fit.parameters: missing. Name some scalars, or add a [fit.field] table.")
    wanted, bounds = case.fit.bounds, []
    case, variables, _ = choose(case, case.fit.parameters)
    for each in variables:
        low, high = wanted.get(each.key, (-np.inf, np.inf))
        bounds.append((max(low, each.low), min(high, each.high)))
        if not bounds[-1][0] < bounds[-1][1]:
            raise InputError(
                f"{case.name}: fit.bounds.{each.key}: leave no room within its range, {each.low:g} to {each.high:g}. "
                "Widen them."
            )
    inside = np.clip([each.value for each in variables], *np.transpose(bounds)).tolist()
    pairs = list(zip(variables, inside, strict=True))
    notices = [
        f"{each.key} was outside fit.bounds, and started at the bound." for each, at in pairs if at != each.value
    ]
    return case, [replace(each, value=at) for each, at in pairs], np.array(bounds), notices


class _Trials:
    """Rank 0 searches, and the others run what it asks for, so that no rounding can make them disagree."""

    def __init__(self, model: Model, comm: Comm, progress: Progress) -> None:
        self._model, self._comm, self._progress = model, comm, progress
        self._failure: Exception | None = None
        self.iterations = {"newton": 0, "linear": 0}
        self.misfit: Misfit
        if sys.stderr.isatty() and (end := model.case.time.end):  # a log gets one line a simulation, and no more
            model.after_step = lambda run: progress.update(run.time / end, f"simulation {model.simulations}")

    def first(self, bounds: Array) -> Trial:
        """The guess, or if that cannot be solved, the first values far from it that can."""
        variables, count = self._model.variables, sum(len(each.times) for each in self._model.measured)
        guess = np.array([each.value for each in variables])
        self._progress.say(f"{self._model.case.name}: fitting {len(guess)} parameter(s) to {count:,} reading(s)")
        trial = self._attempt(guess, {"rough": True}, SolverError)
        cause = self._failure
        for values in () if trial else far_values(variables, bounds, guess):
            if trial := self._attempt(values, {"rough": True}, SolverError, InputError):
                break
        if trial is None:
            raise SolverError(
                f"neither the first guess nor values far from it could be simulated. At the guess, {cause}"
            )
        return trial

    def search(self, first: Trial, bounds: Array) -> tuple[Trial, float, bool]:
        """The best trial, the scale of its loss, and whether the search converged."""
        model, comm = self._model, self._comm
        assert model.case.fit

        def ask(values: Array, **options: Any) -> Trial | None:
            if model.simulations >= _MOST_SIMULATIONS:
                raise OutOfSimulations
            return self._attempt(*comm.bcast((values, options)), SolverError, InputError)

        outcome = None
        if comm.rank == 0:
            search = Search(ask, model.variables, bounds, model.case.fit, self.misfit, first)
            try:
                converged = search.run(model.adapts)
            except OutOfSimulations:
                converged = False
            outcome = search.best, search.scale, converged
            comm.bcast(None)
        else:
            while request := comm.bcast(None):
                self._attempt(*request, SolverError, InputError)
        return comm.bcast(outcome)

    def _attempt(self, values: Array, options: dict[str, Any], *excused: type[Exception]) -> Trial | None:
        model, trial = self._model, None
        try:
            trial = model.simulate(values, **options)
        except excused as failure:
            self._failure, verdict = failure, "failed"
        else:
            if not hasattr(self, "misfit"):
                self.misfit = Misfit(model.measured, trial)
            self.iterations = {kind: self.iterations[kind] + n for kind, n in trial.summary["iterations"].items()}
            verdict = f"rms {in_data_units(model.case, 0, self.misfit.rms(trial))}"
        tried = ", ".join(
            f"{each.key} {number(each.shown(value), 4)} {pretty(each.unit)}".rstrip()
            for each, value in zip(model.variables, values, strict=True)
        )
        self._progress.say(f"{model.simulations:4}  {verdict:<16}  {tried}")
        return trial

    def why_not(self, stored: bool) -> str:
        kept = " The best values so far are in fitted.toml." * stored
        last = f" The last simulation that failed said: {self._failure}" if self._failure else ""
        return (
            f"the fit did not converge in {self._model.simulations} simulations.{kept} Try a closer guess, fit.bounds, "
            f"or fewer parameters.{last}"
        )


def _store(folder: ResultFolder, result: Fit, comm: Comm) -> None:
    from ..viewing.figures import as_png

    def store(name: str, content: Callable[[], str | bytes]) -> None:
        path = folder.file(name)
        on_root(comm, lambda: write_whole(path, content()))

    def table() -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["series", "time", "measured", "model", "residual"])
        for index, each in enumerate(result.series):
            rows = np.column_stack([*each.values(), each["model"] - each["measured"]]).tolist()
            writer.writerows([index, *row] for row in rows)
        return text.getvalue()

    store("fitted.toml", lambda: case_text(result.case))
    store("fit.csv", table)
    folder.write_summary(result.summary)
    store("fit.png", lambda: as_png(result.plot()))
