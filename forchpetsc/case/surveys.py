"""A well's stations from its directional survey: by coordinates, or by angles and what the table adds to them."""

import re
from itertools import pairwise

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .forms import SurveyFile
from .reader import Measure, Reader
from .survey_table import SurveyTable

_LONGEST_CHORD = np.radians(2.0)  # of an arc between two stations
_NEARLY_VERTICAL = np.radians(2.0)
_SAME_PLACE = 1.0  # m
_DISAGREEMENT = 0.02  # of the surveyed length: by how much angles and coordinates may part
_CLEARLY_NEARER = 0.1
_VERTICALS = ("z", "tvdss", "tvd")  # the first needs to know the least


def read_survey(form: SurveyFile, key: str, well: str, reader: Reader) -> tuple[Array, Array | None]:
    """Points (n, 3) along the well, and their measured depths if the table has them."""
    table = SurveyTable(form, key, well, reader)
    vertical = next(([kind] for kind in _VERTICALS if kind in table), [])
    across = next((list(pair) for pair in (("x", "y"), ("dx", "dy")) if all(kind in table for kind in pair)), [])
    angles = ["md", "inclination" if "inclination" in table else "dip", "azimuth"]
    # Between stations that are far apart, arcs are nearer the truth than chords. They need the azimuths to be from the
    # grid's north, though, which a map's coordinates do not.
    by_angles = all(kind in table for kind in angles) and not (vertical and across == ["x", "y"])
    if by_angles:
        table.read(angles, vertical + across)
    elif vertical and across:
        table.read(across + vertical + ["md"] * ("md" in table), ["tvd"] * (vertical == ["z"]))
    else:
        raise InputError(
            f"{table.origin} needs the columns x, y and z (or tvd), or else md, inclination and azimuth. Name them in "
            "its header, or choose them as in columns = { md = 1, inclination = 2, azimuth = 3 }."
        )
    depths = table.columns.get("md")
    if depths is not None and (np.diff(depths) < 0).any():
        raise InputError(f"{table.origin}: the measured depth must rise from row to row. Sort the rows.")
    if depths is not None and table.datums["md"] in ("sea", "ground"):
        table.notice(f"measured depths, those of `open` too, count as in {table.heading('md')!r}, not from the rig.")
    given = reader.numbers(form.wellhead, f"{key}.wellhead", Measure("m")) if form.wellhead else None
    stations = _Stations(table, key, given, chosen=form.columns is not None)
    points = np.column_stack([*stations.across(across).T, stations.elevations(vertical)])
    if by_angles:
        points, depths = stations.along_arcs(points)
    elif depths is None:
        depths = table.depths_by_their_steps(points)
    if given and not stations.used_wellhead and np.hypot(*(points[0] - given)[:2]) > _SAME_PLACE:
        table.notice("gives x, y and elevations itself, so `wellhead` has no effect.")
    table.note_unknown()
    return points, depths


