"""Whether a case with an exact solution converges as degree 1 should."""

from collections.abc import Mapping
from math import log2
from typing import Any

from mpi4py import MPI

from ..errors import ForchpetscError
from ..job.run import run

_LEAST_RATES = {"density": 1.7, "momentum": 0.85}  # in theory, 2 and 1
_EXACT = 1e-8  # of the field's size


def require_convergence(
    what: str, case: Mapping[str, Any], plugin: type, dimension: int, sizes: Mapping[str, float]
) -> None:
    """Solve on two boxes, with time steps in proportion to the cells' size. Each rank does so alone."""
    errors = []
    for cells in (6, 12) if dimension == 3 else (16, 32):
        settings = {"mesh.box": [cells] * dimension, "time.steps": cells // 2, "time.scheme": "bdf2"}
        try:
            errors.append(run(case, settings=settings, plugins=[plugin], comm=MPI.COMM_SELF).summary["errors"])
        except ForchpetscError as error:
            raise AssertionError(f"{what} cannot be solved on a box of {cells} cells a side: {error}") from None
    for name, least in _LEAST_RATES.items():
        coarse, fine = (each[name] for each in errors)
        if not (fine <= _EXACT * sizes[name] or fine <= coarse / 2**least):
            raise AssertionError(
                f"With {what}, halving the cells takes the {name}'s error from {coarse:.3g} to {fine:.3g}: "
                f"a rate of {log2(coarse / fine):.2f}, where at least {least} is due."
            )
