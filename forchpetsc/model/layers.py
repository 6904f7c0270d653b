"""What the solver and the results ask of a layered aquifer, beside its terms."""

from typing import NamedTuple, Protocol

from ..arrays import Array
from ..terms.term import Stage


class LayerResults(NamedTuple):
    by_cell: dict[str, Array]  # at this rank's own cells' dofs
    listed_rates: dict[str, tuple[Array, Array]]  # as `Snapshot` has them


class Layers(Protocol):
    """Everything is collective."""

    @property
    def dry(self) -> Array:
        """By dof, the cells that are out of the equations. A checkpoint stores it."""

    def restore(self, dry: Array, time: float) -> None:
        """From a checkpoint."""

    def begin_step(self, before: Array, start: float, end: float) -> None:
        """Also for another try at the same step."""

    def first_guess(self, before: Array, predicted: Array) -> Array:
        """A prediction that empties no cell."""

    def revise(self, state: Array, is_solved: bool) -> bool:
        """After each Newton iteration: whether cells have left or joined the equations. If so, the solve starts
        again from `state`, which this may change."""

    def saturation(self, state: Array) -> Array:
        """By dof, the wet share of each cell. It does not communicate."""

    def bores(self, state: Array, stage: Stage) -> dict[str, dict[str, float]]:
        """The readings of each listed well that has a radius and flows."""

    def results(self, state: Array, stage: Stage) -> LayerResults:
        """Of the step that was last taken."""
