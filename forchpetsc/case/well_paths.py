"""A well's path, from points, a survey table or cell indices, and the intervals of it that are open."""

import re
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, about
from ..io.tables.columns import column_unit
from ..io.tables.headed_table import HeadedTable, Wanted
from ..io.tables.table import read_table
from . import schema
from .forms import SurveyFile
from .reader import Measure, Reader
from .resolved import WellPath

_LENGTH = Measure("m")
_HEADINGS = {
    "x": "x|easting|east|utmx|utme|xutm",
    "y": "y|northing|north|utmy|utmn|yutm",
    "z": "z|elevation",
    "tvdss": "tvdss|tvdmsl",
    "tvd": "tvd|true vertical depth|vertical depth",
    "md": "md|measured depth|mdepth",
    "inclination": "inc|incl|inclination|dev|deviation",
    "azimuth": "az|azi|azim|azimuth",
    "depth": "depth",  # vertical beside x and y, and measured beside angles
}
_LONGEST_CHORD = np.radians(2.0)  # of an arc between two stations


def resolve_path(table: schema.Well, key: str, reader: Reader) -> WellPath | None:
    for name, needs in (("open", "path"), ("direction", "cells")):
        if getattr(table, name) is not None and getattr(table, needs) is None:
            raise InputError(f"{key}.{name}: needs `{needs}`. Remove it.")
    if table.cells is not None:
        return _cells(table, key)
    if table.path is None:
        return None
    key, depths = f"{key}.path", None
    if isinstance(table.path, SurveyFile):
        points, depths = _survey(table.path, key, reader)
    else:
        points = np.array([reader.numbers(point, f"{key}.{row}", _LENGTH) for row, point in enumerate(table.path)])
    chords = np.linalg.norm(np.diff(points, axis=0), axis=1)
    if not chords.any():
        raise InputError(f"{key}: has no length. Give at least two different points.")
    depths = np.append(0.0, np.cumsum(chords)) if depths is None else depths
    intervals: list[tuple[float, ...]] = [(depths[0], depths[-1])]
    if table.open is not None:
        intervals = _intervals(table.open, key.removesuffix("path") + "open", depths, reader)
    segments: list[tuple[float, ...]] = []
    for top, bottom in intervals:
        cuts = np.unique(depths.clip(top, bottom))
        stations = np.column_stack([*(np.interp(cuts, depths, axis) for axis in points.T), cuts]).tolist()
        segments += [(*start, *end) for start, end in pairwise(stations) if start[:3] != end[:3]]
    return WellPath(key, segments=tuple(segments))


def _intervals(given: list[list[Any]], key: str, depths: Array, reader: Reader) -> list[tuple[float, ...]]:
    intervals = sorted(reader.numbers(pair, f"{key}.{row}", _LENGTH) for row, pair in enumerate(given))
    slack = 1e-3 * (depths[-1] - depths[0])
    for top, bottom in intervals:
        if not (depths[0] - slack <= top < bottom <= depths[-1] + slack and top < depths[-1] and bottom > depths[0]):
            raise InputError(
                f"{key}: [{top:g}, {bottom:g}] m is no interval of the path, whose measured depth runs from "
                f"{depths[0]:g} to {depths[-1]:g} m. Give two depths along the path, the lesser first."
            )
    for (_, bottom), (top, _) in pairwise(intervals):
        if top < bottom:
            raise InputError(f"{key}: two intervals overlap from {top:g} m. Join them.")
    return intervals


def _cells(table: schema.Well, key: str) -> WellPath:
    """Without a direction, the well runs along the index that varies most."""
    cells: list[tuple[int, ...]] = []
    for row, (i, j, first, *last) in enumerate(table.cells or ()):
        if last and not first <= last[0] < first + 10**5:
            raise InputError(f"{key}.cells.{row}: the layers run from {first} to {last[0]}. Give the upper one first.")
        cells += [(i, j, k) for k in range(first, (last or [first])[0] + 1)]
    cells = list(dict.fromkeys(cells))
    counts = [len(set(indices)) for indices in zip(*cells, strict=True)]
    axis = "ijk".index(table.direction) if table.direction else max((2, 0, 1), key=counts.__getitem__)
    return WellPath(f"{key}.cells", cells=tuple(cells), axis=axis)


