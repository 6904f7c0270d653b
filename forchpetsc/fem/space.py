"""Where the potential's degrees of freedom lie on a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..mesh.distributed import Mesh
from ..mesh.faces import Faces
from ..mesh.parts import CellBlock
from .locate import Place
from .quadrature import Chunk, Metric, Quadrature


class Space(ABC):
    """A finite element space, as one rank sees it. Its own dofs come first, and the rest are ghosts.

    Attributes:
        ids: (dofs,), the same on any number of ranks.
        coordinates: (axes, dofs).
        storing: The first so many dofs can store mass.
        overlaps: Whether a rank assembles every cell that touches a dof of its own, and so completes its rows alone.
            Otherwise it assembles its own cells, and `accumulate` completes the rows.
        takes_connections: Whether it uses the two-point connections that a mesh gives.
        fractures: Their cells, if the space has any.
        components: How many components of the mass flux are unknowns too, each with the same dofs.
        chart_end: Of the DMPlex's points that its section covers, if not all of them.
    """

    ids: Array
    owned: int
    coordinates: Array
    storing: int
    overlaps: bool
    takes_connections = False
    fractures: Mesh | None = None
    components = 0
    chart_end: int | None = None

    def __init__(self, mesh: Mesh, metric: Metric) -> None:
        self.mesh, self.metric = mesh, metric
        self.node_coordinates = np.ascontiguousarray(mesh.nodes.points.T)

    @property
    def blocks(self) -> list[CellBlock]:
        """The rock's, and then the fractures'."""
        return self.mesh.blocks + (self.fractures.blocks if self.fractures else [])

    @cached_property
    def inner_faces(self) -> Array:
        """The dofs of faces between two cells, if the space has any."""
        return np.empty(0, int)

    def rock_chunks(self) -> Iterator[Chunk]:
        return (chunk for block in self.mesh.blocks for chunk in self.chunks(block, self.cells(block)))

    def flux_quadrature(self, chunk: Chunk) -> Quadrature:
        """Where the law is applied."""
        return chunk.gauss(1)

    @abstractmethod
    def anchors(self) -> Array:
        """The DMPlex point that carries each of this rank's own dofs."""

    @abstractmethod
    def update_ghosts(self, values: Array) -> None:
        """Collective."""

    @abstractmethod
    def accumulate(self, values: Array) -> None:
        """Complete the sums, assembled by dof, at this rank's own dofs. Collective."""

    @abstractmethod
    def cells(self, block: CellBlock) -> Array:
        """The rows of the cells that this rank assembles."""

    @abstractmethod
    def chunks(self, block: CellBlock, rows: Array) -> Iterator[Chunk]:
        """Some of the `cells`, in pieces."""

    @abstractmethod
    def dofs_on(self, tags: tuple[int, ...]) -> Array:
        """This rank's own dofs on the facets with those tags."""

    @abstractmethod
    def tagged(self, block: CellBlock, tags: tuple[int, ...]) -> list[Array]:
        """For a cell's first facet, its second and so on: the `cells` in which it has one of the tags."""

    @abstractmethod
    def facet_dofs(self, block: CellBlock) -> list[Array]:
        """For each facet of the reference cell, (`cells`, dofs on it)."""

    @abstractmethod
    def interpolation(self, place: Place) -> Place:
        """The place, with the dofs and weights that give the potential there. Its cell is one of this rank's own."""

    @abstractmethod
    def point_source(self, place: Place) -> tuple[Array, Array]:
        """The dofs that a unit source at the place loads, and their shares."""

    @abstractmethod
    def at_nodes(self, values: Array) -> Array:
        """From values at the dofs, those at all local nodes of the mesh. Collective."""

    @abstractmethod
    def laplacian(self) -> Iterator[tuple[Array, Array]]:
        """The method's matrix for Darcy's law with g = 1, as elements (cells, n, n) and their dofs (cells, n)."""

    @abstractmethod
    def cubed_flux(self, potential: Array) -> float:
        """The integral of |m|^3 under that law, as the method takes it."""

    def destroy(self) -> None:  # noqa: B027
        """Collective. The mesh stays."""


class FractureIndex(NamedTuple):
    """What a method's fracture cells miss of the flow to a well's path.

    Where it crosses n cells, they resolve the radius `reach` n^`power` times their root mean square radius. Where it
    runs along, they miss the linear flow over a share of their width: `to_edge`, or `to_inside` if it lies within them.
    """

    reach: float
    power: float
    to_edge: float
    to_inside: float


class CellCentredSpace(Space):
    """Each cell stores its mass at one dof, which is the first of its chunk's `dofs`. Its id is twice the cell's."""

    faces: Faces

    fracture_index: FractureIndex

    @abstractmethod
    def cell_dofs(self, block: CellBlock, rows: Array) -> Array:
        """Those of some of the `cells`."""

    def point_source(self, place: Place) -> tuple[Array, Array]:
        """A load on a face would part the rates on its two sides, so the cell takes it all."""
        return self.cell_dofs(place.block, np.array([place.row])), np.ones(1)
