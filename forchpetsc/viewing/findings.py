"""What fits and studies found, as tables in the case's units. They are made from the summary and the case alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

from ..units import convert
from .case_units import parameter_unit
from .display import PLACES, Display, labelled, pretty
from .tables import Table, estimate, in_a_sentence, number, words

NORM_TITLES = {"final": "at the last time", "max": "largest over time", "l2": "L2 in time"}
Record = Mapping[str, Any]


def parameter_title(key: str) -> str:
    """Such as "Skin of well pumped" for `well.pumped.skin`."""
    table, *rest = key.split(".")
    entry = f" {rest.pop()}" if len(rest) > 1 and rest[-1].isdecimal() else ""
    if table in ("well", "region", "fracture") and len(rest) > 1:
        owner = rest[:-2] if table != "well" and rest[-2] in ("medium", "law") else rest[:-1]
        return f"{words(rest[-1])}{entry} of {table} {'.'.join(owner)}"
    return words(" ".join(rest if table in ("law", "medium", "fluid") else [table, *rest])) + entry


def fit_tables(fit: Record, display: Display, name: Callable[[str], str] = parameter_title) -> list[Table]:
    """The parameters, their correlations if there are several, and the misfit of each series."""
    rows = [[name(key), *_fitted(key, entry, display)] for key, entry in fit["parameters"].items()]
    headings = ["Parameter", "Value", "Standard error", "95% interval", "Unit"][: 4 + display.physical]
    tables = [Table("Fitted parameters", headings, [row[: len(headings)] for row in rows])]
    if "field" in fit:
        tables = [_fitted_field(fit["field"], name)]
    if len(keys := list(fit.get("correlations", ()))) > 1:
        rows = [
            [
                name(key),
                *(_signed(fit["correlations"][key][other]) if i < j else "" for i, other in enumerate(keys[:-1])),
            ]
            for j, key in enumerate(keys)
        ]
        tables.append(Table("Correlations", ["Correlation of", *map(name, keys[:-1])], rows[1:]))
    rows = []
    for series, given in zip(fit.get("series", ()), display.case.get("fit", {}).get("data", ()), strict=False):
        misfit, unit = series["rms"], series.get("unit", "")
        wanted = series.get("file_unit") or given.get("units", [None])[-1]  # older summaries have no `file_unit`
        if unit and wanted and misfit is not None:
            misfit, unit = convert(misfit, unit, wanted), wanted
        what = f"{words(series['quantity'])} of {series['of']}"
        rows.append([what, f"{series['points']:,}", f"{number(misfit, 3)} {pretty(unit)}".strip()])
    return tables + [Table("Misfit", ["Series", "Readings", "Root-mean-square misfit"], rows)] * bool(rows)


def _fitted_field(field: Record, name: Callable[[str], str]) -> Table:
    first, *_, last = 2 * field["misfits"]
    rows = [
        ("Field", f"{name(field['key'])}, in {field['cells']:,} cells"),
        ("Misfit over the noise", f"{last:.3g}, from {first:.3g} in {len(field['misfits']) - 1} iterations"),
        ("Rms change of its logarithm", f"{field['rms_log_factor']:.2g}; the prior's is {field['spread']:.2g}"),
        ("Cells whose variance the data halve", f"{field['informed_share']:.0%}"),
    ]
    return Table("Fitted field", [], rows)


def _fitted(key: str, entry: Record, display: Display) -> list[str]:
    """JSON has no infinity, so a missing end of an interval is an open one, unless nothing is known."""
    si_unit = entry.get("unit", "")
    unit = parameter_unit(display.case, key, si_unit) if si_unit else ""

    def shown(value: float | None) -> float:
        return math.nan if value is None else convert(value, si_unit, unit) if unit != si_unit else value

    error = shown(entry.get("standard_error")) - shown(0.0)
    ends = [estimate(end, error) if math.isfinite(end) else "open" for end in map(shown, entry.get("interval") or ())]
    error_text = number(float(f"{error:.2g}"), 2) if math.isfinite(error) else "undetermined"
    return [estimate(shown(entry["value"]), error), error_text, " to ".join(ends) or "-", pretty(unit)]


def _signed(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:+.3f}"


def ranking_table(ranking: Record) -> Table:
    """Of `forchpetsc lab`: the laws from best to worst."""
    best = min(each["aicc"] for each in ranking.values())
    rows = [
        [name, each["parameters"], f"{100 * each['rms']:.3g}%", f"{each['aicc'] - best:.1f}"]
        for name, each in ranking.items()
    ]
    return Table("The laws, best first", ["Law", "Parameters", "Rms misfit", "AICc above the best"], rows)


def law_parameters_table(parameters: Sequence[Record]) -> Table:
    in_millidarcy = Display({"fluid": {}, "medium": {"permeability": "1 mD"}}, {})
    rows = []
    for each in parameters:
        unit = each.get("unit", "m^2" if each["key"] == "medium.permeability" else "SI")
        value, error, _, unit = _fitted(each["key"], {**each, "unit": unit}, in_millidarcy)
        rows.append([each["law"], parameter_title(each["key"]), value, error, unit])
    return Table("Their parameters", ["Law", "Parameter", "Value", "Standard error", "Unit"], rows)


def sensitivity_table(key: str, slopes: Record, display: Display, step: float, label: str) -> Table:
    """How each reading changes if the parameter `key` rises by `step` in SI units, which `label` describes."""
    rows = []
    for group, word in PLACES.items():
        for (name, by_quantity), quantity in product(slopes.get(group, {}).items(), _compared(display)):
            if (slope := by_quantity.get(quantity)) is not None and (slope or quantity != "mass_rate"):
                change, unit = display.change(quantity, step * slope)
                what = f"{word} {name}, {in_a_sentence(display.title(quantity))}"
                rows.append([what, f"{number(change, 4)} {unit}".strip(), number(slope, 7)])
    derivative = "Derivative (SI)" if display.physical else "Derivative"
    return Table(parameter_title(key), [f"By {key}", f"Change for {label}", derivative], rows)


def readings_by_run(runs: Mapping[str, Record], display: Display) -> Table:
    """A column for each of several runs, and a row for each reading that all of them have."""
    rows = []
    for group, word in PLACES.items():
        for name, quantity in product(next(iter(runs.values()), {}).get(group, {}), _compared(display)):
            values = [run.get(group, {}).get(name, {}).get(quantity) for run in runs.values()]
            if None not in values:
                what = f"{word} {name}, {in_a_sentence(display.show(quantity, 0.0)[1])}"
                rows.append([what, *(number(display.parts(quantity, value)[0], 7) for value in values)])
    return Table("Wells, probes and boundaries", ["Reading", *runs], rows)


def _compared(display: Display) -> tuple[str, str]:
    return "mass_rate", "pressure" if display.physical else "density"


def distance_scale(key: str, summary: Record, display: Display) -> tuple[float, str]:
    """The factor by which a study's distance such as `pressure_max` is shown, and its label.

    A scaled case shows the norm itself. A physical one shows the root mean square, which has the quantity's own unit.
    """
    quantity, _, norm = key.partition("_")
    if not display.physical:
        return 1.0, display.title(quantity)
    extent = summary["mesh"]["volume"] * (summary["time"] if norm == "l2" else 1.0)
    factor, unit = display.change(quantity, extent**-0.5)
    return factor, labelled(display.title(quantity), unit)


def norms_remark(summary: Record) -> str:
    if beta := summary.get("study", {}).get("beta"):
        return f"The gradient is measured in L^{beta:.4g}, and the rest in L2."
    return "The distances are root mean squares over the domain. The stored tables have L2 norms in SI units."


def convergence_tables(summary: Record, display: Display) -> list[Table]:
    levels = summary["levels"]
    first = {words(key): [level.get(key) for level in levels] for key in ("level", "unknowns", "steps")}
    what = f"from the {summary.get('study', {}).get('reference', 'exact solution')}"
    errors, rates = ([level.get(kind, {}) for level in levels] for kind in ("errors", "rates"))
    return _distance_tables(what, first, errors, rates, summary, display)


def comparison_tables(summary: Record, display: Display) -> list[Table]:
    rows = summary.get("sweep", [summary])
    label = "Perturbation (SI)" if display.physical else "Perturbation"
    first = {label: [row["perturbation"] for row in rows]} if "perturbation" in summary else {}
    return _distance_tables("between the solutions", first, [row["differences"] for row in rows], [], summary, display)


def _distance_tables(
    what: str, first: Record, distances: list[Record], rates: list[Record], summary: Record, display: Display
) -> list[Table]:
    """One for each norm in time."""
    by_norm: dict[str, list[tuple[str, list[Any]]]] = {}
    for key in distances[0] if distances else ():
        columns = by_norm.setdefault(key.partition("_")[2] or "final", list(first.items()))
        factor, label = distance_scale(key, summary, display)
        columns.append((label, [None if row.get(key) is None else f"{factor * row[key]:.3e}" for row in distances]))
        if rates:
            columns.append(("Order", [None if row.get(key) is None else f"{row[key]:z.2f}" for row in rates]))
    tables = []
    for norm, columns in by_norm.items():
        headings, cells = zip(*columns, strict=True)
        title = f"{'Root-mean-square distance' if display.physical else 'Distance'} {what}, {NORM_TITLES[norm]}"
        tables.append(Table(title, headings, list(zip(*cells, strict=True))))
    return tables


def paper_tables(tables: Mapping[str, Sequence[Record]]) -> list[Table]:
    shown = []
    for name, rows in tables.items():
        headings, cells = ["N"], [[row["N"]] for row in rows]
        for key, title in (("density", "Density"), ("momentum", "Mass flux")):
            headings += [title, "Order", "Published"]
            for row, line in zip(rows, cells, strict=True):
                rate = (row.get("rates") or {}).get(key)
                line += [f"{row['computed'][key]:.3e}", None if rate is None else f"{rate:z.2f}"]
                line.append(f"{row['published'][key]:.3e}")
        shown.append(Table(f"Table {name}", headings, cells))
    return shown
