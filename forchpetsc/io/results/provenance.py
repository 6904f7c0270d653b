"""The versions of the software that made a result."""

import platform
import sys
from importlib import metadata

# By distribution, the module that it installs.
_LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba",
    "mpi4py": "mpi4py",
    "petsc4py": "petsc4py",
    "fenics-basix": "basix",
    "h5py": "h5py",
    "gmsh": "gmsh",
    "vtk": "vtk",
    "pint": "pint",
    "pydantic": "pydantic",
    "pluggy": "pluggy",
}


def versions() -> dict[str, str | None]:
    """By name, each version, or None where it cannot be told. Imports nothing but mpi4py."""
    from mpi4py import MPI

    found = {
        "forchpetsc": _version("forchpetsc", "forchpetsc"),
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "mpi": " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split()),
    }
    if petsc := sys.modules.get("petsc4py.PETSc"):
        found["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    return found | {name: _version(name, module) for name, module in _LIBRARIES.items()}


def _version(distribution: str, module: str) -> str | None:
    # A loaded module knows best, and a system package may have no metadata.
    if isinstance(loaded := getattr(sys.modules.get(module), "__version__", None), str):
        return loaded
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None
