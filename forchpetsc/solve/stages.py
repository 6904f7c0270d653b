"""What solving a stage of a time step gives."""

from dataclasses import dataclass

from ..arrays import Array
from ..model.operator import Evaluation
from ..terms.term import Stage
from ..wells.controls import Control


@dataclass(frozen=True)
class TimeLevel:
    """What later stages need of a solved time level."""

    time: float
    stored: Array  # S(u), by dof
    exchanged: Array  # (2,) the mass that has come in and gone out, summed by the scheme's own rule
    totals: Array | float = 0.0  # likewise by well and then by group, as `model.totals` has them
    controls: tuple[Control, ...] | None = None  # under which it was solved


@dataclass(frozen=True)
class Solved:
    stage: Stage
    weights: dict[float, float]  # of the earlier levels, by their time
    state: Array
    evaluation: Evaluation
    level: TimeLevel
    rates: Array  # (outer terms, 2) in and out


class StepFailed(Exception):
    """On every rank."""
