"""How a case wants its results shown: the units, the words, and what the axes mean."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..units import STANDARD_GRAVITY, convert, kind_of, matching, to_si
from .case_units import SI_UNITS, shown_units
from .tables import number, words

INERTIA_MATTERS = 0.1  # the Forchheimer number at which inertia causes 9% of the loss
PLACES = {"wells": "Well", "probes": "Probe", "boundaries": "Boundary"}
LOSSES = ("viscous", "skin", "inertial")

# The kind of quantity of a field, of a key in the summary, or of the last part of a history column's name.
_KIND_OF = {
    quantity: kind
    for kind, quantities in {
        "pressure": "pressure cell_pressure mean_pressure wellhead_pressure",
        "density": "density",
        "velocity": "velocity",
        "rate": "mass_rate production_rate injection_rate open_flow",
        "time": "time step_size restarted_from",
        "mass": "mass mass_in mass_out",
        "length": "length",
        "permeability": "permeability",
    }.items()
    for quantity in quantities.split()
}
_TITLES = {
    "forchheimer_number": "Forchheimer number",
    "newton": "Newton iterations",
    "linear": "Linear iterations",
    "momentum": "Mass flux",
    "velocity": "Darcy velocity",
    "at_limit": "At its pressure limit",
    "non_darcy_skin": "Non-Darcy skin",
    "imbalance": "Relative imbalance",
    "gap_share": "Share of the gap",
    "l2": "L2 norm",
}
_ALWAYS_SI = {"momentum": "kg/(m² s)"}
_DIGITS = {"Pressure": 6, "Density": 6, "Time": 6}  # these vary little beside their size; the rest get 5
_SLENDER = 10  # a well whose box is this much longer than wide runs along one axis
_DAY = 86400.0  # s
_ATMOSPHERE = 101325.0  # Pa; the reference pressure of a case that gives none
_WATER_VISCOSITY = 1.002e-3  # Pa s; that of a liquid that gives none


class Mark(NamedTuple):
    """A well or a probe. `points` is (n, 3) in the chosen unit: one point, or those along a well."""

    kind: str
    name: str
    points: Array


class Display:
    """Built from the stored case and summary, either of which may be empty."""

    def __init__(self, case: Mapping[str, Any], summary: Mapping[str, Any]) -> None:
        mesh = case.get("mesh", {})
        self.radial = "radial" in mesh
        self.axisymmetric = bool(mesh.get("axisymmetric"))
        self.physical = "fluid" in case
        self.steady = bool(case.get("time", {}).get("steady"))
        self._fluid = case.get("fluid", {})
        self.gas = summary.get("phase", self._fluid.get("kind")) == "gas"
        self._units = shown_units(case) if self.physical else {}
        self._density = summary.get("reference_density") or self._of_fluid("density", "kg/m^3")
        self.in_heads = "head" in self._units and "pressure" not in self._units and self.has_heads
        self.case, self._summary = case, summary

    @property
    def has_heads(self) -> bool:
        return self.physical and bool(self._density) and not self.gas

    @property
    def has_gravity(self) -> bool:
        return bool(self._fluid.get("gravity"))

    @property
    def axis_names(self) -> str:
        return "rzy" if self.radial or self.axisymmetric else "xyz"

    @property
    def region_names(self) -> dict[int, str]:
        return {int(number): name for number, name in self._summary.get("mesh", {}).get("regions", {}).items()}

    def marks(self, si: bool = False) -> list[Mark]:
        """The wells and probes whose place is known."""
        marks = []
        for kind in ("well", "probe"):
            for table in self.case.get(kind, []):
                given = [table["at"]] if table.get("at") else self._path_of(table) or self._axis_of(table["name"])
                if given:
                    points = np.array([[to_si(x, "m", kind) for x in [*point, 0, 0][:3]] for point in given])
                    marks.append(Mark(kind, table["name"], points if si else self.parts("length", points)[0]))
        return marks

    def show(self, quantity: str, values: Any) -> tuple[Any, str]:
        """SI values in the chosen unit, and a label such as "Pressure (bar)"."""
        values, title, unit = self.parts(quantity, values)
        return values, labelled(title, unit)

    def title(self, quantity: str) -> str:
        return self.parts(quantity, 0.0)[1]

    def number(self, quantity: str, value: float | None) -> str:
        """An SI value in the chosen unit, to a sensible number of digits."""
        shown, title, _ = self.parts(quantity, np.nan if value is None else value)
        return number(shown, _DIGITS.get(title, 5))

    def text(self, quantity: str, value: float | None) -> str:
        """As `number`, with the unit."""
        return f"{self.number(quantity, value)} {self.parts(quantity, 0.0)[2]}".strip()

    def change(self, quantity: str, differences: Any) -> tuple[Any, str]:
        """Differences of a quantity in the chosen unit, and that unit. A head's datum does not enter them."""
        (low, high), _, unit = self.parts(quantity, np.array([0, _ATMOSPHERE]))
        return differences * float(high - low) / _ATMOSPHERE, unit

    def parts(self, quantity: str, values: Any) -> tuple[Any, str, str]:
        """The converted values, their title and their unit."""
        title, kind = _TITLES.get(quantity, words(quantity)), _KIND_OF.get(quantity)
        if quantity.startswith("losses/"):
            values, unit = self.change("pressure" if self.physical else "density", values)
            return values, f"{words(quantity.removeprefix('losses/'))} loss", unit
        if quantity == "change_from_darcy":
            values, unit = self.change(of := "pressure" if self.physical else "density", values)
            return values, f"Change of {self.title(of).lower()} from Darcy's", unit
        if not self.physical:
            return values, title, ""
        if quantity == "aperture":
            return convert(values, "m", "mm"), title, "mm"
        if quantity == "productivity_index":
            rate, _, rate_unit = self.parts("mass_rate", values)
            per_pascal, unit = self.change("pressure", 1.0)
            return rate / per_pascal, title, f"{rate_unit} per {unit}"
        if quantity in ("produced", "injected"):
            by_volume = self.gas or kind_of(self._units.get("rate", "kg/s"), ["m^3/s"])
            values, _, unit = self.parts("standard_volume" if by_volume else "mass", values)
            return values, title, unit
        if quantity in ("standard_rate", "standard_volume"):
            return self._in_standard_volumes(quantity, values)
        if quantity in ("head", "pressure_head", "water_table", "exit_height"):
            kind = "head"
        elif kind is None:
            return values, title, _ALWAYS_SI.get(quantity, "")
        elif kind == "pressure" and self.in_heads:
            word = "pressure head" if self.has_gravity else "head"
            kind, values, title = "head", self.pressure_head(values), words(quantity.replace("pressure", word))
        elif kind == "permeability" and "conductivity" in self._units and self.has_heads:
            viscosity = self._of_fluid("viscosity", "Pa*s") or _WATER_VISCOSITY
            kind, values, title = "conductivity", values * self._specific_weight / viscosity, "Hydraulic conductivity"
        unit = self._units.get(kind, "mD" if kind == "permeability" else SI_UNITS[kind][0])
        try:
            si_unit = matching(unit, SI_UNITS[kind])[0]
        except InputError as error:
            raise InputError(f"case.toml: output.units.{kind}: {error}") from None
        if si_unit == "m^3/s":
            if self._density:
                values = values / self._density
                title = title.replace("Mass", "Standard volume" if self.gas else "Volume")
            else:
                si_unit = unit = "kg/s"
        elif si_unit == "mol/s":
            if molar_mass := self._of_fluid("molar_mass", "kg/mol"):
                values, title = values / molar_mass, title.replace("Mass", "Gas")
            else:
                si_unit = unit = "kg/s"
        return convert(values, si_unit, unit), title, pretty(unit)

    def pressure_head(self, pressures: Any) -> Any:
        """In metres of the liquid, above its reference pressure."""
        datum = self._summary.get("reference_pressure", self._of_fluid("reference_pressure", "Pa"))
        heads = (pressures - (_ATMOSPHERE if datum is None else datum)) / self._specific_weight
        return np.round(heads, 11)  # or a head of zero would show the pressure's rounding error

    @property
    def _specific_weight(self) -> float:
        gravity = self._fluid.get("gravity", False)
        acceleration = 0.0 if isinstance(gravity, bool) else to_si(gravity, "m/s^2", "fluid.gravity")
        return (self._density or np.nan) * (acceleration or STANDARD_GRAVITY)

    def _in_standard_volumes(self, quantity: str, masses: Any) -> tuple[Any, str, str]:
        """A gas's mass or mass rate. The volume is the one in the case's unit of rate, if that has one."""
        unit = self._units.get("rate", "kg/s")
        if (si_unit := matching(unit, SI_UNITS["rate"])[0]) == "kg/s":
            volumes = masses / (self._density or np.nan)  # converted here, so that a case in SI never loads pint
            if quantity == "standard_rate":
                return volumes * _DAY, "Standard volume rate", "Sm³/day"
            return volumes, "Standard volume", "Sm³"
        per_unit = self._of_fluid("molar_mass", "kg/mol") if si_unit == "mol/s" else self._density
        amounts = masses / (per_unit or np.nan)
        if quantity == "standard_rate":
            return convert(amounts, si_unit, unit), "Standard volume rate", pretty(unit)
        si_unit, title = si_unit.removesuffix("/s"), "Amount of gas" if si_unit == "mol/s" else "Standard volume"
        # The numerator of "Sm3/h" or "MMscfd".
        unit = re.sub(r"(?i)(?<=cf)p?[dhm]$", "", unit.partition("/")[0].strip())
        unit = unit if kind_of(unit, [si_unit]) else "Nm3" if si_unit == "mol" else "Sm3"
        return convert(amounts, si_unit, unit), title, pretty(unit)

    def _path_of(self, well: Mapping[str, Any]) -> list[list[Any]]:
        """The points that the case lists if all are open, or else the middles of the path in its cells."""
        profile, path = self._summary.get("inflow", {}).get(well["name"]), well.get("path")
        if isinstance(path, list) and not (profile and "open" in well):
            return path
        return np.column_stack([profile[axis] for axis in "xyz"]).tolist() if profile else []

    def _axis_of(self, well: str) -> list[list[float]]:
        """A meshed well's two ends if it is slender, or else its middle; nothing if the summary lacks its bounds."""
        if not (bounds := self._summary.get("mesh", {}).get("well_bounds", {}).get(well)):
            return []
        middle, extents = np.mean(bounds, axis=0), np.ptp(bounds, axis=0)
        thinnest, width, length = np.sort(extents)
        if length <= _SLENDER * width or width > _SLENDER * thinnest:  # the second holds for a flat face
            return [middle.tolist()]
        half = np.where(extents == extents.max(), extents / 2, 0.0)
        return [(middle + half).tolist(), (middle - half).tolist()]

    def _of_fluid(self, key: str, unit: str) -> float | None:
        return to_si(self._fluid[key], unit, f"fluid.{key}") if key in self._fluid else None


def labelled(title: str, unit: str) -> str:
    return f"{title} ({unit})" if unit else title


def pretty(unit: str) -> str:
    """With raised squares and cubes; empty for a pure number."""
    unit = re.sub(r"(?:\^|(?<=m))([23])(?![\d.O])", lambda found: "²³"[int(found[1]) - 2], unit)
    return "" if unit == "1" else unit


def split_column(name: str) -> tuple[str, str]:
    """A history column's owner, such as "wells/pumped", and its quantity."""
    owner, _, quantity = name.rpartition("/")
    if quantity in LOSSES and owner.endswith("/losses"):
        return owner.removesuffix("/losses"), f"losses/{quantity}"
    return owner, quantity


def rounded(position: float, extent: float) -> float:
    """To a thousandth of the extent, or a little better."""
    return round(float(position), 3 - int(np.floor(np.log10(extent)))) + 0.0
