"""The scalars of a case that a study may vary, and what each can change."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ..case.cell_lists import CellListSpec
from ..case.leakage import BY_PRESSURE, is_a_time
from ..case.load import changed, parameter
from ..case.resolved import Boundary, Case, TermSpec
from ..case.settings import canonical_key, values_at
from ..errors import InputError
from ..units import STANDARD_GRAVITY, convert, split_quantity

_OF_THE_ROCK = re.compile(r"(?P<owner>\w+\.\d+\.)?(?P<table>law|medium)\.(?P<name>[^.]+)(?P<entry>\..+)?")
_OF_THE_REST = re.compile(r"well\..+\.(skin|storage|radius)|fluid\.(viscosity)|(initial)\.\w+|(source)\.rate")
_OF_A_FRACTURE = re.compile(r"fracture\.\d+\.(aperture|conductivity)")
_ELEVATIONS = (".stage", ".bottom", ".top", ".elevation", ".surface")
_STATES = (".head", ".pressure", ".density", ".stage", ".bottom", ".elevation", ".surface")
_STORING: tuple[str, ...] = (
    "compressibility",
    "specific_storage",
    "storage",
    "water_compressibility",
    "water_saturation",
)
_STORING += ("specific_yield",)
_OF_THE_PORES = ("porosity", "aquifer", "aperture", "pore_volume_multiplier", "reference_pressure", "porosity_factor")
# The equations are linear in these, which are often zero: any step of an ordinary size gives the derivative.
_ORDINARY = {"compressibility": 1e-5, "specific_storage": 0.1, "storage": 1e-3, "skin": 1, "initial": 1, "source": 1}
_ORDINARY |= {
    "specific_yield": 0.1,
    "water_compressibility": 1e-8,
    "water_saturation": 0.1,
    "outside": 1,
    "aquifer": 1,
    "axes": 1,
}
_TERM_FROM_ZERO = 1e-8  # the size taken for a term's parameter that is zero
# At exactly zero a well has fewer unknowns, and so no derivative toward the model that has them.
_LEAST_SKIN, _LEAST_STORAGE = 1e-5, 1e-30


@dataclass(frozen=True)
class Variable:
    """Values are in SI units."""

    key: str  # as the user wrote it
    canonical: str
    kind: str  # "law" for a parameter of the law, else "initial", "source", "term", "outside" or the key's last word
    value: float
    si_unit: str
    unit: str  # the one that the case gives it in
    low: float
    high: float
    positive: bool  # zero is out of range
    linked: bool = False  # a skin that is part of the equations, and not a mere shift of the well's pressure
    gap: float = 0.0  # values nearer to zero than this are replaced by it

    @property
    def size(self) -> float:
        """The scale on which the equations may curve; 0 if none is known."""
        if self.canonical.endswith(_ELEVATIONS):  # its datum says nothing of that
            return 1.0
        if self.linked:  # they hold the inverse of a resistance, which may be small
            return min(abs(self.value), 0.01) if self.gap else 0.01
        return max(abs(self.value), _ORDINARY.get(self.kind, 0.0)) or _TERM_FROM_ZERO * (self.kind == "term")

    def at(self, value: float) -> "Variable":
        return replace(self, value=float(value) if abs(value) >= self.gap else self.gap)

    def as_given(self, case: Case) -> "Variable":
        """A resistance that the case gives as a pressure over a velocity, in that unit. It is only for reports."""
        measure = case.measures.get(self.canonical)
        if not (measure and (per_unit := measure.alternatives.get(BY_PRESSURE))):
            return self
        raw = next(values_at(case.document, self.canonical), None)
        if not isinstance(raw, str) or not (split_quantity(raw) or (0, ""))[1] or is_a_time(raw):
            return self
        return replace(self, value=self.value / per_unit, si_unit=BY_PRESSURE, unit=BY_PRESSURE)

    @property
    def stores(self) -> bool:
        """Whether it can change the mass stored at a given state."""
        return self.kind in (*_STORING, *_OF_THE_PORES, "initial")  # the last by how much water is in the pores

    @property
    def conducts(self) -> bool:
        """Whether it can change the flow at a given state."""
        return self.kind not in (*_STORING, "initial", "source", "term", "outside")

    @property
    def loads(self) -> bool:
        """Whether it can change what enters or leaves at a given state."""
        return self.kind in ("source", "term", "outside", "aquifer")

    @property
    def rise(self) -> tuple[float, str]:
        """A change by which to compare parameters, and its description."""
        if self.kind == "skin":
            return 0.1, "+0.1"
        if self.value:
            return 0.01 * abs(self.value), "+1%"
        return 1.0, f"+1 {self.si_unit}".removesuffix(" 1").strip()

    def shown(self, value: float) -> float:
        """In the case's unit."""
        return float(convert(value, self.si_unit, self.unit)) if self.unit != self.si_unit else value

    def written(self, value: float) -> float | str:
        """As a case file would give it."""
        if self.unit in ("", "1") or "(" in self.si_unit:  # a unit that follows another parameter is best left out
            return float(f"{value:.10g}")
        return f"{self.shown(value):.10g} {re.sub('^1/', '/ ', self.unit)}"


