"""What the wells and their groups have produced and injected. Rows are the wells and then the groups."""

import numpy as np

from ..arrays import Array
from ..terms.term import Stage
from .observations import Observations
from .operator import Operator


def rates_to_total(operator: Operator, rates: Array, stage: Stage) -> Array:
    """(rows, 2): the mass rates into the rock and out of it, from those of the outer terms."""
    of_wells = rates[len(rates) - len(operator.wells) :]
    members = (
        operator.dispatcher.shares(stage.time) > 0
        if operator.dispatcher
        else np.zeros((len(operator.case.groups), len(of_wells)))
    )
    return np.vstack([of_wells, members @ of_wells])


def add_totals(operator: Operator, readings: Observations, totals: Array | float, stage: Stage) -> None:
    """Add them to the readings of a physical case, with the groups' rates. As in Eclipse, a rate is that while the
    well or the group flows, and a total has every efficiency in it."""
    case = operator.case
    if case.groups:
        rates = np.array([well["mass_rate"] for well in readings["wells"].values()])
        shares = (
            operator.dispatcher.shares(stage.time) if operator.dispatcher else np.zeros((len(case.groups), len(rates)))
        )
        both = zip(
            case.groups, (shares @ rates.clip(min=0)).tolist(), (shares @ (-rates).clip(min=0)).tolist(), strict=True
        )
        readings["groups"] = {
            group.name: {"production_rate": out, "injection_rate": inward} for group, out, inward in both
        }
    if case.fluid.physical and not case.time.steady:
        rows = [*readings["wells"].values(), *readings.get("groups", {}).values()]
        for row, (injected, produced) in zip(rows, (totals + np.zeros((len(rows), 2))).tolist(), strict=True):
            row |= {"produced": produced, "injected": injected}
