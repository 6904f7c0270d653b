"""The columns of a directional survey, in metres and radians."""

import re

import numpy as np

from ..arrays import Array
from ..errors import InputError, about
from ..io.tables.cells import NO_DATA, is_gap
from ..io.tables.columns import read_numbers
from ..io.tables.headed_table import HeadedTable, Wanted
from ..io.tables.survey_headings import Meaning, depth_datum, meaning_of, surface_location
from ..io.tables.table import read_table
from ..units import kind_of
from .forms import SurveyFile
from .reader import Measure, Reader

_LENGTH = Measure("m")
_DEGREE = np.pi / 180
# Grad is German for a degree. The grads of English and the grades of French are gons.
_ANGLE_UNITS = {
    r"[°ºo]|d[eé]g\w*|(?:alt)?grad|grados?|graus?|gradi|graden|grader|град\w*": _DEGREE,
    r"rads?|radian\w*": 1.0,
    r"gons?|grads|grades|gradians?|neugrad": np.pi / 200,
}
ANGLES = ("inclination", "dip", "azimuth")
_ACROSS = ("x", "y", "dx", "dy")
_WORDS = {True: ("x", "y", "dx", "dy", "xy", "coordinates"), False: ("depth", "depths", "md", "tvd")}
_NEGATIVE = {"dx": "EW", "dy": "NS", "x": "EW", "y": "NS"}  # the letters after a positive and a negative offset
_PLAIN_DEPTH = r"(?:m|ft)?tvd(?:m|ft)?|true|vert\w*|dept\w*|z|\w*teufe"
_SAME = 1e-3  # of a column's range: by how much two columns of one quantity may differ
_ALONG_HOLE = 0.02  # by how much the steps of a column of measured depths may differ from the chords


def _angle_unit(text: str) -> float | None:
    words = re.findall(r"[°º]|[^\W\d_]{2,}|(?<=[([])o(?=[])])", text.casefold())
    return next((size for word in words for form, size in _ANGLE_UNITS.items() if re.fullmatch(form, word)), None)


