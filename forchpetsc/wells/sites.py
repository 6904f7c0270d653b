"""Which degrees of freedom each well has, and which it draws from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case, Well
from ..domain.domain import Domain, top_of
from ..errors import InputError
from ..fem.locate import Place, as_point, locate_with_neighbours
from ..fem.space import CellCentredSpace, Space
from ..fem.unknowns import ExtraDofs
from .fractures import FractureCuts, cut_fractures, near_miss
from .patch import Footprint, Patch, dof_beyond_skin, gather_patch
from .samples import NO_SAMPLES, Samples
from .trace import Trace, trace_path
from .wing_sites import wing_roots

_NONE = np.empty(0, int)
Tracer = Callable[[CellCentredSpace, Well], Trace]


@dataclass(frozen=True)
class ConnectionDofs:
    """One rank's connections of a well.

    Attributes:
        rock: (connections, n) the dofs that each draws from: one cell, or the nodes round a point.
        shares: (n,) of each connection's rate.
        well: The wellbore's dof, or each connection's sandface dof. It is borrowed away from the well's home.
        elevations: Of the cells or the point that they draw from, unless that is a meshed face.
    """

    rock: Array
    shares: Array
    well: Array | int
    elevations: Array | None = None

    @property
    def elements(self) -> Array:
        return np.column_stack([self.rock, np.full(len(self.rock), self.well)])


class Surroundings(NamedTuple):
    """The other wells and the probes near a well. See `neighbours`."""

    samples: Samples
    targets: Array  # (samples,) the inlet or the probe that each belongs to
    shares: Array  # in its target's mean, fading with the distance
    inlets: Array  # (samples, this well's inlets): whether it lies beside each


_ALONE = Surroundings(NO_SAMPLES, _NONE, np.empty(0), np.empty((0, 1), bool))


@dataclass(frozen=True)
class WellSite:
    """A well, as one rank sees it. Its face may lie on many ranks, and one of them is its home.

    Attributes:
        level: The elevation at which the well's pressure is quoted.
        hydrostatic: The hydrostatic reference there.
        face: This rank's own dofs on the face of a meshed well.
        dofs: This rank's own dofs that have the well's pressure: its face, or a dof of its own.
        is_home: This rank applies the well's rate and storage, and reads its pressure.
        has_own_dof: A loss lies between the mesh and the wellbore.
        connections: What that dof draws from on this rank.
        place, patch: At home, where a point well is, and the cells round it.
        footprint: What all ranks know of a point well.
        trace, fractures: The cells of rock along a path, and those of fractures.
        fracture_count: How many of this rank's connections, the last, are to fractures.
        wing_roots: The ids of the dofs at which a point well joins fractures.
        cluster: The places in the case of the wells that share a `Network` with it, if it has sandface dofs.
        inner_dofs: The wellbore's dof and then those, on the ranks that use them.
    """

    well: Well
    tags: tuple[int, ...]
    level: float
    hydrostatic: float = 0.0
    face: Array = field(default_factory=lambda: _NONE)
    dofs: Array = field(default_factory=lambda: _NONE)
    is_home: bool = False
    has_own_dof: bool = False
    connections: ConnectionDofs | None = None
    place: Place | None = None
    patch: Patch | None = None
    footprint: Footprint | None = None
    trace: Trace | None = None
    fractures: FractureCuts | None = None
    fracture_count: int = 0
    wing_roots: Array = field(default_factory=lambda: _NONE)
    surroundings: Surroundings = _ALONE
    first_inlet: int = 0
    cluster: tuple[int, ...] = ()
    inner_dofs: Array = field(default_factory=lambda: _NONE)

    @property
    def inlet_count(self) -> int:
        """It is 0 for a well that feels its neighbours through the mesh alone."""
        if self.trace:
            return 0 if self.trace.is_listed else len(self.trace.ids)
        return 1 + bool(len(self.wing_roots)) if self.footprint else 0

    def in_rock(self) -> "WellSite":
        """Without its connections to fractures."""
        if not (self.connections and self.fracture_count):
            return self
        rock = self.connections.rock[: -self.fracture_count]
        return replace(self, connections=replace(self.connections, rock=rock) if len(rock) else None, fracture_count=0)

    @property
    def has_infinite_conductivity(self) -> bool:
        """Whether its face has one unknown pressure."""
        return bool(self.tags) and (self.has_own_dof or self.well.kind == "rate")


def place_wells(case: Case, domain: Domain, tracer: Tracer = trace_path) -> list[WellSite]:
    """It adds their dofs to the domain's `extras`. Collective."""
    space, extras, tags = domain.space, domain.extras, domain.well_tags
    sites: list[WellSite] = []
    for index, well in enumerate(case.wells):
        if well.path:
            site = _path_well(space, well, tracer)
        elif well.at is None:
            site = _meshed_well(case, space, well, tags[index], sites)
        else:
            site = _point_well(case, space, extras, well)
        if site.has_own_dof:
            site = replace(site, dofs=extras.add(-1 - index) if site.is_home else _NONE)
        if site.connections:
            site = replace(
                site, connections=replace(site.connections, well=int(extras.find(np.array([-1 - index]))[0]))
            )
        level = site.level if well.datum is None else well.datum
        sites.append(replace(site, level=level, hydrostatic=float(domain.hydrostatic_by_elevation(level))))
    return sites


