"""The rule on keywords: each is applied, or is known to change nothing, or is refused."""

from collections.abc import Iterator

from forchpetsc import InputError
from forchpetsc.io.eclipse.arrays import Outline
from forchpetsc.io.eclipse.forms import EDITS, SECTIONS, Form, form_of
from forchpetsc.io.eclipse.keywords import Keyword

from ..readers.corner_point.keywords import unapplied

NONE, ONE, LIST, TABLES, ARRAY = Form.NONE, Form.ONE, Form.LIST, Form.TABLES, Form.ARRAY


def _named(names: dict[Form, str]) -> dict[str, Form]:
    return {name: form for form, text in names.items() for name in text.split()}


# The grid's reader has the keywords of GRID and EDIT.
APPLIED = {
    "RUNSPEC": _named(
        {NONE: "OIL WATER GAS METRIC FIELD LAB NOGRAV NONNC TITLE", ONE: "DIMENS GRIDOPTS START ROCKCOMP ENDSCALE"}
    ),
    "PROPS": _named(
        {
            ONE: "ROCKOPTS STCOND VDFLOW",
            TABLES: """PVDG PVZG PVTW PVDO PVCDO DENSITY GRAVITY ROCK ROCKTAB VDFLOWR
                SWOF SGOF SLGOF SWFN SGFN SGWFN SOF2 SOF3""",
            ARRAY: "SWL SWCR SWU SGL SGCR SGU SOWCR SOGCR KRW KRG KRO",
        }
    ),
    "REGIONS": _named({ARRAY: "PVTNUM SATNUM EQLNUM ROCKNUM FIPNUM"}),
    "SOLUTION": _named({TABLES: "EQUIL PRVD", ARRAY: "PRESSURE SWAT SGAS SOIL"}),
    "SCHEDULE": _named(
        {
            ONE: "TSTEP TIME WHISTCTL",
            TABLES: "VFPPROD VFPINJ",
            LIST: """DATES WELSPECS COMPDAT COMPORD COMPLUMP WPIMULT WDFAC WDFACCOR WCONPROD WCONINJE WCONHIST WCONINJH
                WELOPEN WELTARG WTMULT WEFAC WLIST GRUPTREE GCONPROD GCONINJE GEFAC WGRUPCON""",
        }
    ),
}
# They size arrays, ask for reports, tune another program's solvers, or bear only on a phase that cannot move.
NO_EFFECT = _named(
    {
        NONE: """ECHO NOECHO WARN NOWARN UNIFIN UNIFOUT UNIFOUTS FMTIN FMTOUT MULTIN MULTOUT MONITOR NOMONITO NOINSPEC
            NORSSPEC RPTRUNSP IMPLICIT IMPES CART BLACKOIL FILLEPS STONE STONE1 STONE2 NOCASC BIGMODEL SKIPREST""",
        ONE: """TABDIMS EQLDIMS REGDIMS WELLDIMS VFPPDIMS VFPIDIMS FAULTDIM AQUDIMS ACTDIMS UDQDIMS UDADIMS UDQPARAM
            WSEGDIMS SMRYDIMS MEMORY NSTACK NUPCOL NUMRES MESSAGES MSGFILE PARALLEL CPR EQLOPTS SATOPTS SCALECRS
            RPTPROPS RPTREGS RPTSOL RPTRST RPTSCHED RPTSMRY OUTSOL DATUM DEBUG EXTRAPMS NEXTSTEP NEXT TUNINGDP RTEMP
            RTEMPA WPAVE FILEUNIT SUMTHIN DRSDT DRVDT""",
        TABLES: "TUNING TUNINGL TUNINGS SAVE",
        LIST: "WRFT WRFTPLT",
        ARRAY: "MULTNUM FLUXNUM OPERNUM IMBNUM",
    }
)
_STRUCTURE = {*SECTIONS, "END", "INCLUDE", "ENDINC", "BOX", "ENDBOX", "SKIP", "SKIP100", "SKIP300", "ENDSKIP"}
_SECOND_PHASE = "it needs a second mobile phase"
_REASONS = dict.fromkeys(
    ("DISGAS", "VAPOIL", "DISGASW", "VAPWAT", "PVTO", "PVTG", "RSVD", "RVVD", "PBVD", "PDVD", "RS", "RV", "CO2STORE"),
    _SECOND_PHASE,
)
# In SUMMARY, these stand alone whatever their first letter.
BARE_IN_SUMMARY = _named(
    {
        NONE: """ALL DATE RUNSUM SEPARATE EXCEL LOTUS NARROW RPTONLY RPTONLYO PERFORMA ELAPSED TCPU TCPUDAY TCPUTS
            TELAPLIN TIMESTEP STEPTYPE NEWTON NLINEARS NLINSMAX NLINSMIN MLINEARS MSUMLINS MSUMNEWT MAXDPR MAXDSO MAXDSG
            MAXDSW GMWSET FMWSET DAY MONTH YEAR TIME YEARS"""
    }
)
_VECTORS = {"F": NONE, "W": ONE, "G": ONE, "R": ONE, "A": ONE, "B": LIST, "C": LIST, "S": LIST}
_FORMS = {name: form for names in APPLIED.values() for name, form in names.items()} | NO_EFFECT
_MOST_PLACES = 3  # named for one keyword


def forms(name: str, section: str) -> Form | None:
    if section != "SUMMARY" or name in NO_EFFECT or form_of(name):
        return _FORMS.get(name)
    return NONE if name in BARE_IN_SUMMARY else _VECTORS.get(name[0], NONE)


def is_vector(keyword: Keyword) -> bool:
    name = keyword.name
    return keyword.section == "SUMMARY" and name not in NO_EFFECT and not form_of(name)


def _is_known(name: str, section: str) -> bool:
    return name in APPLIED.get(section, ()) or name in NO_EFFECT or (section == "REGIONS" and name.startswith("FIP"))


def _unknown(outline: Outline) -> Iterator[tuple[str, str]]:
    for keyword in outline.keywords:
        name, section = keyword.name, keyword.section
        if keyword.stray:
            yield f"the line {' '.join(filter(None, keyword.records[0].items))[:40]!r}", keyword.where
        elif section in ("GRID", "EDIT") or name in _STRUCTURE or is_vector(keyword):
            continue
        elif name in EDITS and section in ("PROPS", "REGIONS", "SOLUTION"):
            for record in keyword.records:
                if not _is_known(target := record.word(int(name in ("COPY", "COPYREG"))), section):
                    yield target, record.where
        elif not _is_known(name, section):
            yield name, keyword.where
    yield from ((name, where) for name, where in unapplied(outline) if name and name not in NO_EFFECT)


def refuse_unknown(outline: Outline) -> None:
    """Name every keyword that is not applied, in one message."""
    places: dict[str, list[str]] = {}
    for name, where in dict.fromkeys(_unknown(outline)):
        places.setdefault(name, []).append(where)
    if not places:
        return
    lines = []
    for name, found in places.items():
        more = f"; and {len(found) - _MOST_PLACES} more" if len(found) > _MOST_PLACES else ""
        home = next((section for section, names in APPLIED.items() if name in names), None)
        reason = f"it belongs in {home}" if home else _REASONS.get(name)
        lines.append(f"  {name} ({'; '.join(found[:_MOST_PLACES])}{more})" + (f": {reason}" if reason else ""))
    names = ", ".join(f'"{name}"' for name in places if " " not in name)
    mend = f"Remove them, or run without them by --set 'model.leave_out=[{names}]'." if names else "Mend the lines."
    raise InputError("\n".join(["these keywords are not applied, and may change the answer:", *lines, mend]))
