"""Evapotranspiration, which falls linearly with the depth of the water, to nothing at the extinction depth."""

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..case.surface_water import EvapotranspirationSpec
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..errors import InputError
from ..units import STANDARD_GRAVITY
from .ground import GroundValues, HeadDependent, seen_from_above


def evapotranspiration(head: Array, surface: Array, depth: Array) -> tuple[Array, Array]:
    """The share of the greatest rate that is lost, and its slope by the head."""
    height = head - (surface - depth)
    return np.clip(height / depth, 0.0, 1.0), ((height >= 0) & (height <= depth)) / depth


class Evapotranspiration(HeadDependent):
    def __init__(self, case: Case, domain: Domain, rock: Rock, spec: EvapotranspirationSpec) -> None:
        if case.aquifer and case.aquifer.is_section:
            raise InputError(
                f"{spec.key}: needs an aquifer in plan, with aquifer.bottom and aquifer.top. In a section or a volume, "
                "take it off the recharge."
            )
        support, self._spec, self._density = seen_from_above(case, domain, spec), spec, case.fluid.reference_density
        given = spec.rate, spec.surface, spec.extinction_depth
        super().__init__(spec.name, support, GroundValues(case, domain, rock, support, given), domain)

    def compute_data(self, t: float) -> tuple[Array, Array, Array, Array]:
        spec, ground = self._spec, self.ground
        depth = self._density**2 * STANDARD_GRAVITY * ground.at(spec.extinction_depth, t, positive=True)
        surface = ground.level(spec.surface, t)
        return self._density * ground.at(spec.rate, t), surface - depth, surface, depth

    def curve(self, states: Array, *levels: Array) -> tuple[Array, Array]:
        return evapotranspiration(states, *levels[1:])
