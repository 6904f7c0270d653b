"""The report's sections on a run's wells, probes, boundaries, mass budget and solver."""

import json

import numpy as np

from . import readings
from . import report_html as html
from .display import labelled, split_column
from .report_draft import Draft
from .report_html import Section
from .results import read_document
from .tables import Table, number, words
from .well_tests import analysed_period

_MOST_WELL_TESTS, _MOST_PROFILES = 4, 8


def losses(draft: Draft) -> list[Section]:
    from .well_plots import plot_losses

    if not (flowing := readings.well_losses(draft.summary, draft.history)):
        return []
    text = readings.costliest(flowing, draft.display)
    if any(well.mass_rate < 0 for well in flowing):
        text += " An injector's drawdown is the rise in its pressure."
    picture = draft.picture("well-losses", "Viscous, skin and inertial losses", plot_losses(flowing, draft.display))
    return [Section("Well losses", [readings.losses_table(flowing, draft.display), picture], text)]


def wells(draft: Draft) -> list[Section]:
    section = _places(draft, "wells", "A rate is positive for production, and negative for injection.")
    mean = _graph(draft, "mean-pressure", "Mean pressure", "mean_pressure") if "groups" in draft.summary else ""
    groups = _places(draft, "groups", "")
    draft.take("groups")
    return [section, Section(groups.title, [*groups.cards, mean])]


def inflow(draft: Draft) -> list[Section]:
    from .well_plots import plot_inflow

    profiles = draft.take("inflow") or {}
    flowing = [name for name, profile in profiles.items() if any(profile["mass_rate"])]
    cards = [
        draft.picture(f"inflow-{name}", f"Well {name}", plot_inflow(profiles[name], draft.display))
        for name in flowing[:_MOST_PROFILES]
    ]
    text = "At the end. In a well that is shut, this is the crossflow between its layers." * draft.transient
    if len(flowing) > _MOST_PROFILES:
        text += f" These are the first {_MOST_PROFILES} of {len(flowing)} wells; summary.json has all."
    return [Section("Inflow along the wells", cards, text * bool(cards))]


def probes_and_boundaries(draft: Draft) -> list[Section]:
    return [_places(draft, "probes", ""), _places(draft, "boundaries", "A rate is positive out of the domain.")]


def _places(draft: Draft, group: str, text: str) -> Section:
    cards: list[str | Table] = []
    if last := draft.summary.get(group):
        table = readings.readings_table("Values" if draft.display.steady else "At the end", last, draft.display)
        cards.append(html.table(table, wide=group == "wells"))
    columns: dict[str, list[str]] = {}
    for name, values in draft.history.items():
        if draft.transient and name.startswith(f"{group}/") and np.isfinite(values).any():
            columns.setdefault(split_column(name)[1], []).append(name)
    repeated = ["density"] * ("pressure" in columns) + ["pressure"] * ("head" in columns and draft.display.in_heads)
    for quantity, names in columns.items():
        is_idle = quantity.startswith(("inject", "produc")) and not any(draft.history[name].any() for name in names)
        if not quantity.startswith("losses/") and quantity not in (*repeated, "control") and not is_idle:
            figure = draft.results.plot_history(*names)
            cards.append(draft.picture(f"{group}-{quantity}", draft.display.title(quantity), figure))
    return Section(words(group), cards, text * bool(cards))


def well_tests(draft: Draft) -> list[Section]:
    """Of the wells that are shut in after flowing, or else of a case's only well."""
    from .well_plots import plot_horner, plot_log_log

    owners = dict.fromkeys(split_column(name)[0] for name in draft.history if name.startswith("wells/"))
    names = [owner.removeprefix("wells/") for owner in owners]
    periods = {name: period for name in names if (period := analysed_period(draft.history, name))}
    tested = [name for name, period in periods.items() if period.is_shut_in or len(names) == 1]
    cards = []
    for name in tested[:_MOST_WELL_TESTS]:
        period = periods[name]
        event = "flow period"
        if period.is_shut_in:
            event = "recovery" if draft.display.in_heads else "build-up" if period.rates[-2] > 0 else "fall-off"
        title = f"plot of the {event} of {name}"
        cards.append(draft.picture(f"log-log-{name}", f"Log-log {title}", plot_log_log(period, draft.display)))
        if period.is_shut_in and period.producing_time > 0:
            cards.append(draft.picture(f"horner-{name}", f"Horner {title}", plot_horner(period, draft.display)))
    text = "Radial flow shows as a level derivative, and wellbore storage as a slope of one."
    if len(tested) > _MOST_WELL_TESTS:
        text += f" These are the first {_MOST_WELL_TESTS} of {len(tested)} wells; plot_well_test draws the others."
    return [Section("Well tests", cards, text * bool(cards))]


