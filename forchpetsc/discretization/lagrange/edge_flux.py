"""The continuous method's flux in an aquifer: linear elements as control volumes, which exchange along edges.

A cell's stiffness matrix is a sum over pairs of nodes, t_ab (u_a - u_b), and each pair takes its own wetted share
(Forsyth's control-volume finite elements). Quadrilaterals, hexahedra and prisms are integrated at their corners, which
leaves a brick only its edges. The law has one conductance K in a cell. It is taken at the gradient that the cell's mean
flux over its wetted part calls for, so the heads of dry nodes do not count.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.aquifer import AT_BOTTOM
from ...domain.domain import CellBatch, Domain
from ...domain.rock import Rock
from ...errors import InputError
from ...fem.matrix import Matrix
from ...fem.quadrature import Chunk, Quadrature, add_at
from ...mesh import reference
from ...terms.flux import FluxAndTangent, FluxLaw, FluxTerm
from ...terms.term import Linearization, Stage
from ...terms.wetted import section_thickness, wetted_shares
from ...wells.laws import is_darcy
from .space import LagrangeSpace

_AT_CORNERS = ("quadrilateral", "hexahedron", "prism")
_NO_EDGE = 1e-9  # of a cell's greatest t_ab
_DAMP = 1e-9  # a wetted share at which all nodes count alike toward the gradient


class CornerSpace(LagrangeSpace):
    """Its Laplacian, by which a point well finds its index, is integrated as the edges are."""

    def laplacian(self) -> Iterator[tuple[Array, Array]]:
        for chunk in self.rock_chunks():
            rule = _at_corners(chunk) if chunk.shape in _AT_CORNERS else chunk.gauss(2)
            slopes = rule.basis_gradients()
            yield np.einsum("cq,cqid,cqjd->cij", rule.weights, slopes, slopes), chunk.dofs


def _at_corners(chunk: Chunk) -> Quadrature:
    corners = reference.node_points(chunk.shape, 1)
    return chunk.at(corners, np.full(len(corners), reference.quadrature(chunk.shape, 1)[1].sum() / len(corners)))


class Wetness(NamedTuple):
    """By dof."""

    levels: Array  # the state, but no lower than the bottom
    follows: Array  # their slope by the state
    thickness: Array  # under water
    by_level: Array  # its slope


class Edges:
    """Those of one batch of cells. Arrays are (cells, edges), and vectors are in the rock's stretched axes."""

    def __init__(self, batch: CellBatch, law: FluxLaw, rock: Rock) -> None:
        assert rock.aquifer
        self.dofs, self.law, self._aquifer = batch.chunk.dofs, law, rock.aquifer
        nodes = self.dofs.shape[1]
        ends = np.array(list(combinations(range(nodes), 2)))
        sizes = _edge_conductances(batch.chunk, law, ends)
        sizes[np.abs(sizes) < _NO_EDGE * np.abs(sizes).max(axis=1, keepdims=True)] = 0
        self._ends, sizes = ends[sizes.any(axis=0)], np.ascontiguousarray(sizes[:, sizes.any(axis=0)])
        self._pairs = np.ascontiguousarray(self.dofs[:, self._ends].reshape(-1, 2))
        self._is_reversed = sizes.ravel() < 0
        self.sizes = sizes * section_thickness(rock.aquifer, self._pairs).reshape(sizes.shape)
        self._at_ends = np.eye(nodes)[self._ends.T]  # (2, edges, nodes)
        self._signs = self._at_ends[0] - self._at_ends[1]
        self._into_matrix = (self._signs[:, :, None] * self._at_ends[:, :, None, :]).reshape(2, len(self._ends), -1)
        self.is_linear = is_darcy(law.conductance.law)
        self._at_rest = law.conductance(np.zeros((len(sizes), 1)))[0]

    @cached_property
    def _moments(self) -> Array:
        """(axes, cells, edges): what turns the edges' drops into the gradient times the thickness."""
        chunk = self.law.plain.chunk
        offsets = chunk.coordinates[: chunk.mesh.axes, self.dofs] @ self._signs.T
        offsets = offsets if self.law.stretch is None else self.law.stretch.offsets(offsets)
        return offsets * (self.sizes / self.law.plain.weights)

    def drops(self, wet: Wetness) -> tuple[Array, Array]:
        """The drops, and (3, cells, edges) their wetted shares with the two slopes."""
        drops = (wet.levels[self._pairs[:, 0]] - wet.levels[self._pairs[:, 1]]).reshape(self.sizes.shape)
        if not self._aquifer.is_unconfined:
            return drops, np.broadcast_to(np.array([1.0, 0.0, 0.0])[:, None, None], (3, *drops.shape))
        return drops, wetted_shares(self._aquifer, self._pairs, wet.levels, self._is_reversed).reshape(3, *drops.shape)

    def transport(self, drops: Array) -> Array:
        """(axes, cells, 1)."""
        return np.einsum("dce,ce->dc", self._moments, drops)[..., None]

    def gradient(self, wet: Wetness, drops: Array, shares: Array) -> tuple[Array, Array]:
        """(axes, cells, 1), and the cells' wetted thickness."""
        thickness = np.sqrt((wet.thickness[self.dofs] ** 2).mean(axis=1, keepdims=True))
        return self.transport((shares + _DAMP) * drops) / thickness, thickness

    def outflows(self, wet: Wetness) -> Array:
        """(cells, nodes): what `assemble` adds to the residual."""
        drops, (shares, _, _) = self.drops(wet)
        gradient = self.gradient(wet, drops, shares)[0]
        secant = self._at_rest if self.is_linear else self.law.conductance.at_squares((gradient**2).sum(axis=0))[0]
        return secant * ((self.sizes * shares * drops) @ self._signs)

    def assemble(
        self, wet: Wetness, stage: Stage, residual: Array | None, matrix: Matrix | None, how: Linearization | None
    ) -> None:
        drops, (shares, by_first, by_second) = self.drops(wet)
        secant = tangent = self._at_rest
        if stage.darcy_gradient is not None:
            secant = tangent = self.law.conductance(np.full(secant.shape, stage.darcy_gradient))[0]
        elif not self.is_linear:
            gradient, thickness = self.gradient(wet, drops, shares)
            squares = (gradient * gradient).sum(axis=0)
            secant, tangent = self.law.conductance.at_squares(squares)
        outward = (self.sizes * shares * drops) @ self._signs
        if residual is not None:
            add_at(self.dofs, secant * outward, residual)
        if matrix is None or how is None:
            return
        slopes = by_first * drops + shares, by_second * drops - shares
        conductances = secant * self.sizes
        elements = (conductances * slopes[0]) @ self._into_matrix[0] + (conductances * slopes[1]) @ self._into_matrix[1]
        elements = elements.reshape(len(outward), -1, outward.shape[1])
        if tangent is not secant:
            # The slope of log |G| by each node's level; that of K by log |G| is the tangent less the secant.
            along = np.einsum("dce,dc->ce", self._moments, gradient[..., 0]) / (squares + 1e-290)
            by_node = (along * (slopes[0] + _DAMP)) @ self._at_ends[0] + (along * (slopes[1] - _DAMP)) @ self._at_ends[
                1
            ]
            by_node -= (wet.by_level * wet.thickness)[self.dofs] / (self.dofs.shape[1] * thickness)
            by_node *= (1 - how.picard_weight) * (tangent - secant) / thickness
            elements += outward[:, :, None] * by_node[:, None, :]
        if not wet.follows.all():
            elements *= wet.follows[self.dofs][:, None, :]
        matrix.add_elements(self.dofs, elements)


