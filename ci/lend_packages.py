"""Link this Python's petsc4py, mpi4py and NumPy, and nothing beside them, into the venv named on the command line."""

import sys
from importlib import import_module
from pathlib import Path

(packages,) = Path(sys.argv[1]).glob("lib/python*/site-packages")
for name in ("petsc4py", "mpi4py", "numpy"):
    folder = Path(import_module(name).__file__).resolve().parent
    for source in (folder, *folder.parent.glob(f"{name}-*-info"), *folder.parent.glob(f"{name}.libs")):
        (packages / source.name).symlink_to(source)
