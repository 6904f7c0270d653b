"""What inertia changes, and the bores of listed wells, for the terminal and the report."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .display import PLACES, Display, labelled
from .report_draft import Draft
from .report_html import Section
from .tables import Table, in_a_sentence, number

Record = Mapping[str, Any]
_MOST_BORES = 30


def inertia_tables(found: Record, display: Display) -> list[Table]:
    point, _, unit = display.parts("length", np.array(found["at"]))
    rows = [] if display.steady else [("Time", display.text("time", found["time"]))]
    rows += [
        (
            f"Largest {in_a_sentence(display.title('change_from_darcy'))}",
            display.text("change_from_darcy", found["change"]),
        ),
        ("Its place", f"({', '.join(f'{x:.8g}' for x in point)}) {unit}".strip()),
        ("Largest Forchheimer number in a cell", number(found["forchheimer_number"], 3)),
    ]
    readings = []
    for what, quantity, darcy, law in _pairs(found["darcy"], found["law"], display):
        (before, after), title, unit = display.parts(quantity, np.array([darcy, law], float))
        if np.isfinite([before, after]).all() and (before or after):
            what = what if what.startswith("Budget") else f"{what}, {in_a_sentence(title)}"
            readings.append([labelled(what, unit), number(before, 6), number(after, 6), number(after - before, 3)])
    return [
        Table("Where the law differs most from Darcy's", [], rows),
        Table(
            "Heads and rates" if display.in_heads else "Readings", ["Reading", "Darcy", "The law", "Change"], readings
        ),
    ]


def _pairs(darcy: Record, law: Record, display: Display) -> Iterator[tuple[str, str, Any, Any]]:
    for group, word in PLACES.items():
        for name, values in law.get(group, {}).items():
            for quantity in (
                each for each in ("mass_rate", "pressure" if display.physical else "density") if each in values
            ):
                yield f"{word} {name}", quantity, darcy[group][name][quantity], values[quantity]
    for name, values in _costliest(law.get("bores", {})).items():
        if name in darcy.get("bores", {}):
            yield f"Bore of {name}", "head", darcy["bores"][name]["head"], values["head"]
    listed = {*law.get("wells", ()), *law.get("boundaries", ())}
    for name, values in law.get("budget", {}).items():
        for way in ("in", "out") if name not in listed else ():
            yield f"Budget, {name} {way}", "mass_rate", darcy["budget"][name][way], values[way]


def _costliest(bores: Record) -> Record:
    return dict(sorted(bores.items(), key=lambda item: -item[1]["inertial_loss"])[:_MOST_BORES])


def bores_table(bores: Record, display: Display) -> Table:
    unit = display.parts("head", 0.0)[2]
    columns = [
        display.show("mass_rate", 0.0)[1],
        *(labelled(each, unit) for each in ("Cell's head", "Bore's head", "Inertial loss")),
    ]
    rows = [
        [name + ", which runs dry" * bool(values["runs_dry"]), display.number("mass_rate", values["mass_rate"])]
        + [display.number("head", values[key]) for key in ("cell_head", "head", "inertial_loss")]
        for name, values in _costliest(bores).items()
    ]
    more = f": the {_MOST_BORES} of {len(bores)} that lose most to inertia" * (len(bores) > _MOST_BORES)
    return Table(f"Bores of listed wells{more}", ["Well", *columns], rows)


def inertia(draft: Draft) -> list[Section]:
    found, bores = draft.take("inertia"), draft.take("bores")
    sections = [Section("What inertia changes", [*inertia_tables(found, draft.display)])] if found else []
    return sections + (
        [Section("Bores", [bores_table(bores, draft.display)], "At the end." * draft.transient)] if bores else []
    )
