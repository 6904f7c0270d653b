"""A well's connections to cells, from COMPDAT, and their D-factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log, pi, sqrt
from typing import Any

from forchpetsc import InputError
from forchpetsc.io.eclipse.arrays import shape_text
from forchpetsc.io.eclipse.keywords import Record

from .source import Deck, choice, optional
from .units import CENTIPOISE, MILLIDARCY

Cell = tuple[int, int, int]
_DEFAULT_DIAMETER = 0.3048  # m
_AIR = 1.225  # kg/m^3, in WDFACCOR's specific gravity
_PEACEMAN = 0.28


@dataclass(frozen=True)
class Connection:
    """In SI. `keys` are those of the case, which leave to it what COMPDAT defaults; the rest is worked out."""

    keys: dict[str, Any]
    cell: int  # among the active cells
    is_open: bool
    number: int  # of its completion
    factor: float
    kh: float
    permeability: float
    d_factor: float  # as in COMPDAT: a negative one is the connection's own, and a positive one the well's
    multiplier: float = 1.0


def read_connections(deck: Deck, record: Record, head: tuple[int, int]) -> Iterator[tuple[Cell, Connection | None]]:
    """None for a cell that is inactive or tight, which Eclipse passes over too."""
    i, j = (record.integer(index + 1, 0) or head[index] for index in range(2))
    top, bottom, (ni, nj, nk) = record.integer(3), record.integer(4), deck.grid.shape
    if not (1 <= i <= ni and 1 <= j <= nj and 1 <= top <= bottom <= nk):
        raise InputError(
            f"{record.where}: the cells {i} {j} {top} to {bottom} do not lie in the grid of "
            f"{shape_text(deck.grid.shape)} cells. Give I, J and two rising layers, counted from 1."
        )
    for k in range(top, bottom + 1):
        cell = int(deck.grid.cell_at[i - 1 + ni * (j - 1 + nj * (k - 1))])
        yield (i, j, k), _connection(deck, record, (i, j, k), cell) if cell >= 0 else None


def _connection(deck: Deck, record: Record, indices: Cell, cell: int) -> Connection | None:
    units, arrays = deck.units, deck.grid.arrays
    if record.integer(6, 0) not in (0, arrays["SATNUM"][cell] if "SATNUM" in arrays else 1) and len(deck.phases) > 1:
        raise InputError(
            f"{record.where}: item 7, a saturation table other than the cell's, is not applied. Default it."
        )
    axis = "XYZ".index(choice(record, 12, ("X", "Y", "Z"), "Z"))
    radius, skin = record.number(8, _DEFAULT_DIAMETER / units.length) * units.length / 2, record.number(10, 0.0)
    if radius <= 0:
        raise InputError(f"{record.where}: item 9, the diameter, must be positive. Mend it.")
    factor = max(record.number(7, 0.0), 0.0) * units.connection_factor
    kh = max(record.number(9, 0.0), 0.0) * MILLIDARCY * units.length
    reach = max(record.number(13, 0.0), 0.0) * units.length

    sizes = (deck.grid.sizes[cell] * (1, 1, arrays["NTG"][cell] if "NTG" in arrays else 1)).tolist()
    k1, k2 = (float(arrays[f"PERM{name}"][cell]) * MILLIDARCY for name in "XYZ" if name != "XYZ"[axis])
    length, (d1, d2), permeability = sizes.pop(axis), sizes, sqrt(k1 * k2)
    if factor and optional(record, 9) == 0:  # a Kh of 0 asks for the cell's
        kh = permeability * length
    keys = {"cell": list(indices), "direction": "ijk"[axis], "radius": radius, "skin": skin}
    keys |= {name: value for name, value in (("factor", factor), ("kh", kh), ("equivalent_radius", reach)) if value}
    if not (factor and kh):
        if not (permeability or (reach and (factor or kh))):
            return None
        ratio = sqrt(k2 / k1) if permeability else 1.0
        reach = reach or _PEACEMAN * sqrt(ratio * d1**2 + d2**2 / ratio) / (sqrt(ratio) + 1 / sqrt(ratio))
        if (span := log(max(reach / radius, 1)) + skin) <= 0:
            if not factor:
                raise InputError(
                    f"{record.where}: in cell {indices} the diameter and skin leave no loss between the cell and the "
                    "well. Give the connection factor, in item 8."
                )
            kh = keys["kh"] = permeability * length or factor
        kh = kh or (factor * span / (2 * pi) if factor else permeability * length)
        factor = factor or 2 * pi * kh / span
    is_open = choice(record, 5, ("OPEN", "SHUT"), "OPEN") == "OPEN"
    return Connection(keys, cell, is_open, 0, factor, kh, permeability, record.number(11, 0.0) / units.rate("GAS"))


def d_factor_keys(
    deck: Deck, rule: tuple[float, ...], connection: Connection, total_factor: float, density: float
) -> dict[str, float]:
    """`rule` is empty for COMPDAT's D-factors, or has WDFAC's value, or WDFACCOR's three. `density` is the gas's at
    the surface. A well's D-factor is shared out so that each connection has the same skin from it."""
    if len(rule) == 3:  # D = A k^B porosity^C (k / h) gravity / (radius viscosity), in the deck's units
        (a, b, c), units, k = rule, deck.units, connection.permeability / MILLIDARCY
        if not (a and k):
            return {}
        lengths = connection.kh / connection.permeability * connection.keys["radius"] / units.length**2
        value = a * k ** (b + 1) * deck.grid.arrays["PORO"][connection.cell] ** c * density / _AIR / lengths
        return {"d_factor": float(value) / units.rate("GAS"), "d_factor_viscosity": CENTIPOISE}
    value = rule[0] if rule else connection.d_factor
    value = -value if value < 0 else value * total_factor / (connection.factor * connection.multiplier)
    return {"d_factor": value} if value else {}