class SurveyTable:
    """`columns` are by the kinds of `survey_headings`, with "tvdss" for a vertical depth below sea level."""

    def __init__(self, form: SurveyFile, key: str, well: str, reader: Reader) -> None:
        self._form, self._key, self._reader = form, key, reader
        self._headed = headed = HeadedTable(read_table(form.file, f"{key}.file"))
        self.origin, self._rows = headed.table.origin, headed.rows_of(well)
        with about(f"{key}.unit"):
            reader.conversion(form.unit, _LENGTH)
        self._units: dict[str, str | None] = {}
        self._meanings = {place: meaning_of(heading) for place, heading in enumerate(headed.headings)}
        self._places = self._choose()
        self.datums = {kind: self._datum(places[0]) for kind, places in self._places.items()}
        self.columns: dict[str, Array] = {}

    def __contains__(self, kind: str) -> bool:
        return kind in self._places

    def heading(self, kind: str) -> str:
        return self._headed.headings[self._places[kind][0]].text or kind

    def notice(self, text: str) -> None:
        self._reader.notices.add(f"{self._key}.file", text.replace("`units`", "`unit`"))

    def _datum(self, place: int) -> str | None:
        meaning = self._meanings[place]
        if meaning and meaning.kind == "tvd" and not meaning.datum:
            return depth_datum(self._headed.dialect.preamble)
        return meaning.datum if meaning else None

    def _choose(self) -> dict[str, list[int]]:
        """The places of each kind of column: the best, and any that are as good."""
        headed, form = self._headed, self._form
        if form.columns is not None:
            given = {kind: headed.table.index(which) for kind, which in form.columns.items()}
            return {"tvdss" if kind == "tvd" and self._datum(at) == "sea" else kind: [at] for kind, at in given.items()}
        if not headed.table.header and len(headed.dialect.numeric) == 3 and not form.wellhead:
            return {kind: [place] for kind, place in zip("xyz", headed.dialect.numeric, strict=True)}
        ranked: dict[str, dict[int, list[int]]] = {}
        for place, meaning in self._meanings.items():
            if meaning and meaning.kind != "unused" and place in headed.dialect.filled:
                kind = "tvdss" if meaning.kind in ("tvd", "depth") and self._datum(place) == "sea" else meaning.kind
                ranked.setdefault(kind, {}).setdefault(self._rank(place, meaning), []).append(place)
        found = {kind: by_rank[min(by_rank)] for kind, by_rank in ranked.items()}
        if "depth" in found:
            is_vertical = "md" in found or not {"z", "tvd", "tvdss", "inclination", "dip"}.intersection(found)
            found.setdefault("tvd" if is_vertical else "md", found.pop("depth"))
        return found

    def _rank(self, place: int, meaning: Meaning) -> int:
        """Depths from the rig, azimuths from the grid's north, and a map's coordinates come first."""
        text = f"{self._headed.headings[place].above} {self._headed.headings[place].text}"
        if meaning.kind == "azimuth":
            return 0 if re.search(r"(?i)grid|(?<![a-z])gn\b", text) else 2 if re.search("(?i)mag", text) else 1
        if meaning.kind in ("x", "y"):
            return 0 if re.search(r"(?i)map|grid|utm", text) else 1 if re.search(r"(?i)ing|^\W*[xy]", text) else 2
        return ("rig", None, "ground", "sea").index(meaning.datum)

    def read(self, needed: list[str], optional: list[str]) -> None:
        """Fill `columns`, with the rows that have all that is `needed`."""
        columns = {kind: self._column(kind) for kind in (*needed, *optional) if kind in self}
        if not all(self._units.values()) and any(self._size(unit) != 1 for unit in self._units.values()):
            raise InputError(
                f"{self.origin} gives a unit for some of its lengths only. Give each column its own, or `unit`."
            )
        if "azimuth" in columns and "inclination" in columns:  # a vertical station has no azimuth
            columns["azimuth"][np.isnan(columns["azimuth"]) & (columns["inclination"] == 0)] = 0
        whole = self._rows & np.isfinite([columns[kind] for kind in needed]).all(axis=0)
        inner = np.trim_zeros(whole[self._rows], "b")  # a row of -999 may close the table
        if not whole.any():
            raise InputError(f"{self.origin} has no row with all of: {', '.join(needed)}.")
        filled = np.isfinite([columns[kind] for kind in needed]).any(axis=0)
        if gaps := max(int((~inner).sum()), int((self._rows & filled & ~whole).sum())):
            self.notice(f"{gaps} of {self._rows.sum()} stations have gaps, and were skipped.")
        self.columns, self._rows = {kind: values[whole] for kind, values in columns.items()}, whole
        for remark in self._headed.remarks:
            self.notice(remark)

    def _column(self, kind: str) -> Array:
        first, *others = (self._angles(at) if kind in ANGLES else self._lengths(kind, at) for at in self._places[kind])
        for place, other in zip(self._places[kind][1:], others, strict=True):
            if (np.abs(other - first) > _SAME * np.nanmax(np.abs(first), initial=1.0)).any():
                raise self._headed.refusal(place, f"it and {self.heading(kind)!r} differ. Choose with `columns`.")
        return first

    def _lengths(self, kind: str, place: int) -> Array:
        headed, meaning = self._headed, self._meanings[place]
        joined = meaning.unit if meaning and self._reader.physical else None
        if joined and self._form.unit and self._size(joined) != self._size(self._form.unit):
            raise headed.refusal(place, f"the table says {joined}, but {self._form.unit} is given. Remove `unit`.")
        sizes, unit = self._reader.sizes(_LENGTH), self._form.unit or joined
        wanted = Wanted(kind, (), sizes, unit, measured=True, words=_WORDS[kind in _ACROSS])
        try:
            column = read_numbers(
                headed.with_signs(place, _NEGATIVE[kind]) if kind in _NEGATIVE else headed, place, wanted
            )
        except InputError as error:
            raise InputError(error.message.replace("`units`", "`unit`")) from None
        self._units[kind] = column.unit
        return column.values * self._size(column.unit)

    def _size(self, unit: str | None) -> float:
        return self._reader.conversion(unit, _LENGTH)[1]

    def _angles(self, place: int) -> Array:
        headed, heading = self._headed, self._headed.headings[place]
        above = [line for line in headed.dialect.preamble if re.search(r"(?i)angle|angular|winkel", line)]
        size = _angle_unit(heading.text) or next(filter(None, map(_angle_unit, above)), None)
        for text in () if size else heading.stated:
            if (kind_of(text, ["1", "m"]) and len(text) > 2) or text == "%":
                raise headed.refusal(place, f"{text} is no unit of an angle that is read. Give degrees, rad or gon.")
            if not re.fullmatch(r"(?i)(?:grid|true|mag\w*|[gtm]n?)(?: north)?|-", text):
                self.notice(f"{heading.text!r} is read in degrees.")
        values = headed.table.cells[:, place].copy()
        values[np.isin(values, NO_DATA)] = np.nan
        values *= size or _DEGREE
        for row, (_, text) in headed.table.texts.get(place, {}).items():
            if not is_gap(text):
                number, unit = re.split(r"\s*(?=[^\d\s.,+-]|$)", text, maxsplit=1)
                own = _angle_unit(unit) if not re.search(r"\d", unit) else None
                values[row] = headed.dialect.number(number) * (own or np.nan)
                if np.isnan(values[row]):
                    raise headed.table.fault(place, row, "an angle such as 12.5 or 12.5°")
        return values

    def has_unknown_words(self, kind: str) -> bool:
        """Whether the heading says more than the quantity and its unit: of a depth, that may be its datum."""
        words = re.findall(r"[^\W\d_]+", self.heading(kind).casefold())
        return any(not re.fullmatch(_PLAIN_DEPTH, word) and not kind_of(word, ["m"]) for word in words)

    def surface(self) -> list[float | None]:
        """The wellhead's x, y and z, as far as the lines above the table give them."""
        own = [
            next((u for k, u in self._units.items() if (k in _ACROSS) == flat), None) for flat in (True, True, False)
        ]
        usual = next(iter(self._units.values()), None)
        return [
            given and given[0] * self._size((given[1] if self._reader.physical else None) or unit or usual)
            for given, unit in zip(surface_location(self._headed.dialect.preamble), own, strict=True)
        ]

    def depths_by_their_steps(self, points: Array) -> Array | None:
        """A column under an unknown heading that rises by the distance from each station to the next."""
        chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
        size = self._size(next((unit for kind, unit in self._units.items() if kind not in _ACROSS), None))
        for place in self._unknown():
            depths = self._headed.table.cells[self._rows, place] * size
            if np.allclose(np.diff(depths), chords, rtol=_ALONG_HOLE, atol=_SAME * chords.max(initial=0)):
                self._places["md"] = [place]
                self.notice(f"{self.heading('md')!r} is read as the measured depth, since it rises like one.")
                return depths
        return None

    def _unknown(self) -> list[int]:
        used = {place for places in self._places.values() for place in places}
        unknown = (at for at in self._headed.dialect.numeric if at not in used and not self._meanings[at])
        return [at for at in unknown if self._form.columns is None and self._headed.headings[at].name.strip("# ")]

    def note_unknown(self) -> None:
        if names := [repr(self._headed.headings[place].text) for place in self._unknown()]:
            self.notice(f"not known, and so not used: {', '.join(names)}. To use a column, name it in `columns`.")