def _meshed_well(case: Case, space: Space, well: Well, tags: tuple[int, ...], earlier: list[WellSite]) -> WellSite:
    comm, face = space.mesh.comm, space.dofs_on(tags)
    for other in earlier:
        if comm.allreduce(len(np.intersect1d(face, other.face))):
            raise InputError(f"{well.key}.on touches {other.well.key}.on. Leave a cell between two wells.")
    # The level is that of the face's highest node by either method.
    heights = space.node_coordinates[-1, space.mesh.nodes_on(tags)]
    level = max(comm.allreduce(heights.max(initial=-np.inf), MPI.MAX), top_of(space, face))
    if (beyond := dof_beyond_skin(case, space, well, face)) is not None:
        link = ConnectionDofs(beyond[None], np.ones(1), -1) if len(beyond) else None
        return WellSite(well, tags, level, is_home=link is not None, has_own_dof=True, connections=link)
    is_home = comm.allreduce(comm.rank if len(face) else comm.size, MPI.MIN) == comm.rank
    behind_skin = bool(well.skin) and not well.takes_its_rate
    link = ConnectionDofs(face[None, :1], np.ones(1), -1) if behind_skin and is_home else None
    return WellSite(well, tags, level, face=face, dofs=face, is_home=is_home, has_own_dof=behind_skin, connections=link)


def _point_well(case: Case, space: Space, extras: ExtraDofs, well: Well) -> WellSite:
    assert well.at is not None
    if (space.mesh.dimension, space.mesh.axes) != (2, 2) or case.mesh.axisymmetric:
        raise InputError(
            f"{well.key}.at needs a plane 2D mesh in x and y. Here, mesh the well's face and name it by `on`"
            + (", or give its `path`." if space.mesh.dimension == 3 else ".")
        )
    point = as_point(space.mesh, well.at, well.key)
    place = locate_with_neighbours(space.mesh, point, well.key)
    site = WellSite(well, (), point[-1], has_own_dof=True)
    patch = gather_patch(space, point, place, well)
    footprint = next(filter(None, space.mesh.comm.allgather(patch and patch.footprint)))
    site = replace(site, is_home=patch is not None, place=place, patch=patch, footprint=footprint)
    if isinstance(space, CellCentredSpace):
        link = _to_cells(space, footprint.sample.ids[0])
    else:
        link = ConnectionDofs(extras.find(patch.ids)[None], patch.link_shares, -1, point[-1:]) if patch else None
    site = replace(site, connections=link)
    return _with_wings(space, site, wing_roots(case, space, well)) if space.fractures else site


def _with_wings(space: Space, site: WellSite, roots: Array) -> WellSite:
    """A further connection to each of this rank's own roots, which takes every share of its row."""
    dofs, link = np.flatnonzero(np.isin(space.ids[: space.owned], roots)), site.connections
    at = np.array(site.well.at)[1:2]
    if len(dofs):
        link = link or ConnectionDofs(np.empty((0, 1), int), np.ones(1), -1)
        rock = np.vstack([link.rock, dofs[:, None].repeat(len(link.shares), axis=1)])
        elevations = space.coordinates[-1, rock[:, 0]] if isinstance(space, CellCentredSpace) else at.repeat(len(rock))
        link = replace(link, rock=rock, elevations=elevations)
    return replace(site, connections=link, wing_roots=roots, fracture_count=len(dofs))


def _path_well(space: Space, well: Well, tracer: Tracer) -> WellSite:
    assert well.path and well.radius
    if space.mesh.dimension != 3:
        raise InputError(f"{well.path.key} needs a 3D mesh. In a plane one, give the well's position by `at`.")
    assert isinstance(space, CellCentredSpace)
    comm, trace = space.mesh.comm, tracer(space, well)
    fractures = cut_fractures(space, trace.segments, well.radius) if space.fractures else None
    if fractures and (text := near_miss(space, trace, fractures)):
        space.mesh.notices.append(f"{well.path.key}: {text}")
    link = _to_cells(space, np.append(trace.ids, fractures.ids if fractures else _NONE))
    return WellSite(
        well,
        (),
        float(trace.axis.ends[..., 2].max()),
        is_home=comm.allreduce(comm.rank if link else comm.size, MPI.MIN) == comm.rank,
        has_own_dof=True,
        connections=link,
        trace=trace,
        fractures=fractures,
        fracture_count=int(np.isin(space.ids[link.rock], fractures.ids).sum()) if link and fractures else 0,
    )


def _to_cells(space: CellCentredSpace, ids: Array) -> ConnectionDofs | None:
    """A connection to each of those cells that is this rank's. Those of fractures come last."""
    dofs = np.flatnonzero(np.isin(space.ids[: space.storing], ids))
    return ConnectionDofs(dofs[:, None], np.ones(1), -1, space.coordinates[-1, dofs]) if len(dofs) else None
