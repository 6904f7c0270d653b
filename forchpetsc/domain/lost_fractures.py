"""Finds the parts of a fracture's condition that select no facet, and so are not in the model."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..case.resolved import Selection
from ..mesh.cells import CORNERS, FACETS
from ..mesh.distributed import Mesh, tagged_facets
from ..parallel import collective_errors
from ..physics.algebra import Tree, add, evaluate, negate, spell
from .stars import place

_BISECTIONS = 50
_INSIDE = 1e-4  # of the way from a cell's centre to a corner: a surface that is nearer to the corner only touches it
_ASIDE = 1e-9  # likewise: a comparison is tried on both sides of where it changes


def lost_part(mesh: Mesh, selection: Selection) -> str | None:
    """A notice for the group that the selection has just added. Collective."""
    tags, points = mesh.groups[-1].tags, mesh.nodes.points
    is_met, centres = np.zeros(len(points)), [np.empty((0, mesh.axes))]
    is_met[mesh.nodes_on(tags)] = 1
    mesh.update_ghosts(is_met)
    for block in mesh.blocks:
        for facet, rows in zip(FACETS[block.shape], tagged_facets(block, tags), strict=True):
            centres.append(points[block.vertices[rows][:, facet]].mean(axis=1))
    condition = selection.condition._tree
    clauses, found = list(_clauses(condition)), []
    with collective_errors(mesh.comm):
        selects = [bool(_at(clause, np.concatenate(centres)).any()) for clause in clauses]
        for block in mesh.blocks:
            corners = block.vertices[:, : CORNERS[block.shape]]
            rows = np.flatnonzero(mesh.owns(block) & (is_met[corners].sum(axis=1) < mesh.dimension))
            for surface in dict.fromkeys(_surfaces(condition)):
                cells, at = _crossings(condition, surface, points, corners[rows])
                found += [(int(block.ids[rows[cells[0]]]), at[0].tolist())] if len(cells) else []
    mend = "so there is no fracture there. A fracture must follow facets: move it onto them, or mesh it with Gmsh."
    if found := [each for some in mesh.comm.allgather(found) for each in some]:
        return f"its condition holds inside cells that have no facet on it, as at {place(min(found)[1])}, {mend}"
    for clause, is_used in zip(clauses, np.any(mesh.comm.allgather(selects), axis=0), strict=True):
        if not is_used and len(clauses) > 1:
            return f"no inner facet has its centre where {spell(clause)}, {mend}"
    return None


def _at(tree: Tree, points: Array) -> Array:
    coordinates = dict.fromkeys("xyz", np.zeros(())) | dict(zip("xyz", points.T, strict=False))
    with np.errstate(all="ignore"):
        return np.broadcast_to(evaluate(tree, coordinates), len(points))


def _clauses(condition: Tree) -> Iterator[Tree]:
    """Those that `or` joins."""
    if isinstance(condition, tuple) and condition[0] == "max":
        yield from (clause for each in condition[1:] for clause in _clauses(each))
    else:
        yield condition


def _surfaces(tree: Tree) -> Iterator[Tree]:
    """Functions that change sign in the middle of a thin band, |f| < a or f^2 < a, or on its edge, f < g."""
    operation, *operands = tree if isinstance(tree, tuple) else ("",)
    if operation in ("<", "<="):
        yield add(operands[0], negate(operands[1]))
    elif operation in ("abs", "^"):
        yield operands[0]
    for each in operands:
        yield from _surfaces(each)


def _crossings(condition: Tree, surface: Tree, points: Array, corners: Array) -> tuple[Array, Array]:
    """The cells in which the condition holds on the surface, between the centre and a corner; and those places."""

    def side(at: Array) -> Array:
        return _at(surface, at) > 0

    at_corners = side(points)[corners]
    cells = np.flatnonzero(at_corners.any(axis=1) & ~at_corners.all(axis=1)).repeat(corners.shape[1])
    starts = points[corners[cells]].mean(axis=1)
    steps = (1 - _INSIDE) * (points[corners[cells, np.arange(len(cells)) % corners.shape[1]]] - starts)
    first, shares = side(starts), np.zeros((len(cells), 1))
    crosses = first != side(starts + steps)
    for half in 0.5 ** np.arange(1, _BISECTIONS + 1):
        shares[side(starts + (shares + half) * steps) == first] += half
    holds = np.any([_at(condition, starts + (shares + aside) * steps) for aside in (-_ASIDE, 0.0, _ASIDE)], axis=0)
    return cells[crosses & holds], (starts + shares * steps)[crosses & holds]
