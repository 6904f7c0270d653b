"""The groups that a case adds to its mesh: by conditions, and the sides `xmin` to `zmax`. Everything is collective."""

from functools import partial

import numpy as np

from ..arrays import Array
from ..case.resolved import Boundary, Case, Groups, Selection, TermSpec, Well
from ..errors import InputError
from ..fem.locate import bounds
from ..mesh.distributed import Mesh
from ..mesh.selection import with_cell_group, with_facet_group, with_side
from .lost_fractures import lost_part

SIDES = {
    f"{letter}{end}": (axis, index) for axis, letter in enumerate("xyz") for index, end in enumerate(("min", "max"))
}


def with_regions(case: Case, mesh: Mesh) -> Mesh:
    for selection in case.mesh.selections:
        if selection.kind == "regions":
            _require_new_name(mesh, selection)
            mesh = _succeeded(mesh, with_cell_group(mesh, selection.name, partial(_meets, selection)))
            _require_members(mesh, selection, "cell")
    return mesh


def with_boundaries(case: Case, mesh: Mesh) -> Mesh:
    """Adds interfaces too. A side is added only if the case names it, and the mesh has no group of that name."""
    for selection in case.mesh.selections:
        if selection.kind != "regions":
            _require_new_name(mesh, selection)
            outer = selection.kind == "boundaries"
            mesh = _succeeded(mesh, with_facet_group(mesh, selection.name, partial(_meets, selection), outer))
            _require_members(mesh, selection, "outer facet" if outer else "inner facet")
            is_fracture = not outer and any(selection.name in each.facets for each in case.fractures)
            if is_fracture and (text := lost_part(mesh, selection)):
                case.notices.add(selection.key, text)
    users: list[Boundary | Well | TermSpec] = [*case.boundaries, *case.wells, *case.terms]
    wanted = [(f"{each.key}.on", each.on) for each in users] + [(f"{f.key}on", f.facets) for f in case.fractures]
    for key, names in wanted:
        for name in names:
            if name in SIDES and all((group.name, group.kind) != (name, "facets") for group in mesh.groups):
                mesh = _succeeded(mesh, _with_side(mesh, str(name), key))
    return mesh


def cell_and_facet_tags(mesh: Mesh, on: Groups, key: str) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Of groups that may be of either kind. It does not communicate."""
    tags: dict[str, list[int]] = {"cells": [], "facets": []}
    for name in on:
        kinds = {group.kind for group in mesh.groups if str(name) in (group.name, str(group.number))} & tags.keys()
        if len(kinds) > 1:
            raise InputError(f"{key}.on: {name!r} is a group of cells and one of facets in {mesh.name}. Rename one.")
        kind = kinds.pop() if kinds else "facets"
        tags[kind] += mesh.tags_of(kind, name, f"{key}.on")
    return tuple(tags["cells"]), tuple(tags["facets"])


def _with_side(mesh: Mesh, name: str, key: str) -> Mesh:
    (axis, end), box = SIDES[name], np.array(bounds(mesh))
    widths = box[1] - box[0]
    if axis >= mesh.axes or widths[axis] <= 1e-9 * widths.max():
        raise InputError(f"{key}: {mesh.name} has no extent in {name[0]}, and so no side {name!r}.")
    mesh = with_side(mesh, name, axis, box[end, axis], widths[axis])
    if not mesh.groups[-1].tags:
        raise InputError(
            f"{key}: no facet of {mesh.name} lies in the plane {name[0]} = {box[end, axis]:.10g}, which is {name!r}. "
            "Select a curved or slanted side by a condition in mesh.boundaries."
        )
    return mesh


def _succeeded(old: Mesh, new: Mesh) -> Mesh:
    old.destroy()
    return new


def _meets(selection: Selection, points: Array) -> Array:
    coordinates = dict.fromkeys("xyz", 0.0) | dict(zip("xyz", points.T, strict=False))
    values = np.broadcast_to(selection.condition(**coordinates), len(points))
    if not np.isin(values, (0, 1)).all():
        raise InputError(
            f'{selection.key}: {selection.condition.text!r} is not a condition, such as "x < 2 and y > 1".'
        )
    return values == 1


def _require_new_name(mesh: Mesh, selection: Selection) -> None:
    if any(selection.name in (group.name, str(group.number)) for group in mesh.groups):
        raise InputError(f"{selection.key}: {mesh.name} already has a group {selection.name!r}. Choose another name.")


def _require_members(mesh: Mesh, selection: Selection, member: str) -> None:
    if not mesh.groups[-1].tags:
        extent = " by ".join(f"[{low:.10g}, {high:.10g}]" for low, high in np.transpose(bounds(mesh)))
        raise InputError(
            f"{selection.key}: no {member} has its centre where {selection.condition.text}. Conditions are in metres, "
            f"and {mesh.name} spans {extent}."
        )
