"""The cells that the rock's data take out of the mesh: those of zero ACTNUM, permeability or porosity."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod

import numpy as np

from ..arrays import Array
from ..case.fields import CellData, FileField, KeywordField
from ..case.resolved import Case, Material
from ..case.values import CellQuery, Derived, Property
from ..errors import InputError
from ..mesh.distributed import Mesh
from ..mesh.parts import FILE_INDEX, Origin
from ..mesh.removal import without_cells
from ..parallel import collective_errors
from .bedding import is_corner_point, seal_faces

_APPLIED_BY_GRID_ONLY = "Only a corner-point grid applies such keywords, and only those of the file in mesh.file."


def cell_query(mesh: Mesh, ids: Array, data: dict[str, Array], points: Array | None = None) -> CellQuery:
    """Where the cells of those `ids` and `data` stand in a file of cell values."""
    points = np.empty((3, 0)) if points is None else points
    if origin := mesh.origin:
        return CellQuery(points, data[FILE_INDEX].astype(np.int64), origin.total, origin.box, data, grid=origin.grid)
    # A brick of a box is cut into several simplices, and a file has one value a brick.
    total = prod(mesh.box) if mesh.box else mesh.cell_count >> mesh.dimension * mesh.refinements
    return CellQuery(points, ids // (mesh.cell_count // total), total, mesh.box, data)


def without_inactive_cells(case: Case, mesh: Mesh) -> Mesh:
    """The mesh itself if all its cells are active, and otherwise a new one in its place. Collective.

    On a corner-point grid, a cell that is impermeable along some axes only stays, and those of its faces are sealed.
    """
    fields = [each for material in case.materials for each in _cell_fields(material)]
    for each in fields:
        if isinstance(each, KeywordField):
            each.forget()
    if case.mesh.radial or not fields:
        return mesh
    with collective_errors(mesh.comm):
        ids = np.concatenate([block.ids for block in mesh.blocks])
        data = {name: np.concatenate([block.data[name] for block in mesh.blocks]) for name in mesh.blocks[0].data}
        cells, materials = cell_query(mesh, ids, data), _materials(case, mesh)
        inactive, impermeable = np.zeros(len(ids), bool), np.zeros((len(ids), 3), bool)
        for index, material in enumerate(case.materials):
            if (rows := materials == index).any():
                own_data = {name: values[rows] for name, values in data.items()}
                own = replace(cells, ids=cells.ids[rows], data=own_data)
                inactive[rows], impermeable[rows] = _inactive(material, own)
        mesh.notices = [*mesh.notices, *_unapplied(fields, mesh)]
    if is_corner_point(mesh):
        seal_faces(mesh, impermeable & ~inactive[:, None])
    ends = np.cumsum([len(block.ids) for block in mesh.blocks])[:-1]
    count = mesh.comm.allreduce(int((inactive & np.concatenate([mesh.owns(block) for block in mesh.blocks])).sum()))
    if not count:
        return mesh
    if count == mesh.cell_count:
        raise InputError(
            f"medium: every cell of {mesh.name} has zero ACTNUM, permeability or porosity. Check the files."
        )
    share = f"{count} of {mesh.cell_count} cells"
    mesh.notices.append(f"{share} have zero ACTNUM, permeability or porosity, and are left out of the mesh.")
    mesh.origin = mesh.origin or Origin(cells.total, box=cells.box)
    for block, places in zip(mesh.blocks, np.split(cells.ids, ends), strict=True):
        block.data[FILE_INDEX] = places
    remaining = without_cells(mesh, np.split(inactive, ends))
    mesh.destroy()
    return remaining


def _cell_fields(material: Material) -> Iterator[FileField | CellData]:
    waiting = [material.porosity, *material.permeability, material.compressibility, *material.parameters.values()]
    while waiting:
        each = waiting.pop()
        if isinstance(each, Derived):
            waiting += each.inputs
        elif isinstance(each, FileField | CellData):
            yield each


def _materials(case: Case, mesh: Mesh) -> Array:
    """The index of each cell's material."""
    tags = np.concatenate([block.tags for block in mesh.blocks])
    materials = np.zeros(len(tags), int)
    for index, material in enumerate(case.materials):
        for on in material.on:
            materials[np.isin(tags, mesh.tags_of("cells", on, f"{material.key}on"))] = index
    return materials


def _inactive(material: Material, cells: CellQuery) -> tuple[Array, Array]:
    """Which cells are inactive, and which are impermeable along each of three axes."""

    def is_zero(wanted: Property) -> Array:
        return wanted.on(cells) == 0 if isinstance(wanted, FileField | CellData) else np.zeros(len(cells.ids), bool)

    by_axis = [is_zero(each) for each in material.permeability] or [np.zeros(len(cells.ids), bool)]
    impermeable = np.column_stack((3 * by_axis)[:3])
    inactive = is_zero(material.porosity) | impermeable.all(axis=1)
    for field in {each.path: each for each in _cell_fields(material) if isinstance(each, KeywordField)}.values():
        inactive |= field.inactive(cells)
    return inactive, impermeable


def _unapplied(fields: list[FileField | CellData], mesh: Mesh) -> Iterator[str]:
    """Notices of the keywords in property files that would change the flow in Eclipse."""
    of_grid = mesh.origin.keywords if mesh.origin else ()
    for path, field in {each.path: each for each in fields if isinstance(each, KeywordField)}.items():
        if names := [name for name in field.outline.flow_keywords if name not in of_grid]:
            yield f"Not applied from {path}: {', '.join(names)}. {_APPLIED_BY_GRID_ONLY}"
