"""What boundaries, wells and probes read, and the budget of mass rates by term. Everything is collective."""

import numpy as np

from ..arrays import Array
from ..case.heads import head_at
from ..parallel import collective_errors, reduced
from ..terms.term import Stage
from ..wells.probes import missed_at_probes
from ..wells.unconfined import falls_at_probes
from .operator import Operator

Observations = dict[str, dict[str, dict[str, float]]]
STORAGE = "storage"


def observe(
    operator: Operator, state: Array, residual: Array | None, stage: Stage, with_index: bool = True
) -> Observations:
    """As `summary.json` nests them. Before any `residual`, rates that only a solve gives are NaN.

    So is the productivity index unless `with_index`: it alone needs a pass over the whole state.
    """
    domain, fluid = operator.domain, operator.case.fluid
    sides = [term for term in operator.outer if term.section == "boundaries"]
    local = [outward - inward for inward, outward in (term.rates(state, stage, residual) for term in sides)]
    at_wells = stage if residual is not None else Stage(0.0, stage.controls)
    local += [value for well in operator.wells for value in well.rate_and_potential(state, at_wells, residual)]
    wellbores = [well.wellbore for well in operator.wells if residual is not None]
    missed = missed_at_probes(wellbores, state, len(domain.probes))
    if operator.aquifer and domain.probes:
        missed = falls_at_probes(operator.aquifer, domain, state, missed)
    for (name, place), drop in zip(domain.probes.items(), missed, strict=True):
        local.append((place.basis @ state[place.nodes] + domain.hydrostatic_at_probes[name] if place else 0.0) - drop)
    if operator.wells and with_index:
        # The mean state counts from the hydrostatic one, so that under gravity it refers to the well's own level.
        own = slice(min(domain.space.owned, domain.space.storing))
        volumes, hydrostatic = operator.storage.pore_volumes[own], domain.hydrostatic_at(own)
        local += [volumes @ (fluid.state(state[own] + hydrostatic) - fluid.state(hydrostatic)), volumes.sum()]
    values = reduced(domain.comm, local).tolist() if local else []

    def states(potential: float) -> dict[str, float]:
        pressure = {"pressure": float(fluid.state(potential))} if fluid.physical else {}
        if operator.case.in_heads:
            pressure["head"] = head_at(fluid, pressure["pressure"])
        return pressure | {"density": float(fluid.density(potential))}

    next_value = iter(values).__next__
    readings: Observations = {"boundaries": {term.name: {"mass_rate": 0.0} for term in sides}, "wells": {}}
    for term in sides:
        readings["boundaries"][term.name]["mass_rate"] += next_value()
    for well in operator.wells:
        rate, potential = next_value(), next_value()
        pressure = float(fluid.state(potential))
        drawdown = with_index and values[-2] / values[-1] + (float(fluid.state(well.site.hydrostatic)) - pressure)
        ratio = rate / drawdown if drawdown and rate else np.nan
        readings["wells"][well.name] = {"mass_rate": rate, **states(potential), "productivity_index": ratio}
        readings["wells"][well.name] |= well.controls.readings(well.control(stage), rate, pressure, stage.time)
    readings["probes"] = {name: states(next_value()) for name in domain.probes}
    if levels := operator.water_levels:
        for name, more in levels.at_probes(state, {n: each["head"] for n, each in readings["probes"].items()}).items():
            readings["probes"][name] |= more
        for term in sides:
            if (height := levels.exit_height(term, state, stage)) is not None:
                readings["boundaries"][term.name]["exit_height"] = height
    return readings


def well_states(operator: Operator, state: Array, residual: Array | None, stage: Stage) -> Array:
    """(wells, 2): each one's mass rate at the surface, and its potential."""
    local = [well.rate_and_potential(state, stage, residual) for well in operator.wells]
    return reduced(operator.domain.comm, local).reshape(-1, 2)


def term_rates(operator: Operator, state: Array, residual: Array | None, stage: Stage) -> Array:
    """(outer terms, 2): the mass rates in and out through each."""
    with collective_errors(operator.domain.comm), np.errstate(all="ignore"):
        local = operator.rates(state, stage, residual)
    return reduced(operator.domain.comm, local)


def budget_names(operator: Operator, has_storage: bool = True) -> list[str]:
    """Each outer term's row. Terms of one kind that have one name share it. If their kinds differ, the later name is
    followed by its kind."""
    sections = {STORAGE: STORAGE} if has_storage else {}
    for term in [*operator.wells, *operator.outer]:
        sections.setdefault(term.name, term.section)
    return [
        term.name if sections[term.name] == term.section else f"{term.name} ({term.section or 'terms'})"
        for term in operator.outer
    ]


def budget(operator: Operator, rates: Array, storage: Array | None = None) -> dict[str, dict[str, float]]:
    """The `term_rates` by name, and those of the `storage`, which gives fluid `in` as the pressure falls."""
    rows: dict[str, Array] = {}
    for name, pair in zip(budget_names(operator, storage is not None), rates, strict=True):
        rows[name] = rows.get(name, 0.0) + pair
    rows |= {} if storage is None else {STORAGE: storage}
    return {name: dict(zip(("in", "out"), np.maximum(pair, 0.0).tolist(), strict=True)) for name, pair in rows.items()}


def mean_pressures(operator: Operator, state: Array) -> dict[str, float]:
    """Of each named boundary, by area; in a scaled case, the mean density."""
    domain, fluid, sums = operator.domain, operator.case.fluid, []
    potential = state[: len(domain.space.ids)] + domain.hydrostatic
    for side in domain.boundaries:
        rules = [facets.quadrature for facets in domain.facets(side.tags)]
        sums.append([sum(each.total(fluid.state(each.values(potential))) for each in rules)])
        sums[-1].append(sum(each.total(1.0) for each in rules))
    totals = zip(domain.boundaries, reduced(domain.comm, sums).tolist(), strict=True)
    return {side.name: total / area for side, (total, area) in totals if area}


def flattened(readings: Observations) -> dict[str, float]:
    """As the history names them."""
    return {
        f"{kind}/{name}/{quantity}": value
        for kind, by_name in readings.items()
        for name, by_quantity in by_name.items()
        for quantity, value in by_quantity.items()
    }
