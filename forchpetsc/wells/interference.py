"""The drawdown that neighbouring wells cause in each other and the mesh misses, and a skin that inlets share.

With the mass rates q of the inlets, the drops from their sandface dofs to the wellbores are R q. Off its diagonal, R
holds what the mesh misses of Darcy's flow. It must be positive definite, as the rest of the equations are. So each
connection gives up some of its own span to the diagonal, which in series changes nothing.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case, Well
from ..domain.domain import Domain
from ..fem.matrix import Matrix
from ..fem.quadrature import add_at
from ..parallel import collective_errors, positions, reduced
from ..terms.term import Linearization, Stage, Term
from .connections import Connections, Wellbore
from .laws import resistance_at_rest
from .neighbours import inlets_of
from .sites import WellSite
from .weight import rise_in_well

# In e-folds of radius, which is the unit of a skin:
_SOFT_SPAN = 0.5  # of the stiffest mode of R, if there is room. At 0.02, multigrid takes twice the iterations
_MARGIN = 0.1  # the least that is left to a connection, and twice the least of a mode
_NOTABLE_SPAN = 0.2  # added to a mode to keep it positive
_LEAST_SPAN = 1e-6  # of a fracture's inlet
_NOTABLE_INERTIA = 0.03  # of the loss between the mesh and the well


def interfering(case: Case, domain: Domain, sites: Sequence[WellSite], wellbores: Sequence[Wellbore]) -> list[Wellbore]:
    """The first well of each cluster gets its `network`. Collective."""
    found = list(wellbores)
    for cluster in dict.fromkeys(site.cluster for site in sites if site.cluster):
        members = [_Member(domain, case.wells[index], sites[index], wellbores[index]) for index in cluster]
        resistances, spans = _resistances(case, domain, members)
        for index, member, given_up in zip(cluster, members, spans, strict=True):
            found[index] = member.give_up(case, given_up)
        found[cluster[0]] = replace(found[cluster[0]], network=Network(case, domain, members, resistances))
    return found


class _Member:
    """A well of a cluster. Collective to make.

    Attributes:
        conductances: Of a unit skin at each inlet. A fracture's inlet has the rock's.
        spans: The least that a connection of each has, skin included.
    """

    def __init__(self, domain: Domain, well: Well, site: WellSite, wellbore: Wellbore) -> None:
        self.well, self.site, self.wellbore, self.inlets = well, site, wellbore, inlets_of(domain, site)
        self.has_wings = bool(len(site.wing_roots))
        conductances, spans = np.zeros(site.inlet_count + 1), np.full(site.inlet_count + 1, np.inf)
        for loss in wellbore.connections.losses if wellbore.connections else ():
            if loss.flow:
                np.add.at(conductances, self.inlets[loss.rows], loss.conductance)
                np.minimum.at(spans, self.inlets[loss.rows], loss.flow.span + loss.skin)
        self.conductances = reduced(domain.comm, conductances[:-1])
        self.spans = reduced(domain.comm, spans[:-1], MPI.MIN)
        if self.has_wings:
            self.conductances[1] = self.conductances[0]

    def give_up(self, case: Case, spans: Array) -> Wellbore:
        """Shorten the connections of each inlet by so much."""
        if link := self.wellbore.connections:
            by_row = np.append(spans, 0.0)[self.inlets]
            losses = [each.with_skin(each.skin - by_row[each.rows]) if each.flow else each for each in link.losses]
            self.wellbore = replace(self.wellbore, connections=Connections(losses, case, self.site))
        return self.wellbore


def _felt(members: Sequence[_Member], spans: Sequence[Array]) -> Array:
    """(inlets, inlets): the drop at each for a unit rate at each, given the spans at every well's samples."""
    numbers = np.concatenate([each.site.first_inlet + np.arange(each.site.inlet_count) for each in members])
    columns = []
    for member, missed in zip(members, spans, strict=True):
        near, column = member.site.surroundings, np.zeros((len(numbers) + 1, member.site.inlet_count))
        by_sample = near.shares * missed / (near.inlets @ member.conductances)
        np.add.at(column, positions(numbers, near.targets), by_sample[:, None] * near.inlets)
        columns.append(column[:-1])  # the last row has the probes
    return np.hstack(columns)


def _resistances(case: Case, domain: Domain, members: Sequence[_Member]) -> tuple[Array, list[Array]]:
    """R, and by well the spans that its inlets give up."""
    roots = np.sqrt(np.concatenate([each.conductances for each in members]))
    spans, ends = np.concatenate([each.spans for each in members]), np.cumsum([len(each.spans) for each in members])
    missed = roots[:, None] * _felt(members, [each.wellbore.missed.spans for each in members]) * roots
    missed = (missed + missed.T) / 2
    given_up = np.minimum(_SOFT_SPAN - np.linalg.eigvalsh(missed)[0], np.maximum(spans - _MARGIN, spans / 2))
    values, modes = np.linalg.eigh(missed + np.diag(given_up))
    added = (modes * np.maximum(_MARGIN / 2 - values, 0.0)) @ modes.T
    matrix = missed + np.diag(given_up) + added
    for member, end in zip(members, ends, strict=True):
        if added.diagonal()[end - len(member.spans) : end].mean() > _NOTABLE_SPAN:
            case.notices.note(
                f"{member.well.key}: its radius and skin act as a radius that reaches another well, so its drawdown "
                "is overstated. Mesh what the skin stands for, or give one wider well for both.",
                "overlapping wells",
            )
        if member.has_wings:  # the skin chokes the rock's inflow and the fracture's together
            matrix[end - 1, end - 1] = _LEAST_SPAN
            matrix[end - 2 : end, end - 2 : end] += member.well.skin
    return matrix / roots[:, None] / roots, np.split(given_up, ends[:-1])


