"""One self-contained HTML page about a result folder, and its figures as PNG files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..output import ownership
from ..output.files import discard, write_whole
from . import report_html as html
from .display import Display, rounded
from .hot_spot import INERTIA_MATTERS, HotSpot, busiest_snapshot
from .report_html import Section
from .results import open_results, read_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLACES = ("wells", "probes", "boundaries")
# The keys of the summary that have a place of their own on the page. Any other is shown as a table.
_PLACED = {"format", "status", "message", "notices", "ranks", "unknowns", "time", "steps", "restarted_from", "mesh"}
_PLACED |= {"iterations", "seconds", "mass", "reference_density", "reference_pressure", *_PLACES}


def write_report(folder: Path | str) -> Path:
    """Write report.html and report/*.png in `folder`, and return the page's path."""
    report = _Report(Path(folder))
    page = report.page()
    for name in ownership.owned(report.folder):
        if name.startswith("report/") and name not in report.pictures:
            discard(report.folder / name)
    for name, png in report.pictures.items():
        write_whole(ownership.claim(report.folder, name), png)
    path = ownership.claim(report.folder, "report.html")
    write_whole(path, page)
    return path


class _Report:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.pictures: dict[str, bytes] = {}
        self._results = open_results(folder)
        self._summary = self._results.summary
        self._history = self._results.history
        self._display = Display(self._results.case, self._summary)
        self._transient = len(self._history.get("time", ())) > 1

    def page(self) -> str:
        try:
            fields = self._field_sections()
        except InputError as error:  # the histories are still worth seeing
            fields = [Section("Fields", text=str(error))]
        sections = [self._study(), *fields, *map(self._places, _PLACES), self._budget(), self._solver(), self._case()]
        return html.page(self.folder.resolve().name, self._opening(), sections)

    def _opening(self) -> str:
        summary = self._summary
        tiles = {"Status": str(summary.get("status", "unfinished" if not summary else "completed")).capitalize()}
        if self._results.case.get("time", {}).get("steady"):
            tiles["Time"], summary = "Steady", summary and summary | {"steps": None}
        elif summary.get("time") is not None:
            tiles["Time reached"] = self._quantity("time", summary["time"])
        if summary.get("restarted_from") is not None:
            tiles["Restarted from"] = self._quantity("time", summary["restarted_from"])
        counts = {"Steps": summary.get("steps"), "Cells": summary.get("mesh", {}).get("cells")}
        counts |= {"Unknowns": summary.get("unknowns"), "Ranks": summary.get("ranks")}
        tiles |= {name: html.as_text(count) for name, count in counts.items() if count is not None}
        if (imbalance := summary.get("mass", {}).get("imbalance")) is not None:
            tiles["Mass imbalance"] = f"{imbalance:.1e}"
        notices = [summary.get("message"), *summary.get("notices", [])]
        if not summary:
            notices.append("There is no summary: the job is still running, or was killed. This is what it has stored.")
        return html.tiles(tiles) + "".join(html.notice(str(text)) for text in notices if text)

    def _study(self) -> Section:
        cards = [
            html.picture(_title(Path(name).stem), (self.folder / name).read_bytes())
            for name in ownership.owned(self.folder)
            if name.endswith(".png") and not name.startswith("report/")
        ]
        others = {key: value for key, value in self._summary.items() if key not in _PLACED}
        nested = {key: value for key, value in others.items() if isinstance(value, dict | list)}
        cards += [html.tables_of(_title(key), value) for key, value in nested.items() if value]
        if plain := [(_title(key), value) for key, value in others.items() if key not in nested]:
            cards.append(html.table("Other values", [], plain))
        return Section("Findings", cards, "These tables are in SI units." if cards and self._display.physical else "")

    def _field_sections(self) -> list[Section]:
        results, display = self._results, self._display
        if not len(results.times):
            text = 'No fields were stored. To see them, run with "xdmf" or "vtk" among output.writers.'
            return [Section("Fields", text=text if self._history else "")]
        busiest, spot = busiest_snapshot(results), None
        if "forchheimer_number" in results.fields:
            spot = HotSpot.of(results, busiest, display.radial or display.axisymmetric)
        through = spot.peak if spot and spot.close_up() else None
        sections = [self._fields("Fields", -1, through)]
        if busiest < len(results.times) - 1:
            sections.append(self._fields("At the strongest flow", busiest, through))
        return [*sections, self._inertia(spot, busiest)] if spot else sections

    def _fields(self, title: str, index: int, through: list[float] | None) -> Section:
        results, skipped = self._results, {"forchheimer_number"}
        if "velocity" in results.fields:
            skipped |= {"momentum", "density"}  # velocity and pressure give the same pictures
        if "region" in results.fields and (index >= 0 or not np.ptp(results.field("region"))):
            skipped.add("region")
        cards = [
            self._picture(name + "-strongest" * (index >= 0), self._title_of(name), figure)
            for name in results.fields
            if name not in skipped and (figure := results.plot(name, index, through=through))
        ]
        units = "" if self._display.physical else "The case is scaled, so all values are dimensionless."
        return Section(title, cards, f"{self._when(index)} {units * (index < 0)}".strip())

    def _when(self, index: int) -> str:
        return f"At time {self._quantity('time', self._results.times[index])}." if self._transient else ""

    def _inertia(self, spot: HotSpot, index: int) -> Section:
        results, display, title, largest = self._results, self._display, "Where inertia matters", spot.numbers.max()
        if largest <= 0:
            return Section(title, text="Nowhere: the resistance of no cell is above its value at rest.")
        rows = [("Largest Forchheimer number", f"{largest:.3g}")]
        (peak, extents), _, unit = display.parts("length", np.array([spot.peak, np.ptp(results.points, axis=0)]))
        for axis in np.flatnonzero(extents):
            place = rounded(peak[axis], peak[axis] if display.radial else extents[axis])
            rows.append((f"Its {display.axis_names[axis]} coordinate", f"{place:.10g} {unit}".strip()))
        rows += [(f"Volume above {limit}", f"{100 * spot.share_above(limit):.3g}%") for limit in (INERTIA_MATTERS, 1)]
        if display.radial and largest > INERTIA_MATTERS:
            reach = display.parts("length", spot.centres[spot.numbers > INERTIA_MATTERS, 0].max())[0]
            rows.append((f"Above {INERTIA_MATTERS} out to", f"{reach:.3g} {unit}".strip()))
        name, within = "forchheimer_number", None if display.radial else spot.close_up()
        cards = [self._picture(name, "Forchheimer number", results.plot(name, index, through=spot.peak))]
        if within:
            close_up = results.plot(name, index, through=spot.peak, within=within)
            cards.append(self._picture(f"{name}-close-up", "Close to its peak", close_up))
        text = (
            f"{self._when(index)} The Forchheimer number is the inertial resistance over the viscous. Above "
            f"{INERTIA_MATTERS} (red), Darcy's law misses more than 9% of the loss; above 1, more than half."
        )
        if largest <= INERTIA_MATTERS:
            text += f" No cell is above {INERTIA_MATTERS}."
        if any(kind == "well" for kind, _, _ in display.marks()):
            text += " It is far higher at a point well than in the cells there; the well's pressure includes that loss."
        return Section(title, [*cards, html.table("In figures", [], rows)], text.strip())

    def _places(self, group: str) -> Section:
        cards = []
        columns: dict[str, list[str]] = {}
        for name, values in self._history.items():
            if name.startswith(f"{group}/") and np.isfinite(values).any():
                columns.setdefault(name.rpartition("/")[2], []).append(name)
        if "pressure" in columns:
            columns.pop("density", None)
        if self._transient:
            for quantity, names in columns.items():
                figure = self._results.plot_history(*names)
                cards.append(self._picture(f"{group}-{quantity}", self._title_of(quantity), figure))
        if last := self._summary.get(group):
            shown = {name: self._converted(values) for name, values in last.items()}
            headings = list(dict.fromkeys(label for values in shown.values() for label in values))
            rows = [[name, *map(values.get, headings)] for name, values in shown.items()]
            cards.append(html.table("At the end" if self._transient else "Values", ["Name", *headings], rows))
        return Section(_title(group), cards, "A rate is positive out of the domain." if "mass_rate" in columns else "")

    def _budget(self) -> Section:
        from .history_plots import plot_budget

        cards = []
        if self._transient and {"mass", "mass_in", "mass_out"} <= set(self._history):
            cards.append(self._picture("mass", "Mass", plot_budget(self._history, self._display)))
        cards += self._graph("imbalance", "Relative imbalance", "imbalance")
        mass = self._summary.get("mass", {})
        if self._results.case.get("time", {}).get("steady"):
            quantities = {"Stored": ("final", "mass"), "Rate in": ("in", "mass_rate"), "Rate out": ("out", "mass_rate")}
        else:
            quantities = {_title(key): (key, "mass") for key in ("initial", "final", "in", "out")}
        rows = [
            (name, self._quantity(kind, mass[key]))
            for name, (key, kind) in quantities.items()
            if mass.get(key) is not None
        ]
        if mass.get("imbalance") is not None:
            cards.append(html.table("Totals", [], [*rows, ("Relative imbalance", f"{mass['imbalance']:.1e}")]))
        return Section("Mass budget", cards)

    def _solver(self) -> Section:
        cards = self._graph("iterations", "Iterations in each step", "newton", "linear")
        if len(sizes := self._history.get("step_size", np.zeros(1))[1:]) and np.ptp(sizes) > 1e-6 * sizes.max():
            cards += self._graph("step_size", "Step size", "step_size")
        for group in ("errors", "norms"):
            cards += self._graph(group, _title(group), *(key for key in self._history if key.startswith(f"{group}/")))
        rows = [(f"{_title(key)} iterations", count) for key, count in self._summary.get("iterations", {}).items()]
        rows += [(_title(key), f"{seconds:.2f} s") for key, seconds in self._summary.get("seconds", {}).items()]
        return Section("Solver work", [*cards, html.table("Totals", [], rows)] if rows else cards)

    def _case(self) -> Section:
        cards = []
        if self._results.case:
            cards.append(html.listing("case.toml", (self.folder / "case.toml").read_text("utf-8-sig")))
        if provenance := read_document(self.folder / "provenance.json", json.loads):
            cards.append(html.table("Made with", [], html.flattened(provenance).items()))
        return Section("The case", cards)

    def _graph(self, name: str, title: str, *columns: str) -> list[str]:
        present = [column for column in columns if column in self._history]
        return [self._picture(name, title, self._results.plot_history(*present))] if self._transient and present else []

    def _picture(self, name: str, title: str, figure: "Figure") -> str:
        from .figures import as_png

        png = as_png(figure)
        stem = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
        self.pictures[f"report/{stem}.png"] = png
        return html.picture(title, png)

    def _quantity(self, quantity: str, value: float) -> str:
        value, _, unit = self._display.parts(quantity, value)
        return f"{value:.7g} {unit}".strip()

    def _title_of(self, quantity: str) -> str:
        return self._display.parts(quantity, 0.0)[1]

    def _converted(self, values: Mapping[str, Any]) -> dict[str, Any]:
        numbers = {key: value for key, value in values.items() if isinstance(value, int | float)}
        if "pressure" in numbers:
            numbers.pop("density", None)
        return {label: value for value, label in (self._display.show(*item) for item in numbers.items())}


def _title(key: str) -> str:
    return (key[:1].upper() + key[1:]).replace("_", " ")
