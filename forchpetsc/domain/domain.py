"""Where a case lies on its mesh: regions, boundaries, wells and probes, and the unknowns that follow from them.

Nothing here depends on a property of the rock or a parameter of its law, so operators that differ in those share it.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..case.resolved import Boundary, Case, Fracture
from ..errors import InputError
from ..fem.fracture_cells import FractureChunk, FracturedHybridSpace, FracturedLagrangeSpace
from ..fem.locate import as_point, bounds, locate
from ..fem.matrix import Matrix
from ..fem.pieces import connected_pieces
from ..fem.quadrature import Chunk, Metric, Quadrature
from ..fem.space import Space
from ..fem.unknowns import ExtraDofs, Unknowns
from ..mesh.cells import SIMPLICES
from ..mesh.distributed import Mesh
from ..mesh.fractures import FractureBlock
from ..mesh.parts import CellBlock
from ..model.compartments import ClosedCompartments
from ..parallel import collective_errors
from ..physics.fluids import hydrostatic
from ..wells.sites import Control, WellSite, place_wells, top_of
from .fracture_sites import facet_tags_by_fracture, fracture_tags, opened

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
    """Collective to make and to destroy. It takes over the mesh."""

    def __init__(self, case: Case, mesh: Mesh) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        revolved = case.mesh.axisymmetric or case.mesh.radial is not None
        self.metric = Metric(case.mesh.thickness, revolved)
        self.continuous = case.momentum == "continuous"
        self.hybrid = _is_hybrid(case, mesh)
        self._case, self._fracture_tags = case, facet_tags_by_fracture(case, mesh)
        kind = FracturedHybridSpace if self.hybrid else FracturedLagrangeSpace
        self.space: Space = kind(mesh, self.metric, fracture_tags(case, mesh, self._fracture_tags))
        space = self.space
        self._region_tags = [
            [tag for on in material.on for tag in mesh.tags_of("cells", on, f"{material.key}on")]
            for material in case.materials[1:]
        ]
        with collective_errors(self.comm):
            self.batches = [batch for block in space.blocks for batch in self.batches_of(block, space.cells(block))]
        self.quadratures = [self.flux_quadrature(batch.chunk) for batch in self.batches]
        self.bounds = bounds(mesh)
        places = {p.name: locate(mesh, as_point(mesh, p.at, p.key), p.key) for p in case.probes}
        self.probes = {name: place and space.interpolation(place) for name, place in places.items()}
        well_tags = [self._facet_tags(well.on, well.key) for well in case.wells]
        self.boundaries = self._sides(case, tuple(tag for tags in well_tags for tag in tags))
        self._rest_level = self._resting_level(case)
        # The unknown is the potential less this, which keeps its digits and makes a fluid at rest exactly still.
        self.hydrostatic = self._resting(case, space.coordinates[-1])
        extras = ExtraDofs(space)
        sites = place_wells(case, space, extras, well_tags)
        self.wells = [replace(site, hydrostatic=float(self._resting(case, site.level))) for site in sites]

        self.pieces = 1, np.zeros(len(space.ids), np.int8)  # their number, and each dof's
        if not (mesh.box or case.mesh.radial):
            self.pieces = connected_pieces(space, [batch.chunk.dofs for batch in self.batches])
        held = np.concatenate([_NONE, *(side.dofs for side in self.boundaries), *self._leaking_dofs(case)])
        self.closed = ClosedCompartments(space, extras, self.pieces, self.wells, held)
        self.is_open = not self.closed.is_everything
        self.anchor = self.closed.anchors([site.face for site in self.wells]) if case.time.steady else _NONE
        self.has_limits = any(well.limit for well in case.wells)
        self.controls = [Control.RATE] * len(self.wells)  # the one thing here that a run changes
        wellbores = [site.face for site in self.wells if site.has_infinite_conductivity]
        self.unknowns = Unknowns(space, extras, mesh.axes * self.continuous, self.fixed, wellbores)
        self.unknowns.lay_on_plex()
        self.size: int = self.comm.allreduce(int(self.unknowns.own.sum()))  # dofs, Dirichlet ones included

    @property
    def held_wells(self) -> list[WellSite]:
        """Those whose pressure is given, or is now at its limit."""
        pairs = zip(self.wells, self.controls, strict=True)
        return [site for site, control in pairs if site.well.kind == "state" or control == Control.LIMIT]

    @property
    def fixed(self) -> Array:
        """This rank's own dofs whose values are now given."""
        return np.concatenate(
            [self.anchor, *(each.dofs for each in self.boundaries), *(w.dofs for w in self.held_wells)]
        )

    def set_controls(self, controls: Sequence[int]) -> None:
        """Collective."""
        self.controls[:] = map(Control, controls)
        self.unknowns.hold(np.concatenate([_NONE, *(site.dofs for site in self.held_wells if site.well.limit)]))

    @property
    def rock_batches(self) -> list[CellBatch]:
        """The first of `parts`."""
        return [batch for batch in self.batches if not batch.is_fracture]

    @property
    def fracture_batches(self) -> list[CellBatch]:
        """The rest."""
        return [batch for batch in self.batches if batch.is_fracture]

    def with_apertures(self, case: Case) -> "Domain":
        """This domain, or a view of it if the case's fractures have other apertures. Collective."""
        if [each.aperture for each in case.fractures] == [each.aperture for each in self._case.fractures]:
            return self
        view = copy(self)
        view._case = case
        with collective_errors(self.comm):
            view.batches = [view._part(batch.material, batch.chunk) for batch in self.batches]
        rock = len(self.rock_batches)
        view.quadratures = self.quadratures[:rock] + [
            self.flux_quadrature(batch.chunk) for batch in view.batches[rock:]
        ]
        return view

    def flux_quadrature(self, chunk: Chunk) -> Quadrature:
        """Where the law is applied."""
        constant_gradient = self.mesh.degree == 1 and chunk.shape in SIMPLICES and not self.continuous
        return chunk.gauss(1 if constant_gradient else 2 * self.mesh.degree)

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
                yield self._part(material, chunk)

    def _part(self, index: int, chunk: Chunk) -> CellBatch:
        material = self._case.materials[index]
        if isinstance(material, Fracture) and isinstance(chunk, FractureChunk):
            chunk = opened(material, self.mesh, chunk)
        return CellBatch(index, chunk)

    def facets(self, tags: tuple[int, ...]) -> list[Facets]:
        return [
            Facets(batch, *batch.chunk.on_facet(facet, self.exactness(varying=True)))
            for block in self.space.blocks
            for facet, rows in enumerate(self.space.tagged(block, tags))
            for batch in self.batches_of(block, rows)
        ]

    def node_points(self, nodes: Array | slice) -> Array:
        """(3, nodes)."""
        return _in_space(self.space.node_coordinates[:, nodes])

    def dof_points(self, dofs: Array | slice) -> Array:
        """(3, dofs)."""
        return _in_space(self.space.coordinates[:, dofs])

    def element_dofs(self, chunk: Chunk) -> Array:
        if not self.continuous:
            return chunk.dofs
        starts = self.unknowns.scalars + len(self.mesh.nodes.ids) * np.arange(self.mesh.axes)
        return np.hstack([chunk.nodes, *(chunk.nodes + start for start in starts)])

    def _link_dofs(self) -> list[Array]:
        return [site.connections.elements for site in self.wells if site.connections]

    @cached_property
    def matrix(self) -> Matrix:
        """Its `places` follow `parts`, and then this rank's well links. Collective on first use."""
        return Matrix(self.unknowns, [*(self.element_dofs(batch.chunk) for batch in self.batches), *self._link_dofs()])

    def volume(self) -> float:
        """Of the rock."""
        return float(self.comm.allreduce(sum(each.total(1.0) for each in self.quadratures[: len(self.rock_batches)])))

    def destroy(self) -> None:
        if matrix := self.__dict__.pop("matrix", None):
            matrix.destroy()
        self.unknowns.destroy()
        self.space.destroy()
        self.mesh.destroy()

    def _facet_tags(self, groups: tuple[str | int, ...], key: str) -> tuple[int, ...]:
        tags = tuple(tag for on in groups for tag in self.mesh.tags_of("facets", on, f"{key}.on"))
        if groups and not self.comm.allreduce(len(self.space.dofs_on(tags))):
            raise InputError(f"{key}.on: in {self.mesh.name}, no cell has a facet in {', '.join(map(repr, groups))}.")
        return tags

    def _sides(self, case: Case, well_tags: tuple[int, ...]) -> list[BoundarySet]:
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

    def _leaking_dofs(self, case: Case) -> list[Array]:
        """Some in each piece of the mesh that has a resistance to a given pressure."""
        materials = {each.material for each in case.leakages}
        dofs = [self.space.dofs_on(side.tags) for side in self.boundaries if side.boundary.resistance]
        return dofs + [batch.chunk.dofs[:, 0] for batch in self.batches if batch.material in materials]

    def _resting_level(self, case: Case) -> tuple[float, float]:
        """An elevation, and a potential typical of it: the initial state's, or else a held one's."""
        if not case.fluid.physical:
            return 0.0, 0.0
        held = [(side.boundary.value, side.tags) for side in self.boundaries if side.boundary.kind == "state"]
        held += [(well.value, self._facet_tags(well.on, well.key)) for well in case.wells if well.kind == "state"]
        held += [(side.boundary.value, side.tags) for side in self.boundaries if side.boundary.resistance]
        held += [(each.value, ()) for each in case.leakages]
        centre = np.zeros((3, 1))
        centre[: self.mesh.axes, 0] = np.mean(self.bounds, axis=0)
        if case.initial and not (case.time.steady and held):
            value, level = case.initial, self.bounds[1][-1] if case.datum is None else case.datum
        elif held:
            value, level = held[0][0], top_of(self.space, self.space.dofs_on(held[0][1]))
        else:
            return 0.0, 0.0
        centre[self.mesh.axes - 1] = level = level if np.isfinite(level) else self.bounds[1][-1]
        potential = float(np.ravel(case.fluid.potential(value.at(centre, 0.0)))[0])
        return level, potential if np.isfinite(potential) else 0.0

    def _resting(self, case: Case, elevations: Array | float) -> Array | float:
        datum, potential = self._rest_level
        return hydrostatic(case.fluid, case.gravity, datum, potential, elevations) if case.gravity else potential

    @cached_property
    def hydrostatic_at_nodes(self) -> Array | float:
        return self._resting(self._case, self.space.node_coordinates[-1]) if self.hybrid else self.hydrostatic

    @cached_property
    def hydrostatic_at_probes(self) -> dict[str, float]:
        """Of those on this rank."""
        found = {}
        for probe in self._case.probes:
            if (place := self.probes[probe.name]) and self.hybrid:
                found[probe.name] = float(self._resting(self._case, probe.at[self.mesh.axes - 1]))
            elif place:
                found[probe.name] = float((place.basis * self.hydrostatic_at(place.nodes)).sum())
        return found

    def hydrostatic_at(self, dofs: Array | slice) -> Array | float:
        return self.hydrostatic[dofs] if isinstance(self.hydrostatic, np.ndarray) else self.hydrostatic


def _is_hybrid(case: Case, mesh: Mesh) -> bool:
    """Whether the method is Raviart-Thomas, which a mesh that lists its faces takes by default."""
    if mesh.listed_faces is None:
        return case.momentum == "raviart-thomas"
    for key, value in case.document.get("discretization", {}).items():
        if (key, value) not in (("momentum", "raviart-thomas"), ("degree", 1)):
            raise InputError(
                f"discretization.{key}: the cells of {mesh.name} do not meet facet to facet, so it takes only "
                '"raviart-thomas", at degree 1. Remove the key.'
            )
    return True


def _in_space(coordinates: Array) -> Array:
    """From (axes, points) to (3, points)."""
    return np.vstack([coordinates, np.zeros((3 - len(coordinates), coordinates.shape[1]))])
