"""The budget of a group of cells: its part of each term, and what passes to the rest of the mesh."""

import numpy as np

from ..arrays import Array
from ..fem.quadrature import add_at
from ..fem.space import CellCentredSpace
from ..io.results.snapshot import FaceRates
from ..parallel import collective_errors, reduced
from ..terms.term import Stage, in_and_out, residual_of
from ..wells.term import WellTerm
from .observations import budget
from .operator import Operator

NEIGHBOURS = "other regions"


class RegionBudgets:
    """A node on the edge of a region counts by the volume of its cells on either side. Everything is collective."""

    def __init__(self, operator: Operator) -> None:
        self._operator, mesh = operator, operator.domain.mesh
        whole = self._volumes(None)
        self._tags = {str(on): mesh.tags_of("cells", on, "output.budgets") for on in operator.case.output.budgets}
        self._shares = {name: self._volumes(tags) / (whole + 1e-300) for name, tags in self._tags.items()}

    def _volumes(self, tags: tuple[int, ...] | None) -> Array:
        """By own dof: of the cells round it that have those tags, or of all."""
        domain, space = self._operator.domain, self._operator.domain.space
        sums = np.zeros(len(space.ids))
        for batch in domain.rock_batches:
            chunk = batch.chunk
            volumes = chunk.gauss(1).weights.sum(axis=1) * (tags is None or np.isin(chunk.block.tags[chunk.rows], tags))
            weights = volumes[:, None].repeat(chunk.dofs.shape[1], axis=1)
            if isinstance(space, CellCentredSpace):  # its other dofs are faces, which count, or cells, which do not
                weights[:, 1:] *= space.ids[chunk.dofs[:, 1:]] % 2
            add_at(chunk.dofs, weights, sums)
        space.accumulate(sums)
        return sums[: space.owned]

    def __call__(
        self, state: Array, stage: Stage, residual: Array | None, storing: Array | float
    ) -> dict[str, dict[str, dict[str, float]]]:
        """`storing` is the rate of storage by dof."""
        operator, own = self._operator, slice(self._operator.domain.space.owned)
        outward = [*self._outward(state, stage, residual), np.broadcast_to(storing, state.shape)]
        found, faces = {}, operator.flow.face_rates(state)
        for name, shares in self._shares.items():
            rates = reduced(operator.domain.comm, [in_and_out(each[own] * shares) for each in outward])
            net = float(rates[:, 0].sum() - rates[:, 1].sum())
            both_ways = max(self._crossing(name, state, faces) - abs(net), 0.0) / 2
            crossing = {"in": both_ways + max(0.0 - net, 0.0), "out": both_ways + max(net, 0.0)}
            found[name] = budget(operator, rates[:-1], rates[-1]) | {NEIGHBOURS: crossing}
        return found

    def _crossing(self, name: str, state: Array, faces: FaceRates | None) -> float:
        """The rates in and out across a region's edge, together. Their difference follows from its balance."""
        domain, flow, tags = self._operator.domain, self._operator.flow, self._tags[name]
        if faces is not None:
            mesh, inner = domain.mesh, faces.cells[:, 1] >= 0
            ids = np.concatenate([each.ids[mesh.owns(each)] for each in mesh.blocks])
            inside = ids[np.isin(np.concatenate([each.tags[mesh.owns(each)] for each in mesh.blocks]), tags)]
            asked = np.concatenate(domain.comm.allgather(np.setdiff1d(faces.cells[inner], ids)))
            inside = np.concatenate([inside, *domain.comm.allgather(np.intersect1d(inside, asked))])
            is_on_edge = np.isin(faces.cells[inner], inside).sum(axis=1) == 1
            return float(domain.comm.allreduce(np.abs(faces.mass_rates[inner][is_on_edge]).sum()))
        of_region, of_all = np.zeros((2, len(state)))  # what leaves each node into those cells
        with collective_errors(domain.comm), np.errstate(all="ignore"):
            for batch, law in zip(domain.rock_batches, flow.flux_laws, strict=False):
                chunk = batch.chunk
                flux = flow.mass_flux(chunk, law.plain, state, solved=False)
                flux = np.ascontiguousarray(law.momentum(law.respond(state)) if flux is None else flux)
                law.plain.integrate_gradients(1.0, flux, of_all)
                law.plain.integrate_gradients(
                    1.0 * np.isin(chunk.block.tags[chunk.rows], tags)[:, None], flux, of_region
                )
        own = slice(domain.space.owned)
        return float(domain.comm.allreduce(np.abs(of_region[own] - self._shares[name] * of_all[own]).sum()))

    def _outward(self, state: Array, stage: Stage, residual: Array | None) -> list[Array]:
        """By dof, for each outer term."""
        operator, found = self._operator, []
        for term in operator.outer:
            is_well = isinstance(term, WellTerm)
            link = term.wellbore.connections if isinstance(term, WellTerm) else None
            with collective_errors(operator.domain.comm), np.errstate(all="ignore"):
                outward, given = residual_of([link or term], state, stage), term.given_state(stage)
            operator.unknowns.accumulate(outward)
            # Where the state is held, or is one for a well's whole face, the residual is what else leaves there.
            held = term.site.face if isinstance(term, WellTerm) else given.dofs if given else None
            if held is not None and (is_well or (given and given.is_held)):
                outward[held] -= np.nan if residual is None else residual[held]
            found.append(outward)
        return found
