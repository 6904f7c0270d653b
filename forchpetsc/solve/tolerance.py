"""The default tolerance of Newton's method: a small share of the error that the mesh and the step make anyway.

With N unknowns of degree k in d dimensions, the mesh's relative error is at least about N^(-(k + 1) / d). The step's is
its local truncation error. Adaptive steps are solved tightly, since their sizes would follow the solver's noise, and
so the number of ranks.
"""

from ..model.operator import Operator

TIGHT = 1e-8
LOOSEST = 1e-5  # it leaves pressures and rates within 1e-4 of a tight solve's
_SHARE = 0.01
# With fewer unknowns than these, a tight solve costs little beside the start of the process.
_LARGE_TRANSIENT, _LARGE_STEADY = 10_000, 100_000


def is_worth_loosening(operator: Operator) -> bool:
    case = operator.case
    is_large = operator.unknowns.total > (_LARGE_STEADY if case.time.steady else _LARGE_TRANSIENT)
    return is_large and case.tolerance is None and case.time.tolerance is None


def loosened(operator: Operator, step_error: float) -> float:
    """`step_error` is relative to the variation of the potential."""
    mesh = operator.domain.mesh
    mesh_error = operator.unknowns.total ** (-(mesh.degree + 1) / mesh.dimension)
    return min(max(_SHARE * mesh_error, _SHARE * step_error, TIGHT), LOOSEST)
