"""Point the venv named on the command line at the compiled packages that this Python sees."""

import sys
from importlib.util import find_spec
from pathlib import Path

specs = [find_spec(name) for name in ("petsc4py", "mpi4py", "numpy")]
folders = dict.fromkeys(Path(spec.origin).parents[1].resolve() for spec in specs if spec and spec.origin)
(packages,) = Path(sys.argv[1]).glob("lib/python*/site-packages")
(packages / "borrowed-stack.pth").write_text("".join(f"{folder}\n" for folder in folders if folder != packages))