def _edge_conductances(chunk: Chunk, law: FluxLaw, ends: Array) -> Array:
    """(cells, pairs): minus the integral of the product of the two nodes' gradients."""
    rule = chunk.gauss(2) if chunk.shape == "pyramid" else law.plain
    weights = rule.weights
    if chunk.shape in _AT_CORNERS:
        rule = _at_corners(chunk)
        weights = rule.weights
        if chunk.metric.revolved:  # a corner's ring has the radius that its lumped storage has
            radii = chunk.at((1 + reference.node_points(chunk.shape, 1)) / 3).points()[0]
            weights = 2 * np.pi * radii * np.abs(chunk.maps(rule.rule.corner_slopes)[1]) * rule.rule.weights
    slopes = (rule if law.stretch is None else rule.stretched(law.stretch.matrix)).basis_gradients()
    slopes = np.moveaxis(slopes * np.sqrt(weights)[..., None, None], 2, 1).reshape(len(chunk), slopes.shape[2], -1)
    found = -(slopes @ slopes.swapaxes(1, 2))[:, ends[:, 0], ends[:, 1]]
    if not np.isfinite(found.sum()):
        raise InputError(f'{chunk.mesh.name} has a cell with a flat corner. Mend it, or use the method "two-point".')
    return found


class WettedLaw(FluxLaw):
    """For results: the law at the gradient in each cell's wetted part."""

    def __init__(self, flux: "EdgeFlux", batch: CellBatch, quadrature: Quadrature) -> None:
        super().__init__(flux.case, flux.domain, flux.rock, batch, quadrature)
        self._wetness, self._edges = flux.wetness, flux.edges[id(batch.chunk)]

    def respond(
        self, state: Array, darcy_gradient: float | None = None, how: Linearization | None = None
    ) -> FluxAndTangent:
        drops, shares = self._edges.drops(wet := self._wetness(state))
        gradient = self._edges.gradient(wet, drops, shares[0])[0]
        return self._apply_law(gradient.repeat(self.plain.shape[1], axis=2), None)


