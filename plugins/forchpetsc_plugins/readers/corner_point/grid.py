"""A corner-point grid as its file gives it."""

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import Box, CellArrays, Outline, Shape, cell_text, shape_text
from forchpetsc.memory import memory_limit

_METRES = {"METRES": 1.0, "METERS": 1.0, "M": 1.0, "FEET": 0.3048, "FT": 0.3048, "CM": 0.01}
_BARREL, _CP_PER_DAY = 0.158987294928, 1e-3 / 86400
SYSTEMS = {
    "METRIC": (1.0, 1.0, _CP_PER_DAY / 1e5),
    "PVT-M": (1.0, 1.0, _CP_PER_DAY / 101325),
    "FIELD": (0.3048, _BARREL, _CP_PER_DAY * _BARREL / 6894.757293168),
    "LAB": (0.01, 1e-6, 24 * _CP_PER_DAY * 1e-6 / 101325),
}
_BYTES_A_CELL = 600  # less than reading takes


@dataclass(frozen=True)
class RegionMultiplier:
    """A record of MULTREGT."""

    array: str  # the keyword that numbers the regions
    regions: tuple[int, int]  # a negative one stands for every other
    factor: float
    axes: str  # some of XYZ
    connections: str  # ALL, or NNC or NONNC for only those between cells that are not, or are, neighbours by index


@dataclass(frozen=True)
class Pinch:
    """The items of PINCH. Lengths are in the grid's unit."""

    thickness: float  # of the thickest inactive cell that is bridged
    across_minpv: bool  # GAP: the cells that MINPV removes are bridged however thick they are
    widest_gap: float
    in_series: bool  # ALL as the fourth item: the cells between add their resistance
    least_multiplier: bool  # ALL as the fifth: the least MULTZ between holds, and not the upper cell's


class Units(NamedTuple):
    """Those of a deck, in SI."""

    length: float
    volume: float  # in the reservoir
    transmissibility: float  # m^3


@dataclass
class Grid:
    """Lengths are in the file's unit, and depths grow downward. Cell arrays run with I fastest, then J, then K."""

    shape: Shape
    coord: Array  # (NJ + 1, NI + 1, 2, 3): two points on each pillar
    zcorn: Array  # (NK, 2, NJ, 2, NI, 2): the depths of each cell's corners
    arrays: dict[str, Array] = field(default_factory=dict)
    unit: float | None = None  # metres in one length unit, if the file states it
    map_axes: Array | None = None  # (3, 2): a point on the y axis, the origin, and a point on the x axis
    map_unit: float | None = None
    fault_multipliers: dict[str, Array] = field(default_factory=dict)  # named as MULTX and the like are
    region_multipliers: list[RegionMultiplier] = field(default_factory=list)
    faults: dict[str, list[tuple[int, bool, Box]]] = field(
        default_factory=dict
    )  # the axis, whether it is X-, the cells
    outline: Outline | None = None  # of the deck, if it came from one
    units: Units = field(default_factory=lambda: Units(*SYSTEMS["METRIC"]))
    is_block_centred: bool = False
    pinch: Pinch | None = None
    least_pore_volumes: Array | float = 0.0  # in the deck's unit
    pore_volumes: Array | None = None  # in the deck's unit, if it edits them
    depths: Array | None = None  # of the cells' centres in metres, likewise
    connections: Array | None = None  # (pairs, 2): the cells that an EGRID file lists as non-neighbour connections
    keywords: tuple[str, ...] = ()  # those that bear on the flow
    applied: frozenset[str] = frozenset()  # of the deck's
    notices: list[str] = field(default_factory=list)

    @property
    def total(self) -> int:
        return prod(self.shape)

    def array(self, name: str, default: float = 1.0) -> Array:
        return self.arrays[name] if name in self.arrays else np.broadcast_to(default, self.total)

    def multiplier(self, name: str) -> Array:
        return self.array(name) * self.fault_multipliers.get(name, 1.0)

    def permeability(self, axis: int) -> Array:
        """In millidarcies. As in OPM, PERMX stands in for one that is missing."""
        return self.arrays.get(f"PERM{'XYZ'[axis]}", self.array("PERMX", np.nan))

    def edited(self, computed: dict[str, Array]) -> dict[str, Array]:
        """Arrays that follow from the others, such as PORV or TRANX, after the deck's edits."""
        assert self.outline is not None
        arrays = CellArrays(self.outline, computed, np.arange(self.total), self.total, self.shape, computed)
        return {name: arrays[name] for name in computed}

    def first_of(self, places: Array) -> str:
        """The first of some cells by its indices, and how many more there are."""
        more = f" (and {len(places) - 1} more)" if len(places) > 1 else ""
        return cell_text(int(places.min()), self.shape) + more


def metres_in(unit: str, keyword: str) -> float:
    if unit not in _METRES:
        raise InputError(f"{keyword} names the unit {unit!r}. Choose from: METRES, FEET, CM")
    return _METRES[unit]


def require_memory(shape: Shape) -> None:
    needed, limit = prod(shape) * _BYTES_A_CELL, memory_limit()
    if needed > limit:
        raise InputError(
            f"its {shape_text(shape)} cells need over {needed / 1e9:.3g} GB on the rank that reads it, which has "
            f"{limit / 1e9:.3g} GB. Run `forchpetsc mesh convert` on a larger machine"
        )


def corner_point_grid(shape: Shape, coord: Array, zcorn: Array) -> Grid:
    ni, nj, nk = shape
    for name, values, count in (("COORD", coord, 6 * (ni + 1) * (nj + 1)), ("ZCORN", zcorn, 8 * ni * nj * nk)):
        if values.size != count:
            raise InputError(
                f"{name} holds {values.size} values, but {shape_text(shape)} cells need {count}. Export the grid again"
            )
        if not np.isfinite(values).all():
            raise InputError(f"{name} has a value that is defaulted or not finite. Export the grid again")
    return Grid(shape, coord.astype(float).reshape(nj + 1, ni + 1, 2, 3), zcorn.reshape(nk, 2, nj, 2, ni, 2))
