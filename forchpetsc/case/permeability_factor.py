"""The forms of `medium.permeability_factor`."""

from itertools import pairwise
from typing import Any

from ..errors import InputError, about
from ..physics.expressions import Expression
from ..physics.factor_table import FactorTable
from ..physics.fluids import Fluid
from ..physics.permeability_factor import PermeabilityFactor
from .forms import FactorForm, FactorTableForm
from .reader import Measure, Reader


def resolve_factor(raw: Any, key: str, reader: Reader, fluid: Fluid) -> PermeabilityFactor | None:
    """None for a plain 1, by which a region does without the factor of [medium]."""
    if isinstance(raw, FactorTableForm):
        return PermeabilityFactor(key, resolve_table(raw, key, reader), fluid)
    text = _text_of(raw, key, reader, fluid) if isinstance(raw, FactorForm) else str(raw)
    with about(key):
        expression = Expression(text, variables=("p",))
        expression.derivative("p")
    is_number = not expression.variables and not isinstance(raw, FactorForm)
    if is_number and reader.number(float(expression()), key, Measure("1", positive=True)) == 1:
        return None
    return PermeabilityFactor(key, expression, fluid)


def resolve_table(form: FactorTableForm, key: str, reader: Reader) -> FactorTable:
    pressures = reader.numbers(form.pressures, f"{key}.pressures", Measure("Pa"))
    if len(pressures) != len(form.factors) or any(high <= low for low, high in pairwise(pressures)):
        raise InputError(f"{key}: give rising `pressures`, and one of the `factors` for each.")
    return FactorTable(pressures, tuple(form.factors))


def _text_of(form: FactorForm, key: str, reader: Reader, fluid: Fluid) -> str:
    factors = ["1"]
    if form.slip is not None:
        if fluid.vacuum is None:
            raise InputError(f"{key}.slip: only a gas slips at the pores' walls. Remove it.")
        factors.append(f"(1 + {reader.number(form.slip, f'{key}.slip', Measure('Pa', minimum=0))!r} / p)")
    if (form.modulus is None) != (form.reference_pressure is None):
        raise InputError(f"{key}: give both `modulus` and the `reference_pressure` at which the permeability holds.")
    if form.modulus is not None and form.reference_pressure is not None:
        modulus = reader.number(form.modulus, f"{key}.modulus", Measure("1/Pa", minimum=0))
        pressure = reader.number(form.reference_pressure, f"{key}.reference_pressure", Measure("Pa"))
        factors.append(f"exp({modulus!r} * (p - {pressure!r}))")
    return " * ".join(factors)
