"""The methods by name."""

from ..case.resolved import Case
from ..errors import InputError
from ..mesh.distributed import Mesh
from .base import Discretization
from .lagrange.method import ContinuousGalerkin
from .mixed.method import RaviartThomas
from .two_point.method import TwoPoint

METHODS: dict[str, type[Discretization]] = {
    "continuous-galerkin": ContinuousGalerkin,
    "raviart-thomas": RaviartThomas,
    "two-point": TwoPoint,
}


def discretize(case: Case, mesh: Mesh) -> Discretization:
    """By the case's method, or by Raviart-Thomas if the mesh needs it and the case names none. Collective."""
    if case.layers:
        from .two_point.layers.method import LayeredTwoPoint

        return LayeredTwoPoint(case, mesh)
    method = METHODS[case.method]
    if mesh.listed_faces is None or method is not ContinuousGalerkin:
        return method(case, mesh)
    for key, value in case.document.get("discretization", {}).items():
        if (key, value) != ("degree", 1):
            raise InputError(
                f"discretization.{key}: the cells of {mesh.name} do not meet facet to facet, so it takes only "
                '"raviart-thomas" or "two-point", at degree 1. Remove the key.'
            )
    return (TwoPoint if case.aquifer else RaviartThomas)(case, mesh)
