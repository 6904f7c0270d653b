"""Problems with a known density, from which the source, boundary flux and initial data follow for any law."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .differences import central_difference
from .expressions import Expression
from .law import Law
from .parameters import Parametrised

_STEP = 2.0**-11


class Problem(Parametrised):
    """An exact solution of the scaled system. Everywhere, `points` has the shape (3, ...).

    A subclass sets `name`, declares each `Parameter`, and gives the density in one of two ways:

    - `exact`, an expression in x, y, z, t and the numeric parameters. It may itself be a text parameter, or a mapping
      from the dimension to an expression.
    - The method `density`. `gradient` and `rate` then come from fourth-order differences unless they are written too.

    Attributes:
        length_scale, time_scale: The distance and time over which `density` varies. They size the differences.
    """

    exact: Any = None
    length_scale: ClassVar[float] = 1.0
    time_scale: ClassVar[float] = 1.0
    _reserved = frozenset({"density", "gradient", "rate", "momentum", "source", "flux", "x", "y", "z", "t"})

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._constants = {name: value for name, value in self._values().items() if isinstance(value, float)}
        self._derive(max(self.exact) if isinstance(self.exact, Mapping) else 3)

    def in_dimension(self, dimension: int) -> Self:
        """The problem on a mesh of this dimension. Until this is called, `exact` is that of the highest one."""
        problem = copy.copy(self)
        problem._derive(dimension)
        return problem

    def _derive(self, dimension: int) -> None:
        """Parse `exact`, and take its derivatives by x, y, z and t."""
        self._expressions: dict[str, Expression] = {}
        if type(self).density is not Problem.density:
            return
        exact = self.exact
        if exact is None:
            raise InputError(f"the problem {self._title()} has neither `exact` nor a `density` method.")
        if isinstance(exact, Mapping):
            if dimension not in exact:
                known = " and ".join(f"{each}D" for each in sorted(exact))
                raise InputError(f"the problem {self._title()} is defined in {known}, but the mesh is {dimension}D.")
            exact = exact[dimension]
        try:
            density = exact if isinstance(exact, Expression) else Expression(exact, (*"xyzt", *self._constants))
            self._expressions = {"": density} | {name: density.derivative(name) for name in "xyzt"}
        except InputError as error:
            raise InputError(f"exact: {error}") from None

    def _evaluate(self, expression: Expression, points: Array, t: float) -> Any:
        return expression(x=points[0], y=points[1], z=points[2], t=t, **self._constants)

    def density(self, points: Array, t: float) -> Any:
        """The density: an array, or a float if it is uniform."""
        return self._evaluate(self._expressions[""], points, t)

    def gradient(self, points: Array, t: float) -> Sequence[Any]:
        """The three components of the density's gradient, each an array or a float."""
        if self._expressions:
            return [self._evaluate(self._expressions[axis], points, t) for axis in "xyz"]
        return [self._difference(lambda moved: self.density(moved, t), points, axis) for axis in range(3)]

    def rate(self, points: Array, t: float) -> Any:
        """The density's derivative in time."""
        if self._expressions:
            return self._evaluate(self._expressions["t"], points, t)
        return central_difference(lambda shift: self.density(points, t + shift), _STEP * self.time_scale)

    def _separated_rate(self) -> tuple[Callable[[float], float], Callable[[Array], Any]] | None:
        """If `rate` is a function of the time times one of the points: those two."""
        pair = self._expressions["t"]._separated("t") if self._expressions and type(self).rate is Problem.rate else None
        if pair is None:
            return None
        return lambda t: pair[0](t=t), lambda points: self._evaluate(pair[1], points, 0.0)

    def momentum(self, law: Law, points: Array, t: float, dimension: int) -> Array:
        """m = -K grad(rho), of shape (dimension, ...)."""
        gradient = self.in_dimension(dimension)._gradient_array(points, t)[:dimension]
        return -law.K(np.linalg.norm(gradient, axis=0)) * gradient

    def flux(self, law: Law, points: Array, normals: Any, t: float) -> Array:
        """The outward mass flux m.n. The unit `normals` are (dimension, ...), or one vector for all points."""
        momentum = self.momentum(law, points, t, len(normals))
        return np.sum([component * normal for component, normal in zip(momentum, normals, strict=True)], axis=0)

    def source(self, law: Law, porosity: Any, points: Array, t: float, dimension: int) -> Array:
        """f = porosity rho_t + div m, for a law whose parameters are uniform near each point."""
        problem = self.in_dimension(dimension)
        gradient = problem._gradient_array(points, t)[:dimension]
        hessian = np.array([problem._hessian_row(points, t, axis)[:dimension] for axis in range(dimension)])
        xi = np.linalg.norm(gradient, axis=0)
        K, D = law.conductances(xi)
        direction = gradient / np.where(xi > 0, xi, 1.0)
        along = np.einsum("i...,ij...,j...->...", direction, hessian, direction)
        return porosity * problem.rate(points, t) - K * np.trace(hessian) - (D - K) * along

    def _gradient_array(self, points: Array, t: float) -> Array:
        return _stack(self.gradient(points, t), points)

    def _hessian_row(self, points: Array, t: float, axis: int) -> Array:
        if not self._expressions:
            return self._difference(lambda moved: self._gradient_array(moved, t), points, axis)
        slope = self._expressions["xyz"[axis]]
        return _stack([self._evaluate(slope.derivative(name), points, t) for name in "xyz"], points)

    def _difference(self, function: Any, points: Array, axis: int) -> Any:
        def shifted(shift: float) -> Any:
            moved = np.array(points, dtype=float)
            moved[axis] += shift
            return function(moved)

        return central_difference(shifted, _STEP * self.length_scale)


def _stack(components: Sequence[Any], points: Array) -> Array:
    return np.array([np.broadcast_to(component, np.shape(points[0])) for component in components], dtype=float)
