"""The calls that petsc4py lacks, made on the C library."""

import ctypes

import numpy as np
from petsc4py import PETSc

from .arrays import Array

LIBRARY = ctypes.CDLL(PETSc.__file__)
_INT = np.ctypeslib.as_ctypes_type(PETSc.IntType)


def _call(function: str, plex: PETSc.DMPlex, *arguments: object) -> None:
    if status := getattr(LIBRARY, function)(ctypes.c_void_p(plex.handle), *arguments):
        raise PETSc.Error(status)


def create_from_dag(plex: PETSc.DMPlex, cone_sizes: Array, cones: Array, coordinates: Array) -> None:
    """Give an empty DMPlex its cells and vertices. Unlike `createFromCellList`, it takes mixed shapes on any rank."""
    counts = [len(coordinates), len(cone_sizes)]
    integers = (counts, np.pad(cone_sizes, (0, len(coordinates))), cones, np.zeros(len(cones), PETSc.IntType))
    arrays = [np.ascontiguousarray(each, PETSc.IntType) for each in integers]
    arrays.append(np.ascontiguousarray(coordinates, PETSc.ScalarType))
    _call("DMPlexCreateFromDAG", plex, _INT(1), *(ctypes.c_void_p(array.ctypes.data) for array in arrays))


def get_cones(plex: PETSc.DMPlex, length: int) -> Array:
    """The cones of all points, end to end. It is a view of the DMPlex's own memory."""
    address = ctypes.POINTER(_INT)()
    _call("DMPlexGetCones", plex, ctypes.byref(address))
    return np.ctypeslib.as_array(address, (length,)) if length else np.empty(0, PETSc.IntType)


def is_periodic(plex: PETSc.DMPlex) -> bool:
    """Whether it has periods, or else coordinates for each cell, as the periodic meshes that PETSc reads do."""
    lengths, localized = ctypes.c_void_p(), ctypes.c_int(0)
    _call("DMGetPeriodicity", plex, None, None, ctypes.byref(lengths))
    _call("DMGetCoordinatesLocalizedLocal", plex, ctypes.byref(localized))
    return bool(lengths or localized)
