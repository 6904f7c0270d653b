"""The PetscSection that lays the degrees of freedom on a DMPlex's points.

PETSc sets a section one point at a time, so a compiled loop makes those calls.
"""

import ctypes
from typing import Any

import numpy as np
from mpi4py import MPI
from numba import types
from numba.extending import intrinsic
from petsc4py import PETSc

from ..arrays import Array
from ..compiled import kernel
from ..petsc_c import LIBRARY


def set_section(plex: PETSc.DMPlex, anchors: Array, is_free: Array, chart_end: int | None = None) -> None:
    """Each of this rank's own dofs lies on the point that `anchors` gives, and is constrained unless it `is_free`.

    The DMPlex's global vectors then hold the free dofs in the order of their points. The section covers the points up
    to `chart_end`, or all. Collective.
    """
    points = plex.getChart()[1]
    counts = np.bincount(anchors, minlength=points).astype(np.int32)
    constrained = np.bincount(anchors[~is_free], minlength=points).astype(np.int32)
    if plex.getComm().size > 1:
        forest = plex.getPointSF()
        for values in (counts, constrained):
            owners = values.copy()
            forest.bcastBegin(MPI.INT, owners, values, MPI.REPLACE)
            forest.bcastEnd(MPI.INT, owners, values, MPI.REPLACE)
    section = PETSc.Section().create(plex.getComm())
    section.setNumFields(1)
    section.setFieldName(0, "potential")
    section.setChart(0, points if chart_end is None else chart_end)
    carrying, bound = np.flatnonzero(counts), np.flatnonzero(constrained)
    _set(section, "Dof", carrying, counts[carrying])
    _set(section, "ConstraintDof", bound, constrained[bound])
    section.setUp()
    # A point's constrained dofs are its last ones.
    indices = np.arange(counts.max(initial=0), dtype=PETSc.IntType)
    first = (counts[bound] - constrained[bound]).astype(np.int64)
    _set(section, "ConstraintIndices", bound, indices.ctypes.data + indices.itemsize * first)
    (plex.setLocalSection if hasattr(plex, "setLocalSection") else plex.setSection)(section)  # renamed after 3.18
    section.destroy()


def _set(section: PETSc.Section, what: str, points: Array, values: Array) -> None:
    """Call PetscSectionSet`what`, and its twin for the one field, at each point."""
    values = values.astype(np.int64)
    whole, of_field = (
        ctypes.cast(getattr(LIBRARY, f"PetscSectionSet{kind}{what}"), ctypes.c_void_p).value for kind in ("", "Field")
    )
    if status := _set_each(whole, of_field, section.handle, points, values):
        raise PETSc.Error(status)


@kernel
def _set_each(whole: int, of_field: int, section: int, points: Array, values: Array) -> int:
    for k in range(len(points)):
        status = _call(whole, section, points[k], values[k], 0) or _call(of_field, section, points[k], 0, values[k])
        if status:
            return status
    return 0


def _typed_call(_: Any, address: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Call the C function at an address. Its up to four integers or pointers each travel in a 64-bit register."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        kind = ir.FunctionType(ir.IntType(32), [ir.IntType(64)] * 4)
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.int32(*[types.int64] * 5), generate


_call: Any = intrinsic(_typed_call)
