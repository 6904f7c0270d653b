"""Snapshots with known fields on a unit box, made without the solver."""

import itertools

import numpy as np

from forchpetsc.io.results.snapshot import Snapshot

# How one box, with its corners in Gmsh's order, is cut. Some solids are mirrored on purpose.
CUTS = {
    "interval": [(0, 1)],
    "triangle": [(0, 1, 2), (0, 2, 3)],
    "quadrilateral": [(0, 1, 2, 3)],
    "tetrahedron": [(0, 1, 2, 6), (0, 3, 2, 6), (0, 1, 5, 6), (0, 4, 5, 6), (0, 3, 7, 6), (0, 4, 7, 6)],
    "pyramid": [(0, 1, 2, 3, 6), (0, 1, 5, 4, 6), (0, 3, 7, 4, 6)],
    "prism": [(0, 1, 2, 4, 5, 6), (0, 3, 2, 4, 7, 6)],
    "hexahedron": [(0, 1, 2, 3, 4, 5, 6, 7)],
}
CORNERS = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)])


def box(shapes, n=3):
    """Points, and cells by shape; the shapes take turns from box to box."""
    dimension = {"interval": 1, "triangle": 2, "quadrilateral": 2}.get(shapes[0], 3)
    sides = [n if axis < dimension else 0 for axis in range(3)]
    points = np.array(list(itertools.product(*(range(side + 1) for side in sides)))) / n
    origins = np.array(list(itertools.product(*(range(max(side, 1)) for side in sides))))
    lattice = np.moveaxis(origins[:, None] + CORNERS[: 2**dimension], 2, 0)
    boxes = np.ravel_multi_index(tuple(lattice), [side + 1 for side in sides])
    return points, {
        shape: boxes[turn :: len(shapes)][:, CUTS[shape]].reshape(-1, len(CUTS[shape][0]))
        for turn, shape in enumerate(shapes)
    }


def density(points, time):
    return 1 + time + points @ [1.0, 2.0, 4.0]


def momentum(centres, time):
    return (1 + time) * centres


def snapshot(comm, mesh, index=0, time=0.0, seed=0, idle=None):
    """This rank's part of `mesh`, dealt out at random by `seed`; the rank `idle` gets nothing."""
    points, cells = mesh
    rank, size = (comm.rank, comm.size) if comm else (0, 1)
    random = np.random.default_rng(seed)
    ranks = [other for other in range(size) if other != idle] or [0]
    owners = random.choice(ranks, len(points))
    row = np.lexsort((random.random(len(points)), owners))
    mine = {}
    for shape, corners in cells.items():
        mine[shape] = random.permutation(corners)[random.choice(ranks, len(corners)) == rank]
    owned = row[owners[row] == rank]
    held = np.concatenate([owned, np.setdiff1d(np.concatenate([c.ravel() for c in mine.values()]), owned)])
    local = np.full(len(points), -1)
    local[held] = np.arange(len(held))
    centres = np.concatenate([points[corners].mean(axis=1) for corners in mine.values()])
    return Snapshot(
        index=index,
        step=2 * index,
        time=time,
        points=points[held],
        owned_points=len(owned),
        point_numbers=np.argsort(row)[held],
        cells={shape: local[corners] for shape, corners in mine.items()},
        point_data={"density": density(points[held], time)},
        cell_data={
            "momentum": momentum(centres, time),
            "region": (centres[:, 0] > 0.51).astype(np.int32),
            "forchheimer_number": centres[:, 0] ** 3,
        },
    )
