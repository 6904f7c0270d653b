"""The drawdown that the mesh misses at the probes near a well."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..domain.domain import Domain
from ..parallel import reduced
from .connections import ProbeLoss, Wellbore
from .laws import radial_loss
from .neighbours import inlets_of
from .sites import WellSite

_FACTOR_ITERATIONS = 8  # for the mean of a permeability factor over a drop that depends on it


def with_probes(domain: Domain, sites: Sequence[WellSite], wellbores: Sequence[Wellbore]) -> list[Wellbore]:
    """Collective."""
    first = sum(site.inlet_count for site in sites)
    return [
        replace(wellbore, to_probes=_losses(domain, site, wellbore, first))
        if (site.surroundings.targets >= first).any()
        else wellbore
        for site, wellbore in zip(sites, wellbores, strict=True)
    ]


def _losses(domain: Domain, site: WellSite, wellbore: Wellbore, first: int) -> list[ProbeLoss]:
    """The mesh has at a probe what radial flow has at some other distance. The law is integrated between the two, for
    each connection beside the probe, and the mean is taken by their conductance. Collective."""
    near, inlets, found = site.surroundings, inlets_of(domain, site), []
    samples = np.flatnonzero(near.targets >= first)
    is_beside, totals = np.pad(near.inlets[samples], ((0, 0), (0, 1)))[:, inlets], np.zeros(len(samples))
    losses = list(enumerate(wellbore.connections.losses)) if wellbore.connections else []
    for _, loss in losses:
        totals += (is_beside[:, loss.rows] * loss.conductance).sum(axis=1)
    for sample, beside, total in zip(samples, is_beside, reduced(domain.comm, totals), strict=True):
        for index, loss in losses:
            if (flow := loss.flow) and beside[loss.rows].any():
                distance = flow.radius * wellbore.missed.distances[sample]
                reach = distance * np.exp(wellbore.missed.spans[sample])
                # The mesh's inertial loss falls short of its viscous one only in the well's own cells.
                inertial_reach = reach * (flow.inertial_reach / flow.reach) ** np.minimum(flow.reach / reach, 1.0) ** 2
                law = radial_loss(flow.law, flow.rim, distance, reach, inertial_reach, 0.0)
                shares = near.shares[sample] * beside[loss.rows] * loss.conductance / total
                found.append(ProbeLoss(int(near.targets[sample] - first), index, law, shares))
    return found


def missed_at_probes(wellbores: Sequence[Wellbore], state: Array, count: int) -> Array:
    """This rank's share of the drop in potential at each of the `count` probes."""
    drops = np.zeros(count)
    for wellbore in wellbores:
        for probe, index, law, shares in wellbore.to_probes:
            assert wellbore.connections
            inflow, loss = wellbore.connections.inflow(state), wellbore.connections.losses[index]
            rates, fluidity = inflow.by_loss[index], np.broadcast_to(inflow.fluidity, inflow.drops.shape)[loss.rows]
            drop = rates * law.g(np.abs(rates) * fluidity)
            for _ in range(_FACTOR_ITERATIONS if loss.factor else 0):
                assert loss.factor
                factor = loss.factor.mean(inflow.in_rock[loss.rows], inflow.in_rock[loss.rows] - drop)[0]
                drop = rates * law.g(np.abs(rates) * fluidity * factor) / factor
            drops[probe] += shares @ (drop * np.broadcast_to(inflow.wetted, inflow.drops.shape)[loss.rows])
    return drops
