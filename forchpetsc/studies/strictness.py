"""When the two methods bound a rate or a drawdown with proof.

Let the flow pass between two uniform potentials, under a law whose gradient is the n-th power of the flux. Then the
rate is C drop^(1/n). Any continuous potential with those boundary values gives an upper bound on C by its dissipation,
and any flux without divergence a lower one: Dirichlet's and Thomson's principles. The dissipations must be exact.
"""

import numpy as np
from mpi4py import MPI

from ..case.resolved import Boundary, Case, Well
from ..case.values import ByAxis
from ..diagnostics.unresolved import expressions_of, unresolved_properties
from ..mesh import reference
from ..mesh.cells import SIMPLICES
from ..parallel import collective_errors, reduced
from ..physics.law import growth
from ..simulation import TimeLoop
from .duality_gap import INSET, DualityGap

POWER_SLACK = 1e-6  # by so much may a law's exponent vary, as a regularised power's does
_FLUXES = np.logspace(-2, 6, 5)  # times the typical one: where the exponent is read
_UNIFORM = 1e-12  # relative

Terminal = Boundary | Well


def is_held(terminal: Terminal) -> bool:
    return terminal.kind == "state"


def has_given_rate(case: Case, terminal: Terminal) -> bool:
    return terminal.kind in ("flux", "rate") and not any(key.endswith("_limit") for key in _table(case, terminal))


def _table(case: Case, terminal: Terminal) -> dict[str, object]:
    if isinstance(terminal, Well):
        return case.document["well"][case.wells.index(terminal)]
    return case.document["boundary"][case.boundaries.index(terminal)]


def level(terminal: Terminal) -> float:
    """The steady value of one that does not vary in space."""
    return float(np.ravel(terminal.value.at(np.zeros((3, 1)), 0.0))[0])


def obstacle(simulation: TimeLoop, gap: DualityGap) -> str | None:
    """Why the ranges are only estimates, as a clause; None if they are not. Give the continuous method. Collective."""
    return _in_the_case(simulation.case, simulation.operator.symmetric) or _in_the_cells(simulation, gap)


def _in_the_case(case: Case, is_symmetric: bool) -> str | None:
    terminals: list[Terminal] = [*case.boundaries, *case.wells]
    if not case.time.steady:
        return "the case is transient, and both methods share the error of the time steps"
    if case.gravity:
        return "the case has gravity"
    if not is_symmetric:
        return "the viscosity or the permeability varies with the pressure"
    if any(not well.on for well in case.wells):
        return "a well is smaller than its cells"
    if any(well.skin for well in case.wells):
        return "a well has a skin"
    if case.fractures:
        return "only Raviart-Thomas gives a fracture a resistance across it"
    if case.source or case.problem or case.terms:
        return "the case has a source or leakage"
    if any(isinstance(each, ByAxis) for material in case.materials for each in material.parameters.values()):
        return "the law has a value for each axis"
    if case.mesh.axisymmetric or case.mesh.radial:
        return "the mesh is revolved about an axis"
    if any(each.value.varies_in_space for each in terminals):
        return "a boundary's value varies along it"
    if any(not (is_held(each) or has_given_rate(case, each)) for each in terminals):
        return "a boundary or a well has neither a fixed pressure nor a fixed mass rate"
    levels = {level(each) for each in terminals if is_held(each)}
    loads = [each for each in terminals if not is_held(each) and level(each)]
    if not levels or len(levels) + len(loads) != 2 or any(isinstance(each, Boundary) for each in loads):
        return "the flow is not between just two held pressures, or one and a well"
    return None


def _in_the_cells(simulation: TimeLoop, gap: DualityGap) -> str | None:
    case, domain, rock = simulation.case, simulation.domain, simulation.operator.rock
    varying = {material for materials in expressions_of(case).values() for material in materials}
    varies, is_warped, has_bricks, least, most = False, False, False, np.inf, -np.inf
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in domain.batches:
            chunk = batch.chunk
            is_warped |= chunk.corner_maps is None or chunk.shape == "pyramid"
            has_bricks |= chunk.shape not in SIMPLICES
            points = reference.node_points(chunk.shape, 1 if chunk.shape == "pyramid" else 3)
            points += INSET * (points.mean(axis=0) - points)
            quadrature = chunk.at(points) if batch.material in varying else chunk.gauss(1)
            resistance = rock.resistance(batch, quadrature)
            law, stretch = resistance.conductance.law, resistance.stretch
            samples = [] if stretch is None else [np.moveaxis(stretch.matrix, 1, -1)]
            for flux in gap.typical_flux * _FLUXES:
                fluxes = np.full(quadrature.shape, flux)
                samples.append(np.broadcast_to(law.g(fluxes), fluxes.shape))
                exponents = np.nan_to_num(1 + growth(law, fluxes) / samples[-1])
                least, most = min(least, exponents.min()), max(most, exponents.max())
            varies |= any(np.any(np.ptp(each, axis=-1) > _UNIFORM * np.abs(each).max(axis=-1)) for each in samples)
    varies, is_warped, has_bricks, least, most = reduced(
        domain.comm, [varies, is_warped, has_bricks, -least, most], MPI.MAX
    )
    if most + least > POWER_SLACK:
        return "the law is neither Darcy's nor a single power"
    if list(unresolved_properties(case, domain)) or varies:
        return "the rock varies inside cells"
    if is_warped or (has_bricks and abs(most - 1) > POWER_SLACK):
        return "the dissipation in these cells is not integrated exactly, as it is in the simplices of --tolerance"
    return None
