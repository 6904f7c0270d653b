"""A fracture's own keys: its aperture, and the permeability that follows from it."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Array
from ..errors import InputError, suggestion
from ..mesh.parts import FACET_DATA
from . import schema
from .fields import CellData, FileField
from .reader import Measure, Reader
from .values import CellQuery, Property, derive

# These describe the rock's permeability, so a fracture does not inherit them.
NOT_INHERITED = (
    "permeability_multiplier",
    "relative_permeability",
    "pore_volume_multiplier",
    "permeability",
    "conductivity",
    "axes",
    "permeability_factor",
)


def resolve_aperture(table: schema.Fracture, prefix: str, reader: Reader) -> Property:
    return reader.property(table.aperture, f"{prefix}aperture", Measure("m", positive=True))


def implied_permeability(table: schema.Fracture, prefix: str, aperture: Property, reader: Reader) -> Property | None:
    """That of its conductivity, or else of the cubic law. None if its medium has one."""
    if table.medium and (table.medium.permeability is not None or table.medium.conductivity is not None):
        if table.conductivity is not None:
            raise InputError(f"{prefix}conductivity: {prefix}medium gives the permeability too. Remove one of them.")
        return None
    if table.conductivity is None:
        return derive(f"{prefix}aperture", _cubic_law, aperture)
    key = f"{prefix}conductivity"
    if not reader.physical:
        raise InputError(f"{key}: a case without [fluid] is scaled and has none. Give the fracture its own law.")
    return derive(key, _quotient, reader.property(table.conductivity, key, Measure("m^3", positive=True)), aperture)


def _cubic_law(aperture: Any) -> Any:
    return aperture**2 / 12


def _quotient(conductivity: Any, aperture: Any) -> Any:
    return conductivity / aperture


class FractureReader(Reader):
    """Reads cell data for the keys of a fracture from the mesh file's facets, where other keys have its cells'."""

    def __init__(self, reader: Reader) -> None:
        vars(self).update(vars(reader))

    def property(self, raw: Any, key: str, measure: Measure) -> Property:
        found = super().property(raw, key, measure)
        if not key.startswith("fracture."):
            return found
        if isinstance(found, FileField):
            raise InputError(
                f"{key}: a file has a value for each cell of the rock, and none for a fracture. Give a value, an "
                "expression, or `cell_data` that the mesh file has on the fracture's elements."
            )
        return OnFacets(key, found.name, found.factor) if isinstance(found, CellData) else found


@dataclass(frozen=True)
class OnFacets(Property):
    """An array that the mesh file has on the elements of a fracture."""

    name: str
    factor: float

    def on(self, cells: CellQuery) -> Array:
        if FACET_DATA + self.name not in cells.data:
            known = [name.removeprefix(FACET_DATA) for name in cells.data if name.startswith(FACET_DATA)]
            raise InputError(
                f"{self.key}: the mesh has no cell data {self.name!r} on its facets. {suggestion(self.name, known)}"
            )
        return cells.data[FACET_DATA + self.name] * self.factor
