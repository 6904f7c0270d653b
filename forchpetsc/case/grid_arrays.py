"""A box's values as rows and columns, as MODFLOW's arrays and rasters have them."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import InputError, about
from ..io.eclipse.values import pick
from ..io.tables.array_headers import Raster
from ..io.tables.array_values import ArrayFile
from ..notices import Notices
from .fields import FileField
from .values import CellQuery

_SAME_LENGTH = 1e-3  # relative
_FOOT = 0.3048


@dataclass(frozen=True)
class GridField(FileField):
    """The top layer first, and in each the row of highest y first, with x rising along a row. A row may wrap."""

    notices: Notices = field(compare=False, repr=False)
    size: tuple[float, ...] = ()  # of the box
    no_data: float | None = None  # the value of a cell that the file marks as a gap; None if it must not be one

    def on(self, cells: CellQuery) -> Array:
        if (box := cells.box) is None:
            raise InputError(
                f"{self.key}: {self.path} has several numbers a line, which on a mesh file have no rows and columns. "
                "Choose with `column`, or give one value a line."
            )
        with about(self.key):
            file = ArrayFile(self.path)
            sides, indices = box, list(np.unravel_index(np.asarray(cells.ids, dtype=np.int64), box[::-1]))[::-1]
            if file.raster:
                sides, indices = self._in_raster(file.raster, box, indices)
            upward = 2 if file.raster and file.raster.south_first else 1
            indices[upward:] = [side - 1 - at for side, at in zip(sides[upward:], indices[upward:], strict=True)]
            picked, count = pick(file.runs(math.prod(sides)), np.ravel_multi_index(indices[::-1], sides[::-1]))
            self._require_shape(sides, count, file)
            if self.no_data is None and np.isnan(picked).any():
                raise InputError(f"{self.path} marks {file.gaps} cell(s) as having no data. Give each cell a value.")
        if file.gaps and self.no_data is not None:
            file.remarks.append(f"{file.gaps} cell(s) of the file are marked as having no data, and count as 0.")
        for remark in file.remarks:
            self.notices.add(self.key, remark)
        return np.where(np.isnan(picked), self.no_data or 0.0, picked) * self.factor

    def _in_raster(
        self, raster: Raster, box: tuple[int, ...], indices: list[Array]
    ) -> tuple[tuple[int, ...], list[Array]]:
        """The raster's own numbers of cells, and the indices of those under the centres of the box's."""
        if raster.cell is None or not (raster.columns and raster.rows and len(self.size) == len(box) > 1):
            return box, indices
        counts, size = np.array([raster.columns, raster.rows]), np.array(self.size[:2])
        extent, corner = counts * raster.cell, np.array(raster.corner)
        described = (
            f"{counts[0]} by {counts[1]} cells with a cellsize of {raster.cell[0]:g}, which span {extent[0]:g} by "
            f"{extent[1]:g}, and the box measures {size[0]:g} by {size[1]:g} m"
        )
        is_alike = tuple(counts) == box[:2]
        if np.allclose(extent, size, rtol=_SAME_LENGTH, atol=0):
            if (np.abs(corner) > _SAME_LENGTH * size).any():
                at = f"({corner[0]:.10g}, {corner[1]:.10g})"
                self.notices.add(self.key, f"the raster's corner, {at}, is put at the box's origin.")
            corner = np.zeros(2)
        elif is_alike and (raster.cell == (1, 1) or np.allclose(extent * _FOOT, size, rtol=_SAME_LENGTH, atol=0)):
            taken = "to mean nothing" if raster.cell == (1, 1) else "to be in feet"
            self.notices.add(self.key, f"the raster has {described}. Its cellsize is taken {taken}.")
        elif is_alike or (corner > _SAME_LENGTH * size).any() or (corner + extent < (1 - _SAME_LENGTH) * size).any():
            raise InputError(
                f"{self.path} has {described}. Make mesh.size agree with it, or remove its cellsize to lay it on the "
                "box cell by cell."
            )
        if is_alike:
            return box, indices
        self.notices.add(self.key, f"the raster has {described}. Each cell takes the value under its centre.")
        for axis in (0, 1):
            centres = (indices[axis] + 0.5) * size[axis] / box[axis]
            indices[axis] = ((centres - corner[axis]) // raster.cell[axis]).astype(np.int64).clip(0, counts[axis] - 1)
        return (raster.columns, raster.rows, *box[2:]), indices

    def _require_shape(self, box: tuple[int, ...], count: int, file: ArrayFile) -> None:
        if count != math.prod(box):
            raise InputError(
                f"{self.path} holds {count} values, but the box has {math.prod(box)} cells. Give rows of {box[0]} "
                "values, or, if it is a table, choose with `column`."
            )
        stated = file.raster and file.raster.columns
        width = stated or max(file.lengths, default=box[0])
        if len(box) == 1 or width == box[0]:
            return
        if stated or (len(file.lengths) == 1 and width == box[1] and box[0] % width):
            raise InputError(
                f"{self.path} has rows of {width:g} values, but the box has {box[0]} cells along x. Transpose the "
                "array, or check mesh.box."
            )
        self.notices.add(self.key, f"the values are read as wrapped rows of {box[0]}, with the row of highest y first.")
