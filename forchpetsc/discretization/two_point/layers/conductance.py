"""MODFLOW's conductances, as weights on the two-point rates between full cells.

The formulas are those of its Node Property Flow and Horizontal Flow Barrier packages.
"""

from typing import Any

import numpy as np

from ....arrays import Array
from ....case.cell_lists import Entries
from ....case.resolved import Case
from ....domain.rock import Rock
from ....errors import InputError
from ....fem.matrix import Matrix
from ....parallel import collective_errors, positions
from ....terms.term import Linearization, Stage
from ..flux import TwoPointFlux
from ..transmissibility import Transmissibility
from .cells import LayerCells

_LEAST_SHARE = 1e-10  # so that an empty cell still has an equation
_NEARLY_EQUAL = 0.005  # two numbers whose logarithmic mean MODFLOW takes as their arithmetic one
_PASSING = 1e3  # the weight from a dry cell down, under which its head follows that of the cell below
# A nearly empty cell takes in more as its head rises, which would lead Newton's method to empty it. So the slope
# through its wet share is kept to this much of the opposite one through the drop.
_STEEPEST = 0.9
_STEP = 1e-30  # of the complex-step derivative, which has no rounding error however small it is


def _logarithmic_mean(first: Array, second: Array) -> Array:
    ratios = second / first
    are_apart = np.abs(ratios.real - 1) >= _NEARLY_EQUAL
    return np.where(are_apart, (second - first) / np.log(np.where(are_apart, ratios, 2)), (first + second) / 2)


class _Sides:
    """Some connections within layers. Arrays are (2, connections), by end."""

    def __init__(self, flux: "LayeredFlux", rows: Array, resistances: Array) -> None:
        cells, space = flux.cells, flux.space
        self.rows, self.dofs = rows, np.ascontiguousarray(space.connections.dofs[rows].T)
        self._averaging, self._resistances = cells.spec.averaging, resistances[rows].T
        thickness, self._staggered = cells.thickness[self.dofs], np.flatnonzero(flux.is_staggered[rows])
        tops, bottoms = cells.top[self.dofs[:, self._staggered]], cells.bottom[self.dofs[:, self._staggered]]
        overlaps = tops.min(axis=0) - bottoms.max(axis=0)
        self._to_overlap = (tops - bottoms) / overlaps, (bottoms - bottoms.max(axis=0)) / overlaps
        thickness[:, self._staggered] = overlaps
        self._thickness = thickness / thickness.mean(axis=0)
        assert space.faces.connections is not None
        self._distances = space.faces.connections.distances[space.connection_faces[rows]].T * self._thickness

    def conductances(self, shares: Array, barriers: Array | float, factors: Array | float) -> Array:
        """At the cells' wet shares, which may be complex."""
        if len(self._staggered):
            shares, wet = shares.copy(), shares[:, self._staggered] * self._to_overlap[0] + self._to_overlap[1]
            shares[:, self._staggered] = np.where(wet.real > 1, 1, np.where(wet.real > _LEAST_SHARE, wet, _LEAST_SHARE))
        mean = (shares * self._thickness).mean(axis=0)
        if self._averaging == "harmonic":
            found = 1 / (self._resistances / shares).sum(axis=0)
        elif self._averaging == "amt-hmk":
            found = mean / (self._resistances * self._thickness).sum(axis=0)
        else:
            transmissivities = self._distances / self._resistances
            if self._averaging == "logarithmic":
                found = _logarithmic_mean(*(transmissivities * shares))
            else:
                found = _logarithmic_mean(*(transmissivities / self._thickness)) * mean
            found = found / self._distances.sum(axis=0)
        if len(self._staggered):
            mean[self._staggered] = shares[:, self._staggered][
                shares[:, self._staggered].real.argmin(axis=0), range(len(self._staggered))
            ]
        return factors / (1 / found + barriers / mean)


