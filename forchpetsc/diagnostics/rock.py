"""Doubts about anisotropic rock, and a permeability that follows the pressure. Everything is collective."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError
from ..fem.quadrature import lengths
from ..model.operator import Operator, impose
from ..model.well_losses import beyond_darcy
from ..parallel import collective_errors, reduced
from ..physics.permeability_factor import PermeabilityFactor
from ..terms.flux import FluxLaw
from ..terms.term import Stage

_NOTABLE_LOSS = 1.1  # a ratio of two losses
_UNRESOLVED_FACTOR = 1.1  # the ratio of a factor's mean in one cell to its value at the mean potential


def scaled_inertia(operator: Operator, state: Array, stage: Stage) -> str | None:
    """A clause, if it matters that a single beta acts as beta (k / k_i)^1.5 along each axis.

    The loss is the dissipation of the present flow. It is compared with that of the same flow if the law's excess over
    Darcy's were the same in all directions. The inertial loss that the cells miss round a well is taken to change
    as theirs does.
    """
    materials = operator.case.materials
    if not any(material.parameters for material in materials):
        return None
    if not any(material.parameters for material in materials):
        return None
    sums = np.zeros((len(materials) + 1, 3))
    with collective_errors(operator.domain.comm), np.errstate(all="ignore"):
        for batch, flux_law in zip(operator.domain.batches, operator.flow.flux_laws, strict=True):
            if operator.rock.has_principal_values(batch.material) and not flux_law.axial:
                sums[batch.material] += _dissipations(flux_law, state)
        for link in filter(None, (well.wellbore.connections for well in operator.wells)):
            if any(loss.rock and loss.rock.stretch and not loss.rock.axial for loss in link.losses):
                inflow, inertial = link.inflow(state, stage), beyond_darcy(link, state, stage)[2]
                sums[-1, :2] += [float(inflow.rates @ inflow.drops) - inertial, inertial]
    *by_material, (viscous_in_wells, scaled_in_wells, _) = reduced(operator.domain.comm, sums)
    for material, (viscous, scaled, plain) in zip(materials, by_material, strict=True):
        if min(scaled, plain) <= 0 or not material.parameters:
            continue
        inertia, viscous, scaled = scaled / plain, viscous + viscous_in_wells, scaled + scaled_in_wells
        loss = (viscous + scaled) / (viscous + scaled / inertia)
        if max(loss, 1 / loss) > _NOTABLE_LOSS:
            name = "beta" if "beta" in material.parameters else next(iter(material.parameters))
            return (
                f"the anisotropy of {material.key}medium makes the inertial loss {inertia:.3g} times what "
                f"{material.key}law.{name} would give in isotropic rock, and the whole loss there about {loss:.2g} "
                "times. A single beta acts as beta (k/k_i)^1.5 along an axis, where k is the geometric mean of the "
                f"k_i. To set the loss along each axis, give {name} a list with a value for each."
            )
    return None


def _dissipations(flux_law: FluxLaw, state: Array) -> list[float]:
    """Darcy's, and the law's excess over it at the stretched flux and at the true one."""
    response, law = flux_law.respond(state), flux_law.conductance.law
    scales = flux_law.scaling(flux_law.potential(state))
    of_flux, factor = (scales.of_flux, scales.of_gradient / scales.of_flux) if scales else (1.0, 1.0)
    speeds = [lengths(np.ascontiguousarray(each)) for each in (response.flux, flux_law.momentum(response))]
    at_rest = law.g(np.zeros(speeds[0].shape))
    densities = [at_rest * speeds[0] ** 2, *((law.g(s * of_flux) - at_rest) * s**2 for s in speeds)]
    return [flux_law.quadrature.total(each / factor) for each in densities]


def _factored_cells(operator: Operator, state: Array) -> Iterator[tuple[int, PermeabilityFactor, Array]]:
    """For each part that has a factor: its material, that, and the potentials (cells, dofs)."""
    for batch in operator.domain.batches:
        if factor := operator.case.materials[batch.material].factor:
            yield batch.material, factor, state[batch.chunk.dofs] + operator.domain.hydrostatic_at(batch.chunk.dofs)


def require_positive_factors(operator: Operator, state: Array) -> None:
    """At the initial pressures, and at those that are held at first."""
    domain, state = operator.domain, state.copy()
    if not any(material.factor for material in operator.case.materials):
        return
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        impose(operator.given_states(Stage(0.0, operator.first_controls())), state)
        for _, factor, potentials in _factored_cells(operator, state):
            if (bad := ~np.isfinite(factor(potentials)[0])).any():
                pressure = float(factor.fluid.state(potentials[bad][0]))
                raise InputError(
                    f"{factor.key} is {factor.at_pressure(pressure)[0]:g} at p = {pressure:.6g} Pa, but must be finite "
                    "and positive at every pressure of the case. Its p is absolute, and in Pa."
                )


def unresolved_factor(operator: Operator, state: Array) -> str | None:
    """A clause, if a factor curves so much within one cell that its value there does not stand for it."""
    if operator.flow.integrates_factor:
        return None
    materials = operator.case.materials
    worst = np.ones(len(materials))
    with collective_errors(operator.domain.comm), np.errstate(all="ignore"):
        for index, factor, potentials in _factored_cells(operator, state):
            low, high = potentials.min(axis=1), potentials.max(axis=1)
            ratios = factor.mean(low, high)[0] / factor((low + high) / 2)[0]
            worst[index] = max(worst[index], np.nan_to_num(np.maximum(ratios, 1 / ratios), nan=np.inf).max())
    for material, ratio in zip(materials, reduced(operator.domain.comm, worst, MPI.MAX), strict=True):
        if material.factor and ratio > _UNRESOLVED_FACTOR:
            return (
                f"{material.factor.key} changes so much within a cell that the flow through it is off by a factor of "
                f"about {ratio:.3g}. Refine the mesh where the pressure falls most steeply."
            )
    return None
