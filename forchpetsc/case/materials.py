"""The rock and its law, globally and by region."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import InputError, about, suggestion
from ..physics.expressions import Expression
from ..physics.fluids import Fluid
from ..physics.law import Law, Parameter
from ..registry import Registry
from ..units import STANDARD_GRAVITY
from . import schema
from .anisotropy import by_axis, permeability_entries, require_one_for_each_axis, resolve_axes, with_components
from .conditions import groups
from .fluid import region_fluid, require_liquid
from .forms import PropertyForm
from .fractures import NOT_INHERITED, FractureReader, implied_permeability, resolve_aperture
from .parameters import Given, checked, resolve_parameters, uniform, with_defaults
from .permeability_factor import resolve_factor, resolve_table
from .reader import Measure, Reader
from .resolved import Fracture, Material
from .values import ByAxis, Formula, Property, RockFormula, derive

Properties = tuple[Property, ...]

LIQUID_DENSITY = "liquid_density"  # a parameter that a law in heads has, and that the case's liquid fills
_PERMEABILITY = Measure("m^2", positive=True)
_EXTRAS = {
    "reference_pressure": Measure("Pa"),
    "water_saturation": Measure("1", minimum=0, maximum=0.999),
    "water_compressibility": Measure("1/Pa", minimum=0),
    "relative_permeability": Measure("1", positive=True),
    "permeability_multiplier": Measure("1", positive=True),
    "pore_volume_multiplier": Measure("1", positive=True),
}


def _given(table: schema.Medium | schema.Law | None, prefix: str) -> dict[str, tuple[Any, str]]:
    items = () if table is None else table
    return {name: (raw, f"{prefix}.{name}") for name, raw in items if raw is not None}


def _formula(text: str, key: str, variables: tuple[str, ...]) -> Formula:
    with about(key):
        return Formula(Expression(text, variables=variables))


def _of_porosity(formula: Formula, phi: Any) -> Any:
    return formula({"phi": phi})


def _pore_compressibility(weight: float, of_liquid: float, storage: Any, porosity: Any) -> Any:
    return storage / (weight * porosity) - of_liquid


class _Materials:
    def __init__(self, reader: Reader, fluid: Fluid, gravity: float, registry: Registry, axes: int | None) -> None:
        self.reader, self.fluid, self.registry, self.axes = reader, fluid, registry, axes
        self.gravity = gravity or STANDARD_GRAVITY

    def resolve(self, prefix: str, on: tuple[str | int, ...], medium: Given, law_keys: Given) -> Material:
        if not self.reader.physical:
            for name, (_, key) in medium.items():
                if name != "porosity":
                    raise InputError(
                        f"{key}: a case without [fluid] is scaled and has none. Remove it, or add [fluid]."
                    )
        law = self.law(law_keys)
        porosity = self._porosity(medium)
        permeability, off_diagonal = self._permeability(medium, porosity, law)
        axes = resolve_axes(*medium["axes"], self.reader, self.axes) if "axes" in medium else ()
        given_factor = medium.get("permeability_factor")
        factor = resolve_factor(*given_factor, self.reader, self.fluid) if given_factor else None
        compressibility = self._compressibility(medium, porosity)
        drained = None
        if "specific_yield" in medium:
            drained = self._rock(*medium["specific_yield"], Measure("1", minimum=0, maximum=1), porosity)
        own = {name: each for name, each in law_keys.items() if name != "name"}
        if LIQUID_DENSITY in law.parameters and LIQUID_DENSITY not in own:
            liquid = require_liquid(self.fluid, law_keys["name"][1], 'a law in pressures, such as "forchheimer"')
            own[LIQUID_DENSITY] = liquid.reference_density, f"{prefix}law.{LIQUID_DENSITY}"
        given = with_defaults(law, own, f"{prefix}law")
        parameters = resolve_parameters(law, given, self.reader, partial(self._parameter, bool(permeability)))
        with about(f"{prefix}law", "."):
            law.validate(uniform(parameters))
        if prefix:
            defaults = {name: (None, f"medium.{name}") for name in ("porosity", "compressibility")}
            if "specific_storage" in medium:
                del defaults["compressibility"]
            self._note_inherited({**defaults, **medium}, f"{prefix}medium")
            self._note_inherited(given, f"{prefix}law")
        others = off_diagonal, axes, factor, drained
        return Material(
            prefix, on, porosity, permeability, compressibility, law, parameters, *others, **self._extras(medium)
        )

    def _extras(self, medium: Given) -> dict[str, Any]:
        """The multipliers, and what more than its compressibility bears on the pore volume."""
        found: dict[str, Any] = {
            name: self.reader.property(*medium[name], measure) for name, measure in _EXTRAS.items() if name in medium
        }
        if "water_compressibility" in found and "water_saturation" not in found:
            raise InputError(
                f"{medium['water_compressibility'][1]}: has no effect without `water_saturation`. Give it."
            )
        if "porosity_factor" in medium:
            found["porosity_factor"] = resolve_table(*medium["porosity_factor"], self.reader)
        names = [name for name in ("permeability_multiplier", "relative_permeability") if name in found]
        multipliers = tuple(map(found.pop, names))
        return found | {"permeability_multipliers": multipliers}

    def _note_inherited(self, given: Given, table: str) -> None:
        scalars = self.reader.scalars
        for name, (_, key) in given.items():
            for source in [each for each in scalars if each == key or each.startswith(f"{key}.")]:
                scalars[f"{table}.{name}{source[len(key) :]}"] = scalars[source]

    def law(self, law_keys: Given) -> type[Law]:
        if "name" not in law_keys:
            raise InputError('law.name: missing. Name a law, such as "darcy"; `forchpetsc plugins` lists them.')
        name, key = law_keys["name"]
        with about(key):
            law = self.registry.law(name)
            if law.physical_only and not self.reader.physical:
                raise InputError(f"{name!r} needs a physical case. Add [fluid], or choose another law.")
        return law

    def _porosity(self, medium: Given) -> Property:
        if "porosity" not in medium and self.reader.physical:
            raise InputError("medium.porosity: missing. A case with [fluid] needs it.")
        measure = Measure("1", positive=True, maximum=1 if self.reader.physical else None)
        return self.reader.property(*medium.get("porosity", (1.0, "medium.porosity")), measure)

    def _permeability(self, medium: Given, porosity: Property, law: type[Law]) -> tuple[Properties, Properties]:
        """One value, the principal values or a tensor's diagonal; and the entries below that."""
        needed = self.reader.physical and law.needs_permeability
        measure = _PERMEABILITY
        if "conductivity" in medium:
            raw, key = medium["conductivity"]
            liquid = require_liquid(self.fluid, key, "`permeability`")
            factor = liquid.viscosity / (liquid.reference_density * self.gravity)
            measure = Measure("m/s", positive=True, factor=factor)
        elif "permeability" in medium:
            raw, key = medium["permeability"]
        elif needed:
            raise InputError(f"medium.permeability: missing, and the law {law.name!r} needs it (or `conductivity`).")
        else:
            return (), ()
        entries, below = permeability_entries(raw, key)
        if len(entries) > 1:
            require_one_for_each_axis(len(entries), key, self.axes)
        found = tuple(self._rock(*each, measure, porosity) for each in entries)
        found = (with_components(found[0]),) if len(found) == 1 else found
        off_diagonal = tuple(self._rock(*each, replace(measure, positive=False), porosity) for each in below)
        return (found, off_diagonal) if needed else ((), ())

    def _rock(self, raw: Any, key: str, measure: Measure, porosity: Property) -> Property:
        if isinstance(raw, Property):  # a fracture's permeability, from its aperture
            return raw
        if not isinstance(raw, PropertyForm) or raw.formula is None:
            return self.reader.property(raw, key, measure)
        formula = Formula(_formula(raw.formula, f"{key}.formula", ("phi",)).expression, measure.factor)
        return _in_range(derive(key, partial(_of_porosity, formula), porosity), measure.check)

    def _compressibility(self, medium: Given, porosity: Property) -> Property:
        if "specific_storage" not in medium:
            raw, key = medium.get("compressibility", (0.0, "medium.compressibility"))
            return self._rock(raw, key, Measure("1/Pa", minimum=0), porosity)
        raw, key = medium["specific_storage"]
        liquid = require_liquid(self.fluid, key, "`compressibility`")
        weight = liquid.reference_density * self.gravity
        storage = self._rock(raw, key, Measure("1/m", minimum=0), porosity)
        pores = derive(key, partial(_pore_compressibility, weight, liquid.compressibility), storage, porosity)
        if pores.constant is not None and pores.constant < 0:
            least = weight * liquid.compressibility * (porosity.constant or math.nan)
            raise InputError(
                f"{key}: is less than the liquid alone stores, {least:.3g} / m. Raise it, or lower medium.porosity."
            )
        return pores

    def _parameter(self, has_permeability: bool, raw: Any, key: str, declared: Parameter, measure: Measure) -> Property:
        if not isinstance(raw, list):
            return self._scalar(has_permeability, declared, measure, raw, key)
        if not self.reader.physical:
            raise InputError(f"{key}: a case without [fluid] is scaled and isotropic. Give one value, or add [fluid].")
        return by_axis(raw, key, self.axes, partial(self._scalar, has_permeability, declared, measure))

    def _scalar(self, has_permeability: bool, declared: Parameter, measure: Measure, raw: Any, key: str) -> Property:
        raw = checked(raw, key, "property")
        if not isinstance(raw, PropertyForm) or (raw.formula is None and raw.correlation is None):
            return self.reader.property(raw, key, measure)
        if raw.correlation is not None and raw.correlation not in declared.correlations:
            mend = suggestion(raw.correlation, declared.correlations)
            raise InputError(f"{key}.correlation: there is no correlation {raw.correlation!r}. {mend}")
        text = declared.correlations[raw.correlation] if raw.correlation is not None else raw.formula or ""
        formula = _formula(text, f"{key}.formula", ("k", "phi"))
        if "k" in formula.expression.variables and not has_permeability:
            raise InputError(f"{key}: depends on k, but this law or case has no permeability. Give a value.")
        if not formula.expression.variables:
            return self.reader.property(float(formula({})), key, measure)
        return RockFormula(key, formula)


