"""Fitting a property of every cell to a case's measurements, and what is stored of it."""

from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..case.load import changed
from ..case.resolved import Case
from ..errors import InputError
from ..io.results.folder import ResultFolder
from ..job.progress import Progress
from ..job.recorder import Observer, Recorder
from ..job.start import record_origin
from ..job.summary import summarize
from ..parallel import Comm, collective_errors, reduced
from .field_model import FieldModel, FieldRun
from .field_search import FieldSearch
from .fit_summary import describe_series
from .gradients import store_fields, with_cell_fields
from .objectives import DataMisfit

_INFORMED = 0.7  # of the prior's spread: where less remains, the data have halved the variance


class FittedField(NamedTuple):
    summary: dict[str, Any]
    case: Case
    misfit: DataMisfit
    estimate: Array
    remaining_spread: Array


def fit_field(
    case: Case,
    comm: Comm,
    folder: ResultFolder | None,
    progress: Progress,
    restart: bool,
    overwrite: bool,
    memory: float,
) -> FittedField:
    """With a folder it stores the fields, and its arrays are mapped from their files. Collective."""
    path = folder.path if folder else None
    with closing(FieldModel(case, comm, memory, path)) as model:
        search = FieldSearch(model, comm, folder, progress)
        is_resumed = restart and search.resume()
        if folder and folder.has_results and not (is_resumed or overwrite):
            raise InputError(f"{folder.path} holds results, but no fit of a field to go on with. Add --overwrite.")

        def begin() -> None:
            if folder and not is_resumed:
                folder.clear()
            if folder:
                folder.remove("summary.json")
                record_origin(folder, case, comm)

        count = sum(len(each.times) for each in model.measured)
        progress.say(f"{case.name}: fitting {model.spec.key} in every cell to {count:,} reading(s)")
        outcome = search.run(begin)
        with model.run(search.white) as run:
            summary = summarize(run.simulation)
            progress.say("Finding where the data said little.")
            spread = search.remaining_spread(run)
            fitted, arrays = _stored(case, run, spread, path)
            summary["fit"] = _described(model, run, search, spread, outcome)
        summary["iterations"] = model.iterations
    if notices := [*summary.get("notices", ()), *_doubts(summary["fit"])]:
        summary["notices"] = notices
    if outcome in ("iterations", "stuck"):
        cause = "took all of fit.field.iterations" if outcome == "iterations" else "found no better field"
        mend = " Its last field is stored. Go on with --restart." if folder else ""
        message = f"the search {cause}, with a misfit of {search.misfits[-1]:.3g} times the noise.{mend}"
        summary |= {"status": "failed", "message": message}
    return FittedField(summary, fitted, run.misfit, *arrays)


def _stored(case: Case, run: FieldRun, spread: Array, folder: Path | None) -> tuple[Case, list[Array]]:
    """The case with the estimate, and the whole arrays of that and of the `spread`."""
    cells, simulation, parts = run.cells, run.simulation, run.by.parts
    estimates = run.adjoint.slopes.by_part
    names = [f"estimate{key.removeprefix(run.by.key).replace('.', '-')}.npy" for key in parts]
    shares = dict(zip(names, map(np.nan_to_num, estimates), strict=True)) | {"remaining_spread.npy": spread}
    if folder:
        fields = {"estimate": estimates[0], "log_factor": run.log_factors, "remaining_spread": spread}
        snapshot = Recorder(simulation, None, Observer(simulation)).snapshot(0)
        store_fields(case, folder, with_cell_fields(snapshot, simulation, cells, fields), cells, shares)
    with collective_errors(cells.comm):
        stored = {name: np.load(folder / name, mmap_mode="r") for name in shares} if folder else {}
    whole = stored or {name: cells.whole(share) for name, share in shares.items()}
    unit = {"unit": run.by.unit} if case.fluid.physical and run.by.unit != "1" else {}
    settings = {
        key: {"file": str(folder / name), **unit} if folder else whole[name]
        for key, name in zip(parts, names, strict=True)
    }
    with collective_errors(cells.comm):
        return changed(case, settings), [whole[names[0]], whole["remaining_spread.npy"]]


def _described(model: FieldModel, run: FieldRun, search: FieldSearch, spread: Array, outcome: str) -> dict[str, Any]:
    used, spec = np.isfinite(run.adjoint.slopes.values), model.spec
    sums = [used.sum(), (spread[used] < _INFORMED).sum(), (run.log_factors[used] ** 2).sum()]
    count, informed, squares = reduced(run.cells.comm, sums).tolist()
    field = {"key": spec.key, "unit": run.by.unit, "cells": int(count), "spread": spec.spread}
    field |= {"rms_log_factor": (squares / count) ** 0.5, "informed_share": informed / count}
    field |= {"misfits": search.misfits, "ended_by": outcome}
    table = describe_series(model.case, model.measured, run.misfit.misfit, run.misfit.trial)
    return {"parameters": {}, "field": field, **table, "simulations": model.simulations}


def _doubts(fit: dict[str, Any]) -> list[str]:
    field, found = fit["field"], []
    # The mean square of n residuals that are all noise has the standard deviation sqrt(2 / n).
    if field["ended_by"] == "converged" and field["misfits"][-1] ** 2 > 1 + 3 * (2 / fit["points"]) ** 0.5:
        found.append(
            f"The misfit stays at {field['misfits'][-1]:.3g} times the noise. The noise is larger than stated, the "
            "model misses something, or the prior is too narrow or too smooth."
        )
    if field["rms_log_factor"] > 2 * field["spread"]:
        found.append(
            f"The estimate lies {field['rms_log_factor'] / field['spread']:.2g} spreads from the case's "
            f"{field['key']}. Fit that as a scalar first, or raise fit.field.spread."
        )
    if len(field["misfits"]) == 1 and field["ended_by"] == "noise":
        found.append(f"The case's own {field['key']} fits the data within their noise, so it is left as it is.")
    return found
