"""Where a case's fractures lie on its mesh, and how wide they are."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..case.resolved import Boundary, Case, Fracture, Well
from ..case.values import Property
from ..errors import InputError
from ..fem.fracture_cells import FractureChunk
from ..mesh.distributed import Mesh
from ..mesh.fractures import FractureTags
from .groups import cell_and_facet_tags
from .inactive import cell_query

_EMBEDDING = {
    2: 'In Gmsh, embed the curve by "Curve{...} In Surface{...};", or cut the surface with it by BooleanFragments.',
    3: 'In Gmsh, embed the surface by "Surface{...} In Volume{...};", or cut the volume with it by BooleanFragments.',
}


def facet_tags_by_fracture(case: Case, mesh: Mesh) -> list[list[int]]:
    """Collective."""
    if case.fractures and (mesh.dimension == 1 or mesh.listed_faces):
        reason = "is one-dimensional" if mesh.dimension == 1 else "has cells that do not meet facet to facet"
        raise InputError(
            f"{case.fractures[0].key}on: {mesh.name} {reason}, and takes no fractures. Give thin cells a [[region]]."
        )
    return [[tag for on in each.facets for tag in _tags(mesh, on, f"{each.key}on")] for each in case.fractures]


def _tags(mesh: Mesh, on: str | int, key: str) -> tuple[int, ...]:
    mend = _EMBEDDING[mesh.dimension]
    if {group.kind for group in mesh.groups if str(on) in (group.name, str(group.number))} in ({"cells"}, {"other"}):
        shape = "curves" if mesh.dimension == 2 else "surfaces"
        raise InputError(f"{key}: {on!r} in {mesh.name} is not a group of {shape} that are facets of its cells. {mend}")
    tags = mesh.tags_of("facets", on, key)
    groups = [group for group in mesh.groups if group.kind == "facets" and group.tags == tags]
    if strays := sum(group.strays for group in groups if str(on) in (group.name, str(group.number))):
        raise InputError(
            f"{key}: {strays} of the elements of {on!r} in {mesh.name} are not facets of its cells, so the rock was "
            f"meshed without regard to them. {mend}"
        )
    if not mesh.comm.allreduce(len(mesh.nodes_on(tags))):
        raise InputError(f"{key}: in {mesh.name}, no cell has a facet in {on!r}. {mend}")
    return tags


def fracture_tags(case: Case, mesh: Mesh, by_fracture: list[list[int]]) -> FractureTags | None:
    """At an edge, a well holds over a boundary, a held pressure over any other condition, and then the later one.

    A given flux passes the rock's facets alone. Forced into the end of a barrier, it would need an enormous pressure.
    """
    if not by_fracture:
        return None
    users: list[Boundary | Well] = [*sorted(case.boundaries, key=lambda each: each.kind == "state"), *case.wells]
    named: list[tuple[object, int]] = [
        *((each, tag) for each in case.terms for tag in cell_and_facet_tags(mesh, each.on, each.key)[1]),
        *((each, tag) for each in users for on in each.on for tag in mesh.tags_of("facets", on, f"{each.key}.on")),
    ]
    at_edges = [tag for each, tag in named if not isinstance(each, Boundary) or each.gives_state]
    fractures = tuple(sorted({tag for tags in by_fracture for tag in tags}))
    return FractureTags(fractures, tuple(tag for _, tag in named), tuple(reversed(dict.fromkeys(reversed(at_edges)))))


def on_fracture_cells(wanted: Property, mesh: Mesh, chunk: FractureChunk, points: Array, **rock: object) -> Array:
    """A property at `points` (3, cells, n), as (cells, n) or (cells, 1). A field of the rock has the host's value."""
    data = {name: values[chunk.rows] for name, values in chunk.block.data.items()}
    cells = cell_query(mesh, chunk.block.host_ids[chunk.rows], data, points)
    values = wanted.on(replace(cells, rock=rock))
    return values[:, None] if np.ndim(values) == 1 else values


def opened(fracture: Fracture, mesh: Mesh, chunk: FractureChunk) -> FractureChunk:
    """The cells with the aperture that the fracture has at their centres."""
    centres = chunk.centres()
    with np.errstate(all="ignore"):
        apertures = np.broadcast_to(on_fracture_cells(fracture.aperture, mesh, chunk, centres), centres.shape[1:])[:, 0]
    if (bad := ~(np.isfinite(apertures) & (apertures > 0))).any():
        where = ", ".join(f"{axis[bad][0, 0]:.10g}" for axis in centres)
        raise InputError(
            f"{fracture.aperture.key} is {apertures[bad][0]:g} at ({where}), but must be finite and positive."
        )
    if chunk.metric.revolved and (centres[0] <= 0).any():
        raise InputError(
            f"{fracture.key}on: a fracture on the axis of an axisymmetric mesh has no volume. Move it off."
        )
    return chunk.opened(apertures.copy())
