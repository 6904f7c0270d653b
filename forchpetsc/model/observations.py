"""What boundaries, wells and probes read."""

import numpy as np

from ..arrays import Array
from ..case.leakage import NAME as LEAKAGE
from ..parallel import reduced
from ..wells.sites import Control
from .operator import Operator, Stage

Observations = dict[str, dict[str, dict[str, float]]]


def observe(operator: Operator, state: Array, residual: Array | None, stage: Stage) -> Observations:
    """As `summary.json` nests them. Before any `residual`, rates that only a solve gives are NaN. Collective."""
    case, domain, fluid = operator.case, operator.domain, operator.case.fluid
    owned = min(domain.space.owned, domain.space.storing)

    def leaving(dofs: Array) -> float:
        return np.nan if residual is None else -residual[dofs].sum()

    names = [side.name for side in domain.boundaries] + [LEAKAGE] * bool(case.leakages)
    local = list(stage.loads.at_state(state).side_rates)
    for index, side in enumerate(domain.boundaries):
        if side.boundary.kind == "state":
            local[index] = leaving(side.dofs)
    local += _well_terms(operator, state, residual, stage)
    for name, place in domain.probes.items():
        local.append(place.basis @ state[place.nodes] + domain.hydrostatic_at_probes[name] if place else 0.0)
    if case.wells:
        # The mean state is counted from rest, so that under gravity it refers to the well's own level.
        volumes, rest = operator.storage.pore_volumes[:owned], domain.hydrostatic_at(slice(owned))
        local += [volumes @ (fluid.state(state[:owned] + rest) - fluid.state(rest)), volumes.sum()]
    values = reduced(domain.comm, local).tolist() if local else []

    def states(potential: float) -> dict[str, float]:
        pressure = {"pressure": float(fluid.state(potential))} if fluid.physical else {}
        return pressure | {"density": float(fluid.density(potential))}

    next_value = iter(values).__next__
    readings: Observations = {"boundaries": {name: {"mass_rate": next_value()} for name in names}, "wells": {}}
    for site, control in zip(domain.wells, stage.loads.controls, strict=True):
        rate, potential = next_value(), next_value()
        drawdown = values[-2] / values[-1] + float(fluid.state(site.hydrostatic) - fluid.state(potential))
        ratio = rate / drawdown if drawdown and rate else np.nan
        readings["wells"][site.well.name] = {"mass_rate": rate, **states(potential), "productivity_index": ratio}
        if site.well.limit:
            readings["wells"][site.well.name]["at_limit"] = float(control != Control.RATE)
    readings["probes"] = {name: states(next_value()) for name in domain.probes}
    return readings


def well_states(operator: Operator, state: Array, residual: Array | None, stage: Stage) -> Array:
    """(wells, 2): each one's mass rate at the surface, and its potential. Collective."""
    return reduced(operator.domain.comm, _well_terms(operator, state, residual, stage)).reshape(-1, 2)


def _well_terms(operator: Operator, state: Array, residual: Array | None, stage: Stage) -> list[float]:
    """This rank's part of `well_states`, in a row."""
    terms = []
    wells = zip(operator.domain.wells, operator.case.wells, operator.wellbores, stage.loads.controls, strict=True)
    for site, well, wellbore, control in wells:
        if well.kind == "state" or control == Control.LIMIT:
            rate = np.nan if residual is None else -residual[site.dofs].sum()
        else:
            rate = float(well.value.at(None, stage.time)) if site.is_home and control == Control.RATE else 0.0
        loss = wellbore.further_loss * rate if wellbore.further_loss and residual is not None else 0.0
        potential = state[site.dofs[0]] + site.hydrostatic if site.is_home else 0.0
        terms += [rate, potential - wellbore.fall(potential, loss)]
    return terms


def mean_pressures(operator: Operator, state: Array) -> dict[str, float]:
    """Of each named boundary, by area; in a scaled case, the mean density. Collective."""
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
