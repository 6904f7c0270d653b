"""The rates out of Raviart-Thomas cells. Each cell's are eliminated by a Newton iteration of its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import Domain
from ...physics.law import growth
from ...terms.flux import FluxLaw, fluid_weight
from ...terms.term import Linearization
from . import axial_cells, mimetic
from .space import HybridChunk

# Steps are measured in the energy norm, relative to the rates.
_LAST_STEP = 1e-6  # the error after it is about its square
_FAR_STEP = 0.5  # past it, the last rates were a worse start than a new guess
_LARGEST_RISE = 0.5  # of a cell's greatest flux, in one step; a steep law is slow to come back from an overshoot
_UNDERFLOW = 1e-290
_MOST_ITERATIONS = 80
_SECANT_FROM = 8  # iterations; where g falls with the flux Newton's method may cycle, and the secant cannot
_LINEARITY_FLUXES = (1e-6, 1.0, 1e9)  # a law whose g at these is that at rest is Darcy's


@dataclass
class Rates:
    """Out of each cell through each of its faces."""

    values: Array  # (faces, cells)
    by_drop: Array | None = None  # a symmetric matrix, as `mimetic` stores it
    by_potential: Array | None = None  # by the cell's potential at fixed drops, through gravity and viscosity


class CellFlow:
    """The rates of one chunk of cells, from the drops of potential to their faces.

    A face's multiplier below 1 adds a resistance in series, which scales the two-point transmissibility as Eclipse
    does. One above 1 would need a negative resistance, so there the drop and the rate are each scaled by its root.
    """

    def __init__(
        self, case: Case, domain: Domain, flux_law: FluxLaw, chunk: HybridChunk, series: Array | None = None
    ) -> None:
        """`series` is a further resistance to each face, which a fracture's cells have."""
        self.chunk, self._flux_law, self._law = chunk, flux_law, flux_law.conductance.law
        self._fluid, self._rest, self._gravity = case.fluid, domain.hydrostatic_at(chunk.dofs[:, 0]), bool(case.gravity)
        if isinstance(domain.hydrostatic, np.ndarray):
            self._rest_drops = (
                mimetic.gather_drops(domain.hydrostatic, chunk.dofs) / fluid_weight(case.fluid, self._rest)[0]
            )
        self._g_at_rest = self._g(np.zeros((1, len(chunk))))
        self._is_linear = all(
            np.all(self._g(np.full((1, len(chunk)), s)) == self._g_at_rest) for s in _LINEARITY_FLUXES
        )
        self._last: Array | None = None
        self.shared: Array | None = None  # the transmissibility, if other chunks have the same
        self._series, self._gain = None if series is None else series / self._g_at_rest, None
        if chunk.multipliers is not None:
            cells = self.element().cells
            half_cell = (cells.offsets**2).sum(axis=0) / (chunk.mesh.dimension * cells.cones)
            self._series = np.maximum(1 / chunk.multipliers - 1, 0) * half_cell
            self._gain = np.sqrt(np.maximum(chunk.multipliers, 1))

    def element(self) -> mimetic.Element:
        cells, stretch = self.chunk.cells, self._flux_law.stretch
        if stretch is not None:
            areas, offsets = stretch.gradients(_by_cell(cells.areas)), stretch.offsets(_by_cell(cells.offsets))
            cells = replace(cells, areas=_by_face(areas), offsets=_by_face(offsets))
        return mimetic.Element(cells, self.chunk.shape)

    def _g(self, fluxes: Array) -> Array:
        return _filled(self._law.g(fluxes[..., None]), fluxes)

    @property
    def is_plain(self) -> bool:
        """Whether the cells' shapes alone give their transmissibility."""
        return self._flux_law.stretch is None and self._series is None

    def _transmissibility(self) -> Array:
        return self.element().transmissibility(self._series) if self.shared is None else self.shared

    @cached_property
    def _own_darcy(self) -> Array:
        return self._transmissibility() / self._g_at_rest

    def _darcy(self) -> Array:
        return self._own_darcy if self.shared is None else self.shared * (1 / self._g_at_rest)

    def rates(self, state: Array, darcy_gradient: float | None = None, how: Linearization | None = None) -> Rates:
        """Given `how` to linearise, with their derivatives. See `Stage` for `darcy_gradient`."""
        drops, scales, lift = mimetic.gather_drops(state, self.chunk.dofs), None, None
        if not self._flux_law.symmetric:
            u = state[self.chunk.dofs[:, 0]] + self._rest
            scales = self._flux_law.scaling(u)
            if self._gravity:
                weight, slope = fluid_weight(self._fluid, u)
                drops += self._rest_drops * (fluid_weight(self._fluid, self._rest)[0] - weight)
                lift = -self._rest_drops * slope
        gained = drops if self._gain is None else drops * self._gain
        if self._is_linear or darcy_gradient is not None:
            by_drop = self._darcy() if self._is_linear else self._as_darcy(darcy_gradient or 0.0)
            scales = scales if self._flux_law.factor and darcy_gradient is None else None  # the viscosity cancels
            values = mimetic.product(by_drop, gained * scales.of_gradient if scales else gained)
        else:
            values, by_drop = self._solve(
                gained * scales.of_gradient if scales else gained, how.picard_weight if how else 0.0
            )
        if scales:
            values = values / scales.of_flux
            if self._flux_law.factor and how:
                by_drop = by_drop * (scales.of_gradient / scales.of_flux)
        if self._gain is not None:
            rows, columns = np.tril_indices(len(drops))
            values = values * self._gain
            by_drop = by_drop if not how else by_drop * self._gain[rows] * self._gain[columns]
        if not how:
            return Rates(values)
        by_potential = np.zeros(drops.shape) if lift is None else mimetic.product(by_drop, lift)
        if scales:
            scales = scales.lagged(np.abs(drops).max(axis=0)) if self._flux_law.factor and how.lag_factor else scales
            by_potential += mimetic.product(by_drop, drops) * scales.gradient_slope - values * scales.flux_slope
        return Rates(values, by_drop, by_potential)

    def _as_darcy(self, gradient: float) -> Array:
        conductance = self._flux_law.conductance(np.full((len(self.chunk), 1), gradient))[0]
        return self._transmissibility() * conductance[:, 0]

    def _first_guess(self, element: mimetic.Element, drops: Array) -> Array:
        """Darcy's flow, with the law's conductance at the cell's mean gradient. It is exact for uniform flow."""
        rates = mimetic.product(self._transmissibility(), drops)
        if self._flux_law.axial:
            return axial_cells.first_guess(self._flux_law.axial, element, rates)
        gradient = np.sqrt(np.abs(_dots(rates, drops)) / element.cells.volumes)
        return rates * self._flux_law.conductance(gradient[:, None])[0][:, 0]

    def _solve(self, drops: Array, picard_weight: float) -> tuple[Array, Array]:
        """The rates that minimise the energy less the work of the drops, and their derivative. NaN on failure."""
        element = self.element()
        is_warm = self._last is not None
        rates = self._first_guess(element, drops) if self._last is None else self._last
        for iteration in range(_MOST_ITERATIONS):
            misfit, by_drop = self._linearised(element, rates, drops, 0.0, iteration >= _SECANT_FROM)
            step = mimetic.product(by_drop, misfit)
            change, energy = np.abs(_dots(step, misfit)), np.abs(_dots(rates, drops)) + _UNDERFLOW
            if np.all(change <= _LAST_STEP**2 * energy):
                self._last = rates = rates + step
                if picard_weight or iteration >= _SECANT_FROM:
                    by_drop = self._linearised(element, rates, drops, picard_weight, False)[1]
                return rates, by_drop
            if is_warm and iteration == 0:  # in slow flow one step is exact, however long
                rates = rates + step
                continue
            is_far = ~(change <= _FAR_STEP**2 * energy) & (is_warm and iteration == 1)
            if not np.isfinite(change[~is_far].sum()):
                break
            fastest, added = (element.fluxes(each)[1].max(axis=0) for each in (rates, step))
            rates = rates + step * np.minimum(1.0, _LARGEST_RISE * fastest / (added + _UNDERFLOW))
            if is_far.any():
                rates = np.where(is_far, self._first_guess(element, drops), rates)
        self._last = None
        return np.full(drops.shape, np.nan), by_drop

    def _linearised(
        self, element: mimetic.Element, rates: Array, drops: Array, picard_weight: float, cautious: bool
    ) -> tuple[Array, Array]:
        """How much of the drops the rates leave unexplained, and the derivative of the rates by the drops."""
        fluxes, speeds = element.fluxes(rates)
        series = None if self._series is None else self._series * self._g_at_rest
        if axial := self._flux_law.axial:
            needed, by_drop = axial_cells.linearised(axial, element, fluxes, series, picard_weight)
        else:
            slope = _filled(growth(self._law, speeds[..., None]), speeds)
            if picard_weight or cautious:
                slope = np.maximum(slope, 0.0) if cautious else slope * (1 - picard_weight)
            needed, by_drop = element.linearised(fluxes, self._g(speeds), slope, series)
        return drops - needed if series is None else drops - needed - series * rates, by_drop


def _filled(values: Array | float, like: Array) -> Array:
    """A law's answer for fluxes (faces, cells, 1), as one float for each."""
    return np.require(np.broadcast_to(values, (*like.shape, 1))[..., 0], float, ("C", "W"))


def _by_cell(vectors: Array) -> Array:
    """From (3, faces, cells) to (3, cells, faces)."""
    return vectors.swapaxes(1, 2)


def _by_face(vectors: Array) -> Array:
    return np.ascontiguousarray(vectors.swapaxes(1, 2))


def _dots(one: Array, other: Array) -> Array:
    return np.einsum("fc,fc->c", one, other)
