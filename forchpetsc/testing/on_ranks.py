"""What `check_writer` starts on each rank. Its arguments: the module, its file, the class and the folder."""

import importlib
import runpy
import sys
from pathlib import Path

from mpi4py import MPI

from .series import write_series


def main(module: str, source: str, name: str, folder: str) -> None:
    if MPI.COMM_WORLD.size == 1:
        sys.exit("This mpiexec belongs to another MPI than mpi4py does.")
    try:
        members = runpy.run_path(source) if module == "__main__" else vars(importlib.import_module(module))
    except ModuleNotFoundError:  # a file that was loaded by its path
        members = runpy.run_path(source)
    write_series(members[name], Path(folder), MPI.COMM_WORLD)


if __name__ == "__main__":
    main(*sys.argv[1:])
