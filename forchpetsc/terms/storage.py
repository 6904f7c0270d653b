"""The stored mass S(u), less a constant, tested against each basis function."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..errors import InputError
from ..fem.matrix import Matrix
from ..fem.quadrature import Quadrature, add_at
from ..fem.space import CellCentredSpace
from ..parallel import reduced
from .pore_volume import PoreVolume, is_needed

ANY_COMPRESSIBILITY = 1e-6  # 1/Pa, by which to find the slope of what is linear in it


class Pores(NamedTuple):
    quadrature: Quadrature
    volumes: Array  # the weights times the porosity
    compressibility: Any


class Storage:
    """A physical case of degree 1 lumps it at the nodes: then no short step can drive a pressure out of range.

    A cell-centred method has it in the cells.
    """

    def __init__(self, case: Case, domain: Domain, rock: Rock, wellbores: Sequence[tuple[int, float, float]]) -> None:
        """Each of the `wellbores` is a dof, the hydrostatic reference there, and a coefficient of storage."""
        self._domain, self._fluid = domain, case.fluid
        nodes = domain.space.storing
        self.lumped = isinstance(domain.space, CellCentredSpace) or (case.fluid.physical and domain.mesh.degree == 1)
        self.pores: list[Pores] = []
        self.pore_volumes, swelling = np.zeros(nodes), np.zeros(nodes)
        self.pore_volume = PoreVolume(case, domain) if is_needed(case) else None
        if self.pore_volume and not self.lumped:
            raise InputError(
                "discretization.degree: medium.water_saturation, reference_pressure and porosity_factor need degree 1."
            )
        for batch in domain.batches:
            quadrature = batch.chunk.gauss(domain.exactness(case.materials[batch.material].porosity.pointwise))
            porosity = rock.porosity(batch, quadrature)
            volumes = quadrature.weights if np.ndim(porosity) == 0 and porosity == 1 else quadrature.weights * porosity
            pores = Pores(quadrature, volumes, rock.compressibility(batch, quadrature))
            quadrature.integrate(1.0, self.pore_volumes, volumes)
            if self.pore_volume:
                self.pore_volume.add(rock, batch, quadrature, volumes)
            if self.lumped:
                quadrature.integrate(pores.compressibility, swelling, volumes)
            if case.problem or not self.lumped:
                self.pores.append(pores)
        self._integrated = [] if self.lumped else self.pores
        self._compressibility = swelling / self.pore_volumes if swelling.any() else 0.0
        is_rigid = all(each.compressibility.constant == 0 for each in case.materials)
        self._linear = case.fluid.linear and is_rigid and not self.lumped
        self._products = [p.quadrature.mass_product(p.volumes) for p in self.pores] if self._linear else []
        self._constant_tangent: Array | None = None
        self._wellbores = wellbores  # each holds its coefficient times the integral of rho dp

    def start_at(self, initial: Array) -> None:
        """Take note of the state at time 0. `pore_volumes` are then those that the fluid has in it."""
        if self.pore_volume:
            self.pore_volumes = self.pore_volume.start_at(self._fluid.state(self._potentials(initial)))

    def mean_pressure(self, state: Array) -> float:
        """Weighted by the pore volume that the fluid has. Collective."""
        pressures, own = self._fluid.state(self._potentials(state)), slice(self._domain.space.owned)
        volumes = (self.pore_volume(pressures)[0] if self.pore_volume else self.pore_volumes)[own]
        return float(np.divide(*reduced(self._domain.comm, [volumes @ pressures[own], volumes.sum()])))

    def _potentials(self, state: Array) -> Array:
        storing = slice(len(self.pore_volumes))
        return np.asarray(state[storing] + self._domain.hydrostatic_at(storing))

    def _at_points(self, pores: Pores, state: Array) -> tuple[Any, Any]:
        u, rest = pores.quadrature.values(state), self._domain.hydrostatic
        u += pores.quadrature.values(rest) if isinstance(rest, np.ndarray) else rest
        return self._fluid.stored(u, pores.compressibility)

    def _at_dofs(self, state: Array) -> tuple[Any, Any]:
        fluid, u = self._fluid, self._potentials(state)
        if not self.pore_volume:
            return fluid.stored(u, self._compressibility)
        stored, slope = self.pore_volume.stored(u)
        return stored / self.pore_volumes - fluid.base_density, slope / self.pore_volumes

    def stored(self, state: Array) -> Array:
        stored = np.zeros(len(state))
        if self.lumped:
            stored[: len(self.pore_volumes)] = self.pore_volumes * self._at_dofs(state)[0]
        for product in self._products:
            product(state, stored)
        for pores in [] if self._linear else self._integrated:
            pores.quadrature.integrate(self._at_points(pores, state)[0], stored, pores.volumes)
        for dof, rest, coefficient in self._wellbores:
            stored[dof] += coefficient * self._fluid.squeezed(rest, state[dof])[0]
        return stored

    def lumped_parts(self, state: Array) -> tuple[Any, Any, Any]:
        """A dof's lumped mass is linear in three integrals round it: of the porosity, of that times the
        compressibility, and of the specific yield. These are the coefficients."""
        plain, swollen = (self._fluid.stored(self._potentials(state), each)[0] for each in (0.0, ANY_COMPRESSIBILITY))
        return plain, (swollen - plain) / ANY_COMPRESSIBILITY, None

    def constant_mass(self) -> float:
        """What `stored` leaves out, on this rank."""
        return self._fluid.base_density * self.pore_volumes[: self._domain.space.owned].sum()

    def set_tangent(self, state: Array, factor: float, matrix: Matrix) -> None:
        """Make the matrix `factor` times the derivative of `stored`."""
        if self._constant_tangent is not None:
            np.multiply(self._constant_tangent, factor, out=matrix.entries)
        else:
            matrix.entries[:] = 0
            if factor and self._integrated:
                self._add_mass_matrices(state, matrix)
                matrix.entries *= factor
        if factor and (self.lumped or self._wellbores):
            matrix.add_at_dofs(slice(None), factor * self.capacities(state))

    def _add_mass_matrices(self, state: Array, matrix: Matrix) -> None:
        for pores, places in zip(self._integrated, matrix.places, strict=False):
            weights = pores.volumes if self._linear else pores.volumes * self._at_points(pores, state)[1]
            add_mass(pores.quadrature, weights, places, matrix)
        if self._linear:
            self._constant_tangent = matrix.entries.copy()

    def capacities(self, state: Array) -> Array:
        """By dof, the derivative of what is lumped and of the wellbores. If `lumped`, that is all of `stored`."""
        capacities = np.zeros(len(state))
        if self.lumped:
            capacities[: len(self.pore_volumes)] = self.pore_volumes * self._at_dofs(state)[1]
        for dof, rest, coefficient in self._wellbores:
            capacities[dof] += coefficient * self._fluid.squeezed(rest, state[dof])[1]
        return capacities


def add_mass(quadrature: Quadrature, weights: Array, places: Array, matrix: Matrix) -> None:
    """Add a mass matrix in the potential's rows and columns, which come first in each element."""
    nodes, dofs = quadrature.rule.basis.shape[1], round(places.shape[1] ** 0.5)
    add_at(places.reshape(-1, dofs, dofs)[:, :nodes, :nodes], quadrature.mass_elements(weights), matrix.entries)
