"""Saturated cases whose water would in fact drain, and so have a water table. Everything is collective."""

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.heads import head_at
from ..domain.stars import place, worst
from ..model.operator import Operator
from ..parallel import reduced
from ..terms.term import Stage

_NOTABLE_SUCTION = 0.01  # of the pressure at the foot of a column of water as tall as the mesh
_NOTABLE_FALL = 1e-3  # of an aquifer's thickness


def suction(operator: Operator, state: Array, stage: Stage) -> str | None:
    """A clause for a notice."""
    case, space = operator.case, operator.domain.space
    if case.fluid.vacuum is not None or not case.fluid.physical:
        return None
    own = slice(min(space.storing, space.owned))
    if case.gravity:
        return _under_the_air(operator, state, stage, own)
    return _under_the_top(operator, state, own) if "top" in case.document.get("aquifer", ()) else None


def _under_the_air(operator: Operator, state: Array, stage: Stage, own: slice) -> str | None:
    """Only where a boundary holds a pressure over the air's, and none holds 0: pressures may count from the air's."""
    case, domain, fluid = operator.case, operator.domain, operator.case.fluid
    air, pressures = fluid.reference_pressure, fluid.state(state[own] + domain.hydrostatic_at(own))
    held = np.concatenate([[], *(fluid.state(each.states + each.hydrostatic) for each in operator.given_states(stage))])
    extremes = [held.max(initial=-np.inf), -held.min(initial=np.inf), -pressures.min(initial=np.inf)]
    highest_held, least_held, least = reduced(domain.comm, extremes, MPI.MAX) * [1, -1, -1]
    margin = _NOTABLE_SUCTION * fluid.reference_density * case.gravity * np.ptp(domain.bounds, axis=0)[-1]
    if highest_held <= air or abs(least_held) < margin or not 0 <= least < air - margin:
        return None
    point = worst(domain.comm, air - pressures, domain.space.ids[own], domain.space.coordinates[:, own].T)
    return (
        f"the water at {place(point)} is under a suction of {air - least:.3g} Pa. If air can reach it, it drains and "
        "has a water table: set aquifer.unconfined = true, and give heads in place of pressures and gravity."
    )


def _under_the_top(operator: Operator, state: Array, own: slice) -> str | None:
    case, domain, aquifer = operator.case, operator.domain, operator.aquifer
    if not case.in_heads or (aquifer and aquifer.is_unconfined):
        return None
    dofs = np.concatenate([np.arange(own.stop), *(well.site.dofs for well in operator.wells)])
    heads = head_at(case.fluid, case.fluid.state(state[dofs] + domain.hydrostatic))
    tops = aquifer.head((aquifer.bottom + aquifer.span)[dofs]) if aquifer else case.scalars["aquifer.top"][0]
    falls = tops - heads - _NOTABLE_FALL * (aquifer.thickness[dofs] if aquifer else case.mesh.thickness)
    if not reduced(domain.comm, [np.count_nonzero(falls > 0)])[0]:
        return None
    greatest = reduced(domain.comm, [(tops - heads).max(initial=0)], MPI.MAX)[0]
    return (
        f"the head is as much as {greatest:.3g} m under aquifer.top, so the water there is under suction and would "
        "drain. For a water table, set aquifer.unconfined = true."
    )
