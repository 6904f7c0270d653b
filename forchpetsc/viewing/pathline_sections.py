"""The report's section on particles, and their lines for a terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..io.results import pathlines as stored
from .display import Display, labelled
from .report_html import Section
from .tables import Table, number
from .travel_times import Clock

if TYPE_CHECKING:
    from .report_draft import Draft

INSIDE = "still inside"
_MOST_PICTURED = 8  # groups
_MOST_LISTED = 12  # particles, each with a row of its own
_FEWEST_IN_A_CURVE = 5


def by_exit(particles: Sequence[Mapping[str, Any]]) -> dict[str, list[float]]:
    """The travel times to each exit, the commonest first."""
    exits = [each["exit"] or INSIDE for each in particles]
    return {
        name: [each["time"] for each, its in zip(particles, exits, strict=True) if its == name]
        for name, _ in Counter(exits).most_common()
    }


def particle_lines(summary: Mapping[str, Any], display: Display) -> list[str]:
    lines = []
    for name, particles in summary.get("particles", {}).items():
        if not particles:
            continue
        clock, parts = Clock.suiting(particles, display), []
        for way, times in by_exit(particles).items():
            span = " to ".join(dict.fromkeys(map(clock.number, (min(times), max(times)))))
            where = way if way == INSIDE else f"{'from' if particles[0]['direction'] == 'backward' else 'to'} {way}"
            parts.append(f"{len(times):,} {where} after {span} {clock.unit}".strip())
        lines.append(f"Particles {name}: {'; '.join(parts)}")
    return lines


def pathlines(draft: "Draft") -> list[Section]:
    if not any((groups := draft.take("particles") or {}).values()):
        return []
    from . import pathline_plots as plots

    display, text = draft.display, "Times count from each particle's release."
    cards: list[str | Table] = []
    try:
        lines = stored.read_lines(draft.folder / stored.NAME)
        if len(lines.ends) != sum(map(len, groups.values())):
            raise InputError(f"{stored.NAME} is of other particles than the summary. Run the case again.")
        cards.append(draft.picture("pathlines", "Pathlines", plots.plot_lines(lines, list(groups), draft)))
    except InputError as error:
        lines, text = None, str(error)
    wells = {table["name"]: table.get("well") for table in draft.results.case.get("particles", [])}
    for index, (name, particles) in enumerate(groups.items()):
        if not particles:
            continue
        clock = Clock.suiting(particles, display)
        cards.append(_table(name, particles, clock, display))
        if index >= _MOST_PICTURED or not any(each["time"] for each in particles):
            continue
        if lines and wells.get(name) and (figure := plots.plot_zone(lines, index, clock, display)):
            zone = "Capture zone of" if particles[0]["direction"] == "backward" else "Zone swept from"
            cards.append(draft.picture(f"pathlines-{name}-zone", f"{zone} {wells[name]}, with isochrones", figure))
        left = {way: times for way, times in by_exit(particles).items() if way != INSIDE and max(times) > 0}
        if sum(map(len, left.values())) >= _FEWEST_IN_A_CURVE:
            figure = plots.plot_residence(left, len(particles), clock)
            cards.append(draft.picture(f"pathlines-{name}-times", f"Residence times of {name}", figure))
    return [Section("Pathlines", cards, text)]


def _table(name: str, particles: Sequence[Mapping[str, Any]], clock: Clock, display: Display) -> Table:
    title = f"{name}, tracked {particles[0]['direction']}"
    if len(particles) <= _MOST_LISTED:
        unit = display.parts("length", 0.0)[2]

        def place(point: Sequence[float] | None) -> str:
            return ", ".join(number(x, 7) for x in display.parts("length", np.array(point))[0]) if point else "-"

        rows = [
            [place(each["start"]), place(each["end"]), each["exit"] or INSIDE, clock.number(each["time"])]
            for each in particles
        ]
        return Table(
            title, [labelled("Start", unit), labelled("End", unit), "Exit", labelled("Time", clock.unit)], rows
        )
    rows = [
        [way, f"{len(times) / len(particles):.1%}", *map(clock.number, np.quantile(times, [0, 0.5, 1]))]
        for way, times in by_exit(particles).items()
    ]
    times = [labelled(each, clock.unit) for each in ("Least time", "Median", "Greatest")]
    return Table(f"{title}: {len(particles):,} particles", ["Exit", "Share", *times], rows)
