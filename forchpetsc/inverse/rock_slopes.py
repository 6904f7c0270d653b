"""The derivative of an adjoint's sums by a property of every cell, from operators whose rock differs a little.

The sums are split into pieces that follow one cell or two. Changing all cells alike gives the derivative of a piece of
one cell. A second change, which differs between the cells of each pair, parts the others. Wells follow few cells, which
are changed in turn. Only terms are differenced, at the same states, so no solver's tolerance enters.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array, splitmix64
from ..case.resolved import Case
from ..discretization.work import storage_work
from ..errors import InputError
from ..model.operator import Operator
from ..parallel import collective_errors, positions, reduced
from ..simulation import TimeLoop
from ..terms.dirichlet import Dirichlet
from ..terms.term import residual_of
from .cell_property import CellProperty, CellVectors
from .quantities import Quantities, Weights
from .tape import Taped
from .well_slopes import WellSlopes

STEP = 3e-5  # of each cell's value; central differences then leave about 1e-9
_LEAST_CONTRAST = 1 / 256  # between the second changes of a pair of cells
_AGREEMENT, _ROUNDING = 1e-5, 1e-13  # of the pieces with the whole operator's difference, and of their sum
_SIZES_AT_ZERO = {"compressibility": 1e-6, "specific_storage": 1e-3, "specific_yield": 0.1}


class RockSlopes:
    """Sums over the stages of one way back, until they are `collected`. Everything is collective.

    Attributes:
        by_part: What `CellProperty.measured` gives.
        values: The largest of those, if there are several parts.
        sizes: Likewise, but where a value is 0, another that is not. The sums are the derivatives times these.
    """

    def __init__(self, simulation: TimeLoop, by: CellProperty, cells: CellVectors, quantities: Quantities) -> None:
        self._method, self._base, self._case = simulation.discretization, simulation.operator, simulation.case
        self._by, self._cells, self._quantities, self._comm = by, cells, quantities, simulation.comm
        self._measure()
        self._flux = self._method.flux_work(self._base, cells.numbers)
        self._pairs = self._flux.cells[:, 0] != self._flux.cells[:, -1]
        self._has_pairs = bool(self._comm.allreduce(int(self._pairs.any()))) and self._conducts
        self._redrawn, self._draws = np.empty(0, np.int64), np.empty(0, np.uint64)
        if self._has_pairs:
            self._part_pairs()
        self._wells = WellSlopes(simulation, by, cells, quantities, partial(self._changed, on_demand=True))
        self._kept: dict[tuple[bool, int], Operator] | None = None if self._case.time.steady else {}
        self._is_checked = False
        self._clear()

    def _measure(self) -> None:
        by = self._by
        self.by_part, self._conducts = by.measured(self._case, self._base.domain, self._cells)
        self.values = self.by_part.max(axis=0)
        largest = self._comm.allreduce(float(np.nan_to_num(np.abs(self.values)).max(initial=0)), MPI.MAX)
        self._at_zero = largest if by.is_of_law else _SIZES_AT_ZERO.get(by.name, 0.0)  # a zero may close a cell
        if not (largest or self._at_zero):
            raise InputError(f"{by.key}: has no gradient while it is 0 in every cell that uses it. Give it a value.")
        self.sizes = np.where(self.values == 0, self._at_zero, np.abs(self.values))

    def _changed(self, sign: int, shares: Callable[[Array], Any], on_demand: bool = False) -> Case:
        """Each cell's value moves by its share of a step. `shares` gives those, from the cells' numbers."""

        def change(values: Array, numbers: Array) -> Array:
            # At a bound both sides move inward, by so little that the slope stays.
            inward = (values == 0) - 1.0 * (values > 1 - STEP) * (self._by.name in ("porosity", "specific_yield"))
            sizes = np.where(values == 0, self._at_zero, np.abs(values))
            return values + STEP * sizes * (sign * shares(numbers) + inward)

        return self._by.changed(self._case, change, on_demand)

    def _uneven(self, numbers: Array) -> Array:
        """The second change: a share from 0 to 1, at random but the same on all ranks."""
        draws = np.append(self._draws, np.uint64(0))[positions(self._redrawn, numbers)]
        return (splitmix64(numbers.astype(np.uint64) + (draws << np.uint64(48))) >> np.uint64(11)) / 2.0**53

    def _part_pairs(self) -> None:
        """Draw again for one cell of each pair whose shares are too close."""
        pairs = self._flux.cells[self._pairs]
        known, places = self._cells.distinct(pairs)
        for draw in count(1):
            shares = self._uneven(known)[places]
            close = pairs[np.abs(shares[:, 0] - shares[:, 1]) < _LEAST_CONTRAST].max(axis=1)
            if not len(close := np.unique(np.concatenate(self._comm.allgather(close)))):
                return
            others = ~np.isin(self._redrawn, close)
            self._redrawn = np.append(self._redrawn[others], close)
            self._draws = np.append(self._draws[others], np.full(len(close), draw, np.uint64))

    def _operators(self, uneven: bool) -> Iterator[tuple[float, Operator]]:
        """With their weights in the difference. A steady case needs each once, and so holds one at a time."""
        for sign in (1, -1):
            operator = (self._kept or {}).get((uneven, sign)) or self._method.operator(
                self._changed(sign, self._uneven if uneven else lambda numbers: 1.0)
            )
            if self._kept is not None and (self._has_pairs or not uneven):
                self._kept[uneven, sign] = operator
            yield sign / (2 * STEP), operator

    def _clear(self) -> None:
        self._of_flux = np.zeros((1 + self._has_pairs, len(self._flux.cells) * self._conducts))
        self._of_cells = np.zeros(len(self._cells.of_batches))
        self._of_corners: list[tuple[Array, Array]] = []

    def add_stage(
        self, taped: Taped, adjoint: Array, on_stored: Array, weights: Weights, at_corners: list[tuple[int, Array]]
    ) -> None:
        """Call it while the operator's last Jacobian is that of this stage."""
        whole, rounding = 0.0, 0.0
        if self._conducts:
            with collective_errors(self._comm), np.errstate(all="ignore"):
                self._flux.take(taped.state, taped.stage, adjoint)
        for uneven in (False, True)[: 1 + (self._has_pairs or not self._is_checked)]:
            for weight, operator in self._operators(uneven):
                with collective_errors(self._comm), np.errstate(all="ignore"):
                    if self._conducts and uneven <= self._has_pairs:
                        pieces = self._flux.pieces(operator.flow)
                        self._of_flux[int(uneven)] += weight * pieces
                        rounding += 0.0 if self._is_checked else abs(weight) * np.abs(pieces).sum()
                    if not uneven:
                        self._add_storage(weight, operator, taped.state, on_stored)
                        self._add_corners(weight, operator, taped.state, at_corners)
                        self._wells.add_by_connection(weight, operator, taped, adjoint)
                if uneven and not self._is_checked:
                    parts = self._whole(operator, taped, adjoint, on_stored, weights, at_corners)
                    whole, rounding = whole + weight * parts.sum(), rounding + abs(weight) * np.abs(parts).sum()
                del operator
        self._wells.add_in_turn(STEP, taped, adjoint, weights)
        if not self._is_checked:
            self._check(whole, rounding)

    def add_storage(self, state: Array, on_stored: Array) -> None:
        for weight, operator in self._operators(False) if self._by.stores else ():
            with collective_errors(self._comm), np.errstate(all="ignore"):
                self._add_storage(weight, operator, state, on_stored)

    def _add_storage(self, weight: float, operator: Operator, state: Array, on_stored: Array) -> None:
        if self._by.stores:
            self._of_cells += weight * storage_work(operator, state, on_stored)

    def _add_corners(self, weight: float, operator: Operator, state: Array, wanted: list[tuple[int, Array]]) -> None:
        for place, weights in wanted:
            term = operator.outer[place]
            assert isinstance(term, Dirichlet) and term.corners
            for chunk, values in term.corners[0].by_cell(state, weights):
                self._of_corners.append((self._cells.numbers(chunk), weight * values))

    def _whole(
        self,
        operator: Operator,
        taped: Taped,
        adjoint: Array,
        on_stored: Array,
        weights: Weights,
        at_corners: list[tuple[int, Array]],
    ) -> Array:
        """Numbers whose sum over the ranks is all of a stage's sum, with nothing assumed of any term."""
        state, counted = taped.state, operator.unknowns.assembled
        read = self._quantities.read(operator, state, taped, weights) * (self._comm.rank == 0)
        with collective_errors(self._comm), np.errstate(all="ignore"):
            parts = [read, (adjoint * residual_of(operator.terms, state, taped.stage))[counted]]
            parts.append((on_stored * operator.storage.stored(state))[counted])
            for place, on_law in at_corners:
                term = operator.outer[place]
                assert isinstance(term, Dirichlet) and term.corners
                parts += [values for _, values in term.corners[0].by_cell(state, on_law)]
        return np.concatenate(parts)

    def _check(self, whole: float, rounding: float) -> None:
        """A term that reads the rock in a way that the pieces miss must not pass for one that does not."""
        self._is_checked = True
        parts = self._sums() * self._uneven(np.arange(self._cells.share.start, self._cells.share.stop))
        error, size, rounding = reduced(self._comm, [parts.sum() - whole, np.abs(parts).sum(), rounding])
        if not abs(error) <= _AGREEMENT * size + _ROUNDING * rounding:
            has_problem = self._case.problem is not None
            cause = "the source of [problem] follows it" if has_problem else "a term follows it across several cells"
            mend = "Give the source and the boundaries." if has_problem else 'Try discretization.method = "two-point".'
            raise InputError(f"{self._by.key}: has no gradient in this case, since {cause}. {mend}")

    def _sums(self) -> Array:
        found = [(self._cells.of_batches, self._of_cells), *self._of_corners, *self._wells.sums()]
        if self._conducts:
            (firsts, seconds), alike = self._flux.cells.T[[0, -1]], self._of_flux[0]
            by_second = np.zeros(len(alike))
            if self._has_pairs:  # the two differences are a + b, and s a + t b
                s, t = self._uneven(firsts), self._uneven(seconds)
                np.divide(self._of_flux[1] - s * alike, t - s, out=by_second, where=self._pairs)
                found.append((seconds, by_second))
            found.append((firsts, alike - by_second))
        return self._cells.sums(*map(np.concatenate, zip(*found, strict=True)))

    def collected(self) -> Array:
        """This rank's share of the sums by cell. They then start anew."""
        sums = self._sums()
        self._clear()
        self._wells.clear()
        if not np.isfinite(reduced(self._comm, [sums.sum()])[0]):
            raise InputError(f"{self._by.key}: the gradient by it is not finite.")
        return sums