class Network(Term):
    """The flow from the sandface dofs of a cluster into its wellbores. Its first well's home applies it."""

    wetted: Callable[[int, Array], Array] | None = None  # in an aquifer, its `WettedInlets`

    def __init__(self, case: Case, domain: Domain, members: Sequence[_Member], resistances: Array) -> None:
        self._case, self._comm, self._members = case, domain.comm, members
        self._ends = np.cumsum([each.site.inlet_count for each in members])
        self._is_here = members[0].site.is_home
        if self._is_here:
            self._conductances = np.linalg.inv(resistances)
            self._wells = np.arange(len(members)).repeat(np.diff(self._ends, prepend=0))  # of each inlet
            dofs = [each.site.inner_dofs for each in members]
            self._element = np.concatenate([*(each[1:] for each in dofs), [each[0] for each in dofs]])[None]
            self.couplings = [self._element]

    def _drops(self, state: Array) -> Array:
        """(3, inlets): each one's drop, and the slopes by its two ends, which are quoted at the well's level.

        The drop is that at the inlet's own elevation, times the mean factor on the permeability.
        """
        values, count, case = state[self._element[0]], self._ends[-1], self._case
        ends = np.array([values[:count], values[count:][self._wells]])
        found = np.array([ends[0] - ends[1], np.ones(count), -np.ones(count)])
        for member, end in zip(self._members, self._ends, strict=True):
            site, rows = member.site, slice(end - member.site.inlet_count, end)
            potentials = ends[:, rows] + site.hydrostatic
            if self.wetted:
                found[:, rows] = self.wetted(self._wells[rows.start], ends[:, rows])
            if case.gravity:
                elevations = site.trace.centroids[:, 2] if site.trace else np.array(site.well.at)[1:2]
                rises = rise_in_well(case.fluid, case.gravity, site.level, potentials, elevations)
                rise, follows = np.broadcast_arrays(*rises, potentials)[:2]
                found[0, rows] += rise[0] - rise[1]
                found[1:, rows] *= follows
                potentials += rise
            if factor := member.wellbore.factor:
                mean, *slopes = factor.mean(*potentials)
                found[1:, rows] *= mean + found[0, rows] * slopes * [[1], [-1]]
                found[0, rows] *= mean
        return found

    def _outward(self, rates: Array) -> Array:
        """By dof of the element, from the rates (inlets, ...)."""
        return np.concatenate([rates, -np.add.reduceat(rates, np.append(0, self._ends[:-1]))])

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        if self._is_here:
            add_at(self._element, self._outward(self._conductances @ self._drops(state)[0]), residual)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        if self._is_here:
            _, by_outer, by_inner = self._drops(state)
            by_wells = np.add.reduceat(self._conductances * by_inner, np.append(0, self._ends[:-1]), axis=1)
            slopes = self._outward(np.hstack([self._conductances * by_outer, by_wells]))
            matrix.add_elements(self._element, slopes[None])

    def doubts(self, state: Array, stage: Stage, is_last: bool) -> Iterator[tuple[str, str]]:
        """Whether the joint flow to the wells has much inertia in the part of the way that the mesh misses.

        A loss in the square of the rate goes as (q + Q)^2 - q^2, with the neighbours' rates Q, times 1/d - 1/r_e, with
        their distance d. Here rates are over the conductance of a unit skin.
        """
        if not is_last or len(members := self._members) < 2:
            return
        rates = np.zeros(self._ends[-1] + 1)
        rows = [
            np.where(m.inlets < 0, -1, end - len(m.spans) + m.inlets)
            for m, end in zip(members, self._ends, strict=True)
        ]
        links = [(link, inlets) for m, inlets in zip(members, rows, strict=True) if (link := m.wellbore.connections)]
        with collective_errors(self._comm), np.errstate(all="ignore"):
            for link, inlets in links:
                np.add.at(rates, inlets, link.inflow(state).rates)
        rates, spans = reduced(self._comm, rates[:-1]), [each.wellbore.missed.spans.clip(min=0) for each in members]
        others = np.append(np.abs(_felt(members, [each > 0 for each in spans]) @ rates), 0.0)
        nearness = np.append(np.abs(_felt(members, [np.expm1(each) for each in spans]) @ rates), 0.0)
        felt, share = np.append(np.abs(_felt(members, spans) @ rates), 0.0), 0.0
        with collective_errors(self._comm), np.errstate(all="ignore"):
            for link, inlets in links:
                inflow = link.inflow(state)
                for loss, through in zip(link.losses, inflow.by_loss, strict=True):
                    if flow := loss.flow:
                        own, here, at_rest = (
                            np.abs(through) / loss.conductance,
                            inlets[loss.rows],
                            resistance_at_rest(flow.law),
                        )
                        speeds = (own + others[here]) / (at_rest * flow.reach)
                        excess = np.abs(np.ravel(flow.law.g(speeds[:, None])) / at_rest - 1)
                        neglected = excess * nearness[here] * (2 * own + others[here]) / (own + others[here])
                        whole = np.abs(inflow.drops[loss.rows]) + felt[here] + own + others[here]
                        share = max(share, np.nan_to_num(neglected.sum() / whole.sum()))
        if self._comm.allreduce(share, MPI.MAX) > _NOTABLE_INERTIA:
            yield (
                "close wells",
                f"the well {members[0].well.name!r} and its neighbours lie so close that the cells miss the inertial "
                "loss of their joint flow, so their drawdown is understated. Make the cells there smaller than their "
                "distance.",
            )
