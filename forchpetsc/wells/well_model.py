"""The connections that a well's own keys call for, and Eclipse's well model among them.

Our own model drives a connection by the difference of the potential, which is the pseudo-pressure. Eclipse's drives it
by the difference of the pressure, times the cell's density over its viscosity.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..errors import InputError
from ..physics.cell_fluids import CellFluids
from .connections import Connections, Wellbore
from .d_factor import RateSkinConnections
from .laws import resistance_at_rest
from .sites import WellSite
from .valves import Valves


class CellMobilityConnections(RateSkinConnections):
    _ROCKS_SHARE = 1.0
    is_symmetric = False
    materials: Array  # those whose fluid its connections have and, last, that of the well
    drives: tuple["_Drives", slice]  # those of all wells, and this one's place among them

    def levels(self) -> Array:
        """(3, connections): the hydrostatic reference in the rock and in the well, and the fall to each."""
        falls = 0.0 if self._elevations is None else self._level - self._elevations
        return np.array(
            [each + np.zeros(len(self._elements)) for each in (self._rest + self._rise_at_rest, self._rest, falls)]
        )

    def _drive(self, state: Array) -> tuple[Array, Array, Any, Any, tuple[Any, Any]]:
        in_rock, drops, by_rock, by_well, *fluidity = self.drives[0].at(state)[:, self.drives[1]]
        return in_rock, drops, by_rock, by_well, (fluidity[0], fluidity[1])


class _Drives:
    """Of this rank's connections under Eclipse's model. One pass serves all wells, since each has few connections."""

    def __init__(self, case: Case, links: Sequence[CellMobilityConnections]) -> None:
        materials = [link.materials for link in links]
        counts = [len(each) - 1 for each in materials]
        self.places = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts).tolist(), strict=True)]
        self._at_nodes = [
            (link.dofs, at) for link, at in zip(links, self.places, strict=True) if len(link.dofs.shares) > 1
        ]
        self._dofs = np.concatenate([link.dofs.elements[:, end] for end in (0, -1) for link in links])
        in_rock, in_well, falls = np.hstack([link.levels() for link in links])
        self._rest, self._falls = np.append(in_rock, in_well), case.gravity * falls
        by_end = [*(each[:-1] for each in materials), np.repeat([each[-1] for each in materials], counts)]
        self._fluids = CellFluids(case.fluid, [each.fluid for each in case.materials], np.concatenate(by_end))
        self._last: tuple[Array, Array] | None = None

    def at(self, state: Array) -> Array:
        """(6, connections): as `_drive` has them."""
        u = state[self._dofs]
        for dofs, place in self._at_nodes:
            u[place] = state[dofs.rock] @ dofs.shares
        if self._last is None or (u != self._last[0]).any():
            self._last = u, self._drives(u + self._rest)
        return self._last[1]

    def _drives(self, u: Array) -> Array:
        cells, rock, well = self._fluids.at(u), slice(len(self._falls)), slice(len(self._falls), None)
        (p, by_u), (mobility, mobility_slope) = cells.pressure, cells.mobility[:, rock]
        # The column in the well, by a series in its weight, since the density grows with the pressure.
        density, growth = cells.density[0, well], cells.density[1, well] / by_u[well] * self._falls
        difference = p[rock] - p[well] - density * self._falls * (1 + growth / 2 + growth**2 / 6)
        by_rock = mobility * by_u[rock] + mobility_slope * difference
        by_well = -mobility * by_u[well] * (1 + growth + growth**2 / 2)
        return np.array([u[rock], mobility * difference, by_rock, by_well, *(each[rock] for each in cells.fluidity)])


def share_drives(case: Case, links: Iterable[Connections | None]) -> None:
    """Let those under Eclipse's model be worked out together."""
    if mine := [link for link in links if isinstance(link, CellMobilityConnections)]:
        drives = _Drives(case, mine)
        for link, place in zip(mine, drives.places, strict=True):
            link.drives = drives, place


def with_well_model(wellbore: Wellbore, case: Case, site: WellSite, index: int, domain: Domain) -> Wellbore:
    """The wellbore that a method made, with the connections that the well's own keys call for. Collective."""
    well, link = case.wells[index], wellbore.connections
    listed = np.array([each.d_factor for each in well.connections])
    is_measured = well.d_factor is not None or not np.isnan(listed).all()
    if not (well.operation or is_measured or well.uses_cell_mobility):
        return wellbore
    asked = ["d_factor"] * is_measured + ["inflow"] * well.uses_cell_mobility + ["crossflow"] * (not well.crossflow)
    if asked and well.on:
        raise InputError(f"{well.key}.{asked[0]}: the mesh resolves a well that is given by `on`. Remove the key.")
    needs_one_wellbore = well.uses_cell_mobility or not well.crossflow or well.operation
    if asked and site.cluster and needs_one_wellbore:
        raise InputError(
            f"{well.key}.{asked[0]}: the well shares its cells with another, or with a fracture. Remove the key, or "
            "refine the mesh there."
        )
    if well.on or (site.cluster and not is_measured):
        return wellbore
    losses = link.losses if link else ()
    d_factors = [listed[loss.listed] if len(listed) else np.full(len(loss.rows), np.nan) for loss in losses]
    if well.d_factor is not None:  # each connection then has the same skin, while the rock's pressure is even
        factors = [1 / resistance_at_rest(loss.law) * np.ones(len(loss.rows)) for loss in losses]
        total = domain.comm.allreduce(sum(float(each.sum()) for each in factors))
        d_factors = [
            np.where(np.isnan(own), well.d_factor * total / each, own)
            for own, each in zip(d_factors, factors, strict=True)
        ]
    materials = _materials(case, domain, site)
    if link is None:
        return wellbore
    if not (is_measured or well.uses_cell_mobility):
        return replace(wellbore, connections=Valves(losses, case, site, index))
    if not well.uses_cell_mobility:
        return replace(wellbore, connections=RateSkinConnections(losses, case, site, index, d_factors))
    connections = CellMobilityConnections(losses, case, site, index, d_factors)
    connections.materials = materials
    share_drives(case, [connections])
    return replace(wellbore, connections=connections)


def _materials(case: Case, domain: Domain, site: WellSite) -> Array:
    """Those whose fluid this rank's connections have, and last the well, which has that of its highest. Collective."""
    dofs = site.connections.rock[:, 0] if site.connections else np.empty(0, int)
    if not any(each.fluid for each in case.materials):
        return np.zeros(len(dofs) + 1, int)
    by_dof = np.zeros(len(domain.space.ids), int)
    for batch in domain.batches:
        by_dof[batch.chunk.dofs[:, 0]] = batch.material
    highest = max(
        zip(domain.space.coordinates[-1, dofs].tolist(), by_dof[dofs].tolist(), strict=True), default=(-np.inf, 0)
    )
    return np.append(by_dof[dofs], max(domain.comm.allgather(highest))[1])