def with_values(case: Case, variables: Iterable[Variable]) -> Case:
    return changed(case, {each.canonical: each.value for each in variables})


def choose(case: Case, keys: Sequence[str]) -> tuple[Case, list[Variable], list[str]]:
    """The case to differentiate, its variables, and notices. A key that is named twice counts once."""
    keys, notices = list(dict.fromkeys(keys)), []
    if not keys:
        raise InputError("name at least one parameter, such as law.beta.")
    for wanted in ("storage", "skin"):  # in this order, since a storage changes what a skin may be
        for each in (_variable(case, key) for key in keys):
            if each.kind == wanted and abs(each.value) < each.gap:
                case = changed(case, {each.canonical: each.gap})
                if wanted == "skin":
                    notices.append(f"{each.key} is taken as {each.gap:g}, since this well has no derivative at 0.")
    return case, [_variable(case, key) for key in keys], notices


def _local_terms(case: Case) -> list[Boundary | TermSpec | CellListSpec]:
    """Those whose flux follows the state that they meet."""
    lists = [each for each in case.layers.lists if each.kind not in ("head", "barrier")] if case.layers else []
    return [*(each for each in case.boundaries if each.gives_state and each.kind != "state"), *case.terms, *lists]


def _variable(case: Case, key: str) -> Variable:
    value, si_unit, unit = parameter(case, key)
    canonical = canonical_key(case.document, key)
    low, high, positive, linked, gap = 0.0, math.inf, True, False, 0.0
    if found := _OF_THE_ROCK.fullmatch(canonical):
        material = next(each for each in case.materials if each.key == (found["owner"] or ""))
        kind = "law" if found["table"] == "law" else found["name"]
        if kind == "law":
            declared = material.law.parameters[found["name"]]
            low = max(
                -math.inf if declared.minimum is None else declared.minimum, 0 if declared.positive else -math.inf
            )
            high, positive = math.inf if declared.maximum is None else declared.maximum, declared.positive or low > 0
        elif kind in ("porosity", "specific_yield") and case.fluid.physical:
            high = 1.0
        elif kind == "water_saturation":
            high = 0.999
        elif kind == "specific_storage":
            weight = case.fluid.reference_density * (case.gravity or STANDARD_GRAVITY)
            of_the_liquid = weight * getattr(case.fluid, "compressibility", 0.0) * (material.porosity.constant or 0.0)
            low = of_the_liquid * (1 + 1e-8)
        elif kind == "permeability_factor" and found["entry"]:
            kind, positive = found["entry"][1:], False
        elif kind == "axes" or found["entry"] in (".1.0", ".2.0", ".2.1"):  # the latter lie off a tensor's diagonal
            low, positive = -math.inf, False
        positive &= kind not in _STORING or (kind == "specific_yield" and bool(case.aquifer))
    elif any(canonical.startswith(f"{each.key}.") for each in _local_terms(case)):
        kind, measure = "outside" if canonical.endswith(_STATES) else "term", case.measures[canonical]
        low = max(-math.inf if measure.minimum is None else measure.minimum, 0 if measure.positive else -math.inf)
        high, positive = math.inf if measure.maximum is None else measure.maximum, measure.positive or low > 0
    elif any(canonical == f"{each.key}.multiplier" for each in case.faults):
        kind = "multiplier"
    elif case.aquifer and canonical in ("aquifer.bottom", "aquifer.top"):
        kind, low, positive = "aquifer", -math.inf, False
    elif found := _OF_A_FRACTURE.fullmatch(canonical):
        kind = found[1]
    elif found := _OF_THE_REST.fullmatch(canonical):
        kind = next(filter(None, found.groups()))
        positive = kind in ("radius", "viscosity")
        low = 0.0 if positive or kind == "storage" else -math.inf
        gap = _LEAST_STORAGE * (kind == "storage")
        if kind == "skin":
            well = next(well for well in case.wells if canonical == f"{well.key}.skin")
            linked = not (well.takes_its_rate and well.on)
            gap = _LEAST_SKIN * bool(linked and well.on)
        if gap and (kind == "storage" or not case.mesh.radial):
            low = gap
    else:
        raise InputError(
            f"{case.name}: {key}: has no derivative. Choose a scalar of the law or the medium, a well's skin, storage "
            "or radius, a fracture's aperture or conductivity, a fault's multiplier, a parameter of a term, "
            "fluid.viscosity, "
            "source.rate or the initial state."
        )
    return Variable(key, canonical, kind, value, si_unit, unit, low, high, positive, linked, gap)
