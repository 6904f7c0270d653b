"""What a snapshot holds of a layered aquifer: each cell's head and flow, and the rates of MODFLOW's budget."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array
from ....model.layers import LayerResults
from ....parallel import collective_errors
from ....terms.term import Stage, residual_of
from .cells import LayerStorage
from .conductance import LayeredFlux
from .lists import ListTerm, Stresses


def layer_results(
    flux: LayeredFlux,
    storage: LayerStorage,
    lists: Sequence[ListTerm],
    drainable_before: Array,
    state: Array,
    stage: Stage,
) -> LayerResults:
    """The flux and the velocity are those through the wet part of each cell. Collective."""
    cells, space, own, density = flux.cells, flux.space, flux.cells.own, flux.cells.density
    outflows, rates = residual_of([flux], state, stage)[: cells.count], flux.connection_rates(state)
    space.accumulate(outflows)
    rates[flux.passing] = 0
    is_free, listed = ~cells.dry[own], {}
    for term in lists:
        entries = term.own(stage.time)
        if isinstance(term, Stresses):
            listed[term.name] = entries.rows, -term.outflows(state, stage.time)[0] / density
        else:
            listed[term.name], is_free[entries.dofs] = (entries.rows, outflows[entries.dofs] / density), False
    released, drained = np.zeros((2, space.storing))
    if stage.shift:
        released = -(stage.shift * storage.stored(state) + stage.past)[own] * is_free / density
        drained = stage.shift * (drainable_before - storage.drainable(state)) * is_free / density
    ids = space.ids // 2
    listed |= {"storage/elastic": (ids[own], released - drained), "storage/yield": (ids[own], drained)}
    listed["connections"] = ids[space.pairs], rates[: len(space.pairs)] / density
    shares = (cells.conducting_shares(state)[0] * ~cells.dry)[own]
    wet_volumes = shares * cells.area[own] * cells.thickness[own]
    momentum = np.divide(_moments(flux, rates), wet_volumes, out=np.zeros((3, len(shares))), where=shares > 0).T
    by_cell = {
        "head": np.where(cells.dry[own], np.nan, cells.heads(state, own)),
        "saturation": shares,
        "momentum": momentum,
        "velocity": momentum / density,
        "forchheimer_number": _forchheimer_numbers(flux, state) * (shares > 0),
    }
    return LayerResults(by_cell, listed)


def _moments(flux: LayeredFlux, rates: Array) -> Array:
    """(3, own cells): the sum of each outward rate times the offset to its face, which is the flux times the volume."""
    space, graph = flux.space, flux.space.connections
    outward = np.append(rates, 0.0)[graph.ends >> 1] * (1 - 2 * (graph.ends & 1))  # the last is for the closed faces
    cells = np.repeat(np.arange(space.storing), np.diff(graph.starts))
    moments = -space.coordinates[:, : space.storing] * np.bincount(cells, outward, space.storing)
    for axis, moment in enumerate(moments):
        centres = [each.centres[:, axis] for each in space.faces.blocks if each.centres is not None]
        moment += np.bincount(cells, outward * np.concatenate(centres), space.storing)
    return moments


def _forchheimer_numbers(flux: LayeredFlux, state: Array) -> Array:
    numbers = np.zeros((flux.space.storing, 1))
    with collective_errors(flux.domain.comm), np.errstate(all="ignore"):
        for batch in flux.domain.batches if flux.inertia else ():
            law = flux.flux_law(batch, batch.chunk.gauss(1))
            numbers[batch.chunk.dofs[:, 0]] = law.forchheimer_number(state, law.respond(state))
    return numbers[:, 0]
