"""The [layers] table: cells that each hold their own water table, as in MODFLOW 6."""

from dataclasses import dataclass

from ..errors import InputError
from ..physics.fluids import Liquid
from . import schema
from .cell_lists import CellListSpec, resolve_cell_list
from .conditions import Conditions, groups
from .reader import Measure
from .values import Property

_STANDARD_ONLY = ("vertical", "perched", "rewetting")
_UNSERVED = (
    "boundary",
    "fracture",
    "leakage",
    "problem",
    "aquifer",
    "recharge",
    "river",
    "drain",
    "evapotranspiration",
)
_OF_RESERVOIRS = ("reference_pressure", "porosity_factor", "water_saturation", "pore_volume_multiplier")


@dataclass(frozen=True)
class LayersSpec:
    """The keys of the table, in SI."""

    top: Property
    bottom: Property
    convertible: Property
    yielding: Property
    is_newton: bool
    averaging: str
    fixed_saturation: Property | None
    vertical: str
    perched: bool
    rewetting: Property | None
    compresses_when_full: bool
    staggered: tuple[str | int, ...]
    lists: tuple[CellListSpec, ...]


def resolve_layers(file: schema.CaseFile, conditions: Conditions) -> LayersSpec | None:
    table, fluid = file.layers, conditions.fluid
    if table is None:
        if file.cell_list:
            raise InputError("cell_list: needs the table [layers]. Add it, or use [[well]] and [[boundary]].")
        return None
    if not isinstance(fluid, Liquid) or fluid.compressibility or conditions.gravity:
        raise InputError(
            "fluid: [layers] is in heads, so it needs a liquid with `compressibility = 0` and no `gravity`. The "
            "water's own compression is part of medium.specific_storage."
        )
    for name in (name for name in _UNSERVED if getattr(file, name, None)):
        raise InputError(f"{name}: cannot be given together with [layers]. Use a [[cell_list]] in its place.")
    for medium in filter(None, (file.medium, *(region.medium for region in file.region))):
        for name in (name for name in _OF_RESERVOIRS if getattr(medium, name) is not None):
            raise InputError(f"medium.{name}: has no meaning in [layers]. Give specific_storage and specific_yield.")
    if conditions.mesh.refine:
        raise InputError("mesh.refine: the cells of [layers] cannot be halved. Refine the model itself.")
    for name in _STANDARD_ONLY if table.formulation == "newton" else ():
        if getattr(table, name) not in (None, False, "constant"):
            raise InputError(f'layers.{name}: needs formulation = "standard". Remove it, or set that.')

    def given(name: str, unit: str = "1") -> Property:
        return conditions.reader.property(getattr(table, name), f"layers.{name}", Measure(unit))

    keys = [conditions.claim_name(each.name, "cell_list") for each in file.cell_list]
    return LayersSpec(
        top=given("top", "m"),
        bottom=given("bottom", "m"),
        convertible=given("convertible"),
        yielding=given("convertible" if table.yielding is None else "yielding"),
        is_newton=table.formulation == "newton",
        averaging=table.averaging,
        fixed_saturation=None if table.fixed_saturation is None else given("fixed_saturation"),
        vertical=table.vertical,
        perched=table.perched,
        rewetting=None if table.rewetting is None else given("rewetting", "m"),
        compresses_when_full=table.compresses_when_full,
        staggered=() if table.staggered is None else groups(table.staggered),
        lists=tuple(resolve_cell_list(*each, conditions.reader) for each in zip(file.cell_list, keys, strict=True)),
    )
