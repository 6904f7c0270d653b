"""The cell arrays of an Eclipse file once its boxes and edits are applied.

Every edit acts cell by cell, so a rank follows the file for its own cells alone and holds no whole array.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import takewhile
from math import prod
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .edits import ALIASES, REGION_ARRAYS, edited, source, target, without_aliases
from .forms import BOX_EDITS, EDITS, LAST_SECTIONS, REGION_EDITS
from .keywords import Forms, Keyword, Record, read_keywords
from .values import pick

Shape = tuple[int, int, int]  # NI, NJ, NK
Box = tuple[int, ...]  # I1, I2, J1, J2, K1, K2: from 1, both ends included

MULTIPLIERS = ("MULTX", "MULTY", "MULTZ", "MULTX-", "MULTY-", "MULTZ-", "MULTPV")
_DEFAULTS = dict.fromkeys((*MULTIPLIERS, "NTG", "ACTNUM", "MULTNUM", "FIPNUM", "SATNUM", "PVTNUM", "EQLNUM"), 1.0)
_MAY_STOP_SHORT = {"TOPS", "DX", "DY", "DZ"}  # lower layers then follow from those above
_COPIED_DOWN = {"PORO", "PERMX", "PERMY", "PERMZ"}  # a cell without a value takes that of its column's top cell
# Keywords that change the flow in Eclipse. Whoever does not apply one names it in a notice.
_CHANGES_FLOW = re.compile(
    r"NTG|MULT(?:[XYZR]-?|THT-?|PV|FLT|REG[TP])|TRAN[XYZ]|PORV|DEPTH|MINPV|MINPVV|MINPORV|NNC|EDITNNCR?|THPRESFT|THPRES"
    r"|AQU(?:NUM|CON|ANCON|CT|FETP)|CARFIN|RADFIN4?|PINCH(?:REG|XY|OUT)|PERM(?:XY|YZ|ZX)|DZNET|COARSEN|ADDZCORN"
    r"|EQLZCORN|ROCKTAB|VDFLOWR?|NONNC|OLDTRANR?|ISOLNUM|BC(?:CON|PROP)?|AQUFLUX|PINCHNUM"
)


@dataclass(frozen=True)
class Outline:
    """What a file holds, apart from the values of its arrays."""

    path: Path
    keywords: list[Keyword]
    forms: Forms | None = None  # if it is read as a whole deck
    left_out: frozenset[str] = frozenset()

    @classmethod
    def of(cls, path: Path, forms: Forms | None = None, leave_out: Iterable[str] = ()) -> "Outline":
        """The keywords in `leave_out` are passed over, and so are the edits of arrays of those names."""
        outline = cls(path, [], forms, frozenset(name.upper() for name in leave_out))
        outline.keywords.extend(replace(keyword, runs=keyword.runs and iter(())) for keyword in outline._read())
        return outline

    def _read(self) -> Iterator[Keyword]:
        for keyword in read_keywords(self.path, self.forms):
            keyword.name = ALIASES.get(keyword.name, keyword.name)
            if keyword.name in EDITS and not keyword.stray:
                records = map(without_aliases, keyword.records)
                keyword.records = [record for record in records if target(keyword.name, record) not in self.left_out]
            if keyword.name not in self.left_out:
                yield keyword

    def with_values(self) -> Iterator[Keyword]:
        """Read the file again, as far as it gives cells values."""
        return takewhile(lambda keyword: keyword.name not in LAST_SECTIONS, self._read())

    def records(self, *names: str) -> list[Record]:
        return [record for keyword in self.keywords if keyword.name in names for record in keyword.records]

    def _edits(self) -> Iterator[tuple[str, Record]]:
        for keyword in self.keywords:
            if keyword.name in EDITS:
                yield from ((keyword.name, record) for record in keyword.records)

    @property
    def arrays(self) -> set[str]:
        """Every name that is given values."""
        given = {keyword.name for keyword in self.keywords if keyword.runs is not None}
        return given | {target(name, record) for name, record in self._edits()}

    @property
    def names(self) -> set[str]:
        return self.arrays | {keyword.name for keyword in self.keywords}

    @property
    def flow_keywords(self) -> list[str]:
        return sorted(filter(_CHANGES_FLOW.fullmatch, self.names))

    @property
    def shape(self) -> Shape | None:
        shapes = {
            (record.integer(0), record.integer(1), record.integer(2)) for record in self.records("DIMENS", "SPECGRID")
        }
        if len(shapes) > 1 or any(min(shape) < 1 for shape in shapes):
            sizes = " and ".join(map(shape_text, sorted(shapes)))
            raise InputError(f"{self.path}: DIMENS and SPECGRID give {sizes} cells. Give one positive size.")
        return shapes.pop() if shapes else None

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """Those arrays, and all that their values may come from."""
        needed = set(names)
        for name, record in reversed(list(self._edits())):
            if target(name, record) in needed:
                needed.add(source(name, record))
                needed.update(REGION_ARRAYS.values() if name in REGION_EDITS else ())
                needed.update([record.word(6, "OPERNUM")] if name == "OPERATER" else ())
        return needed

    def plane_shape(self, columns: int, rows: int) -> Shape:
        """How to index a 2D box: as a map if the file counts rows by J, and otherwise as a section."""
        boxes = [record.items for record in self.records("BOX")]
        boxes += [record.items[2:] for name, record in self._edits() if name in BOX_EDITS]
        by_j = any(item not in (None, "1") for items in boxes for item in items[2:4])
        return (columns, rows, 1) if by_j else (columns, 1, rows)


def shape_text(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def cell_text(place: int, shape: Shape | None) -> str:
    """A cell as a deck names it."""
    if shape is None:
        return f"cell {place + 1}"
    return f"cell ({', '.join(str(index + 1) for index in np.unravel_index(place, shape, order='F'))})"


def read_box(record: Record, first: int, shape: Shape, previous: Box | None = None) -> Box:
    """The six indices from item `first` on. With none given, `previous` goes on holding."""
    whole = tuple(end for count in shape for end in (1, count))
    if previous and not any(record.items[first:]):
        return previous
    box = tuple(record.integer(first + index, default) for index, default in enumerate(whole))
    if previous and box != tuple(record.integer(first + index, default) for index, default in enumerate(previous)):
        raise InputError(
            f"{record.where}: the defaulted indices could mean the box before or the whole grid. Give all six."
        )
    if not all(1 <= low <= high <= count for low, high, count in zip(box[::2], box[1::2], shape, strict=True)):
        raise InputError(
            f"{record.where}: the box {' '.join(map(str, box))} does not lie in the grid of {shape_text(shape)} cells. "
            "Give I1 I2 J1 J2 K1 K2, counted from 1."
        )
    return box


class CellArrays:
    """The arrays called `names` at some `places` of a grid of `total` cells, with I running fastest and then J.

    A cell that is given no value has NaN. A fault in one array is raised only when that array is asked for. `computed`
    has the arrays that the file edits without giving them, such as PORV.
    """

    def __init__(
        self,
        outline: Outline,
        names: Iterable[str],
        places: Array,
        total: int,
        shape: Shape | None,
        computed: Mapping[str, Array] | None = None,
    ) -> None:
        self._outline, self._places, self._total, self._shape = outline, places, total, shape
        self._needed = outline.needed_for(names)
        self._arrays = {name: values.copy() for name, values in (computed or {}).items()}
        self._faults: dict[str, InputError] = {}
        self._box: Box | None = None  # None for the whole grid
        self.before_edit: dict[str, Array] | None = None  # the multipliers of the GRID section, if EDIT follows
        for keyword in outline.with_values():
            if keyword.name == "EDIT" and self.before_edit is None:  # its multipliers act on top of those
                self.before_edit = {name: self._arrays.pop(name) for name in MULTIPLIERS if name in self._arrays}
            self._apply(keyword)
        self.of_edit = {n: self._arrays[n] for n in MULTIPLIERS if n in self._arrays and self.before_edit is not None}
        for name, values in (self.before_edit or {}).items():
            self._arrays[name] = self._array(name) * values

    def __getitem__(self, name: str) -> Array:
        if name in self._faults:
            raise self._faults[name]
        return self._array(name)

    def _array(self, name: str) -> Array:
        if name not in self._arrays:
            self._arrays[name] = np.full(len(self._places), _DEFAULTS.get(name, np.nan))
        return self._arrays[name]

    @contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except InputError as error:
            self._faults.setdefault(name, error)

    def _apply(self, keyword: Keyword) -> None:
        name = keyword.name
        if keyword.stray:
            for mentioned in self._needed.intersection((item or "").upper() for item in keyword.records[0].items[:2]):
                cause = f"{name}, which is not understood," if name else "a line outside any keyword"
                fault = f"{keyword.where}: {cause} names {mentioned}. Check the spelling and the slashes before it."
                self._faults.setdefault(mentioned, InputError(fault))
        elif name == "IMPORT":
            raise InputError(f"{keyword.where}: IMPORT of a binary file is not followed. Export its arrays as text.")
        elif name in ("ENDBOX", "EDIT", "PROPS", "REGIONS", "SOLUTION"):
            self._box = None
        elif name == "BOX":
            self._box = self._read_box(keyword.records[0], 0, None)
        elif keyword.runs is not None and name in self._needed:
            with self._changing(name):
                self._assign(keyword, keyword.runs)
        elif name in EDITS:
            box = self._box
            for record in keyword.records:
                if name in BOX_EDITS and any(record.items[2:]):
                    box = self._read_box(record, 2, box)
                elif name == "OPERATE" and any(record.items[1:7]):
                    box = self._read_box(replace(record, items=record.items[:7]), 1, box)
                if (changed := target(name, record)) in self._needed:
                    with self._changing(changed):
                        self._edit(name, record, box)

    def _read_box(self, record: Record, first: int, previous: Box | None) -> Box:
        if len(record.items) > first + 6:
            raise InputError(f"{record.where}: there are too many items. End each record with a slash.")
        if self._shape is None:
            raise InputError(f"{record.where}: a box needs the grid's size. Put DIMENS NI NJ NK / at the top.")
        # A whole deck is read as OPM reads it, where an index that is left out is the grid's end.
        return read_box(record, first, self._shape, None if self._outline.forms else previous)

    def _within(self, box: Box | None, cells: Array) -> tuple[Array, Array, int]:
        """Which of some cells lie in a box, their places in it, and its number of cells."""
        if box is None or self._shape is None:
            return np.arange(len(cells)), cells, self._total
        rows, places, size, stride = np.arange(len(cells)), np.zeros_like(cells), 1, 1
        for low, high, count in zip(box[::2], box[1::2], self._shape, strict=True):
            index = cells[rows] // stride % count + 1
            inside = (low <= index) & (index <= high)
            rows, places = rows[inside], places[inside] + (index[inside] - low) * size
            size, stride = size * (high - low + 1), stride * count
        return rows, places, size

    def _assign(self, keyword: Keyword, runs: Iterable[tuple[Array, Array]]) -> None:
        rows, places, size = self._within(self._box, self._places)
        below, tops = self._under_top_layer(keyword)
        values, count = pick(runs, np.concatenate([places, tops]) if len(tops) else places)
        values, top_values = values[: len(places)], values[len(places) :]
        whole_layers = keyword.name in _MAY_STOP_SHORT and self._shape and count % prod(self._shape[:2]) == 0
        if count != size and not (count < size and whole_layers):
            mend = "Give one value for each cell of the unrefined mesh, inactive ones too, or for each brick of a box."
            owner, mend = ("its BOX", "Correct one, or put ENDBOX before it.") if self._box else ("the mesh", mend)
            raise InputError(
                f"{keyword.where}: {keyword.name} holds {count} values, but {owner} has {size} cells. {mend}"
            )
        given = ~np.isnan(values)
        array = self._array(keyword.name)
        array[rows[given]] = values[given]
        array[below] = np.where(np.isnan(array[below]), top_values, array[below])

    def _under_top_layer(self, keyword: Keyword) -> tuple[Array, Array]:
        """The places that may take a keyword's values for the top layer, and where those stand among its values."""
        if keyword.name not in _COPIED_DOWN or keyword.section not in ("", "GRID") or self._shape is None:
            return np.zeros(0, int), np.zeros(0, int)
        rows, tops, _ = self._within(self._box, self._places % prod(self._shape[:2]))
        return rows, tops

    def _edit(self, name: str, record: Record, box: Box | None) -> None:
        changed = target(name, record)
        if name == "OPERATER":
            rows = np.flatnonzero(self._existing(record.word(6, "OPERNUM"), name, record) == record.integer(1))
        else:
            rows = self._region(record) if name in REGION_EDITS else self._within(box, self._places)[0]
        if REGION_EDITS.get(name, name) in ("EQUALS", "COPYBOX"):
            self._array(changed)
        values = self._existing(source(name, record), name, record)[rows]
        self._array(changed)[rows] = edited(name, record, self._array(changed)[rows], values)

    def _existing(self, name: str, edit: str, record: Record) -> Array:
        if name not in self._arrays and name not in self._faults and name not in _DEFAULTS:
            raise InputError(f"{record.where}: {edit} needs {name}, which has no values yet. Give them before it.")
        return self[name]

    def _region(self, record: Record) -> Array:
        uses_multnum = any(options.integer(1, 0) for options in self._outline.records("GRIDOPTS"))
        letter = record.word(3, "F" if "FLUXNUM" in self._arrays and not uses_multnum else "M")[0]
        if letter not in REGION_ARRAYS:
            raise InputError(f"{record.where}: item 4 names no region array. Choose from: F, M, O.")
        return np.flatnonzero(self._existing(REGION_ARRAYS[letter], "this edit", record) == record.integer(2))
