"""What a run reached, as tables and lines in the case's units: its size, its wells, probes and boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from ..arrays import Array
from .case_units import start_date
from .display import LOSSES, PLACES, Display, labelled
from .tables import Table, as_text, in_a_sentence, number

# By the numbers of the history's column `control`.
CONTROLS = ["shut", "at its rate", "at its reservoir rate", "at its pressure limit", "at its wellhead limit"]
CONTROLS += ["under its group's target", "stopped", "shut by its limits"]


def overview(summary: Mapping[str, Any], display: Display) -> dict[str, str]:
    """The status and the size of the run."""
    shown = {"Status": str(summary.get("status", "completed" if summary else "unfinished")).capitalize()}
    if display.steady:
        shown["Time"] = "Steady"
    elif summary.get("time") is not None:
        shown["Time reached"] = display.text("time", summary["time"])
        if start := start_date(display.case):
            shown["Dates"] = f"{start:%d %b %Y} to {start + timedelta(seconds=summary['time']):%d %b %Y}"
    if summary.get("restarted_from") is not None:
        shown["Restarted from"] = display.text("time", summary["restarted_from"])
    counts = {"Steps": None if display.steady else summary.get("steps"), "Cells": summary.get("mesh", {}).get("cells")}
    counts |= {"Unknowns": summary.get("unknowns"), "Ranks": summary.get("ranks")}
    shown |= {name: as_text(count) for name, count in counts.items() if count is not None}
    if (imbalance := summary.get("mass", {}).get("imbalance")) is not None:
        shown["Mass imbalance"] = number(imbalance, 2)
    return shown


def notices(summary: Mapping[str, Any]) -> list[str]:
    """Why the run ended early, and each of its doubts."""
    if not summary:
        return ["There is no summary: the job is still running, or was killed. This is what it has stored."]
    return [str(text) for text in (summary.get("message"), *summary.get("notices", ())) if text]


def scalars(values: Mapping[str, Any], display: Display) -> dict[str, float]:
    """Those readings of one well, probe or boundary that are worth showing, in SI units."""
    shown = {key: value for key, value in values.items() if isinstance(value, int | float) and value == value}
    if "pressure" in shown:
        shown.pop("density", None)
    if "head" in shown and display.in_heads:  # the pressure would be shown as a head too
        shown.pop("pressure", None)
    for total in ("produced", "injected"):
        if not shown.get(total, True):
            del shown[total]
    if display.gas and "mass_rate" in shown and display.title("mass_rate") == "Mass rate":
        shown = {"mass_rate": shown["mass_rate"], "standard_rate": shown["mass_rate"]} | shown
    return shown


def readings_table(title: str, named: Mapping[str, Mapping[str, Any]], display: Display) -> Table:
    """A row for each well, each probe or each boundary."""
    shown = {name: scalars(values, display) for name, values in named.items()}
    quantities = list(dict.fromkeys(key for values in shown.values() for key in values))

    def text(key: str, value: float | None) -> str:
        return CONTROLS[int(value)] if key == "control" and value is not None else display.number(key, value)

    rows = [[name, *(text(key, values.get(key)) for key in quantities)] for name, values in shown.items()]
    return Table(title, ["Name", *(display.show(key, 0.0)[1] for key in quantities)], rows)


def readings_lines(summary: Mapping[str, Any], display: Display) -> list[str]:
    """For a terminal: a line for each boundary, well and probe, and one for each flowing well's losses."""
    lines = []
    for group in ("boundaries", "wells", "probes"):
        for name, values in summary.get(group, {}).items():
            shown = scalars(values, display)
            limited = ["at its pressure limit"] * bool(shown.pop("at_limit", 0))
            limited = [CONTROLS[int(shown["control"])]] if "control" in shown else limited
            shown = {key: value for key, value in shown.items() if key not in ("control", "produced", "injected")}
            parts = [f"{in_a_sentence(display.title(key))} {display.text(key, value)}" for key, value in shown.items()]
            parts += limited
            lines.append(f"{PLACES[group]} {name}: {', '.join(parts)}")
    for well in well_losses(summary, {}):
        kinds = [kind for kind in LOSSES if kind != "skin" or well.parts[kind]]
        parts = [f"{kind} {well.text(kind, display)}" for kind in kinds]
        lines.append(f"Losses of well {well.name}: {', '.join(parts)}")
    return lines


