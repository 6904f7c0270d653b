"""A well's path, from points, a survey table or cell indices, and the intervals of it that are open."""

from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from . import schema
from .forms import SurveyFile
from .reader import Measure, Reader
from .resolved import WellPath
from .surveys import read_survey

_LENGTH = Measure("m")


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
        points, depths = read_survey(table.path, key, table.name, reader)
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