class _Stations:
    """Places the table's stations in the mesh's coordinates. NaN stands for what the table does not give."""

    def __init__(self, table: SurveyTable, key: str, wellhead: tuple[float, ...] | None, chosen: bool) -> None:
        self._table, self._key, self._given, self._chosen = table, key, wellhead, chosen
        self._stated, self._count = table.surface(), len(next(iter(table.columns.values())))
        self.used_wellhead = False

    def _wellhead(self, axis: int, needed_by: str) -> float:
        """The case's, or else the file's."""
        stated, name, self.used_wellhead = self._stated[axis], "xyz"[axis], True
        if self._given is None:
            if stated is None:
                raise InputError(f"{self._key}.wellhead: missing. Give the x, y and z that {needed_by} from.")
            self._table.notice(f"the wellhead's {name} is {stated:.10g} m, as the file says. `wellhead` overrules it.")
            return stated
        if stated is not None and abs(stated - self._given[axis]) > _SAME_PLACE:
            self._table.notice(f"puts the wellhead at {name} = {stated:.10g} m, but `wellhead` is taken.")
        return self._given[axis]

    def _origin(self, needed_by: str) -> Array:
        return np.array([self._wellhead(axis, needed_by) for axis in (0, 1)])

    def across(self, kinds: list[str]) -> Array:
        table = self._table
        if not kinds:
            return np.full((self._count, 2), np.nan)
        points = np.column_stack([table.columns[kind] for kind in kinds])
        if kinds == ["dx", "dy"]:
            return points + self._origin(f"{table.heading('dx')!r} counts")
        known = points[np.isfinite(points).all(axis=1)]
        if not len(known) or (self._given is None and None in self._stated[:2]):
            return points
        # "East" and "North" may be either. Offsets start nearer to 0 than to the wellhead.
        wellhead = np.array(self._given[:2] if self._given else self._stated[:2], dtype=float)
        from_zero, from_wellhead = np.hypot(*known[0]), np.hypot(*(known[0] - wellhead))
        if min(from_zero, from_wellhead) > _CLEARLY_NEARER * max(from_zero, from_wellhead) and wellhead.any():
            taken = "offsets from the wellhead" if from_zero < from_wellhead else "the mesh's coordinates"
            table.notice(f"x and y are read as {taken}. For offsets, head them dx and dy; else remove `wellhead`.")
        return points + self._origin("offsets count") if from_zero < from_wellhead else points

    def elevations(self, kinds: list[str]) -> Array:
        table = self._table
        if not kinds:
            return np.full(self._count, np.nan)
        (kind,) = kinds
        values, heading = table.columns[kind], table.heading(kind)
        known = values[np.isfinite(values)]
        change = known[-1] - known[0] if len(known) else 0.0
        if kind == "z":
            depths = table.columns.get("tvd", np.zeros(1))
            if change > 0 and depths[0] >= 0 and depths[-1] > depths[0]:
                table.notice(f"{heading!r} rises with the vertical depth, so it is read as a depth below z = 0.")
                return -values
            if change > 0 and known[-1] > 0 and "md" in table.columns:
                table.notice(
                    f"{heading!r} is read as an elevation, so the well runs upward. For depths, head it TVDSS."
                )
            return values
        if change < 0 and known[-1] < 0 and not (self._chosen and kind == "tvdss"):
            table.notice(f"{heading!r} falls along the well, so it is read as negative downward.")
            values = -values
        if kind == "tvdss":
            return -values
        if table.datums[kind] == "ground" and self._given:
            table.notice(f"{heading!r} counts from the z of `wellhead`, which must be that of the ground or sea bed.")
        elif table.datums[kind] == "ground":
            raise InputError(f"{self._key}.wellhead: missing. Give the x, y and z that {heading!r} counts from.")
        if self._given is None and self._stated[2] is None and table.datums[kind] is None:
            table.notice(f"{heading!r} counts from z = 0. Give `wellhead` if it counts from the rig, or head it TVDSS.")
            return -values
        if table.datums[kind] is None and table.has_unknown_words(kind) and not self._chosen:
            table.notice(f"{heading!r} counts from the wellhead. If it counts from z = 0, head it TVDSS.")
        return self._wellhead(2, f"{heading!r} counts") - values

    def _inclinations(self) -> Array:
        table = self._table
        if "inclination" in table.columns:
            angles = table.columns["inclination"]
        else:  # from the horizontal, and in mining mostly negative downward
            dips = table.columns["dip"]
            angles = np.pi / 2 + (dips if (dips < 0).any() else -dips)
            sign = "negative" if (dips < 0).any() else "positive"
            table.notice(f"{table.heading('dip')!r} is read from the horizontal, and as {sign} downward.")
        if ((angles < -1e-9) | (angles > np.pi + 1e-3)).any():
            raise InputError(f"{table.origin}: an inclination must lie between 0, which is down, and 180 degrees.")
        return angles

    def along_arcs(self, known: Array) -> tuple[Array, Array]:
        """The path by the angles, shifted so that it passes through the `known` coordinates (stations, 3)."""
        table, stations, inclinations = self._table, self._table.columns["md"], self._inclinations()
        if re.search(r"(?i)mag|true|(?<![a-z])[tm]n\b", table.heading("azimuth")) and np.isnan(known[:, 0]).all():
            table.notice(f"{table.heading('azimuth')!r} is taken from the y axis, with no correction to grid north.")
        offsets, depths = minimum_curvature(stations, inclinations, table.columns["azimuth"])
        wellhead = np.append(self._origin("a survey by angles counts"), self._top(stations, known))
        points = wellhead + offsets
        misses = known - np.column_stack([np.interp(stations, depths, axis) for axis in points.T])
        for axis, miss in enumerate(misses.T):
            if (rows := np.isfinite(miss)).any():
                from_top = stations[rows][0] > depths[0]
                at, by = (
                    np.append([top] * int(from_top), each[rows]) for top, each in ((depths[0], stations), (0, miss))
                )
                points[:, axis] += np.interp(depths, at, by)
                if np.ptp(miss[rows]) > max(_DISAGREEMENT * np.ptp(stations), _SAME_PLACE):
                    table.notice(
                        f"its angles and its coordinates part by {np.ptp(miss[rows]):.3g} m in {'xyz'[axis]}. The "
                        "coordinates are followed. Check the units of both."
                    )
        if stations[0] > 0 and inclinations[0] > _NEARLY_VERTICAL and np.isnan(misses).all(axis=0).any():
            lacking = ", ".join(name for name, miss in zip("xyz", misses.T, strict=True) if np.isnan(miss).all())
            table.notice(
                f"the first station, at {stations[0]:g} m, is not vertical, and its {lacking} are those of one arc "
                "from the wellhead. Give the stations above it, or the columns TVD, NS and EW."
            )
        return points, depths

    def _top(self, stations: Array, known: Array) -> float:
        """The elevation at which the path by angles begins."""
        if self._table.datums["md"] == "sea":
            return -min(stations[0], 0.0)
        if self._given is None and self._stated[2] is None and np.isfinite(known[0, 2]) and stations[0] <= 0:
            return known[0, 2]
        return self._wellhead(2, "a survey by angles counts") - min(stations[0], 0.0)


