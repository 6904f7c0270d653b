"""Errors and observed rates under refinement."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..job.start import CaseSource, Plugins, Settings, blamed_on, started
from ..parallel import Comm
from ..simulation import TimeLoop
from ..viewing.findings import NORM_TITLES
from .distances import Distances, distance
from .levels import Ladder, ladder, rates
from .study import Study, plot_scale
from .tables import Table, count_column, distance_column, keys_by_norm, rate_column
from .tracks import Measurement, Track, chosen_norms
from .transfer import transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def converge(
    case: CaseSource,
    levels: Iterable[int] | None = None,
    output: str | Path | None = None,
    *,
    refine: str = "space",
    halvings: bool = False,
    norms: Iterable[str] = ("final",),
    successive: bool = False,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Solve a case at several levels, and return the summary, whose `levels` have `errors` and `rates`. Collective.

    Args:
        levels: Cells on each side of a box, refinements of a mesh file, or steps if only time is refined. By default
            the case as it is, and two halvings of it.
        refine: "space", "time", or "both", which keeps the case's ratio of step to cell size.
        halvings: Count the levels in halvings of the case's own cells or step.
        norms: Any of "final", "max" and "l2", in time.
        successive: Measure each level against the next, as is always done without an exact solution. The finest then
            has no entry of its own.
    """
    with started(case, settings, plugins, comm) as (case, comm):
        successive = successive or case.problem is None
        with blamed_on(case):
            norms, rungs = chosen_norms(norms, case), ladder(case, levels, refine, halvings)
            if successive and len(rungs.levels) < 2:
                raise InputError("--levels: each level is measured against the next, so give two or more.")
        with Study(case, comm, output, overwrite, progress) as study:
            study.notices += rungs.notices + _caveats(rungs, refine) * successive
            tracks = _tracks(study, rungs, refine)
            if successive:
                measures = [_distance_to_next(*pair, refine) for pair in pairwise(tracks)]
            else:
                measures = [partial(_error, track.simulation) for track in tracks]
            measurements = [Measurement(*pair, norms) for pair in zip(tracks, measures, strict=False)]
            errors: list[Distances] = []
            simulations = [track.simulation for track in tracks]
            findings = partial(_findings, rungs, simulations, errors, refine, successive)
            with study.solving(findings):
                for track, measurement in zip(tracks, measurements, strict=False):
                    track.finish()
                    errors.append(measurement.result())
                    found = findings()
                    study.store("convergence", convergence_tables(found))
            study.store(
                "convergence", convergence_tables(found), partial(_plot, rungs, found, plot_scale(simulations[-1]))
            )
            return study.conclude(simulations[-1], found)


def _tracks(study: Study, rungs: Ladder, refine: str) -> list[Track]:
    """The finest is set up first, since it is the one that may not fit."""
    tracks = [
        study.track(level.case, f"{level.case.name}, level {level.number} ({rungs.counts})")
        for level in reversed(rungs.levels)
    ][::-1]
    for level, track in zip(rungs.levels, tracks, strict=True):
        track.weight = track.simulation.operator.dofs.size * (1 if refine == "space" else level.resolution)
    study.work = sum(track.weight for track in tracks)
    return tracks


def _caveats(rungs: Ladder, refine: str) -> list[str]:
    pairs = list(pairwise(level.resolution for level in rungs.levels))
    if len(pairs) == 1:
        return ["Each level is measured against the next, so a rate needs three levels."]
    uneven = len({b / a for a, b in pairs}) > 1 or any(b % a for a, b in pairs)
    return ["The rates are rough, since the levels do not grow by one whole factor."] * (uneven and refine != "time")


def _error(simulation: TimeLoop) -> Distances:
    return simulation.fields().errors(gradient=True)


def _distance_to_next(track: Track, finer: Track, refine: str) -> Callable[[], Distances]:
    simulation = track.simulation
    carry = transfer(simulation.operator, finer.simulation.operator) if refine != "time" else lambda fields: fields
    return lambda: distance(finer.beside(simulation), carry(simulation.fields()))


def _findings(
    rungs: Ladder, simulations: list[TimeLoop], errors: list[Distances], refine: str, successive: bool
) -> dict[str, Any]:
    resolutions = [level.resolution for level in rungs.levels[: len(errors) + successive]]
    entries, readings = [], []
    observed = [{}, *rates(errors, resolutions)]
    for level, simulation, own, rate in zip(rungs.levels, simulations, errors, observed, strict=False):
        entry = {"level": level.number, "unknowns": simulation.operator.dofs.size, "steps": simulation.step}
        entries.append(entry | {"iterations": simulation.iterations, "errors": own} | ({"rates": rate} if rate else {}))
    for level, simulation in zip(rungs.levels, simulations, strict=True):
        if simulation.finished and (read := {kind: named for kind, named in simulation.readings().items() if named}):
            readings.append({"level": level.number} | read)
    description = {"refined": refine, "levels_count": rungs.counts}
    description["reference"] = "next level" if successive else "exact solution"
    beta = {} if simulations[0].case.fluid.physical else {"beta": simulations[0].fields().beta}
    return {"levels": entries, **({"readings": readings} if readings else {}), "study": description | beta}


def convergence_tables(summary: Mapping[str, Any]) -> list[Table]:
    """One for each norm in time."""
    levels, reference = summary["levels"], summary["study"]["reference"]
    errors, observed = ([level.get(kind, {}) for level in levels] for kind in ("errors", "rates"))
    pair = "# - #_h" if reference == "exact solution" else "#_{h'} - #_h"
    tables = []
    for norm, keys in keys_by_norm(errors[0]).items():
        columns = [count_column(key, levels) for key in ("level", "unknowns", "steps")]
        for key in keys:
            columns += [distance_column(key, errors, pair), rate_column(key, observed)]
        tables.append(Table(f"Distance from the {reference}, {NORM_TITLES[norm]}", columns))
    return tables


def _plot(rungs: Ladder, found: Mapping[str, Any], scale: Callable[[str], tuple[float, str]]) -> "Figure":
    from .plots import log_log, panels_of

    entries = found["levels"]
    panels = panels_of([entry["errors"] for entry in entries], entries[-1].get("rates", {}), "last order", scale)
    levels = rungs.levels[: len(entries)]
    ticks = {level.resolution: str(level.number) for level in levels}
    return log_log(ticks, rungs.counts.capitalize(), panels)