class WetnessOf:
    """Of a state. Results ask batch by batch at one state, so the last answer is kept."""

    def __init__(self, rock: Rock) -> None:
        assert rock.aquifer
        self._aquifer = rock.aquifer
        self._last: tuple[Array, Wetness] | None = None

    def __call__(self, state: Array) -> Wetness:
        if self._last is None or not np.array_equal(state, self._last[0]):
            aquifer, saturation = self._aquifer, self._aquifer.saturation(state)
            levels = np.maximum(state, aquifer.bottom) if aquifer.is_unconfined else state.copy()
            thickness = (saturation + _DAMP) * aquifer.thickness
            slopes = (saturation < 1) * aquifer.thickness / aquifer.span
            self._last = state.copy(), Wetness(levels, levels - state <= -AT_BOTTOM * aquifer.span, thickness, slopes)
        return self._last[1]


class EdgeFlux(FluxTerm):
    def __init__(self, case: Case, domain: Domain, rock: Rock) -> None:
        self.wetness, self.edges = WetnessOf(rock), {}
        for batch in domain.batches:
            law = FluxLaw(case, domain, rock, batch, batch.chunk.gauss(1))
            if law.axial:
                raise InputError(
                    f"{case.materials[batch.material].key}law: in an [aquifer], a parameter with a value for each axis "
                    'needs discretization.method = "two-point".'
                )
            self.edges[id(batch.chunk)] = Edges(batch, law, rock)
        super().__init__(case, domain, rock)
        self.couplings = [each.dofs for each in self.edges.values()]
        self.is_symmetric = False

    def flux_law(self, batch: CellBatch, quadrature: Quadrature) -> FluxLaw:
        return WettedLaw(self, batch, quadrature)

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        wet = self.wetness(state)
        for edges in self.edges.values():
            edges.assemble(wet, stage, residual, None, None)

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        wet = self.wetness(state)
        for edges in self.edges.values():
            edges.assemble(wet, stage, residual, matrix, how)

    def mass_flux(self, chunk: Chunk, quadrature: Quadrature, state: Array, solved: bool) -> Array:
        """In plan it is summed over the thickness."""
        edges, wet = self.edges[id(chunk)], self.wetness(state)
        drops, shares = edges.drops(wet)
        gradient = edges.gradient(wet, drops, shares[0])[0]
        flux = -edges.law.conductance.at_squares((gradient * gradient).sum(axis=0))[0] * edges.transport(
            shares[0] * drops
        )
        return (flux if edges.law.stretch is None else edges.law.stretch.fluxes(flux)).repeat(quadrature.shape[1], 2)
