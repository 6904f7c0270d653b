"""The two methods that are consistent on any cell, for tests that both must pass."""

import pytest

GALERKIN, MIXED = "continuous-galerkin", "raviart-thomas"
each_method_and_degree = pytest.mark.parametrize(("method", "degree"), [(GALERKIN, 1), (GALERKIN, 2), (MIXED, 1)])


def by(method, case):
    """The case, to be solved by that method."""
    return case | {"discretization": case.get("discretization", {}) | {"method": method}}
