"""The pore volume that the fluid has, where that is more than a straight line in the pressure.

At a pressure p it is V (F(p) - S F(p0) exp(-c_w (p - p0))). V is the pore volume as given, F the rock's factor on it,
and S the saturation at the initial pressure p0 of water that cannot move, whose compressibility is c_w. With
x = c (p - p_ref), F is 1 + x, or Eclipse's 1 + x + x^2 / 2 about the rock's own reference pressure, times any table.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import CellBatch, Domain
from ..domain.rock import Rock
from ..errors import InputError
from ..fem.quadrature import Quadrature
from ..physics.cell_fluids import CellFluids
from ..physics.factor_table import FactorTable


def is_needed(case: Case) -> bool:
    return any(
        each.reference_pressure or each.water_saturation or each.porosity_factor or each.fluid
        for each in case.materials
    )


class PoreVolume:
    """By storing dof, where the rock's properties are means weighted by pore volume. Nothing here communicates."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case, self._count = case, domain.space.storing
        self._materials = np.zeros(self._count, int)  # where each has one, which is where regions have fluids
        self._sums = np.zeros((6, self._count))
        self._tables: dict[FactorTable, Array] = {}  # the pore volume that each acts on

    def add(self, rock: Rock, batch: CellBatch, quadrature: Quadrature, volumes: Array) -> None:
        """Take in some cells, whose `volumes` are the weights times the porosity."""
        material, fluid = self._case.materials[batch.material], self._case.fluid
        own, water = material.reference_pressure, material.water_saturation
        reference = rock.checked(own, quadrature) if own else fluid.reference_pressure
        saturation = rock.checked(water, quadrature, minimum=0.0, maximum=1 - 1e-9) if water else 0.0
        swelling = (
            rock.checked(material.water_compressibility, quadrature, minimum=0.0)
            if material.water_compressibility
            else 0.0
        )
        compressibility = rock.compressibility(batch, quadrature)
        values = 1.0, compressibility, compressibility * reference, float(bool(own)), saturation, saturation * swelling
        for value, total in zip(values, self._sums, strict=True):
            quadrature.integrate(value, total, volumes)
        if material.fluid:
            self._materials[batch.chunk.dofs[:, 0]] = batch.material
        if material.porosity_factor:
            quadrature.integrate(1.0, self._tables.setdefault(material.porosity_factor, np.zeros(self._count)), volumes)

    def start_at(self, pressure: Array) -> Array:
        """Once all cells are in. Returns the fluid's pore volumes at that initial pressure."""
        self._fluids = CellFluids(self._case.fluid, [each.fluid for each in self._case.materials], self._materials)
        self._given, *sums = self._sums
        self._compressibility, self._offset, self._second_order, water, swelling = sums / self._given
        self._water_compressibility = np.divide(swelling, water, out=np.zeros(self._count), where=water > 0)
        self._start, self._water, self._has_water = pressure, water * self._rock(pressure)[0], water.any()
        if (volumes := self(pressure)[0]).min(initial=1) <= 0:
            raise InputError(
                "medium: the pores are closed at the initial pressure. Check how they follow the pressure."
            )
        return np.asarray(volumes)

    def _rock(self, pressure: Array) -> tuple[Any, Any]:
        x = self._compressibility * pressure - self._offset
        bend = self._second_order * np.maximum(x, -1)  # beyond it the parabola would rise again
        factor, slope = 1 + x + bend * (x - bend / 2), self._compressibility * (1 + bend)
        volumes, by_pressure = self._given, 0.0
        for table, weights in self._tables.items():
            value, rise = table(pressure)
            volumes, by_pressure = volumes + weights * (value - 1), by_pressure + weights * rise
        return volumes * factor, volumes * slope + by_pressure * factor

    def __call__(self, pressure: Array) -> tuple[Any, Any]:
        """The volumes, and their slopes by the pressure."""
        volumes, slopes = self._rock(pressure)
        if not self._has_water:
            return volumes, slopes
        water = self._water * np.exp(self._water_compressibility * (self._start - pressure))
        return volumes - water, slopes + self._water_compressibility * water

    def stored(self, u: Array) -> tuple[Array, Array]:
        """The mass, and its slope by u."""
        cells = self._fluids.at(u)
        (amount, slope), (volumes, by_pressure) = cells.amount, self(cells.pressure[0])
        amount = np.copysign(amount, cells.pressure[0]) if self._case.fluid.vacuum is not None else amount
        return volumes * amount, volumes * slope + by_pressure * cells.pressure[1] * amount
