"""Wells in an aquifer of varying thickness, or one with a water table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..domain.aquifer import AT_BOTTOM, Aquifer
from ..domain.domain import Domain
from ..errors import InputError
from ..parallel import reduced
from ..terms.term import NO_DOFS
from ..terms.wetted import mean_saturations
from .connections import Inflow, Wellbore
from .interference import Network
from .sites import ConnectionDofs, WellSite

_TRACE = 1e-9  # a saturation that keeps a dry connection in the Jacobian
_UNDER_THE_BOTTOM = 1e-4  # the saturation that stands in there, for a dry well among others


class WettedScreen:
    """Connections that pass water only where they are wet, and seep freely above the water in the well.

    Let S be the saturation along the way from the rock to the well, and F(drop) the rate of the saturated thickness.
    The rate is s F(drop mean(S) / s), with s = mean(S^2) / mean(S). That is Dupuit's formula under Darcy's law, and is
    exact too where the loss goes as the square of the rate.
    """

    def __init__(self, aquifer: Aquifer, dofs: ConnectionDofs) -> None:
        self._aquifer, self._dofs = aquifer, dofs
        self._bottom, self._span, self._thickness = (
            each[dofs.rock] @ dofs.shares for each in (aquifer.bottom, aquifer.span, aquifer.thickness)
        )

    def __call__(self, state: Array, saturated: Callable[[Array, Array], Inflow]) -> Inflow:
        """`saturated` gives the flow at a state and given drops, for a unit of thickness."""
        dofs, span = self._dofs, self._span
        ends = np.array(np.broadcast_arrays(state[dofs.rock] @ dofs.shares, state[dofs.well]))
        mean = wetted = np.array([1.0, 0.0, 0.0])[:, None]  # each with its slopes by the two ends
        follows = np.array([[1.0], [-1.0]])
        if self._aquifer.is_unconfined:
            depths = (ends - self._bottom) / span
            mean, square = mean_saturations(*depths) + np.array([[_TRACE, 0, 0], [_TRACE**2, 0, 0]])[..., None]
            wetted = np.array([square[0], *(square[1:] - square[0] / mean[0] * mean[1:])]) / mean[0]
            ends, follows = np.maximum(ends, self._bottom), follows * (depths >= AT_BOTTOM)
        drops = ends[0] - ends[1]
        flow = saturated(state, drops * mean[0] / wetted[0])
        by_drop = follows * mean[0] + drops * (mean[1:] - mean[0] / wetted[0] * wetted[1:]) / span
        rates, slopes = wetted[0] * flow.rates, flow.by_rock * by_drop + flow.rates * wetted[1:] / span
        share, by_dofs = self._throttle(state, rates)
        by_rock, by_well = share * self._thickness * slopes
        by_dofs = None if by_dofs is None else by_dofs * (self._thickness * rates)[:, None]
        rates *= share * self._thickness
        return replace(
            flow, rates=rates, by_rock=by_rock, by_well=by_well, drops=drops, by_dofs=by_dofs, wetted=share * wetted[0]
        )

    def _throttle(self, state: Array, rates: Array) -> tuple[Any, Array | None]:
        """The nodes round a point give fixed shares of its rate, so the driest sets a limit. Also its slopes."""
        dofs = self._dofs
        if not self._aquifer.is_unconfined or len(dofs.shares) == 1:
            return 1.0, None
        is_drawn = np.outer(rates, dofs.shares) > 0
        shares, slopes = self._aquifer.throttle(state, dofs.rock)
        shares = np.where(is_drawn, shares, 1.0)
        is_driest = np.arange(len(dofs.shares)) == shares.argmin(axis=1)[:, None]
        return shares.min(axis=1), slopes * (is_drawn & is_driest)


class WettedInlets:
    """Wells that interfere do so linearly in the integral of the wetted thickness by the head (Kirchhoff's transform).

    Below a well's bottom that integral goes on falling, since neighbours may draw a dry well down further.
    """

    def __init__(self, is_unconfined: bool, extents: Array) -> None:
        """`extents` (wells, 3) are each one's bottom, span and thickness."""
        self._is_unconfined, self._extents = is_unconfined, extents

    def __call__(self, well: int, ends: Array) -> Array:
        """(3, inlets): the drop of that integral between the `ends` (2, inlets), and its slopes by both."""
        bottom, span, thickness = self._extents[well]
        depths = (ends - bottom) / span
        filled = depths.clip(0, 1) if self._is_unconfined else np.ones(depths.shape)
        slopes = np.where(depths < AT_BOTTOM, np.maximum(filled, _UNDER_THE_BOTTOM), filled + _TRACE)
        integrals = slopes * depths - filled**2 / 2
        return thickness * np.array([span * (integrals[0] - integrals[1]), slopes[0], -slopes[1]])


def in_aquifer(
    aquifer: Aquifer, domain: Domain, sites: Sequence[WellSite], wellbores: Sequence[Wellbore]
) -> list[Wellbore]:
    """It also gives the aquifer the extent of each well's dofs. Collective."""
    extents = np.array([_take_place(aquifer, domain, *each) for each in zip(sites, wellbores, strict=True)])
    found = []
    for site, wellbore, (_, _, thickness) in zip(sites, wellbores, extents, strict=True):
        if wellbore.connections:
            wellbore.connections.screen = WettedScreen(aquifer, wellbore.connections.dofs)
        if isinstance(wellbore.network, Network) and not aquifer.is_section:
            wellbore.network.wetted = WettedInlets(aquifer.is_unconfined, extents[list(site.cluster)])
        found.append(replace(wellbore, further_loss=wellbore.further_loss / thickness))
    return found


def _take_place(aquifer: Aquifer, domain: Domain, site: WellSite, wellbore: Wellbore) -> tuple[float, float, float]:
    """A well's floor is the lowest bottom that it reaches. Returns that, its span and the mean thickness round it."""
    well, link, size = site.well, wellbore.connections, len(domain.space.ids)
    if aquifer.is_section and site.tags and site.has_own_dof:
        raise InputError(f"{well.key}.skin: a well's face in a section or a volume takes none. Mesh it as a region.")
    if aquifer.is_section and well.at:
        raise InputError(f"{well.key}.at: needs an aquifer in plan. In a section, name the well's face by `on`.")
    columns = np.array([aquifer.bottom, aquifer.bottom + aquifer.span, aquifer.film, aquifer.thickness])
    drawn = [columns[:, link.dofs.rock] @ link.dofs.shares] if link else []
    bottoms, tops, films, thicknesses = np.hstack([columns[:, site.face], *drawn])
    floor, top, film = reduced(domain.comm, [e.min(initial=np.inf) for e in (bottoms, -tops, films)], MPI.MIN)
    thickness = np.divide(*reduced(domain.comm, [thicknesses.sum(), len(thicknesses)]))
    marks = np.zeros(len(aquifer.floor))
    marks[site.dofs] = marks[site.face] = marks[site.inner_dofs] = marks[link.dofs.well if link else NO_DOFS] = 1
    domain.space.update_ghosts(marks[:size])
    dofs = np.flatnonzero(marks)
    aquifer.floor[dofs], aquifer.film[dofs], own = floor, film, dofs[dofs >= size]
    aquifer.bottom[own], aquifer.span[own], aquifer.may_sink[own] = floor, -top - floor, bool(site.cluster)
    return floor, -top - floor, thickness


def falls_at_probes(aquifer: Aquifer, domain: Domain, state: Array, missed: Array) -> Array:
    """`missed_at_probes` gives drops in the integral of the saturation. These are the level's, on each probe's rank.
    Collective."""
    if aquifer.is_section or not aquifer.is_unconfined:
        return missed
    falls, missed = np.zeros(len(missed)), reduced(domain.comm, missed)
    for index, place in enumerate(domain.probes.values()):
        if place:
            span, level = place.value(aquifer.span), place.value(state - aquifer.bottom)
            depth = max(level / span, 0.0)
            left = (depth - 0.5 if depth > 1 else depth**2 / 2) - missed[index] / span
            falls[index] = level - span * (left + 0.5 if left > 0.5 else np.sqrt(2 * max(left, 0.0)))
    return falls
