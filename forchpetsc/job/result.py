"""What a run gives back to Python."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..arrays import Array
from ..errors import InputError
from ..io.results.snapshot import FaceRates, Snapshot
from ..viewing.geometry import corner_points
from ..viewing.viewer import Frame, Viewer


@dataclasses.dataclass(frozen=True, repr=False)
class Result(Viewer):
    """The result of a run, in SI units. `summary` and `history` are the same on every rank.

    On several ranks, `plot` and `to_pyvista` give this rank's part. `open_results` has the whole of a stored run.

    Attributes:
        summary: The contents of summary.json.
        history: An array for each column of history.csv.
        snapshot: This rank's part of the last fields, with its cells.
        case: The case as a dictionary. Plots take their units from it.
        gradient: What `forchpetsc.gradient` found, with a value for each cell, on every rank. Otherwise it is None.
    """

    summary: dict[str, Any]
    history: dict[str, Array]
    snapshot: Snapshot
    case: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    gradient: Array | None = None

    @property
    def points(self) -> Array:
        """The coordinates of the nodes that this rank owns, as an (n, 3) array."""
        return self.snapshot.points[: self.snapshot.owned_points]

    @property
    def faces(self) -> FaceRates:
        """The mass rates through this rank's faces, as a `FaceRates`. It needs a cell-centred method."""
        if self.snapshot.faces is None:
            raise InputError('only the methods "raviart-thomas" and "two-point" give rates through faces.')
        return self.snapshot.faces

    @property
    def fractures(self) -> "Result":
        """The same result, with the points, cells and fields of this rank's part of the fractures."""
        if self.snapshot.fractures is None:
            raise InputError("there are no fields on fractures, since the case has no [[fracture]].")
        return dataclasses.replace(self, snapshot=self.snapshot.fractures)

    def field(self, name: str) -> Array:
        """A field's final values, with a row for each of `points` or for each of this rank's cells."""
        values = self._with_ghosts(name)
        return values if name in self.snapshot.cell_data else values[: self.snapshot.owned_points]

    def _with_ghosts(self, name: str) -> Array:
        fields = {**self.snapshot.point_data, **self.snapshot.cell_data}
        if name not in fields:
            raise InputError(f"there is no field {name!r}. Choose from: {', '.join(fields)}.")
        return fields[name]

    def _frame(self, index: int) -> Frame:
        if index != -1:
            raise InputError(
                f"a Result has only the last fields, not snapshot {index}. Give `run` an output folder, and read it "
                "with `open_results`."
            )
        last, ranks = self.snapshot, self.summary.get("ranks", 1)
        fields = dict.fromkeys(last.point_data, True) | dict.fromkeys(last.cell_data, False)
        remark = f"The part of one rank of {ranks}" * (ranks > 1)
        lines = corner_points(last.fractures.points, last.fractures.cells) if last.fractures else None
        return Frame(last.time, last.points, last.cells, fields, self._with_ghosts, remark, lines, "aperture" in fields)