def _in_range(found: Property, check: Callable[[float], None]) -> Property:
    if found.constant is not None:
        with about(found.key):
            check(found.constant)
    return found


def resolve_materials(
    file: schema.CaseFile, reader: Reader, fluid: Fluid, gravity: float, registry: Registry
) -> tuple[Material, ...]:
    axes = 1 if file.mesh.radial else len(file.mesh.box) if file.mesh.box else None
    resolver = _Materials(reader, fluid, gravity, registry, axes)
    medium, law = _given(file.medium, "medium"), _given(file.law, "law")
    materials = [resolver.resolve("", (), medium, law)]
    for index, region in enumerate(file.region):
        prefix = f"region.{index}."
        materials.append(resolver.resolve(prefix, groups(region.on), *_merged(resolver, prefix, region, medium, law)))
        if region.fluid:
            materials[-1] = replace(
                materials[-1], fluid=region_fluid(file, region.fluid, f"{prefix}fluid", reader, fluid)
            )
    resolver.reader = FractureReader(reader)
    medium = {name: each for name, each in medium.items() if name not in NOT_INHERITED}
    for index, fracture in enumerate(file.fracture):
        prefix = f"fracture.{index}."
        own_medium, own_law = _merged(resolver, prefix, fracture, medium, law)
        aperture = resolve_aperture(fracture, prefix, resolver.reader)
        if (implied := implied_permeability(fracture, prefix, aperture, resolver.reader)) and reader.physical:
            own_medium["permeability"] = implied, f"{prefix}medium.permeability"
        material = resolver.resolve(prefix, (), own_medium, own_law)
        for name, value in material.parameters.items():
            if isinstance(value, ByAxis) and not value.key.startswith(prefix):
                raise InputError(f"{prefix}law.{name}: missing. {value.key} is along the rock's axes, so give its own.")
        materials.append(Fracture(**vars(material), facets=groups(fracture.on), aperture=aperture))
    return tuple(materials)


def _merged(
    resolver: _Materials, prefix: str, table: schema.Region | schema.Fracture, medium: Given, law: Given
) -> tuple[dict[str, tuple[Any, str]], Given]:
    """The table's own keys of the medium and of the law, with the global ones that they leave standing."""
    own_medium, own_law = _given(table.medium, f"{prefix}medium"), _given(table.law, f"{prefix}law")
    replaced = {rival for name in own_medium for rival in schema.Medium.rivals_of(name)}
    accepted = {"name", *resolver.law({**law, **own_law}).parameters}
    merged_medium = {name: each for name, each in medium.items() if name not in replaced} | own_medium
    return merged_medium, {name: each for name, each in law.items() if name in accepted} | own_law
