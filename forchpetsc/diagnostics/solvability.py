"""Cases that have no solution, and what to tell their authors. The checks are collective."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.surface_water import BedSpec, EvapotranspirationSpec, RechargeSpec
from ..errors import InputError, SolverError
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..terms.term import Stage, residual_of
from .pieces import JOINING_SHAPES, describe_part

_FAR = 1e6  # a head times gravity that no aquifer has


def refuse_closed_domain(operator: Operator, state: Array, stage: Stage, capacities: Array) -> None:
    """Where no value is held, the equations may have no solution, or many. Each closed compartment has a capacity."""
    case, domain, closed = operator.case, operator.domain, operator.dofs.closed
    held = "pressure" if case.fluid.physical else "density"

    def piece(faulty: Array) -> str:
        if closed.is_everything and closed.count == 1:
            return ""
        return f"the mesh's separate piece of {describe_part(domain, closed.of_dof == faulty.argmax())}"

    if not case.time.steady:
        if not capacities.all() and len(case.time.steady_steps) < (len(case.time.ends) or 1):
            where = piece(capacities == 0)
            raise InputError(
                f"nothing stores mass and no {held} is held{where and ' in '}{where}. Give fluid.compressibility or "
                f"medium.compressibility, or hold the {held} on a boundary{where and ' of it, or join it to the rest'}."
            )
        return
    for dofs, message in filter(None, (term.refusal_if_closed(stage) for term in operator.outer)):
        if domain.comm.allreduce(int((closed.of_dof[dofs] >= 0).any())):
            raise InputError(message)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        inward = -residual_of(operator.outer, state, stage)
    net, gross = closed.totals(inward), closed.totals(np.abs(inward))
    if (unbalanced := np.abs(net) > 1e-9 * gross).any():
        where, rain = piece(unbalanced), [each.key for each in case.terms if isinstance(each, RechargeSpec)]
        if rain and net[unbalanced][0] > 0:
            raise InputError(
                f"{rain[0]}: its water has no way out of {where or 'the domain'}, so no steady state exists. Give it a "
                "boundary with a head, a river or a drain, or give time.end."
            )
        raise InputError(
            f"time.steady: {where or 'the domain'} is closed and has a net source of {net[unbalanced][0]:.6g}, so no "
            f"steady state exists. Hold the {held} on a boundary, balance the rates, or give time.end."
            + (f" {JOINING_SHAPES}" if where and not domain.mesh.origin else "")
        )
    if case.aquifer and case.aquifer.unconfined:
        raise InputError(
            f"time.steady: nothing sets the water table's level in {piece(np.ones(closed.count)) or 'the domain'}. "
            "Give it a boundary with a head, a river or a drain, or give time.end."
        )
    if closed.is_everything and not (case.initial or case.problem):
        raise InputError(
            f"time.steady: nothing sets the level of the {held}. Hold it on a boundary, or give [initial]."
        )


def refuse_unbalanced(operator: Operator, stage: Stage) -> None:
    """Rivers, drains and evapotranspiration pass only so much. If they alone set the level, it may never settle."""
    case, comm = operator.case, operator.domain.comm
    bounded = {each.name: each.key for each in case.terms if isinstance(each, BedSpec | EvapotranspirationSpec)}
    others = [term for term in operator.outer if term.name not in bounded or term.section]
    may_hold = any(term.may_feed_back or term.given_state(stage) for term in others)
    if not (case.time.steady and bounded) or may_hold or any(well.may_switch for well in operator.wells):
        return
    for sign, way, gives in ((1, "out", "takes"), (-1, "in", "gives")):
        state = np.full(operator.unknowns.dofs, sign * _FAR * case.fluid.reference_density**2)
        with collective_errors(comm), np.errstate(all="ignore"):
            rates = operator.rates(state, stage, None).sum(axis=0)
        inward, outward = reduced(comm, rates)
        if sign * (inward - outward) > 1e-9 * (inward + outward):
            raise InputError(
                f"{', '.join(bounded.values())}: at any head, this {gives} {abs(inward - outward):.4g} kg/s too "
                f"little, and water has no other way {way}, so no steady state exists. Hold a head on a boundary, or "
                "give time.end."
            )


def refuse_vacuum(operator: Operator, state: Array, stage: Stage, wells: Mapping[str, Mapping[str, float]]) -> None:
    """Refuse to draw gas at a pressure below zero, or a rate that no pressure gives. `wells` are their readings."""
    vacuum, domain = operator.case.fluid.vacuum, operator.domain
    when = "in a steady state" if operator.case.time.steady else f"at t = {stage.time:g} s"
    for (name, well), term in zip(wells.items(), operator.wells, strict=True):
        if term.wellbore.factor and np.isnan(well["pressure"]):
            raise SolverError(
                f"the well {name!r} asks for more than its skin can pass: {when}, medium.permeability_factor closes "
                f"the rock there before it passes {well['mass_rate']:g} kg/s. Lower its rate, or hold its pressure."
            )
    if vacuum is None:
        return
    for name, well in wells.items():
        if well["pressure"] < 0:
            raise SolverError(
                f"the well {name!r} asks for more gas than the rock can give: {when}, {well['mass_rate']:g} kg/s "
                "would need a pressure below zero. Lower its rate, give it a pressure_limit, or hold its pressure."
            )
    potential = state[: len(domain.space.ids)] + domain.hydrostatic
    drawn = residual_of(operator.outer, state, stage)[: len(potential)] > 0
    extremes = [potential.max(initial=-np.inf), -potential[drawn].min(initial=np.inf)]
    top, bottom = reduced(domain.comm, extremes, MPI.MAX)
    # Above degree 1, a node beside a sharp front may dip under zero. That is an overshoot, which gets a notice.
    if vacuum + bottom > (1e-9 if operator.storage.lumped else 0.05) * abs(top):
        raise SolverError(
            f"more gas is drawn than the rock can give: {when} the pressure would fall below zero. Lower the "
            "outward flux or the sink, or hold the pressure instead."
        )
