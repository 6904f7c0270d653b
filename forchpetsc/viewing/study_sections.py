"""The report's sections on fits and studies."""

from pathlib import Path
from typing import Any

from . import findings
from . import report_html as html
from .display import pretty
from .report_draft import Draft
from .report_html import Section
from .tables import Table, words


def fit(draft: Draft) -> list[Section]:
    if not (found := draft.take("fit")):
        return []
    parameters, *others = findings.fit_tables(found, draft.display)
    if "field" in found:
        return _field_fit(draft, found["field"], [parameters, *others])
    text = "The standard errors take the residuals for independent noise."
    if "simulations" in found:
        text += f" The search took {found['simulations']} simulations."
    if "loss" in found:
        text += f" It minimised the robust loss {found['loss']}."
    return [Section("Fit", [parameters, draft.stored_picture("fit.png", "Measurements and model"), *others], text)]


def _field_fit(draft: Draft, field: dict[str, Any], tables: list[Table]) -> list[Section]:
    unit = "" if field["unit"] == "1" else f" ({pretty(field['unit'])})"
    titles = {"estimate": f"{findings.parameter_title(field['key'])}{unit}"}
    titles |= {
        "log_factor": "The logarithm of its ratio to the case's",
        "remaining_spread": "Where the data said little",
    }
    stored = draft.results.fields if len(draft.results.times) else ()
    maps = [draft.picture(name, title, draft.results.plot(name)) for name, title in titles.items() if name in stored]
    text = (
        "The remaining spread is each cell's uncertainty over the prior's. Where it is near 1 the data said little, "
        "and the estimate is only the case's own value or follows from its neighbours."
    )
    measurements = draft.stored_picture("fit.png", "Measurements and model")
    return [Section("Fitted field", [tables[0], *maps], text), Section("Fit", [measurements, *tables[1:]])]


def laws(draft: Draft) -> list[Section]:
    if not (ranking := draft.take("ranking")):
        return []
    text = (
        f"The best law is {draft.take('best_law')}. The data do not decide between laws whose AICc differ by under 2."
    )
    tables = [findings.ranking_table(ranking), findings.law_parameters_table(draft.take("parameters") or [])]
    return [Section("Flow laws", [draft.stored_picture("laws.png", "Measurements and laws"), *tables], text)]


def convergence(draft: Draft) -> list[Section]:
    if draft.take("levels") is None:
        return []
    study = draft.take("study") or {}
    runs = {f"Level {run['level']}": run for run in draft.take("readings") or ()}
    tables = [*findings.convergence_tables(draft.summary, draft.display), findings.readings_by_run(runs, draft.display)]
    text = f"A level counts {study['levels_count']}. " if "levels_count" in study else ""
    picture = draft.stored_picture("convergence.png", "Distance against resolution")
    return [Section("Convergence", [picture, *tables], text + findings.norms_remark(draft.summary))]


def comparison(draft: Draft) -> list[Section]:
    if not draft.take("differences"):
        return []
    for key in ("study", "sweep", "perturbation"):
        draft.take(key)
    against, display = draft.take("against") or {}, draft.display
    slopes = [
        (
            f"{display.title(quantity)}, {findings.NORM_TITLES[norm or 'final']}",
            None if slope is None else f"{slope:.3f}",
        )
        for key, slope in (draft.take("slopes") or {}).items()
        for quantity, _, norm in [key.partition("_")]
    ]
    cards: list[str | Table] = [
        Table("What the second case changes", [], list(against.get("settings", {}).items())),
        findings.readings_by_run({"The case": draft.summary, "Changed": against}, display),
        *findings.comparison_tables(draft.summary, display),
        draft.stored_picture("comparison.png", "Distance against perturbation"),
        Table("Log-log slopes", [], slopes),
    ]
    return [Section("Comparison", cards, findings.norms_remark(draft.summary))]


def paper(draft: Draft) -> list[Section]:
    if not (tables := draft.take("tables")):
        return []
    cards: list[str | Table] = []
    for table, name in zip(findings.paper_tables(tables), tables, strict=True):
        cards += [table, draft.stored_picture(f"table-{name}.png", f"Table {name}, against N")]
    limits = [[name, each["density"], each["momentum"]] for name, each in (draft.take("exact_limits") or {}).items()]
    cards.append(Table("Exact limits of the differences", ["Table", "Density", "Mass flux"], limits))
    text = "Tables A give L2 errors at time 1, and tables B the differences between the solutions for two laws."
    if space := (draft.take("study") or {}).get("momentum"):
        text += f" The mass flux is {space}."
    return [Section("The paper's tables", cards, text)]


def sensitivities(draft: Draft) -> list[Section]:
    if not (found := draft.take("sensitivities")):
        return []
    rises = draft.take("sensitivity_steps") or {}
    one = {"step": 1.0, "label": "+1 in SI units" if draft.display.physical else "+1"}
    tables = [
        findings.sensitivity_table(key, slopes, draft.display, **rises.get(key, one)) for key, slopes in found.items()
    ]
    picture = draft.stored_picture("sensitivity.png", "Against time")
    return [Section("Sensitivities", [*tables, picture], "The tables hold at the last time." * draft.transient)]


def check(draft: Draft) -> list[Section]:
    if draft.summary.get("command") != "check":
        return []
    draft.take("command")
    return [
        Section(
            "The mesh", html.tables_of("Mesh", draft.summary["mesh"]), "The case is valid. Lengths are in SI units."
        )
    ]


def other_findings(draft: Draft) -> list[Section]:
    """Whatever no other section shows."""
    cards: list[str | Table] = [
        draft.stored_picture(name, words(Path(name).stem)) for name in [*draft.unshown_pictures]
    ]
    nested = {key: value for key, value in draft.unshown.items() if isinstance(value, dict | list)}
    cards += [table for key, value in nested.items() if value for table in html.tables_of(words(key), value)]
    cards.append(
        Table("Values", [], [(words(key), value) for key, value in draft.unshown.items() if key not in nested])
    )
    return [Section("Other findings", cards, "These are in SI units." * bool(draft.unshown and draft.display.physical))]
