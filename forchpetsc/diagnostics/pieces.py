"""What to tell the user about a mesh that is not all of one piece. Everything is collective."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..mesh.slits import find_slit
from ..model.compartments import ClosedCompartments
from ..parallel import reduced

_MOST_LISTED = 3
JOINING_SHAPES = (
    "Shapes that touch or overlap must share their nodes: in Gmsh, add Coherence or BooleanFragments to the script; "
    "in another mesher, merge them."
)


def piece_notices(case: Case, domain: Domain, closed: ClosedCompartments) -> Iterator[str]:
    mesh, (count, piece_of) = domain.mesh, domain.pieces
    if count > 1:
        largest = np.argsort(-_cell_counts(domain, piece_of, count), kind="stable")[:_MOST_LISTED]
        listed = "; ".join(describe_part(domain, piece_of == piece) for piece in largest)
        mend = "Inactive cells or sealed faces part them." if mesh.origin else JOINING_SHAPES
        yield (
            f"The mesh is in {count} pieces, and no fluid passes between them except through a well. "
            f"{'The largest' if count > _MOST_LISTED else 'They'} have {listed}. {mend}"
        )
    elif case.mesh.file and not mesh.listed_faces and (place := find_slit(mesh, *domain.bounds)):
        yield (
            f"Some cells touch without sharing their nodes, as at ({', '.join(f'{each:.10g}' for each in place)}), so "
            f"the mesh has a slit that no fluid crosses. {JOINING_SHAPES}"
        )
    if case.time.steady and closed.count and not closed.is_everything:
        held = "pressure" if case.fluid.physical else "density"
        level = "keep their first mass" if case.initial or case.problem else "have no set level without [initial]"
        yield (
            f"No {held} is held in {closed.count} of the mesh's pieces, such as that of "
            f"{describe_part(domain, closed.of_dof == 0)}. They do not affect the rest, and {level}."
        )


def describe_part(domain: Domain, marked: Array) -> str:
    """The number and the extent of the cells whose dofs are `marked`."""
    points, cells = domain.mesh.nodes.points, 0
    extremes = np.full((2, points.shape[1]), -np.inf)
    for chunk in (batch.chunk for batch in domain.rock_batches):
        inside = marked[chunk.dofs[:, 0]] & chunk.owned
        corners = points[chunk.nodes[inside].ravel()]
        extremes = np.maximum(extremes, np.array([-corners, corners]).max(axis=1, initial=-np.inf))
        cells += int(inside.sum())
    low, high = reduced(domain.comm, extremes, MPI.MAX) * [[-1], [1]] + 0.0
    extent = " by ".join(f"[{a:.8g}, {b:.8g}]" for a, b in zip(low, high, strict=True))
    cells = domain.comm.allreduce(cells)
    return f"{cells:,} cell{'s' * (cells != 1)} in {extent}"


def _cell_counts(domain: Domain, piece_of: Array, count: int) -> Array:
    pieces = [piece_of[batch.chunk.dofs[:, 0]][batch.chunk.owned] for batch in domain.rock_batches]
    return reduced(domain.comm, np.bincount(np.concatenate([np.zeros(0, int), *pieces]), minlength=count))
