"""The keywords of the GRID and EDIT sections: those applied, those that change nothing, and all the rest."""

from collections.abc import Iterator
from contextlib import suppress

from forchpetsc import InputError
from forchpetsc.io.eclipse.arrays import MULTIPLIERS, Outline
from forchpetsc.io.eclipse.edits import target
from forchpetsc.io.eclipse.forms import EDITS, SECTIONS, SKIPS, Form, form_of
from forchpetsc.io.eclipse.keywords import Keyword, read_keywords

from .grid import SYSTEMS

GEOMETRY = frozenset({"COORD", "ZCORN", "DXV", "DYV", "DZV", "DEPTHZ"})  # arrays that do not have one value a cell
ROCK = frozenset({"DX", "DY", "DZ", "TOPS", "ACTNUM", "NTG", "PORO", "PERMX", "PERMY", "PERMZ", "MINPVV", *MULTIPLIERS})
COMPUTED = frozenset({"PORV", "DEPTH", "TRANX", "TRANY", "TRANZ"})  # arrays that a deck edits without giving them
TWO_POINT_ONLY = frozenset({"NNC", "EDITNNC", "EDITNNCR", "NONNC", "OLDTRAN", "DEPTH", "TRANX", "TRANY", "TRANZ"})
# These describe the grid once and for all, so they are not applied from a later section.
_OF_THE_GRID = (GEOMETRY | ROCK | COMPUTED | TWO_POINT_ONLY).union(
    ("SPECGRID", "GDFILE", "GRIDUNIT", "MAPAXES", "MAPUNITS", "NEWTRAN", "PINCH", "MINPV", "MINPORV"),
    ("FAULTS", "MULTFLT", "MULTREGT", "MULTREGP"),
)
APPLIED = (_OF_THE_GRID | SKIPS | (EDITS - {"COPYBOX"})).union(
    ("DIMENS", "GRIDOPTS", "MULTNUM", "FLUXNUM", "OPERNUM", "ROCKNUM", "PERMR", "PERMTHT"),
    ("BOX", "ENDBOX", "INCLUDE", "PATHS", "ENDINC", "ENDSKIP", "SKIP300", "END"),
)
NO_EFFECT = frozenset().union(
    ("INIT", "GRIDFILE", "NOGGF", "RPTGRID", "RPTGRIDL", "RPTINIT", "ECHO", "NOECHO", "WARN", "NOWARN", "MESSAGES"),
    ("COORDSYS", "GDORIENT", "FILEUNIT", "EXTRAPMS", "NOINSPEC", "NORSSPEC"),
    ("HEATCR", "HEATCRT", "THCONR", "THCONSF", "THCROCK", "THCOIL", "THCGAS", "THCWATER"),  # no heat is carried
)
_GRID_SECTIONS = ("", "GRID", "EDIT")  # a file of the grid alone names none


def unapplied(outline: Outline) -> list[tuple[str, str]]:
    """The keywords that would change the grid in Eclipse and do not here, each with its file and line."""
    found: list[tuple[str, str]] = []
    names = outline.names
    system = next((each for each in SYSTEMS if each in names), None)
    for keyword in (each for each in outline.keywords if not each.stray):
        name = keyword.name
        if name in EDITS - {"COPYBOX"}:
            found += _unapplied_edits(keyword)
        elif (
            name in ("COPYBOX", "IMPORT")
            or (name == "OLDTRAN" and not names.isdisjoint({"COORD", "GDFILE"}))
            or (name == "FILEUNIT" and system and keyword.records[0].word(0, system) != system)
            or not _is_applied(name, keyword.section)
        ):
            found.append((name, keyword.where))
    return found


def _unapplied_edits(keyword: Keyword) -> Iterator[tuple[str, str]]:
    for record in keyword.records:
        name = target(keyword.name, record)
        if name in GEOMETRY or not _is_applied(name, keyword.section):
            yield name, record.where


def _is_applied(name: str, section: str) -> bool:
    """Or has no effect, or is for the reader of another section to judge."""
    if section not in _GRID_SECTIONS:
        return name not in _OF_THE_GRID or (section, name) == ("RUNSPEC", "NONNC")
    is_region = form_of(name) is Form.ARRAY and name.startswith(("FIP", "PVT", "SAT", "EQL", "IMB", "END"))
    is_scratch = name.startswith("WORK")  # OPERATE's own arrays
    return is_region or is_scratch or name in {*APPLIED, *NO_EFFECT, *SECTIONS, *SYSTEMS, "TITLE"}


def changed_in_schedule(outline: Outline) -> set[str]:
    """The grid's keywords in the SCHEDULE section of a deck that was read only as far as that."""
    names: set[str] = set()
    if not outline.names.isdisjoint({"SUMMARY", "SCHEDULE"}):
        with suppress(InputError):  # the grid does not need the rest of the deck to be in order
            for keyword in read_keywords(outline.path, lambda name, section: None):
                if keyword.section == "SCHEDULE" and keyword.name in _OF_THE_GRID:
                    names.add(f"{keyword.name} in SCHEDULE")
    return names
