"""The report's sections on the stored fields: the solution, the rock, and where inertia matters."""

import numpy as np

from ..errors import InputError
from ..mesh.cells import DIMENSION
from . import readings
from .display import INERTIA_MATTERS, rounded
from .hot_spot import HotSpot, busiest_snapshot
from .report_draft import Draft
from .report_html import Section
from .tables import Table, number

Point = list[float] | None


def fields(draft: Draft) -> list[Section]:
    try:
        return _from_snapshots(draft)
    except InputError as error:  # the histories are still worth seeing
        return [Section("Fields", text=str(error))]


def _from_snapshots(draft: Draft) -> list[Section]:
    results, display = draft.results, draft.display
    if not len(results.times):
        text = 'No fields were stored. To see them, run with "xdmf" or "vtk" among output.writers.'
        return [Section("Fields", text=text if draft.history else "")]
    busiest, spot = busiest_snapshot(results), None
    if "forchheimer_number" in results.fields:
        spot = HotSpot.of(results, busiest, display.radial or display.axisymmetric)
    # Slices pass through a small hot spot, or else through the first well that is not a core's whole end face.
    wells = [mark for mark in display.marks(si=True) if mark.kind == "well"]
    bores = [
        mark.points.mean(axis=0).tolist() for mark in wells if len(mark.points) > 1 or mark.name in _unmeshed(draft)
    ]
    through = bores[0] if bores else None
    if spot and spot.close_up():
        through = spot.peak
    sections = [_solution(draft, "Fields", -1, through)]
    if busiest < len(results.times) - 1:
        sections.append(_solution(draft, "At the strongest flow", busiest, through))
    return [*sections, _rock(draft, through), *([_inertia(draft, spot, busiest)] if spot else [])]


def _solution(draft: Draft, title: str, index: int, through: Point) -> Section:
    results, display = draft.results, draft.display
    skipped = {"forchheimer_number", "permeability", "region", "cell_id", "gap_share", "i", "j", "k"}
    skipped |= {"estimate", "log_factor", "remaining_spread"}  # a fit's section has them
    if "velocity" in results.fields:
        skipped |= {"momentum", "density"}  # velocity and pressure give the same pictures
    if "head" in results.fields:
        skipped |= {"pressure", "cell_pressure"}
    names = [name for name in results.fields if name not in skipped]
    if "pressure" in names and display.in_heads and display.has_gravity:
        names.insert(0, "head")
    cards = [
        draft.picture(
            name + "-strongest" * (index >= 0), display.title(name), results.plot(name, index, through=through)
        )
        for name in names
    ]
    text = _when(draft, index)
    if index < 0 and not display.physical:
        text += " The case is scaled, so all values are dimensionless."
    if index < 0 and _dimension(draft) == 3 and display.marks():
        text += " A well or probe that lies off a slice is projected onto it, in grey."
    return Section(title, cards, text.strip())


def _rock(draft: Draft, through: Point) -> Section:
    results, display = draft.results, draft.display
    cards: list[str | Table] = []
    if "permeability" in results.fields and np.nan_to_num(values := results.field("permeability")).any():
        title, label = display.title("permeability"), display.show("permeability", 0.0)[1]
        columns = values.reshape(len(values), -1)[:, : _dimension(draft)].T
        rows = []
        for axis, column in enumerate(columns):
            if any(np.array_equal(column, earlier, equal_nan=True) for earlier in columns[:axis]):
                continue
            shown = display.parts("permeability", column[np.isfinite(column)])[0]
            if not len(shown):
                continue
            alike = [other + 1 for other, each in enumerate(columns) if np.array_equal(column, each, equal_nan=True)]
            which = "All" if len(alike) == len(columns) else " and ".join(map(str, alike))
            rows.append([which, *(number(value, 4) for value in (shown.min(), np.median(shown), shown.max()))])
            if np.ptp(shown) > 1e-9 * shown.max():
                figure = results.plot("permeability", through=through, component=axis if values.ndim > 1 else None)
                cards.append(draft.picture(f"permeability-{axis + 1}", title, figure))
        cards.insert(0, Table(label, ["Principal axes", "Lowest", "Median of the cells", "Highest"], rows))
    if "region" in results.fields and np.ptp(results.field("region")):
        cards.append(draft.picture("region", "Regions", results.plot("region", through=through)))
    return Section("The medium", cards)


def _inertia(draft: Draft, spot: HotSpot, index: int) -> Section:
    results, display, title, largest = draft.results, draft.display, "Where inertia matters", spot.numbers.max()
    if largest <= 0:
        cell = "cell of the rock" if results.case.get("fracture") else "cell"
        text = f"The resistance of no {cell} is above its value at rest. {_beside_wells(draft)}"
        return Section(title, text=text.strip())
    rows = [("Largest Forchheimer number in a cell", f"{largest:.3g}")]
    (peak, extents), _, unit = display.parts("length", np.array([spot.peak, np.ptp(results.points, axis=0)]))
    for axis in np.flatnonzero(extents):
        place = rounded(peak[axis], peak[axis] if display.radial else extents[axis])
        rows.append((f"Its {display.axis_names[axis]} coordinate", f"{place:.10g} {unit}".strip()))
    rows += [(f"Volume above {limit}", f"{100 * spot.share_above(limit):.3g}%") for limit in (INERTIA_MATTERS, 1)]
    if display.radial and largest > INERTIA_MATTERS:
        reach = display.parts("length", spot.centres[spot.numbers > INERTIA_MATTERS, 0].max())[0]
        rows.append((f"Above {INERTIA_MATTERS} out to", f"{reach:.3g} {unit}".strip()))
    name, within = "forchheimer_number", None if display.radial else spot.close_up()
    cards = [draft.picture(name, "Forchheimer number", results.plot(name, index, through=spot.peak))]
    if within:
        close_up = results.plot(name, index, through=spot.peak, within=within)
        cards.append(draft.picture(f"{name}-close-up", "Close to its peak", close_up))
    text = (
        f"{_beside_wells(draft)} {_when(draft, index)} The Forchheimer number is the inertial resistance over the "
        f"viscous. Above {INERTIA_MATTERS} (red), Darcy's law misses more than 9% of the loss; above 1, more than half."
    )
    return Section(title, [*cards, Table("In figures", [], rows)], " ".join(text.split()))


def _beside_wells(draft: Draft) -> str:
    """A well that is smaller than its cell has most of its inertial loss where no cell shows it."""
    if not (inside := _unmeshed(draft)):
        return ""
    text = "The cells do not show the fast flow beside a well that is smaller than they are."
    if wells := [well for well in readings.well_losses(draft.summary, draft.history) if well.name in inside]:
        return f"{text} {readings.costliest(wells, draft.display)}"
    return f"{text} Inertia may cost such a well much more than these numbers suggest; its pressure includes that loss."


def _unmeshed(draft: Draft) -> set[str]:
    return {table["name"] for table in draft.results.case.get("well", ()) if "on" not in table}


def _when(draft: Draft, index: int) -> str:
    return f"At time {draft.display.text('time', draft.results.times[index])}." if draft.transient else ""


def _dimension(draft: Draft) -> int:
    return max(DIMENSION[shape] for shape in draft.results.cells)
