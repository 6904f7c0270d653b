"""Sizes that no real rock or fluid has, which nearly always mean that a unit was left out."""

import re
from dataclasses import dataclass

from ..units import convert


@dataclass(frozen=True)
class _Range:
    """Generous bounds in SI, and the units that people mean instead, the likeliest first."""

    si_unit: str
    low: float
    high: float
    meant: tuple[str, ...]


# By the key's last name, or by that and the table or the kind of fluid before it.
_RANGES = {
    "permeability": _Range("m^2", 1e-26, 1e-4, ("mD", "darcy")),
    "conductivity": _Range("m/s", 1e-18, 2.0, ("m/day", "ft/day")),
    "specific_storage": _Range("1/m", 0.0, 1.0, ()),
    "compressibility": _Range("1/Pa", 0.0, 2e-5, ("1/bar", "1/psi")),
    "liquid.compressibility": _Range("1/Pa", 0.0, 5e-7, ("1/bar", "1/psi")),
    "liquid.density": _Range("kg/m^3", 65.0, 2.5e4, ("g/cm^3", "lb/ft^3")),
    "liquid.viscosity": _Range("Pa*s", 1e-5, 1e7, ()),
    "gas.viscosity": _Range("Pa*s", 1e-6, 1e-3, ("cP", "uPa*s")),
    "gas.temperature": _Range("K", 60.0, 4000.0, ("degC", "degF")),
    "gas.standard_temperature": _Range("K", 270.0, 305.0, ("degC", "degF", "degR")),
    "gas.molar_mass": _Range("kg/mol", 1.9e-3, 0.4, ("g/mol",)),
    "gas.reference_pressure": _Range("Pa", 5e4, 2e5, ("bar", "psi", "kPa")),
    "pressure": _Range("Pa", -1e10, 1e10, ("Pa",)),
    "grain_diameter": _Range("m", 1e-9, 0.5, ("mm", "um")),
    "fracture.conductivity": _Range("m^3", 1e-30, 1e-4, ("mD*ft", "mD*m")),
    "aperture": _Range("m", 1e-9, 0.5, ("mm", "um")),
}
# These sizes exist, so they are doubted only in a plain number.
_PLAIN_RANGES = {
    "compressibility": _Range("1/Pa", 0.0, 2e-6, ("1/bar", "1/psi")),
    "liquid.viscosity": _Range("Pa*s", 1e-5, 0.2, ("cP",)),
    "gas.temperature": _Range("K", 230.0, 4000.0, ("degC", "degF")),
    "pressure": _Range("Pa", 1e4, 1e10, ("bar", "psi")),
    "radius": _Range("m", 0.0, 2.5, ("in", "cm")),
}


def doubt_of_size(key: str, value: float, unit: str | None, si_unit: str, fluid: str) -> str | None:
    """A notice on `value`, which is in SI and was given in `unit`. `fluid` is "liquid" or "gas"."""
    if re.search(r"(permeability|conductivity)\.(1\.0|2\.[01])$", key):  # off a tensor's diagonal, any size is right
        return None
    names = [part for part in key.split(".") if not part.isdecimal()]
    lookup = [f"{fluid}.{names[-1]}", names[-1]] if names[0] == "fluid" else [names[-1]]
    lookup.insert(0, ".".join(names))
    tables = (_RANGES,) if unit else (_PLAIN_RANGES, _RANGES)
    known = next((table[name] for name in lookup for table in tables if name in table), None)
    if known is None or known.si_unit != si_unit or value == 0 or known.low <= value <= known.high:
        return None
    size = f"{value:.4g} {si_unit} is unusually {'small' if value < known.low else 'large'}"
    if unit and unit != si_unit:
        return f"{size}. Check the number, and its unit, {unit}."
    fitting = [each for each in known.meant if known.low <= convert(value, each, si_unit) <= known.high]
    guess = " or ".join(f'"{value:.6g} {each}"' for each in fitting or known.meant[:1])
    reason = "" if unit else ", and a number without a unit is in SI"
    return f"{size}{reason}. " + (f"Did you mean {guess}?" if guess else "Check its unit.")
