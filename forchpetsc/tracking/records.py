"""What the tracker's kernels work on: a particle, one rank's cells, and the flow through them."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array

Particle = Any  # a record of PARTICLE

# A particle's stage, which says what its `place` is an index of.
IN_CELL = 0  # a cell
AT_FACE = 1  # a face, on the rank that owns it
ENTERING = 2  # a half-face
FROM_WELL = 3  # a well's connection, where it is about to start
FROM_FACE = 4  # a half-face, likewise
LEFT = 5  # it has ended by its `exit`
STAGNANT = 6  # it has ended in a steady flow that takes it no further

# Its mode: what it does about a well in its cell, or whether it is falling through dry cells.
UNDECIDED, PASSING, RADIAL, FALLING, LANDED = range(5)

PARTICLE = np.dtype(
    [
        ("number", np.int64),  # among all of the case's
        ("stage", np.int64),
        ("rank", np.int64),
        ("place", np.int64),
        ("exit", np.int64),
        ("mode", np.int64),
        ("vertices", np.int64),  # of its line so far
        ("crossings", np.int64),  # of faces, in the present flow
        ("marker", np.int64),  # the id of a cell that it has been in
        ("returns", np.int64),  # to a marker
        ("last_rank", np.int64),  # of the half-face that it last left by
        ("last_half", np.int64),
        ("time", np.float64),  # since its release
        ("released", np.float64),  # on the clock, which runs in the direction of tracking
        ("duration", np.float64),
        ("level", np.float64),  # the share of the water around it that a sink would take after it
        ("lot", np.float64),  # from 0 to 1, for choices that its position does not settle
        ("unrecorded", np.float64),  # how far it is along from its last vertex, in cells
        ("local", np.float64, 3),  # in its cell
        ("point", np.float64, 3),
        ("hub", np.float64, 3),  # the local coordinates of the point of a well that it goes to or comes from
        ("start", np.float64, 3),
        ("a", np.float64),  # where it crosses a face, on the unit square
        ("b", np.float64),
        ("along_a", np.float64, 3),  # the directions in which those grow
        ("along_b", np.float64, 3),
    ]
)


class Cells(NamedTuple):
    """One rank's own cells, the rock's and then the fractures'. A half-face is a face as one of its cells sees it."""

    ids: Array
    kinds: Array  # indices into `shapes.KINDS`
    corners: Array  # (cells, 8) nodes, by `shapes.SLOTS`
    points: Array  # (nodes, 3). In a revolved mesh the first is the radius squared, in which volumes are straight.
    sizes: Array  # the measure in those coordinates
    normals: Array  # (fracture cells, 3), from front to back
    starts: Array  # (cells + 1,) of each one's half-faces
    owners: Array  # (half-faces,) the cell
    facets: Array  # (half-faces,) the facet of the reference cell that each is, or is a part of
    places: Array  # (half-faces, 2) the order of a facet's parts along a and b; empty if no facet has parts


class Links(NamedTuple):
    """How half-faces meet. Each face's owner knows all of them: its own, and after those the other ranks'."""

    rank: int
    faces: Array  # (half-faces,) the face; this rank's own come first
    face_homes: Array  # (other ranks' faces, 2): the owner, and the face's index there
    starts: Array  # (own faces + 1,) in `members`
    members: Array  # half-faces, in the order of their cells' ids
    half_homes: Array  # (other ranks' half-faces, 2): the rank, and the index there


class Wells(NamedTuple):
    """The connections of wells that lie within cells, in the order of those cells."""

    cells: Array
    exits: Array
    points: Array  # (connections, 3) on the well's axis
    axes: Array  # (connections, 3) of unit length


class Flow(NamedTuple):
    """A flow at one time. Rates are of mass, and outward. An exit is an index into a list of names, or -1."""

    masses: Array  # (cells,) of fluid
    rates: Array  # by half-face, with the other ranks' that `Links` knows
    face_exits: Array  # (own faces,) what takes or gives the difference between a face's sides
    sinks: Array  # (cells,) spread through the cell
    sink_exits: Array
    top_rates: Array  # (cells,) through the cell's top, as recharge is; empty if there are none
    top_exits: Array
    wet: Array  # (cells,) the saturated share of each one's height; empty if all are full
    well_rates: Array  # by connection
    totals: Array  # the rates in and out through one exit after another, on all ranks
