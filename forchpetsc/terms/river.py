"""A river, which gains or leaks through its bed. Once the head is under the bed, water falls freely from it."""

import numpy as np

from ..arrays import Array
from ..case.heads import head_at
from ..case.resolved import Case
from ..case.surface_water import RiverSpec
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..domain.stars import place
from ..errors import InputError
from .ground import Bed

_LEVEL = 1e-9  # m: a bed this little above the stage is that of a dry river


def river(head: Array, stage: Array, bottom: Array) -> tuple[Array, Array]:
    """The drop that drives water out of the ground, and its slope by the head."""
    return np.maximum(head, bottom) - stage, 1.0 * (head >= bottom)


class River(Bed):
    def __init__(self, case: Case, domain: Domain, rock: Rock, spec: RiverSpec) -> None:
        super().__init__(case, domain, rock, spec, spec.bottom)
        self._bottom, self._fluid, self._axes = spec.bottom, case.fluid, domain.mesh.axes
        for start in {time for each in (self.level, self._bottom) for time in each.changes}:
            if start < case.time.end:
                self._refuse_raised_bed(start * (1 + 1e-9))

    def compute_data(self, t: float) -> tuple[Array, Array, Array]:
        self._refuse_raised_bed(t)
        return self.conductance(t), self.ground.level(self.level, t), self.ground.level(self._bottom, t)

    def curve(self, states: Array, *levels: Array) -> tuple[Array, Array]:
        return river(states, *levels)

    def _refuse_raised_bed(self, t: float) -> None:
        stages, bottoms = (head_at(self._fluid, self.ground.at(e, t, signed=True)) for e in (self.level, self._bottom))
        if (bottoms > stages + _LEVEL).any():
            at, varies = (bottoms - stages).argmax(), any(each.changes or each.varies_smoothly for each in self.values)
            raise InputError(
                f"{self._bottom.key}: is {bottoms[at]:.6g} m at {place(self.support.points[: self._axes, at].tolist())}"
                f"{f' and t = {t:.6g} s' * varies}, above its stage of {stages[at]:.6g} m. Lower it."
            )
