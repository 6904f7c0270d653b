"""Finds conductive cells that touch only at a corner or an edge. A continuous potential lets fluid pass there.

In the star of a vertex, fluid can truly go from the most conductive cell to another only through facets. The `gap` is
the greatest ratio of a cell's conductance to the bottleneck on its best such path. It is 1 where the conductance is
quasi-monotone in the sense of Dryja, Sarkis and Widlund, as in smooth fields, layers and at the corners of a block.
"""

import numpy as np

from ...arrays import Array, splitmix64
from ...domain.stars import place, star_maxima, worst
from ...mesh.cells import CORNERS
from ...mesh.distributed import Mesh
from ...model.operator import Operator
from ...parallel import collective_errors, reduced

_LEAKING_GAP = 3.0
_NOTABLE_LEAKAGE = 0.02  # the sum of the gaps that leak, over the number of stars whose contrast could make one
_MOST_STARS = 20_000  # that are examined; of more, a sample is taken


def corner_leaks(operator: Operator) -> str | None:
    """A notice, if the leaks are enough to matter. Collective."""
    domain, mesh = operator.domain, operator.domain.mesh
    if mesh.dimension == 1 or _is_uniform(operator):
        return None
    corners = [batch.chunk.nodes[:, : CORNERS[batch.chunk.shape]] for batch in domain.rock_batches]
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        centroids = [batch.chunk.gauss(1) for batch in domain.rock_batches]
        laws = [
            operator.rock.resistance(*pair).conductance for pair in zip(domain.rock_batches, centroids, strict=True)
        ]
        conductances = [law(np.zeros(at.shape))[0].ravel() for law, at in zip(laws, centroids, strict=True)]
    vertices = _contrasting_vertices(mesh, corners, conductances)
    gaps = _gaps(mesh, vertices, corners, conductances) if len(vertices) else np.empty(0)
    leakage, examined = reduced(domain.comm, [gaps[gaps > _LEAKING_GAP].sum(), len(gaps)])
    if leakage <= _NOTABLE_LEAKAGE * examined:
        return None
    gap, *point = worst(
        domain.comm, gaps, mesh.nodes.ids[vertices], np.column_stack([gaps, mesh.nodes.points[vertices]])
    )
    return (
        f"At {place(point)}, cells that touch only at a corner or an edge conduct {gap:.3g} times as well as those "
        "between them. This method leaks through such contacts throughout the run, so its rates are too high. Set "
        'discretization.momentum = "raviart-thomas", or run `forchpetsc bounds` to see how far the mesh can be trusted.'
    )


def _is_uniform(operator: Operator) -> bool:
    material, *regions = (each for each in operator.case.materials if each not in operator.case.fractures)
    properties = [material.porosity, *material.permeability, *material.parameters.values()]
    return not regions and all(getattr(each, "constant", 0) is not None for each in properties)


def _contrasting_vertices(mesh: Mesh, corners: list[Array], conductances: list[Array]) -> Array:
    """This rank's own vertices whose stars could leak, thinned by a hash of their ids if they are many."""
    greatest = star_maxima(mesh, corners, conductances)
    least = -star_maxima(mesh, corners, [-each for each in conductances])
    vertices = np.flatnonzero((greatest > _LEAKING_GAP * least)[: mesh.nodes.owned])
    stride = 1 + mesh.comm.allreduce(len(vertices)) // _MOST_STARS
    return vertices[splitmix64(mesh.nodes.ids[vertices].astype(np.uint64)) % np.uint64(stride) == 0]


def _gaps(mesh: Mesh, vertices: Array, corners: list[Array], conductances: list[Array]) -> Array:
    """For each of the `vertices`. The widest paths come from Bellman and Ford's iteration, in all stars at once."""
    stars, values, (cells, neighbours) = _star_graphs(mesh, vertices, corners, conductances)
    starts = np.flatnonzero(np.diff(stars, prepend=-1))
    bottlenecks = np.zeros(len(stars))
    bottlenecks[starts] = values[starts]
    rows = np.flatnonzero(np.diff(cells, prepend=-1))
    while True:
        widened = np.minimum(values, np.maximum.reduceat(bottlenecks[neighbours], rows))
        if np.array_equal(widened, bottlenecks):
            break
        bottlenecks = widened
    reached = bottlenecks > 0  # a cell that no path reaches is on another sheet of the mesh
    return np.maximum.reduceat(np.divide(values, bottlenecks, out=np.ones(len(values)), where=reached), starts)


def _star_graphs(
    mesh: Mesh, vertices: Array, corners: list[Array], conductances: list[Array]
) -> tuple[Array, Array, tuple[Array, Array]]:
    """The cells of each star in turn, the most conductive first: their star, their conductance, and the sorted pairs
    that share a facet, which include each cell with itself."""
    from scipy.sparse import csr_matrix

    star_of = np.full(len(mesh.nodes.ids), -1, np.int32)
    star_of[vertices] = np.arange(len(vertices))
    width, members = max(nodes.shape[1] for nodes in corners), []
    for nodes, by_cell in zip(corners, conductances, strict=True):
        cells, corner = np.nonzero(star_of[nodes] >= 0)
        padded = np.pad(nodes[cells], ((0, 0), (0, width - nodes.shape[1])), constant_values=-1)
        members.append((star_of[nodes[cells, corner]], by_cell[cells], padded))
    stars, values, nodes = (np.concatenate(each) for each in zip(*members, strict=True))
    order = np.lexsort((-values, stars))
    stars, values, nodes = stars[order], values[order], nodes[order]

    member, corner = np.nonzero(nodes >= 0)
    column = np.unique(stars[member] * np.int64(len(star_of)) + nodes[member, corner], return_inverse=True)[1]
    incidence = csr_matrix((np.ones(len(member), np.int8), (member, column)))
    shared_corners = incidence @ incidence.T
    return stars, values, (shared_corners >= mesh.dimension).nonzero()
