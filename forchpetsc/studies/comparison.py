"""The distance between two solutions, and how it shrinks with the change that causes it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import dist
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..case.load import changed
from ..case.resolved import Case
from ..case.settings import parse_setting
from ..errors import InputError, about
from ..job.start import CaseSource, Plugins, Settings, blamed_on, started
from ..model.fields import Fields
from ..parallel import Comm, collective_errors
from ..simulation import TimeLoop
from ..viewing.findings import NORM_TITLES
from .distances import Distances, distance
from .study import Study, plot_scale
from .tables import Column, Table, distance_column, keys_by_norm
from .tracks import Measurement, Track, chosen_norms
from .transfer import can_transfer, transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_SWEEP = 20


def compare(
    case: CaseSource,
    against: Settings,
    output: str | Path | None = None,
    *,
    sweep: int = 1,
    norms: Iterable[str] = ("final",),
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Solve a case as it is and with the settings `against`, and return the summary with `differences`. Collective.

    Args:
        sweep: How many perturbations to solve for: the whole one, then each half of the one before. With two or more,
            the summary has `sweep` and the log-log `slopes`.
        norms: Any of "final", "max" and "l2", in time.
    """
    with started(case, settings, plugins, comm) as (case, comm):
        with collective_errors(comm):
            with about("--against"):
                other = changed(case, against)
                if case.mesh.cell and other.mesh.cell != case.mesh.cell and "cell" not in other.document["mesh"]:
                    other = changed(other, {"mesh.cell": case.mesh.cell})  # the default follows the method
            with blamed_on(case):
                norms = chosen_norms(norms, case)
                _refuse_unlike(case, other, against, norms)
                moved = _moved_numbers(case, other)
                others = [other, *_smaller_changes(other, moved, sweep)]
        with Study(case, comm, output, overwrite, progress) as study:
            base = study.track(case, case.name)
            labels = [f"{case.name} with --against" + f" over {2**index}" * (index > 0) for index in range(sweep)]
            tracks = [study.track(each, label) for each, label in zip(others, labels, strict=True)]
            study.work = 1 + len(tracks)
            measurements = [Measurement(base, _measure(study, base.simulation, track), norms) for track in tracks]
            with study.solving(dict):
                base.finish()
            differences = [measurement.result() for measurement in measurements]
            found = _findings(differences, moved) | {"against": _described(against, tracks[0].simulation)}
            if not case.fluid.physical:
                found["study"] = {"beta": min(track.simulation.fields().beta for track in (base, tracks[0]))}
            if not any(differences[0].values()):
                study.notices.append("The two solutions are the same. Check that --against changes what the case uses.")
            plot = partial(_plot, found, plot_scale(base.simulation)) if sweep > 1 else None
            study.store("comparison", comparison_tables(found), plot)
            return study.conclude(base.simulation, found)


def _refuse_unlike(case: Case, other: Case, against: Settings, norms: tuple[str, ...]) -> None:
    if not against:
        raise InputError("--against: give a setting to change, such as law.coefficients.1=0.95.")
    if case.fluid.physical != other.fluid.physical:
        raise InputError("--against: a scaled case and a physical one share no units. Give both a [fluid], or neither.")
    if not (can_transfer(case.mesh, other.mesh) or can_transfer(other.mesh, case.mesh)):
        raise InputError(
            "--against: the two meshes cannot be matched. They may differ in mesh.refine, or in the number of cells of "
            "an unrefined box or radial mesh."
        )
    if len(norms) > 1 and case.time.end != other.time.end:
        raise InputError("--norms: the two cases end at different times. Give both the same time.end.")


def _moved_numbers(case: Case, other: Case) -> dict[str, tuple[float, float]]:
    """Both values of each scalar that differs, in SI. Empty if anything else differs too."""
    shared = [key for key in case.scalars if key in other.scalars and not key.startswith("mesh.")]
    both = {key: (case.scalars[key][0], other.scalars[key][0]) for key in shared}
    moved = {key: values for key, values in both.items() if values[0] != values[1]}
    restored = {key: values[0] for key, values in moved.items()}
    return moved if changed(case, restored).document == changed(other, restored).document else {}


