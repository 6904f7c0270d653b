"""The [fit] table."""

import math
from datetime import datetime
from pathlib import Path

from ..errors import InputError, about, suggestion
from ..io.tables.headed_table import Wanted
from ..physics.fluids import Liquid
from ..units import STANDARD_GRAVITY
from . import schema
from .fluid import mass_measure, require_liquid
from .reader import TIME, Measure, Reader
from .resolved import Case, FieldSpec, FitSpec
from .series import ObservedSeries, Series, SeriesFile
from .settings import canonical_key

_LEVELS = ("drawdown", "level", "depth", "pressure", "drop")
_ROLES = {"pressure": ("pressure",), "drawdown": _LEVELS, "head": _LEVELS, "density": ("density",), "rate": ("rate",)}


def _measure(quantity: str, case: Case) -> Measure:
    weight = case.fluid.reference_density * (case.gravity or STANDARD_GRAVITY)
    return {
        "pressure": Measure("Pa"),
        "drawdown": Measure("Pa", alternatives={"m": weight}),
        "head": Measure("m", alternatives={"Pa": 1 / weight}),
        "density": Measure("kg/m^3"),
        "rate": mass_measure(case.fluid, "kg/s", "m^3/s"),
    }[quantity]


def _source(table: schema.Data, key: str, reader: Reader, measure: Measure, case: Case) -> SeriesFile:
    time_unit, unit = table.units or (None, None)
    # A change is the same in gauge pressures, and a liquid's case may count all its pressures from the atmosphere's.
    gauge = table.quantity != "pressure" or table.baseline is not None or bool(unit and isinstance(case.fluid, Liquid))
    time = Wanted("time", ("time",), reader.sizes(TIME), time_unit)
    value = Wanted(table.quantity, _ROLES[table.quantity], reader.sizes(measure), unit, gauge, table.of, measured=True)
    columns = None if table.columns is None else tuple(table.columns)
    calendar = reader.calendar(table, key)
    return SeriesFile(f"{key}.file", Path(table.file or ""), (time, value), columns, calendar, case.time.steady)


def _observed(table: schema.Data, key: str, case: Case) -> ObservedSeries:
    """The pressures in a well's periods, each at its period's end."""
    periods = next((well.operation.periods for well in case.wells if well.name == table.of and well.operation), None)
    ends = zip([*periods.starts[1:], case.time.end], periods.items, strict=True) if periods else ()
    rows = [(end, each.observed_pressure) for end, each in ends if each.observed_pressure and end <= case.time.end]
    if not rows or table.quantity != "pressure" or table.units or table.columns or table.baseline is not None:
        raise InputError(
            f"{key}.file: missing. Give it, or fit as they are the pressures of a well that has a history."
        )
    return ObservedSeries(Path(f"the history of {table.of}"), *zip(*rows, strict=True))


def _rest(table: schema.Data, baseline: float | str | None, factor: float, case: Case) -> float | None:
    if case.time.steady or table.quantity == "rate":
        return None
    if table.quantity == "drawdown" or baseline not in (None, "none"):
        return 0.0
    if not case.initial or case.initial.constant is None or case.gravity or table.quantity == "density":
        return None
    if table.quantity == "pressure":
        return case.initial.constant
    zero = case.fluid.reference_pressure if isinstance(case.fluid, Liquid) else 0.0
    return (case.initial.constant - zero) / factor