def _survey(form: SurveyFile, key: str, reader: Reader) -> tuple[Array, Array | None]:
    """The stations (n, 3), and their measured depths if the table has them."""
    headed = HeadedTable(read_table(form.file, f"{key}.file"))
    places, origin = _columns(headed, form), headed.table.origin
    wellhead = np.array(reader.numbers(form.wellhead, f"{key}.wellhead", _LENGTH)) if form.wellhead else None
    with about(f"{key}.unit"):
        reader.conversion(form.unit, _LENGTH)
    by_angles = "inclination" in places
    given = {
        name: column_unit(headed, place, Wanted(name, (), reader.sizes(_LENGTH), form.unit))
        for name, place in places.items()
        if name not in ("inclination", "azimuth")
    }
    if len(set(given.values()) - {None}) and None in given.values():
        raise InputError(f"{origin} gives a unit for some of its lengths only. Give each column its own, or `unit`.")
    columns = {name: headed.table.column(place + 1) for name, place in places.items()}
    columns |= {name: columns[name] * reader.conversion(unit, _LENGTH)[1] for name, unit in given.items()}
    for remark in headed.remarks:
        reader.notices.add(f"{key}.file", remark.replace("`units`", "`unit`"))
    if not np.isfinite(list(columns.values())).all():
        raise InputError(f"{origin} has a value that is not finite. Mend or remove its row.")
    if "md" in columns and (np.diff(columns["md"]) < 0).any():
        raise InputError(f"{origin}: the measured depth must rise from row to row. Sort the rows.")

    if by_angles:
        if wellhead is None:
            raise InputError(f"{key}.wellhead: missing. A survey by angles needs the x, y and z of measured depth 0.")
        angles = [
            columns[name] * (1 if "rad" in headed.headings[places[name]].text.casefold() else np.pi / 180)
            for name in ("inclination", "azimuth")
        ]
        offsets, depths = minimum_curvature(columns["md"], *angles)
        return wellhead + offsets, depths
    if wellhead is not None and "tvd" not in columns:
        raise InputError(f"{key}.wellhead: has no effect, since {origin} gives x, y and elevations. Remove it.")
    level = 0.0 if wellhead is None else wellhead[2]
    z = columns["z"] if "z" in columns else level - columns["tvd" if "tvd" in columns else "tvdss"]
    points = np.column_stack([columns["x"], columns["y"], z])
    if wellhead is not None and np.hypot(*points[0, :2]) < np.hypot(*(points[0] - wellhead)[:2]):
        points[:, :2] += wellhead[:2]  # they are offsets from it
    return points, columns.get("md")


def _columns(headed: HeadedTable, form: SurveyFile) -> dict[str, int]:
    """The place, from 0, of each column that is used. Coordinates are preferred to angles."""
    found: dict[str, int] = {}
    for place, heading in enumerate(headed.headings):
        words = " ".join(re.findall(r"[^\W\d_]+", heading.name.casefold())).replace("tvd ss", "tvdss")
        if name := next((name for name, known in _HEADINGS.items() if re.match(rf"({known})\b", words)), None):
            found.setdefault(name, place)
    if form.columns is not None:
        found = {name: headed.table.index(which) for name, which in form.columns.items()}
    elif not headed.table.header and len(headed.dialect.numeric) == 3 and not form.wellhead:
        found = dict(zip("xyz", headed.dialect.numeric, strict=True))
    if "depth" in found:
        found.setdefault("tvd" if "x" in found else "md", found["depth"])
    for names in (("x", "y", "z"), ("x", "y", "tvdss"), ("x", "y", "tvd"), ("md", "inclination", "azimuth")):
        if set(names) <= set(found):
            return {name: found[name] for name in (*names, "md") if name in found}
    raise InputError(
        f"{headed.table.origin} needs the columns x, y and z (or tvd), or else md, inclination and azimuth. Name them "
        "in its header, or choose them as in columns = { md = 1, inclination = 2, azimuth = 3 }."
    )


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