def _smaller_changes(other: Case, moved: Mapping[str, tuple[float, float]], sweep: int) -> list[Case]:
    if not isinstance(sweep, Integral) or not 1 <= sweep <= _LONGEST_SWEEP:
        raise InputError(f"--sweep: give a number of perturbations from 1 to {_LONGEST_SWEEP}, not {sweep}.")
    if sweep > 1 and not moved:
        raise InputError(
            "--sweep: --against must give new values to numbers of the case, such as law.coefficients.1, and change "
            "nothing else. Move other changes to --set."
        )
    shares = (0.5**index for index in range(1, sweep))
    return [changed(other, {key: a + share * (b - a) for key, (a, b) in moved.items()}) for share in shares]


def _measure(study: Study, base: TimeLoop, track: Track) -> Callable[[], Distances]:
    ours, theirs = _onto(study, base, track.simulation), _onto(study, track.simulation, base)
    return lambda: distance(ours(base.fields()), theirs(track.beside(base)))


def _onto(study: Study, own: TimeLoop, other: TimeLoop) -> Callable[[Fields], Fields]:
    """What brings a simulation's fields to the other's mesh, if that is the finer one."""
    ours, theirs = (replace(each.case.mesh, thickness=1.0) for each in (own, other))
    both_ways = can_transfer(theirs, ours) and (ours.box or ()) >= (theirs.box or ())
    if both_ways or not can_transfer(ours, theirs):
        return lambda fields: fields
    # The momentum follows from this case's own rock and law, so those are laid on the finer mesh too.
    host = study.track(replace(own.case, mesh=theirs), f"{own.case.name} on the finer mesh").simulation
    return transfer(own.operator, host.operator)


def _findings(differences: list[Distances], moved: Mapping[str, tuple[float, float]]) -> dict[str, Any]:
    found: dict[str, Any] = {"differences": differences[0]}
    if moved:
        found["perturbation"] = dist(*zip(*moved.values(), strict=True))
    if len(differences) > 1:
        sizes = [found["perturbation"] / 2**index for index in range(len(differences))]
        found["sweep"] = [{"perturbation": a, "differences": b} for a, b in zip(sizes, differences, strict=True)]
        found["slopes"] = {key: _slope(sizes, [each[key] for each in differences]) for key in differences[0]}
    return found


def _slope(sizes: list[float], distances: list[float]) -> float | None:
    return float(np.polyfit(np.log(sizes), np.log(distances), 1)[0]) if all(distances) else None


def _described(against: Settings, simulation: TimeLoop) -> dict[str, Any]:
    given = [against] if isinstance(against, str) else against
    settings = dict(given) if isinstance(given, Mapping) else dict(map(parse_setting, given))
    return {"settings": settings} | {kind: named for kind, named in simulation.readings().items() if named}


def comparison_tables(summary: Mapping[str, Any]) -> list[Table]:
    """One for each norm in time."""
    rows = summary.get("sweep", [summary])
    differences = [row["differences"] for row in rows]
    sizes = [row.get("perturbation") for row in rows]
    first = [Column("perturbation", "|a1 - a2|", "$|a_1 - a_2|$", sizes)] * ("perturbation" in summary)
    return [
        Table(
            f"Distance between the solutions, {NORM_TITLES[norm]}",
            first + [distance_column(key, differences, "#_1 - #_2") for key in keys],
        )
        for norm, keys in keys_by_norm(differences[0]).items()
    ]


def _plot(found: Mapping[str, Any], scale: Callable[[str], tuple[float, str]]) -> "Figure":
    from .plots import log_log, panels_of

    panels = panels_of([row["differences"] for row in found["sweep"]], found["slopes"], "slope", scale)
    ticks = {row["perturbation"]: f"{row['perturbation']:.3g}" for row in found["sweep"]}
    return log_log(ticks, "$|a_1 - a_2|$", panels)