def _series(table: schema.Data, key: str, case: Case, reader: Reader) -> Series:
    wells, probes = [well.name for well in case.wells], [probe.name for probe in case.probes]
    if table.quantity == "rate":
        known, what = wells + [str(group) for each in case.boundaries for group in each.on], "well, boundary or term"
        known += [each.name for each in case.terms]
    else:
        known, what = wells + probes, "well or probe"
    if table.of not in known:
        raise InputError(f"{key}.of: no {what} is named {table.of!r}. {suggestion(table.of, known)}")
    if not reader.physical and table.quantity in ("pressure", "head"):
        raise InputError(f'{key}.quantity: a case without [fluid] has no {table.quantity}. Give "density".')
    measure = _measure(table.quantity, case)
    with about(f"{key}.units"):
        for given, kind in zip(table.units or (), (TIME, measure), strict=False):
            reader.conversion(given, kind)
    source = _source(table, key, reader, measure, case) if table.file else _observed(table, key, case)
    time_unit, unit = source.units(needed=table.quantity == "drawdown")
    if reader.physical and table.quantity == "drawdown" and unit is None:
        raise InputError(
            f'{key}.units: missing. A drawdown may be a length or a pressure: give such as ["s", "m"], or head the '
            'column like "drawdown (m)".'
        )
    si_unit = reader.conversion(unit, measure)[0]
    if si_unit == "m":
        require_liquid(case.fluid, f"{key}.units", "a unit of pressure")
    reader.note_unit(key, unit, si_unit, measure)
    sizes = {measure.unit: 1.0, **measure.alternatives}
    factor = sizes[si_unit] / sizes.get("Pa", 1.0)
    in_series = Measure(si_unit, alternatives={other: size / sizes[si_unit] for other, size in sizes.items()})
    baseline = table.baseline
    if baseline is not None and table.quantity == "rate":
        raise InputError(f"{key}.baseline: a rate is 0 at rest. Remove it.")
    if isinstance(baseline, str) and baseline.strip().lower() in ("first", "none"):
        baseline = baseline.strip().lower()
        if baseline == "none" and table.quantity != "head":
            raise InputError(f'{key}.baseline: "none" marks absolute heads, and this is a {table.quantity}. Remove it.')
    elif baseline is not None:
        baseline = reader.number(baseline, f"{key}.baseline", in_series)
    after, before = (
        None if raw is None else reader.number(raw, f"{key}.{name}", Measure("s"))
        for name, raw in (("after", table.after), ("before", table.before))
    )
    return Series(
        key=key,
        source=source,
        of=table.of,
        quantity=table.quantity,
        units=(time_unit or "s", unit or si_unit),
        si_unit=si_unit,
        model_factor=factor,
        after=after,
        before=before,
        weight=table.weight,
        baseline=baseline,
        rest=_rest(table, baseline, factor, case),
        notices=case.notices,
        noise=None if table.noise is None else _noise(table.noise, f"{key}.noise", in_series, reader),
    )


def _noise(raw: float | str, key: str, measure: Measure, reader: Reader) -> float:
    """It is a difference, so the zero of a gauge pressure does not count."""
    noise = reader.number(raw, key, measure)
    if isinstance(raw, str) and len(words := raw.split(maxsplit=1)) == 2:
        noise -= reader.number(f"0 {words[1]}", key, measure)
    if not noise > 0:
        raise InputError(f"{key}: must be positive.")
    return noise


def _field(table: schema.Fit, reader: Reader) -> FieldSpec | None:
    silent = [index for index, each in enumerate(table.data) if each.noise is None]
    if silent and (table.field or len(silent) < len(table.data)):
        cause = "The fit of a field stops at it" if table.field else "Another series has one"
        raise InputError(f"fit.data.{silent[0]}.noise: missing. {cause}, so give the standard deviation of a reading.")
    if table.field is None:
        return None
    for name in ("parameters", "bounds", "loss_scale"):
        if getattr(table, name):
            raise InputError(f"fit.{name}: does not go with [fit.field]. Fit the scalars first, and then the field.")
    key, raw = "fit.field.correlation_length", table.field.correlation_length
    lengths = [
        reader.number(each, key, Measure("m", positive=True)) for each in (raw if isinstance(raw, list) else [raw])
    ]
    return FieldSpec(table.field.key, table.field.spread, tuple(lengths), table.field.iterations)


def _bounds(table: schema.Fit, case: Case, reader: Reader) -> dict[str, tuple[float, float]]:
    names = table.parameters or []
    fitted = {canonical_key(case.document, name): name for name in names}
    if len(fitted) < len(names):
        raise InputError("fit.parameters: names a parameter twice. Keep one.")
    bounds = {}
    for name, pair in table.bounds.items():
        key, canonical = f"fit.bounds.{name}", canonical_key(case.document, name)
        if canonical not in case.scalars:
            if canonical in fitted:  # refused when a fit starts; the case can still be run
                continue
            raise InputError(f"{key}: this is no scalar parameter. {suggestion(name, names)}")
        measure = Measure(case.scalars[canonical][1])
        low, high = (raw if raw in (math.inf, -math.inf) else reader.number(raw, key, measure) for raw in pair)
        if not low < high:
            raise InputError(f"{key}: the first bound, {low:g}, must be below the second, {high:g}.")
        if canonical in fitted:
            bounds[fitted[canonical]] = (low, high)
    return bounds


def resolve_fit(table: schema.Fit, case: Case, start: datetime | None = None) -> FitSpec:
    """`start` is time 0, if a schedule has dated it."""
    reader = Reader(case.fluid.physical, case.notices)  # its own, since the numbers here are no parameters of the model
    reader.start = start
    data = tuple(_series(each, f"fit.data.{index}", case, reader) for index, each in enumerate(table.data))
    scale = None
    if table.loss_scale is not None:
        scale = reader.number(table.loss_scale, "fit.loss_scale", Measure(data[0].si_unit, positive=True))
    bounds, field = _bounds(table, case, reader), _field(table, reader)
    return FitSpec(tuple(table.parameters or ()), bounds, table.loss, scale, data, field)
