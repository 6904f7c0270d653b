"""The [aquifer] table, and what cannot be combined with it."""

from dataclasses import replace

from ..errors import InputError
from ..physics.fluids import Liquid
from ..units import STANDARD_GRAVITY
from . import schema
from .conditions import Conditions
from .fluid import require_liquid
from .reader import Measure
from .resolved import AquiferSpec, Case
from .values import Value

_OF_PORE_VOLUMES = {"water_saturation", "reference_pressure", "porosity_factor"}


def resolve_aquifer(case: Case, file: schema.CaseFile, conditions: Conditions) -> Case:
    """The case with its aquifer. One that is confined and of one thickness is only a `mesh.thickness`."""
    table = file.aquifer
    if table is None or not (table.unconfined or table.bottom is not None or table.top is not None):
        return case
    liquid = require_liquid(case.fluid, "aquifer", "mesh.thickness, or [fluid] without a `kind`")
    if case.gravity:
        raise InputError("fluid.gravity: an [aquifer] is given in heads, which already include gravity. Remove it.")
    if (table.bottom is None) != (table.top is None):
        missing = "top" if table.top is None else "bottom"
        raise InputError(f"aquifer.{missing}: missing. Give both `bottom` and `top` in plan, and neither in a section.")
    spec = AquiferSpec(table.unconfined)
    if table.bottom is None and case.mesh.radial:
        raise InputError("aquifer.bottom: missing. Rings have no vertical axis, so give `bottom` and `top`.")
    if table.bottom is not None:
        if "thickness" in file.mesh.model_fields_set:
            raise InputError("mesh.thickness: aquifer.top and aquifer.bottom already give it. Remove it.")
        if case.mesh.axisymmetric or len(case.mesh.box or ()) == 3:
            raise InputError(NOT_IN_PLAN)
        given = {name: getattr(table, name) for name in ("bottom", "top")}
        bottom, top = (conditions.reader.property(raw, f"aquifer.{name}", Measure("m")) for name, raw in given.items())
        spec = AquiferSpec(table.unconfined, bottom, top)
        if bottom.constant is not None and top.constant is not None:
            if top.constant <= bottom.constant:
                raise InputError(f"aquifer.top: is {top.constant:g} m, not above the bottom, {bottom.constant:g} m.")
            if not table.unconfined:
                return replace(case, mesh=replace(case.mesh, thickness=top.constant - bottom.constant))
    _refuse_reservoir_keys(case, file)
    for material in case.materials:
        if material.factor:
            raise InputError(f"{material.factor.key}: follows the pressure, which an [aquifer] in heads does not know.")
    if not spec.unconfined:
        return replace(case, aquifer=spec)
    _require_heads(case)
    at_bottom = liquid.reference_density * STANDARD_GRAVITY * ((spec.bottom and spec.bottom.constant) or 0.0)
    conditions.heads.append(Value("aquifer.bottom", (liquid.reference_pressure + at_bottom,)))  # if there is no other
    return replace(case, aquifer=spec, wells=tuple(replace(each, is_unconfined=True) for each in case.wells))


NOT_IN_PLAN = (
    "aquifer.bottom: is for a mesh in plan, but this one has a vertical axis, and so its own bottom and top. Remove "
    "`bottom` and `top`."
)


def _refuse_reservoir_keys(case: Case, file: schema.CaseFile) -> None:
    """Those of reservoir decks and imported layers."""
    media = [each for each in (file.medium, *(region.medium for region in file.region)) if each]
    keys = [f"medium.{name}" for each in media for name in sorted(each.model_fields_set & _OF_PORE_VOLUMES)]
    keys += ["layers"] * bool(case.layers) + ["discretization.mobility"] * case.upstream_mobility
    keys += ["fluid.kind"] * (type(case.fluid) is not Liquid)
    for well in case.wells:
        if well.operation or well.d_factor is not None or well.uses_cell_mobility or well.connections:
            raise InputError(f"{well.key}: in an [aquifer] a well takes only a rate or a head, and a `head_limit`.")
    if keys:
        raise InputError(
            f"{keys[0]}: cannot be given together with a water table or a varying thickness. Remove either."
        )


def _require_heads(case: Case) -> None:
    values = [case.initial, *(each.value for each in (*case.boundaries, *case.wells, *case.terms))]  # type: ignore[attr-defined]
    for value in filter(None, [*values, *(each.limit for each in case.wells)]):
        name = value.key.rpartition(".")[2]
        if name in ("pressure", "pressure_limit"):
            raise InputError(
                f"{value.key}: in unconfined ground, levels are heads. Give `{name.replace('pressure', 'head')}`."
            )
