"""A weighted sum of a stage's readings, and its derivatives by the state and by the rates at held dofs."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import InputError
from ..fem.matrix_part import MatrixPart
from ..model.observations import budget_names, observe
from ..model.operator import Operator
from ..parallel import collective_errors, positions, reduced
from ..terms.dirichlet import Dirichlet
from ..terms.term import EXACT, NO_DOFS, Term, residual_of
from ..wells.term import WellTerm
from .colouring import Colouring
from .tape import Taped

Reading = tuple[str, str, str]  # as the summary nests it, such as ("wells", "pumped", "pressure")
Weights = Mapping[Reading, float]
RATES = ("mass_rate", "in", "out")

_STEP = 1e-5  # of the state's variation
_AGREEMENT = 1e-5  # relative, between a reading's slopes and a difference along all dofs at once


class Seed(NamedTuple):
    """By dof, at this rank's own dofs or to be completed as a residual is."""

    by_state: Array
    by_residual: Array
    at_corners: list[tuple[int, Array]]  # the place of a Dirichlet term, and its `corner_weights`


class Quantities:
    """The `readings` that a study may weigh. Everything is collective.

    Rates are sums of a term's residual, and have its Jacobian. The others follow a few dofs, and are differenced.

    Attributes:
        local: The readings that are no rates.
    """

    def __init__(self, operator: Operator, readings: Iterable[Reading]) -> None:
        self._operator, self._comm, domain = operator, operator.domain.comm, operator.domain
        self.local = [each for each in readings if each[2] not in RATES]
        self._ids = np.append(domain.space.ids, domain.extras.ids)
        self._colouring = Colouring(self._comm, [self._ids[self._dofs_of(each)] for each in self.local])
        self._colours = [np.flatnonzero(np.isin(self._ids, each)) for each in self._colouring.colours]
        self._own = np.flatnonzero(operator.unknowns.own[: len(self._ids)])
        self._matrices: dict[int, Any] = {}
        self._is_checked = False

    def wells_at(self, reading: Reading) -> list[int]:
        """Those whose losses enter a reading on this rank. It does not communicate."""
        kind, name, _ = reading
        wells = enumerate(self._operator.wells)
        if kind == "wells":
            return [index for index, well in wells if well.name == name and well.wellbore.further_loss]
        probe = list(self._operator.domain.probes).index(name)
        return [index for index, well in wells if any(each.probe == probe for each in well.wellbore.to_probes)]

    def _dofs_of(self, reading: Reading) -> Array:
        (kind, name, _), wells = reading, self._operator.wells
        if kind == "wells":
            return next(well.site.dofs[: int(well.site.is_home)] for well in wells if well.name == name)
        place, links = self._operator.domain.probes[name], (wells[i].site.connections for i in self.wells_at(reading))
        return np.concatenate([place.nodes if place else NO_DOFS, *(each.elements.ravel() for each in links if each)])

    def read(self, operator: Operator, state: Array, taped: Taped, weights: Weights) -> Array:
        """Each of the `local` readings times its weight."""
        found = observe(operator, state, taped.residual, taped.stage, with_index=False)
        return np.array([weights.get((kind, name, q), 0.0) * found[kind][name][q] for kind, name, q in self.local])

    def seed(self, taped: Taped, weights: Weights) -> Seed:
        seed = Seed(np.zeros(len(taped.state)), np.zeros(len(taped.state)), [])
        if any(weights.get(each) for each in self.local):
            self._add_local(taped, weights, seed.by_state)
        for place, pair in enumerate(self._on_rates(taped, weights)):
            if pair.any():
                self._add_rates(place, pair, taped, seed)
        return seed

    def _add_local(self, taped: Taped, weights: Weights, by_state: Array) -> None:
        operator, step = self._operator, _STEP * variation(self._operator, taped.state)

        def slopes(dofs: Array | slice, direction: Array | float) -> Array:
            up, down = taped.state.copy(), taped.state.copy()
            up[dofs] += step * direction
            down[dofs] -= step * direction
            return (self.read(operator, up, taped, weights) - self.read(operator, down, taped, weights)) / (2 * step)

        by_input = self._colouring.by_input(np.array([slopes(dofs, 1.0) for dofs in self._colours]))
        self._add_at_owners(self._colouring.inputs, by_input, by_state)
        if not self._is_checked:
            self._is_checked = True
            whole = slopes(slice(len(self._ids)), 2 + np.sin(self._ids)).sum()
            parts = by_input * (2 + np.sin(self._colouring.inputs))
            if not abs(whole - parts.sum()) <= _AGREEMENT * np.abs(parts).sum():
                names = ", ".join(".".join(each) for each in self.local if weights.get(each))
                raise InputError(f"{names}: has no gradient, since it is no smooth function of the nearest pressures.")

    def _add_at_owners(self, ids: Array, values: Array, by_dof: Array) -> None:
        """`ids` are distinct, and the same on all ranks."""
        by_dof[self._own] += np.append(values, 0.0)[positions(ids, self._ids[self._own])]

    def _on_rates(self, taped: Taped, weights: Weights) -> Array:
        """(outer terms, 2): the weights on their rates in and out."""
        operator, found = self._operator, np.zeros((len(self._operator.outer), 2))
        for place, (term, row) in enumerate(zip(operator.outer, budget_names(operator), strict=True)):
            found[place] = weights.get(("budget", row, "in"), 0.0), weights.get(("budget", row, "out"), 0.0)
            on_net = weights.get((term.section, term.name, "mass_rate"), 0.0)
            on_net /= term.control(taped.stage).efficiency if isinstance(term, WellTerm) else 1.0
            found[place] += -on_net, on_net
        return found

    def _add_rates(self, place: int, pair: Array, taped: Taped, seed: Seed) -> None:
        operator, term, (stage, _, state, residual) = self._operator, self._operator.outer[place], taped

        def by_outward(outward: Array) -> Array:
            return np.where(outward < 0, -pair[0], pair[1])

        given = term.given_state(stage)
        if isinstance(term, Dirichlet):
            seed.by_residual[term.unshared] -= by_outward(-residual[term.unshared])
            self._add_corners(place, by_outward, taped, seed)
        elif given and given.is_held:
            seed.by_residual[given.dofs] -= by_outward(-residual[given.dofs])
        else:
            with collective_errors(self._comm), np.errstate(all="ignore"):
                outward = residual_of([term], state, stage)
                stated = pair @ term.rates(state, stage, residual)
            operator.unknowns.accumulate(outward)
            operator.unknowns.update_ghosts(outward)
            own = outward[self._own]
            error, size = reduced(self._comm, [by_outward(own) @ own - stated, np.abs(pair).sum() * np.abs(own).sum()])
            if abs(error) > _AGREEMENT * size:
                raise InputError(f"{term.name}: it gives and takes in one cell, so only its net rate has a gradient.")
            seed.by_state[:] += self._jacobian_of(term, taped).transposed_times(by_outward(outward))

    def _jacobian_of(self, term: Term, taped: Taped) -> MatrixPart:
        if id(term) not in self._matrices:
            self._matrices[id(term)] = MatrixPart(term.couplings, np.ones(len(taped.state), bool))
        matrix = self._matrices[id(term)]
        matrix.clear()
        with collective_errors(self._comm), np.errstate(all="ignore"):
            term.add_jacobian(taped.state, taped.stage, matrix, EXACT)
        return matrix

    def _add_corners(self, place: int, by_outward: Any, taped: Taped, seed: Seed) -> None:
        term, slopes = self._operator.outer[place], np.zeros(len(self._ids))
        assert isinstance(term, Dirichlet)
        with collective_errors(self._comm), np.errstate(all="ignore"):
            if term.corners:
                corners, index = term.corners
                weights = by_outward(corners.outward(taped.state, taped.residual)[index])
                seed.by_residual[corners.dofs] -= weights * corners.shares[index]
                on_law = weights * ((np.arange(len(corners.shares)) == index)[:, None] - corners.shares[index])
                corners.add_slopes(taped.state, on_law, slopes)
                seed.at_corners.append((place, on_law))
        dofs = np.flatnonzero(slopes)
        ids, values = (np.concatenate(self._comm.allgather(each[dofs])) for each in (self._ids, slopes))
        ids, among = np.unique(ids, return_inverse=True)
        self._add_at_owners(ids, np.bincount(among, values, len(ids)), seed.by_state)


def variation(operator: Operator, state: Array) -> float:
    """The size of which a step in the state is a share. A pressure is rounded as a whole, however little it varies."""
    fluid, scalars = operator.case.fluid, state[: operator.unknowns.scalars]
    local = [
        scalars.max(initial=-np.inf),
        -scalars.min(initial=np.inf),
        np.abs(operator.domain.hydrostatic).max(initial=0),
    ]
    top, bottom, rest = reduced(operator.domain.comm, local, MPI.MAX)
    return (
        float(top + bottom + 1e-3 * max(top, bottom) + 1e-5 * (rest + 1e6 * fluid.reference_density * fluid.physical))
        or 1.0
    )
