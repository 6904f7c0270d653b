"""The continuous Lagrange space.

A fracture's cells have one dimension less, and the aperture for their thickness (Alboin, Jaffre, Roberts and Serres,
2002).
"""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...fem.fracture_cells import FractureChunk
from ...fem.locate import Place
from ...fem.quadrature import Chunk, Metric, Quadrature, chunk_rows
from ...fem.space import Space
from ...mesh.cells import SIMPLICES
from ...mesh.distributed import Mesh, tagged_facets
from ...mesh.fractures import FractureBlock, FractureTags, fracture_mesh
from ...mesh.parts import CellBlock
from ...mesh.reference import facet_nodes


class LagrangeSpace(Space):
    """With a dof at each node of the mesh."""

    overlaps = True

    def __init__(self, mesh: Mesh, metric: Metric, tags: FractureTags | None = None) -> None:
        super().__init__(mesh, metric)
        self.ids, self.owned, self.storing = mesh.nodes.ids, mesh.nodes.owned, len(mesh.nodes.ids)
        self.coordinates = self.node_coordinates
        if tags:
            hosts = [
                [(rows, block.facet_tags[rows, f]) for f, rows in enumerate(tagged_facets(block, tags.fractures))]
                for block in mesh.blocks
            ]
            self.fractures = fracture_mesh(mesh, hosts, tags)

    def anchors(self) -> Array:
        return self.mesh.node_anchors[: self.owned]

    def update_ghosts(self, values: Array) -> None:
        self.mesh.update_ghosts(values)

    def accumulate(self, values: Array) -> None:
        """The overlap has completed them."""

    def cells(self, block: CellBlock) -> Array:
        return np.arange(len(block.ids))

    def chunks(self, block: CellBlock, rows: Array) -> Iterator[Chunk]:
        mesh, kind = (self.fractures, FractureChunk) if isinstance(block, FractureBlock) else (self.mesh, Chunk)
        assert mesh
        return (kind(mesh, self.metric, self.coordinates, block, some) for some in chunk_rows(mesh, block, rows))

    def flux_quadrature(self, chunk: Chunk) -> Quadrature:
        has_constant_gradient = self.mesh.degree == 1 and chunk.shape in SIMPLICES and not self.components
        return chunk.gauss(1 if has_constant_gradient else 2 * self.mesh.degree)

    def dofs_on(self, tags: tuple[int, ...]) -> Array:
        return self.mesh.nodes_on(tags)

    def tagged(self, block: CellBlock, tags: tuple[int, ...]) -> list[Array]:
        return tagged_facets(block, tags)

    def facet_dofs(self, block: CellBlock) -> list[Array]:
        return [block.vertices[:, nodes] for nodes in facet_nodes(block.shape, self.mesh.degree)]

    def interpolation(self, place: Place) -> Place:
        return place

    def point_source(self, place: Place) -> tuple[Array, Array]:
        return place.nodes, place.basis

    def at_nodes(self, values: Array) -> Array:
        return values

    def laplacian(self) -> Iterator[tuple[Array, Array]]:
        for chunk in self.rock_chunks():
            quadrature = chunk.gauss(2 * self.mesh.degree)
            slopes = quadrature.basis_gradients()
            yield np.einsum("cq,cqid,cqjd->cij", quadrature.weights, slopes, slopes), chunk.dofs

    def cubed_flux(self, potential: Array) -> float:
        rules = (chunk.gauss(2 * self.mesh.degree) for chunk in self.rock_chunks())
        return sum(float(np.vdot(each.weights, np.hypot(*each.gradients(potential)) ** 3)) for each in rules)
