"""A case's values at points of its domain, refused where they make no sense."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..case.values import Value
from .rock import bad_value


def evaluated(value: Value, points: Array, t: float, least: float | None = None) -> Any:
    values = value.at(points, t)
    if not np.all(good := np.isfinite(values) if least is None else np.isfinite(values) & (values > least)):
        demand = "finite" if least is None else "finite and positive"
        raise bad_value(f"{value.key}, at t = {t:g},", values, good, points, demand)
    return values


def potential_of(case: Case, value: Value, points: Array, t: float) -> Any:
    return case.fluid.potential(evaluated(value, points, t, None if case.fluid.vacuum is None else 0.0))