def mass_budget(draft: Draft) -> list[Section]:
    from .history_plots import plot_budget, plot_rates_by_term

    display, mass = draft.display, draft.summary.get("mass", {})
    cards: list[str | Table] = []
    if draft.transient and {"mass", "mass_in", "mass_out"} <= set(draft.history):
        cards.append(draft.picture("mass", "Storage and totals", plot_budget(draft.history, display)))
    cards.append(_graph(draft, "imbalance", "Relative imbalance", "imbalance"))
    names = {"initial": "Stored at the start", "change": "Change in storage", "in": "Total in", "out": "Total out"}
    if None not in (mass.get("initial"), mass.get("final")):
        mass = mass | {"change": mass["final"] - mass["initial"]}
    if display.steady:
        names = {"final": "Stored", "in": "Rate in", "out": "Rate out"}
    rows = []
    for key, name in names.items():
        if mass.get(key) is not None:
            kinds = ("mass_rate", "standard_rate") if name.startswith("Rate") else ("mass", "standard_volume")
            texts = dict.fromkeys(display.text(kind, mass[key]) for kind in kinds[: 1 + display.gas])
            rows.append((name, ", or ".join(texts)))
    if mass.get("imbalance") is not None:
        cards.append(Table("Totals", [], [*rows, ("Relative imbalance", number(mass["imbalance"], 2))]))
    by_term, unit = draft.summary.get("budget", {}), display.parts("mass_rate", 0.0)[2]
    if draft.transient and (plotted := [name for name in by_term if f"budget/{name}/in" in draft.history]):
        figure = plot_rates_by_term(draft.history, plotted, display)
        cards.append(draft.picture("budget", "Net rate into the flow, by term", figure))
    budgets = {"": by_term} | {f" in {name}": each for name, each in draft.summary.get("region_budgets", {}).items()}
    for where, terms in budgets.items():
        rates = [
            (name, *(display.number("mass_rate", row[way]) for way in ("in", "out"))) for name, row in terms.items()
        ]
        title = f"Rates by term{where}" + " at the end" * draft.transient
        cards.append(Table(title, ["Term", labelled("In", unit), labelled("Out", unit)], rates))
    return [Section("Mass budget", cards)]


def errors(draft: Draft) -> list[Section]:
    rows = [(draft.display.title(key), value) for key, value in (draft.take("errors") or {}).items()]
    graphs = [
        _graph(draft, group, words(group), *(name for name in draft.history if name.startswith(f"{group}/")))
        for group in ("errors", "norms")
    ]
    return [Section("Errors and norms", [*graphs, Table("L2 errors at the end", [], rows)])]


def solver(draft: Draft) -> list[Section]:
    cards = [_graph(draft, "iterations", "Iterations in each step", "newton", "linear")]
    if len(sizes := draft.history.get("step_size", np.zeros(1))[1:]) and np.ptp(sizes) > 1e-6 * sizes.max():
        cards.append(_graph(draft, "step_size", "Step size", "step_size"))
    rows = [(f"{words(key)} iterations", count) for key, count in draft.summary.get("iterations", {}).items()]
    rows += [(words(key), f"{seconds:.2f} s") for key, seconds in draft.summary.get("seconds", {}).items()]
    return [Section("Solver work", [*cards, Table("Totals", [], rows)])]


def case(draft: Draft) -> list[Section]:
    listing = draft.results.case and html.listing("case.toml", (draft.folder / "case.toml").read_text("utf-8-sig"))
    provenance = html.flattened(read_document(draft.folder / "provenance.json", json.loads))
    return [Section("The case", [listing or "", Table("Made with", [], list(provenance.items()))])]


def _graph(draft: Draft, name: str, title: str, *columns: str) -> str:
    present = [column for column in columns if column in draft.history]
    return draft.picture(name, title, draft.results.plot_history(*present)) if draft.transient and present else ""
