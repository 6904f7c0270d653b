"""Where a case lies on its mesh: its regions, boundaries and probes, and the hydrostatic reference.

Nothing here depends on a property of the rock or a parameter of its law, so operators that differ in those share it.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Boundary, Case, Fracture
from ..case.surface_water import BedSpec
from ..case.values import ByCell
from ..errors import InputError
from ..fem.fracture_cells import FractureChunk
from ..fem.locate import as_point, bounds, locate
from ..fem.pieces import connected_pieces
from ..fem.quadrature import Chunk, Metric, Quadrature
from ..fem.space import CellCentredSpace, Space
from ..fem.unknowns import ExtraDofs
from ..mesh.distributed import Mesh
from ..mesh.fractures import FractureBlock, FractureTags
from ..mesh.parts import CellBlock
from ..parallel import collective_errors
from ..physics.fluids import hydrostatic
from .cell_values import midrange
from .fracture_sites import facet_tags_by_fracture, fracture_tags, opened
from .groups import cell_and_facet_tags
from .polylines import cut_polyline

_NONE = np.empty(0, int)


@dataclass(frozen=True)
class CellBatch:
    """A chunk of cells of one material."""

    material: int
    chunk: Chunk

    @property
    def is_fracture(self) -> bool:
        return isinstance(self.chunk, FractureChunk)


@dataclass(frozen=True)
class Facets:
    batch: CellBatch
    quadrature: Quadrature
    normals: Array


@dataclass(frozen=True)
class BoundarySet:
    """One group that a boundary names."""

    name: str
    boundary: Boundary
    tags: tuple[int, ...]
    dofs: Array  # this rank's own, if the boundary is a Dirichlet one


class Domain:
    """Collective to make and to destroy. It takes over the mesh.

    Attributes:
        quadratures: Where the law is applied in each of the `batches`.
        open_tags: Those of all the facets that have a boundary condition, a well or another term.
        hydrostatic: The potential of a fluid at rest, by dof or as one number. A state is the potential less this,
            which keeps its digits and makes a fluid at rest exactly still.
        extras: The dofs that wells add to the space's.
    """

    def __init__(
        self, case: Case, mesh: Mesh, make_space: Callable[[Mesh, Metric, FractureTags | None], Space]
    ) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        self.metric = Metric(case.mesh.thickness, revolved=case.mesh.axisymmetric or case.mesh.radial is not None)
        self._case, self._fracture_tags = case, facet_tags_by_fracture(case, mesh)
        self.space = space = make_space(mesh, self.metric, fracture_tags(case, mesh, self._fracture_tags))
        self._region_tags = [
            [tag for on in material.on for tag in mesh.tags_of("cells", on, f"{material.key}on")]
            for material in case.materials[1:]
        ]
        with collective_errors(self.comm):
            self.batches = [batch for block in space.blocks for batch in self.batches_of(block, space.cells(block))]
        self.quadratures = [space.flux_quadrature(batch.chunk) for batch in self.batches]
        self.bounds = bounds(mesh)
        places = {p.name: locate(mesh, as_point(mesh, p.at, p.key), p.key) for p in case.probes}
        self.probes = {name: place and space.interpolation(place) for name, place in places.items()}
        self.well_tags = [self._facet_tags(well.on, well.key) for well in case.wells]
        self.boundaries = self._boundary_sets(case, sum(self.well_tags, ()))
        of_terms = [cell_and_facet_tags(mesh, each.on, each.key)[1] for each in case.terms]
        self.open_tags: tuple[int, ...] = sum(
            [*(side.tags for side in self.boundaries), *self.well_tags, *of_terms], ()
        )
        beds = [each for each in case.terms if isinstance(each, BedSpec) and each.path]
        self.polylines = {each.key: cut_polyline(mesh, each.path, f"{each.key}.path") for each in beds}
        self._reference_level = self._typical_level(case)
        self.hydrostatic = self.hydrostatic_by_elevation(space.coordinates[-1])
        self.extras = ExtraDofs(space)
        self.pieces = 1, np.zeros(len(space.ids), np.int8)  # their number, and each dof's
        if not (mesh.box or case.mesh.radial):
            self.pieces = connected_pieces(space, [batch.chunk.dofs for batch in self.batches])

    @property
    def rock_batches(self) -> list[CellBatch]:
        """The first of `batches`."""
        return [batch for batch in self.batches if not batch.is_fracture]

    @property
    def fracture_batches(self) -> list[CellBatch]:
        """The rest."""
        return [batch for batch in self.batches if batch.is_fracture]

    def with_apertures(self, case: Case) -> "Domain":
        """This domain, or a view of it if the case's fractures have other apertures. Collective."""
        if [each.aperture for each in case.fractures] == [each.aperture for each in self._case.fractures]:
            return self
        view, rock = copy(self), len(self.rock_batches)
        view._case = case
        with collective_errors(self.comm):
            view.batches = [view._batch(batch.material, batch.chunk) for batch in self.batches]
        view.quadratures = self.quadratures[:rock] + [self.space.flux_quadrature(b.chunk) for b in view.batches[rock:]]
        return view

    def near(self, marked: Array) -> "Domain":
        """A view with only the fractures, and the cells of rock that have a `marked` dof."""
        view = copy(self)
        view.batches = []
        for block in self.mesh.blocks:
            chunks = [batch.chunk for batch in self.batches if batch.chunk.block is block]
            rows = [np.arange(len(block.ids))[chunk.rows][marked[chunk.dofs].any(axis=1)] for chunk in chunks]
            view.batches += self.batches_of(block, np.sort(np.concatenate([_NONE, *rows])))
        view.batches += self.fracture_batches
        view.quadratures = [self.space.flux_quadrature(batch.chunk) for batch in view.batches]
        return view

    def exactness(self, varying: bool = False) -> int:
        """For storage and loads. `varying` data, and any above degree 1, get two orders more."""
        return 2 * self.mesh.degree + 2 * (varying or self.mesh.degree > 1)

    def materials_of(self, block: CellBlock, rows: Array) -> Array:
        """The index of each cell's material. Where regions overlap, the last wins."""
        tags, among = np.unique(block.tags[rows], return_inverse=True)
        materials = np.zeros(len(tags), np.int32)
        by_material = enumerate(self._region_tags, 1)
        if isinstance(block, FractureBlock):
            by_material = enumerate(self._fracture_tags, len(self._case.materials) - len(self._fracture_tags))
        for index, region in by_material:
            materials[np.isin(tags, region)] = index
        return materials[among]

    def batches_of(self, block: CellBlock, rows: Array) -> Iterator[CellBatch]:
        materials = self.materials_of(block, rows)
        for material in np.unique(materials).tolist():
            for chunk in self.space.chunks(block, rows[materials == material]):
                yield self._batch(material, chunk)

    def _batch(self, index: int, chunk: Chunk) -> CellBatch:
        material = self._case.materials[index]
        if isinstance(material, Fracture) and isinstance(chunk, FractureChunk):
            chunk = opened(material, self.mesh, chunk)
        return CellBatch(index, chunk)

    def facets(self, tags: tuple[int, ...], marked: Array | None = None) -> list[Facets]:
        """Those with the tags; if some nodes are `marked`, only in the cells that have one."""
        return [
            Facets(batch, *batch.chunk.on_facet(facet, self.exactness(varying=True)))
            for block in self.space.blocks
            for facet, rows in enumerate(self.space.tagged(block, tags))
            for batch in self.batches_of(
                block, rows if marked is None else rows[marked[block.vertices[rows]].any(axis=1)]
            )
        ]

    def node_points(self, nodes: Array | slice) -> Array:
        """(3, nodes)."""
        return _in_space(self.space.node_coordinates[:, nodes])

    def dof_points(self, dofs: Array | slice) -> Array:
        """(3, dofs)."""
        return _in_space(self.space.coordinates[:, dofs])

    def volume(self) -> float:
        """Of the rock."""
        return float(self.comm.allreduce(sum(each.total(1.0) for each in self.quadratures[: len(self.rock_batches)])))

    def destroy(self) -> None:
        self.space.destroy()
        self.mesh.destroy()

    def _facet_tags(self, groups: tuple[str | int, ...], key: str) -> tuple[int, ...]:
        tags = tuple(tag for on in groups for tag in self.mesh.tags_of("facets", on, f"{key}.on"))
        if groups and not self.comm.allreduce(len(self.space.dofs_on(tags))):
            raise InputError(f"{key}.on: in {self.mesh.name}, no cell has a facet in {', '.join(map(repr, groups))}.")
        return tags

    def _boundary_sets(self, case: Case, well_tags: tuple[int, ...]) -> list[BoundarySet]:
        """Where boundaries share facets or dofs, wells win, and then the one named last."""
        sides, claimed, taken = [], set(well_tags), self.space.dofs_on(well_tags)
        for boundary, on in reversed([(each, on) for each in case.boundaries for on in each.on]):
            named = self._facet_tags((on,), boundary.key)
            if set(named) <= set(well_tags):
                raise InputError(f"{boundary.key}.on: {on!r} is a well's face too. Name it in one place only.")
            tags = tuple(set(named) - claimed)
            dofs = np.setdiff1d(self.space.dofs_on(tags), taken) if boundary.kind == "state" else _NONE
            claimed, taken = claimed | set(tags), np.concatenate([taken, dofs])
            sides.append(BoundarySet(str(on), boundary, tags, dofs))
        return sides[::-1]

    def _typical_level(self, case: Case) -> tuple[float, float]:
        """An elevation, and a potential typical of it: the initial state's, or else a held one's."""
        if not case.fluid.physical:
            return 0.0, 0.0
        held = [(side.boundary.value, side.tags) for side in self.boundaries if side.boundary.kind == "state"]
        held += [(w.value, tags) for w, tags in zip(case.wells, self.well_tags, strict=True) if w.kind == "state"]
        held += [(side.boundary.value, side.tags) for side in self.boundaries if side.boundary.gives_state]
        held += [(each.value, ()) for each in case.terms if each.value]
        centre = np.zeros((3, 1))
        centre[: self.mesh.axes, 0] = np.mean(self.bounds, axis=0)
        if case.initial and not (case.time.steady and held):
            if isinstance(cells := case.initial.pieces[0], ByCell):
                typical = midrange(cells, self.mesh, positive=case.fluid.vacuum is not None)
                return float(np.mean(self.bounds, axis=0)[-1]), float(case.fluid.potential(np.array(typical)))
            value, level = case.initial, self.bounds[1][-1] if case.datum is None else case.datum
        elif held:
            value, level = held[0][0], top_of(self.space, self.space.dofs_on(held[0][1]))
        else:
            return 0.0, 0.0
        centre[self.mesh.axes - 1] = level = level if np.isfinite(level) else self.bounds[1][-1]
        potential = float(np.ravel(case.fluid.potential(value.at(centre, 0.0)))[0])
        return level, potential if np.isfinite(potential) else 0.0

    def hydrostatic_by_elevation(self, elevations: Array | float) -> Array | float:
        case, (datum, potential) = self._case, self._reference_level
        return hydrostatic(case.fluid, case.gravity, datum, potential, elevations) if case.gravity else potential

    @cached_property
    def hydrostatic_at_nodes(self) -> Array | float:
        return self.hydrostatic_by_elevation(self.space.node_coordinates[-1])

    @cached_property
    def hydrostatic_at_probes(self) -> dict[str, float]:
        """Of those on this rank."""
        found = {}
        for probe in self._case.probes:
            if (place := self.probes[probe.name]) and isinstance(self.space, CellCentredSpace):
                found[probe.name] = float(self.hydrostatic_by_elevation(probe.at[self.mesh.axes - 1]))
            elif place:
                found[probe.name] = float((place.basis * self.hydrostatic_at(place.nodes)).sum())
        return found

    def hydrostatic_at(self, dofs: Array | slice) -> Array | float:
        return self.hydrostatic[dofs] if isinstance(self.hydrostatic, np.ndarray) else self.hydrostatic


def top_of(space: Space, dofs: Array) -> float:
    """The elevation of the highest of all ranks' `dofs`. Collective."""
    return float(space.mesh.comm.allreduce(space.coordinates[-1, dofs].max(initial=-np.inf), MPI.MAX))


def _in_space(coordinates: Array) -> Array:
    """From (axes, points) to (3, points)."""
    return np.vstack([coordinates, np.zeros((3 - len(coordinates), coordinates.shape[1]))])
