"""Cases that are given in hydraulic heads, which are 0 at the fluid's reference pressure."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..physics.fluids import Fluid, Liquid
from ..units import STANDARD_GRAVITY
from .resolved import Case
from .values import Formula, Value


def head_at(fluid: Fluid, pressure: Any) -> Any:
    return (pressure - fluid.reference_pressure) / (fluid.reference_density * STANDARD_GRAVITY)


def typical_pressure(heads: list[Value]) -> float | None:
    """That of the first head that is a number, or else of the first expression at the origin."""
    pieces = [value.pieces[0] for value in heads]
    with np.errstate(all="ignore"):
        found = [each for each in pieces if isinstance(each, float)]
        found += [float(each(dict.fromkeys("xyzt", np.float64(0)))) for each in pieces if isinstance(each, Formula)]
    return next(filter(np.isfinite, found), None)


def in_heads(case: Case, pressure: float | None) -> Case:
    """A case that has just been read, whose typical head stands for that `pressure`, if it gives any.

    A head says nothing of the real pressure, so raising all heads alike must not compress the water or the rock.
    Their stated density and porosity therefore hold at the case's own heads.
    """
    if pressure is None:
        return case
    if type(case.fluid) is Liquid:  # a plugin's table is of real pressures
        case.fluid.hold_density_at(pressure)
    for limit in filter(None, (well.limit for well in case.wells)):
        if limit.key.endswith(".pressure_limit"):
            head = head_at(case.fluid, float(np.ravel(limit.at(None, 0.0))[0]))
            case.notices.add(
                limit.key,
                f"is an absolute pressure, which among this case's heads is {head:.4g} m. To limit the level in the "
                "well, give `head_limit`.",
            )
    return replace(case, head_pressure=pressure)
