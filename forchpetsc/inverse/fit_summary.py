"""What summary.json says of a fit."""

from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..case.resolved import Case
from ..units import convert
from .losses import rms
from .measurements import Measured, Model, Trial
from .misfit import Misfit
from .uncertainty import follows_a_pattern, interval, of_a_fit, warnings_of


def in_data_units(case: Case, index: int, size: float) -> str:
    """A misfit of one series, in the unit of its file."""
    assert case.fit
    series = case.fit.data[index]
    unit = series.units[1]
    return f"{convert(size, series.si_unit, unit):.5g} {unit}" if case.fluid.physical else f"{size:.5g}"


def describe_series(case: Case, measured: Sequence[Measured], misfit: Misfit, best: Trial) -> dict[str, Any]:
    """The misfit of each, and of all."""
    series = [
        {"of": each.series.of, "quantity": each.series.quantity, "points": len(each.times)}
        | {"rms": rms((best.model - misfit.data)[rows])}
        | ({"unit": each.series.si_unit, "file_unit": each.series.units[1]} if case.fluid.physical else {})
        for each, rows in zip(measured, misfit.rows, strict=True)
    ]
    return {"series": series, "rms": misfit.rms(best), "points": len(misfit.data)}


def describe(
    model: Model, misfit: Misfit, best: Trial, bounds: Array, scale: float
) -> tuple[dict[str, Any], list[str]]:
    """The `fit` table, and what the user should be told."""
    assert model.case.fit
    variables, loss, physical = model.variables, model.case.fit.loss, model.case.fluid.physical
    residuals, keys = misfit.residuals(best), [each.key for each in variables]
    found, freedom = of_a_fit(residuals, misfit.slopes(best), best.values, misfit.rows, loss, scale)
    parameters = {}
    for each, value, error, limits in zip(variables, best.values.tolist(), found.errors.tolist(), bounds, strict=True):
        parameters[each.key] = {"value": value, "standard_error": error}
        parameters[each.key] |= {"interval": interval(each, value, error, freedom, limits)}
        parameters[each.key] |= {"unit": each.si_unit} if physical else {}
    table: dict[str, Any] = {"parameters": parameters}
    table["correlations"] = {
        key: dict(zip(keys, row, strict=True)) for key, row in zip(keys, found.correlations.tolist(), strict=True)
    }
    table |= describe_series(model.case, model.measured, misfit, best) | {"simulations": model.simulations}
    table |= {} if loss == "linear" else {"loss": loss, "loss_scale": scale}

    notices = warnings_of(found, variables, best.values, bounds)
    if freedom <= 0:
        notices.append("There are no more readings than parameters, so no standard error can be estimated.")
    if rms(residuals) > 0.5 * misfit.signal and loss == "linear":
        notices.append(
            "The model explains little of the data. Check `quantity`, `units` and the sign of the rates, which are "
            "positive out of the ground."
        )
    elif not model.case.time.steady and any(follows_a_pattern(residuals[rows]) for rows in misfit.rows):
        notices.append(
            "The residuals follow a pattern, so the model misses something and the standard errors, which take them "
            "for independent noise, are too small."
        )
    return table, notices
