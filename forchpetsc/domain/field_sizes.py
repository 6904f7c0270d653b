"""Diagnostics about permeabilities that come from a file or the mesh with no unit."""

import numpy as np

from ..case.fields import CellData, FileField
from ..case.plausibility import doubt_of_size
from ..case.resolved import Case
from ..mesh.distributed import Mesh
from ..parallel import collective_errors
from .inactive import cell_query


def note_field_sizes(case: Case, mesh: Mesh) -> None:
    """Add a notice to the case for each field whose geometric mean no rock has. Collective, before refinement."""
    fields = {each.key: each for material in case.materials for each in material.permeability}
    for key, field in fields.items():
        if key not in case.unitless_fields or not isinstance(field, FileField | CellData):
            continue
        with collective_errors(mesh.comm):
            ids = np.concatenate([block.ids for block in mesh.blocks])
            data = {name: np.concatenate([block.data[name] for block in mesh.blocks]) for name in mesh.blocks[0].data}
            values = field.on(cell_query(mesh, ids, data)) / field.factor
            values = values[np.concatenate([mesh.owns(block) for block in mesh.blocks])]
            logarithms = np.log(values[np.isfinite(values) & (values > 0)])
        total, count = mesh.comm.allreduce(np.array([logarithms.sum(), len(logarithms)]))
        typical = float(f"{np.exp(total / count):.2g}") if count else 0.0
        if doubt := doubt_of_size(key, typical, None, case.unitless_fields[key], "liquid"):
            case.notices.add(key, f"its typical value of {doubt} Give the field its `unit`.")
