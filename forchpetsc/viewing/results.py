"""A result folder as arrays, tables and plots. It needs neither MPI nor PETSc."""

import json
import tomllib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..io.results import history_file
from ..io.results.files import SUMMARY_FORMAT, require_format
from ..io.results.series_format import FACES_PREFIX, FRACTURES_PREFIX
from ..io.results.snapshot import FaceRates
from .geometry import centres, corner_points
from .stored_series import StoredMesh, StoredSnapshot, read_series
from .viewer import Frame, Viewer


def open_results(folder: Path | str) -> "Results":
    """Open what a command left in `folder`, even if it was killed or is still running."""
    return Results(folder)


class Results(Viewer):
    """A stored run, as `open_results` returns it.

    Arrays are in SI units, and plots are in the case's units. Fields are read when they are asked for.

    Attributes:
        summary: summary.json; empty until the job has ended.
        case: case.toml, the case as it was run, with all that its model gave; empty if there is none.
    """

    _prefix = ""  # of the series that it reads

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder)
        if not any((self.folder / name).is_file() for name in ("summary.json", "history.csv")):
            raise InputError(
                f"{self.folder} holds no results: it has no summary.json or history.csv. Name the folder given to -o."
            )
        self.summary = read_document(self.folder / "summary.json", json.loads)
        if isinstance(stated := self.summary.get("format"), int):
            require_format(self.folder / "summary.json", stated, SUMMARY_FORMAT)
        self.case = read_document(self.folder / "case.toml", tomllib.loads)
        if "model" in self.case:
            self.case = read_document(self.folder / "imported.toml", tomllib.loads)

    @cached_property
    def history(self) -> dict[str, Array]:  # type: ignore[override]
        """The columns of history.csv."""
        path = self.folder / "history.csv"
        return history_file.as_columns(*history_file.read(path)) if path.exists() else {}

    @property
    def times(self) -> Array:
        """The time of each stored snapshot."""
        return np.array([snapshot.time for snapshot in self._series])

    @property
    def fields(self) -> tuple[str, ...]:
        """The names that `field` takes."""
        return tuple(self._series[-1].fields()) if self._series else ()

    @property
    def points(self) -> Array:
        """The coordinates of the mesh's points, as an (n, 3) array."""
        return self._mesh.points

    @property
    def cells(self) -> dict[str, Array]:
        """By shape, each cell's corners as indices into `points`, in Gmsh's order."""
        return self._mesh.cells

    def field(self, name: str, index: int = -1) -> Array:
        """The values in snapshot `index`: a row for each of `points`, or for each cell in the order of `cells`."""
        snapshot = self._snapshot(index)
        if name not in (fields := snapshot.fields()):
            raise InputError(f"{self.folder} has no field {name!r}. {suggestion(name, fields)}")
        values, ours = snapshot.field(name), self._mesh
        theirs = ours if snapshot.mesh_source == self._series[-1].mesh_source else snapshot.mesh()
        # A restart on another number of ranks may have changed the order.
        renumbered = theirs is not ours and not _are_alike(theirs, ours)
        if fields[name]:
            return values[_nearest(theirs.points, ours.points)] if renumbered else values
        values = values[theirs.cell_order]
        return (
            values[_nearest(centres(theirs.points, theirs.cells), centres(ours.points, ours.cells))]
            if renumbered
            else values
        )

    def face_rates(self, index: int = -1) -> FaceRates:
        """The mass rate through each face in snapshot `index`, with the cells on its two sides."""
        time = self._snapshot(index).time
        if (stored := self._faces.get(time)) is None:
            raise InputError(
                f'{self.folder} has no rates through faces. The methods "raviart-thomas" and "two-point" give them.'
            )
        cells = np.column_stack([stored.field("first_cell"), stored.field("second_cell")])
        return FaceRates(cells, stored.field("mass_rate"), stored.mesh().points, stored.field("area"))

    @cached_property
    def fractures(self) -> "Results":
        """The same results, with the points, cells and fields of the fractures."""
        if self._prefix or not read_series(self.folder, FRACTURES_PREFIX):
            raise InputError(f"{self.folder} holds no fields on fractures. They need [[fracture]] and output.writers.")
        other = Results(self.folder)
        other._prefix = FRACTURES_PREFIX
        return other

    @cached_property
    def _faces(self) -> dict[float, StoredSnapshot]:
        return {snapshot.time: snapshot for snapshot in read_series(self.folder, FACES_PREFIX)}

    def _frame(self, index: int) -> Frame:
        snapshot = self._snapshot(index)
        frame = Frame(snapshot.time, self.points, self.cells, snapshot.fields(), lambda name: self.field(name, index))
        if self._prefix or not self.case.get("fracture"):
            return frame._replace(is_of_fractures=bool(self._prefix))
        return frame._replace(fractures=corner_points(self.fractures.points, self.fractures.cells))

    @cached_property
    def _series(self) -> list[StoredSnapshot]:
        return read_series(self.folder, self._prefix)

    @cached_property
    def _mesh(self) -> StoredMesh:
        return self._snapshot(-1).mesh()

    def _snapshot(self, index: int) -> StoredSnapshot:
        count = len(self._series)
        if not count:
            raise InputError(f'{self.folder} holds no fields. Run with "xdmf" or "vtk" among output.writers.')
        if not -count <= index < count:
            raise InputError(f"{self.folder} has no snapshot {index}. Give an index from 0 to {count - 1}.")
        return self._series[index]


def read_document(path: Path, parse: Callable[[str], Any]) -> dict[str, Any]:
    """A JSON or TOML file's table; empty if there is no such file."""
    try:
        return dict(parse(path.read_text("utf-8-sig"))) if path.exists() else {}
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore it, or run the case again.") from error


def _are_alike(one: StoredMesh, other: StoredMesh) -> bool:
    same_cells = all(np.array_equal(corners, other.cells.get(shape, [])) for shape, corners in one.cells.items())
    return same_cells and np.array_equal(one.points, other.points)


def _nearest(known: Array, wanted: Array) -> Array:
    from scipy.spatial import KDTree

    return KDTree(known).query(wanted)[1]
