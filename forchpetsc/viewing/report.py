"""One self-contained HTML page about a result folder, and its figures as PNG files."""

from collections.abc import Callable
from pathlib import Path

from ..io.results import ownership
from ..io.results.files import discard, write_whole
from . import (
    bounds_section,
    deliverability,
    field_sections,
    fracture_sections,
    inertia,
    readings,
    run_sections,
    study_sections,
)
from . import report_html as html
from .pathline_sections import pathlines
from .report_draft import Draft
from .report_html import Section

# In the order of the page. Each gives the sections that it has something for, which may be none.
SECTIONS: tuple[Callable[[Draft], list[Section]], ...] = (
    study_sections.check,
    study_sections.fit,
    study_sections.laws,
    bounds_section.bounds,
    study_sections.convergence,
    study_sections.comparison,
    study_sections.paper,
    study_sections.sensitivities,
    deliverability.deliverability,
    inertia.inertia,
    run_sections.losses,
    run_sections.wells,
    run_sections.inflow,
    run_sections.well_tests,
    run_sections.probes_and_boundaries,
    field_sections.fields,
    fracture_sections.fractures,
    pathlines,
    run_sections.mass_budget,
    run_sections.errors,
    study_sections.other_findings,  # after all that take an entry of the summary
    run_sections.solver,
    run_sections.case,
)


def write_report(folder: Path | str) -> Path:
    """Write report.html and report/*.png in `folder`, and return the page's path."""
    draft = Draft(Path(folder))
    opening = "".join(map(html.notice, readings.notices(draft.summary)))
    opening += html.tiles(readings.overview(draft.summary, draft.display))
    page = html.page(draft.folder.resolve().name, opening, [each for make in SECTIONS for each in make(draft)])
    for name in ownership.owned(draft.folder):
        if name.startswith("report/") and name not in draft.pictures:
            discard(draft.folder / name)
    for name, png in draft.pictures.items():
        write_whole(ownership.claim(draft.folder, name), png)
    path = ownership.claim(draft.folder, "report.html")
    write_whole(path, page)
    return path
