"""The inflow along each well that has a path."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..parallel import collective_errors, positions, reduced
from ..terms.term import Stage
from .operator import Operator


def inflow_profiles(operator: Operator, state: Array, stage: Stage) -> dict[str, dict[str, Any]]:
    """By well, columns with a row for each cell that it draws from, in the order of measured depth. Collective.

    A row's `mass_rate` enters between the depths `start` and `end`, which are equal at a fracture that it crosses.
    """
    domain, profiles = operator.domain, {}
    for site, wellbore in ((well.site, well.wellbore) for well in operator.wells):
        if not (trace := site.trace):
            continue
        # A cell's rate is shared among its pieces by their length.
        pieces, cuts = trace.pieces, site.fractures
        ids = np.append(trace.ids, cuts.ids) if cuts else trace.ids
        rates = np.zeros(len(ids))
        with collective_errors(domain.comm), np.errstate(all="ignore"):
            if link := wellbore.connections:
                rates[positions(ids, domain.space.ids[link.dofs.rock[:, 0]])] = link.inflow(state, stage).rates
        rates, among = reduced(domain.comm, rates), positions(ids, pieces.cells)
        by_piece = rates[among] * pieces.lengths / trace.lengths[among]
        rows = np.column_stack([pieces.depths, pieces.ends.mean(axis=1), by_piece, pieces.cells // 2])
        if cuts:
            depths = cuts.depths[:, None] + cuts.lengths[:, None] * [-0.5, 0.5]
            rows = np.vstack([rows, np.column_stack([depths, cuts.points, rates[len(trace.ids) :], cuts.ids // 2])])
        *columns, cells = rows[np.lexsort((rows[:, -1], rows[:, 0].round(6)))].T
        profile = dict(zip(("start", "end", "x", "y", "z", "mass_rate"), (c.tolist() for c in columns), strict=True))
        profiles[site.well.name] = profile | {"cell_id": cells.astype(np.int64).tolist()}
    return profiles