class LayeredFlux(TwoPointFlux):
    """Collective to make.

    Attributes:
        vertical: The vertical connections, with the dofs of their `upper` and `lower` cells.
        passing: By dof, the connection through which a cell would pass recharge down if it were dry, or -1.
    """

    def __init__(self, case: Case, cells: LayerCells, rock: Rock) -> None:
        self.cells, spec, space = cells, cells.spec, cells.space
        assert space.faces.connections is not None
        self._barrier_lists = [each for each in spec.lists if each.kind == "barrier"]
        self._listed: list[Entries] = []
        self._is_cautious = False
        self._barriers: Any = 0.0  # by connection: their resistance, and the factor on the conductance
        self._factors: Any = 1.0
        self._places = np.append(cells.places, np.zeros(cells.count - len(cells.places))).astype(float)
        space.update_ghosts(self._places)
        super().__init__(case, cells.domain, rock)
        pairs, faces = space.connections.dofs, space.connection_faces
        is_vertical = space.faces.connections.axes[faces] == 2
        with collective_errors(self.domain.comm):
            tags = [tag for on in spec.staggered for tag in space.mesh.tags_of("facets", on, "layers.staggered")]
            if self.inertia and (changing := [each.key for each in self._barrier_lists if each.listing.changes]):
                raise InputError(f"{changing[0]}: barriers that change in time need Darcy's law. Keep one period's.")
        self.is_staggered = np.isin(space.faces.tags[faces], tags) if tags else np.broadcast_to(False, len(faces))
        self.vertical = np.flatnonzero(is_vertical).astype(np.int32)
        self._is_inverted = np.less(*cells.bottom[pairs[self.vertical].T])
        self.upper, self.lower = np.where(self._is_inverted, pairs[self.vertical, ::-1].T, pairs[self.vertical].T)
        self.passing = np.zeros(0, int)
        converts = cells.convertible[pairs[:, 0]] | cells.convertible[pairs[:, 1]]
        self._varying = np.flatnonzero(converts & ~is_vertical)
        self._varying_dofs = np.ascontiguousarray(pairs[self._varying].T)
        self._averaged = self._sides = None
        if spec.averaging != "harmonic" or cells.fixed_shares is not None:
            self._averaged = _Sides(self, np.flatnonzero(~is_vertical), self._resistances)
        if not spec.is_newton:
            self._sides = _Sides(self, self._varying, self._resistances)
        self._of_full_cells = self._full_weights()
        if self.domain.comm.allreduce(bool(converts.any())):
            self.add_weight(self._weight)
        elif self.domain.comm.allreduce(self._averaged is not None):
            was_linear = self.is_linear
            self.add_weight(lambda state: (self._of_full_cells, 0.0, 0.0))
            self.is_symmetric = self.is_linear = was_linear
        self.is_linear &= not any(each.listing.changes for each in self._barrier_lists)

    def transmissibility(self) -> Transmissibility:
        """A barrier is in series with the two half cells, so that inertia acts on their part of the drop alone."""
        darcy = super().transmissibility()
        self._resistances = darcy.totals()
        if self._barrier_lists:
            with collective_errors(self.domain.comm):
                self._put_barriers(darcy, 0.0)
        return darcy

    def _put_barriers(self, darcy: Transmissibility, time: float) -> None:
        cells, space = self.cells, self.space
        assert space.faces.connections is not None
        self._listed = [each.listing.at(time) for each in self._barrier_lists]
        keys = np.sort(self._places.astype(np.int64)[space.connections.dofs], axis=1) @ [cells.total, 1]
        sections = space.faces.connections.sections[space.connection_faces]
        self._barriers, self._factors = np.zeros(len(keys)), np.ones(len(keys))
        for spec, entries in zip(self._barrier_lists, self._listed, strict=True):
            if len(entries.cells):
                found = positions(keys, np.sort(entries.cells, axis=1) @ [cells.total, 1])
                rows, values = found[found >= 0], {name: each[found >= 0] for name, each in entries.values.items()}
                leakage = values["leakance"] * sections[rows] * (cells.density * cells.head_slope)
                np.add.at(self._barriers, rows, 1 / np.maximum(spec.multiplier * leakage, 1e-100))
                np.multiply.at(self._factors, rows, values.get("factor", 1.0))
        self._factors = np.maximum(self._factors, _LEAST_SHARE**2)
        totals = (self._resistances + self._barriers[:, None] / 2) / np.minimum(self._factors, 1)[:, None]
        darcy.barriers, darcy.gains = totals - self._resistances, np.maximum(self._factors, 1)
        darcy.at_rest = darcy.in_series(totals)

    def stand_at(self, time: float) -> None:
        if any(each.listing.at(time) is not last for each, last in zip(self._barrier_lists, self._listed, strict=True)):
            self._put_barriers(self.darcy, time)
            self._of_full_cells = self._full_weights()

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        self.stand_at(stage.time)
        super().add_residual(state, stage, residual)

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array | None) -> None:
        self.stand_at(stage.time)
        self._is_cautious = how.lag_factor
        super().linearise(state, stage, matrix, how, residual)

    def _walls(self, rows: Array) -> tuple[Any, Any]:
        return (self._barriers[rows], self._factors[rows]) if self._barrier_lists else (0.0, 1.0)

    def _full_weights(self) -> Any:
        """Of the connections between cells that are full, or at their fixed shares."""
        if self._averaged is None:
            return 1.0
        shares = np.ones(self.cells.count) if self.cells.fixed_shares is None else self.cells.fixed_shares
        found, rows, (barriers, factors) = (
            self.darcy.at_rest.copy(),
            self._averaged.rows,
            self._walls(self._averaged.rows),
        )
        found[rows] = factors / (1 / self._averaged.conductances(shares[self._averaged.dofs], 0.0, 1.0) + barriers)
        found[self.vertical] = self._across_layers(shares[self.upper], shares[self.lower] == 1)
        return found / self.darcy.at_rest

    def _across_layers(self, upper_shares: Array, lower_shares: Array) -> Array:
        """The vertical conductances if the cells' resistances are these shares of their whole ones."""
        halves, (barriers, factors) = self._resistances[self.vertical].T, self._walls(self.vertical)
        above, below = np.where(self._is_inverted, halves[::-1], halves)
        return factors / (above * upper_shares + below * lower_shares + barriers)

    def _weight(self, state: Array) -> tuple[Array, Array, Array]:
        count, rows, ends = len(self.darcy.at_rest), self._varying, self._varying_dofs
        weights, slopes = np.ones(count) * self._of_full_cells, np.zeros((2, count))
        shares, share_slopes = self.cells.conducting_shares(state)
        shares += _LEAST_SHARE * (1 - shares)
        if self._sides is None:  # NEWTON takes the share upstream
            is_first = state[ends[0]] > state[ends[1]]
            upstream = np.where(is_first, *ends)
            slope = weights[rows] * share_slopes[upstream]
            slopes[0, rows], slopes[1, rows] = slope * is_first, slope * ~is_first
            weights[rows] *= shares[upstream]
            return weights, *slopes
        for end, nudge in enumerate(np.eye(2)[..., None] * (1j * _STEP)):
            found = self._sides.conductances(shares[ends] + nudge, *self._walls(rows)) / self.darcy.at_rest[rows]
            weights[rows], slopes[end, rows] = found.real, found.imag / _STEP * share_slopes[ends[end]]
        if self._is_cautious:
            falls = state[ends[0]] - state[ends[1]]
            for end, fall in enumerate((-falls, falls)):
                steepest = np.divide(_STEEPEST * weights[rows], fall, out=np.full(len(rows), np.inf), where=fall > 0)
                slopes[end, rows] = np.minimum(slopes[end, rows], steepest)
        if self.cells.spec.vertical != "constant" or self.cells.spec.perched:
            weights[self.vertical], *by_cell = self._vertical_weight(
                state, shares, share_slopes, weights[self.vertical]
            )
            slopes[:, self.vertical] = np.where(self._is_inverted, by_cell[::-1], by_cell)
        if (dry := self.cells.dry).any():
            is_shut = dry[self.space.connections.dofs].any(axis=1)
            weights[is_shut], slopes[:, is_shut], weights[self.passing] = 0, 0, _PASSING
        return weights, *slopes

    def _vertical_weight(
        self, state: Array, shares: Array, slopes: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        """With its slopes by the upper cell's state and by the lower's."""
        cells, upper, lower = self.cells, self.upper, self.lower
        by_upper, by_lower = np.zeros((2, len(upper)))
        is_drained = cells.convertible[lower] & (cells.heads(state, lower) < cells.top[lower])
        if cells.spec.vertical != "constant":
            below = shares[lower] == 1 if cells.spec.vertical == "dewatered" else np.ones(len(lower))
            found = self._across_layers(shares[upper] + 1j * _STEP, below) / self.darcy.at_rest[self.vertical]
            varies = (cells.convertible[upper] & (shares[upper] < 1)) | is_drained
            weights, by_upper = np.where(varies, found.real, weights), found.imag / _STEP * slopes[upper] * varies
        if cells.spec.perched:  # the drop is from the upper head to the upper bottom
            drops = state[upper] - state[lower]
            is_perched = is_drained & (drops != 0)
            drops, wanted = np.where(is_perched, drops, 1.0), state[upper] - cells.states(cells.bottom[upper])
            ratios = np.where(is_perched, wanted / drops, 1.0)
            by_upper = by_upper * ratios + weights * (1 - ratios) / drops
            weights, by_lower = weights * ratios, weights * ratios / drops * is_perched
        return weights, by_upper, by_lower