def minimum_curvature(depths: Array, inclinations: Array, azimuths: Array) -> tuple[Array, Array]:
    """Points (n, 3) from the wellhead along the circular arcs that join the stations, and their measured depths.

    Angles are in radians: the inclination from straight down, and the azimuth clockwise from y. The well is vertical
    at the wellhead, unless a station there says otherwise.
    """
    if depths[0] > 0:
        depths, inclinations, azimuths = (np.append(0.0, each) for each in (depths, inclinations, azimuths))
    level = np.sin(inclinations)
    tangents = np.column_stack([level * np.sin(azimuths), level * np.cos(azimuths), -np.cos(inclinations)])
    steps, lengths = [np.zeros((1, 3))], [depths[:1]]
    for (start, end), length in zip(pairwise(tangents), np.diff(depths), strict=True):
        dogleg = max(float(np.arctan2(np.linalg.norm(np.cross(start, end)), start @ end)), 1e-8)
        count = int(dogleg / _LONGEST_CHORD) + 1
        middles = dogleg * (np.arange(count)[:, None] + 0.5) / count
        directions = (np.sin(dogleg - middles) * start + np.sin(middles) * end) / np.sin(dogleg)
        steps.append(directions * 2 * length / dogleg * np.sin(dogleg / count / 2))
        lengths.append(np.full(count, length / count))
    return np.cumsum(np.vstack(steps), axis=0), np.cumsum(np.concatenate(lengths))