@dataclass(frozen=True)
class WellLosses:
    """The parts of a producer's drawdown, or of an injector's rise in pressure, at one time and in SI units."""

    name: str
    time: float | None
    mass_rate: float
    parts: dict[str, float]
    non_darcy_skin: float | None

    @property
    def total(self) -> float:
        return sum(self.parts.values())

    def share(self, kind: str) -> str:
        return f"{100 * self.parts[kind] / self.total:z.1f}%" if self.total else "-"

    def text(self, kind: str, display: Display) -> str:
        value, _, unit = display.parts(f"losses/{kind}", self.parts[kind])
        return f"{number(value, 4)} {unit}".strip() + f" ({self.share(kind)})"


def costliest(wells: list[WellLosses], display: Display) -> str:
    """A sentence on the well that loses most to inertia."""
    worst = max(wells, key=lambda well: abs(well.parts["inertial"]))
    if not worst.parts["inertial"]:
        return "No well loses anything to inertia."
    return (
        f"Well {worst.name} loses {worst.text('inertial', display)} to inertia{', the most of any' * (len(wells) > 1)}."
    )


def well_losses(summary: Mapping[str, Any], history: Mapping[str, Array]) -> list[WellLosses]:
    """At the end. A well that is shut by then is taken at its highest rate, if the history has its losses."""
    found = []
    for name, last in summary.get("wells", {}).items():
        time, rate, skin = summary.get("time"), last.get("mass_rate"), last.get("non_darcy_skin")
        parts = {kind: (last.get("losses") or {}).get(kind) for kind in LOSSES}
        if not rate and f"wells/{name}/losses/{LOSSES[0]}" in history:
            rates = history[f"wells/{name}/mass_rate"]
            row = len(rates) - 1 - int(np.nan_to_num(np.abs(rates[::-1])).argmax())
            time, rate = float(history["time"][row]), float(rates[row])
            parts = {kind: float(history[f"wells/{name}/losses/{kind}"][row]) for kind in LOSSES}
            skins = history.get(f"wells/{name}/non_darcy_skin")
            skin = None if skins is None else float(skins[row])
        known = {kind: part for kind, part in parts.items() if part is not None and np.isfinite(part)}
        if rate and len(known) == len(LOSSES) and any(known.values()):
            sign = -1 if rate < 0 and sum(known.values()) < 0 else 1
            found.append(WellLosses(name, time, rate, {kind: sign * part for kind, part in known.items()}, skin))
    return found


def losses_table(wells: list[WellLosses], display: Display) -> Table:
    unit = display.parts("losses/total", 0.0)[2]
    columns: dict[str, list[str]] = {"Well": [well.name for well in wells]}
    if not display.steady:
        columns[display.show("time", 0.0)[1]] = [display.number("time", well.time) for well in wells]
    columns[display.show("mass_rate", 0.0)[1]] = [display.number("mass_rate", well.mass_rate) for well in wells]
    columns[labelled("Drawdown", unit)] = [number(display.parts("losses/total", well.total)[0], 4) for well in wells]
    for kind in LOSSES:
        values, label = display.show(f"losses/{kind}", np.array([well.parts[kind] for well in wells]))
        columns[label] = [number(value, 4) for value in values]
    columns["Inertial share"] = [well.share("inertial") for well in wells]
    if any(well.non_darcy_skin is not None for well in wells):
        columns["Non-Darcy skin"] = [number(well.non_darcy_skin, 3) for well in wells]
    return Table("Each well's drawdown, by cause", list(columns), list(zip(*columns.values(), strict=True)))
