"""How the data of each keyword are laid out, for the keywords that describe a grid and its cells."""

import re
from enum import Enum, auto


class Form(Enum):
    NONE = auto()  # no data
    ONE = auto()  # one record
    LIST = auto()  # records, up to an empty one
    TABLES = auto()  # records, empty ones too, up to the next keyword
    ARRAY = auto()  # numbers, as a rule one for each cell


BOX_EDITS = frozenset({"EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE", "COPY"})
REGION_EDITS = {"EQUALREG": "EQUALS", "ADDREG": "ADD", "MULTIREG": "MULTIPLY", "COPYREG": "COPY"}
OTHER_EDITS = frozenset({"OPERATE", "OPERATER", "COPYBOX"})
EDITS = frozenset({*BOX_EDITS, *REGION_EDITS, *OTHER_EDITS})
LAST_SECTIONS = frozenset({"SUMMARY", "SCHEDULE"})  # they give no cell a value
SECTIONS = LAST_SECTIONS | {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION"}
SKIPS = frozenset({"SKIP", "SKIP100"})  # SKIP300 hides lines from the compositional simulator alone
FILE_NAMES = frozenset({"INCLUDE", "GDFILE", "IMPORT"})

_NAMES = {
    Form.NONE: " ".join(SECTIONS | SKIPS)
    + """ END ENDBOX ENDINC ENDSKIP SKIP300 ECHO NOECHO ENDFIN METRIC FIELD LAB TITLE INIT NEWTRAN OLDTRAN OLDTRANR
        NONNC NOGGF PINCHOUT WARN NOWARN""",
    Form.ONE: " ".join(FILE_NAMES)
    + """ BOX DIMENS SPECGRID GRIDUNIT GRIDOPTS MAPAXES MAPUNITS PINCH MINPV MINPORV CARFIN GRIDFILE GDORIENT FILEUNIT
        MESSAGES RPTGRID RPTGRIDL RPTINIT RPTPROPS RPTREGS RPTSOL RPTRST""",
    Form.LIST: " ".join(EDITS) + " FAULTS MULTFLT PATHS MULTREGT MULTREGP NNC EDITNNC EDITNNCR",
    Form.TABLES: "COORDSYS",
}
_FORMS = {name: form for form, names in _NAMES.items() for name in names.split()}
_ARRAYS = re.compile(
    r"COORD|ZCORN|D[XYZ]V?|DEPTHZ?|TOPS|PORO|PORV|NTG|MINPVV|PERM(?:[XYZR]|THT)|MULT(?:[XYZ]-?|PV)|TRAN[XYZ]"
    r"|(?:ACT|MULT|FLUX|OPER|PVT|SAT|EQL|ROCK|IMB|END)NUM|FIP(?!OWG$|SEP$)\w+|PRESSURE|SWAT|SGAS|SOIL"
)


def form_of(name: str) -> Form | None:
    return _FORMS.get(name) or (Form.ARRAY if _ARRAYS.fullmatch(name) else None)
