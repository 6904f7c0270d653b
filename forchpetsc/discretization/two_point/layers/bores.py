"""The head in the bore of a listed well, which the equations know only as a rate in a cell.

Within Peaceman's equivalent radius the flow is steady and radial, and follows the cell's own law. In a convertible
cell it passes through the wet thickness at each radius, as Dupuit's does.
"""

from collections.abc import Iterator

import numpy as np

from ....arrays import Array
from ....case.cell_lists import CellListSpec
from ....domain.bedding import bedding_frames, mean_edges
from ....domain.domain import CellBatch
from ....domain.rock import Resistance
from ....errors import InputError
from ....mesh.distributed import Mesh
from ....parallel import collective_errors, positions
from .conductance import LayeredFlux
from .lists import Stresses

_PEACEMAN = 0.14  # of a cell's diagonal in plan, in the coordinates in which the rock is isotropic
_INERTIAL_REACH = 1.39  # equivalent radii: the connections round a cell hold the inertial loss beyond it
_RINGS = 200

Readings = dict[str, dict[str, float]]


def bore_readings(flux: LayeredFlux, wells: Stresses, state: Array, time: float) -> Readings:
    """By well: its rate, its cell's head, its own, and the inertial loss between them. Collective."""
    comm = flux.domain.comm
    with collective_errors(comm), np.errstate(all="ignore"):
        found = list(_own_readings(flux, wells, state, time))
    entries, readings = wells.own(time).entries, Readings()
    for row, values in sorted((each for of_a_rank in comm.allgather(found) for each in of_a_rank), key=lambda x: x[0]):
        name = entries.names[row] if entries.names else ""
        name = name or _cell_name(flux.domain.mesh, int(entries.cells[row]))
        readings[f"{wells.name} {name}" + f" #{row + 1}" * (f"{wells.name} {name}" in readings)] = values
    return readings


def _cell_name(mesh: Mesh, place: int) -> str:
    """By layer, row and column if the grid has them."""
    shape = mesh.origin.grid[::-1] if mesh.origin and mesh.origin.grid else (place + 1,)
    return f"({', '.join(str(index + 1) for index in np.unravel_index(place, shape))})"


def _own_readings(
    flux: LayeredFlux, wells: Stresses, state: Array, time: float
) -> Iterator[tuple[int, dict[str, float]]]:
    cells, own, rates = flux.cells, wells.own(time), wells.outflows(state, time)[0]
    waiting = np.flatnonzero(rates)
    while len(waiting):  # several wells may share a cell
        dofs, first = np.unique(own.dofs[waiting], return_index=True)
        for whole in flux.domain.batches:
            rows = np.arange(len(whole.chunk.block.ids))[whole.chunk.rows][np.isin(whole.chunk.dofs[:, 0], dofs)]
            for batch in flux.domain.batches_of(whole.chunk.block, rows) if len(rows) else ():
                among = waiting[first[positions(dofs, batch.chunk.dofs[:, 0])]]
                heads = cells.heads(state, own.dofs[among])
                bores, inertial = _bore_heads(flux, batch, wells.spec, rates[among], heads)
                columns = {"mass_rate": rates[among], "cell_head": heads, "head": bores, "inertial_loss": inertial}
                columns["runs_dry"] = cells.convertible[own.dofs[among]] & (bores <= cells.bottom[own.dofs[among]])
                rows_of_values = np.column_stack(list(columns.values())).tolist()
                for row, values in zip(own.rows[among].tolist(), rows_of_values, strict=True):
                    yield row, dict(zip(columns, values, strict=True))
        waiting = np.delete(waiting, first)


def _isotropic(batch: CellBatch, rock: Resistance, areas: Array) -> tuple[Array, Array, Array]:
    """Each (cells,): the horizontal permeability over the law's; by how much the stretched bore is wider; and the
    equivalent radius of the real one."""
    chunk = batch.chunk
    frames, sides = bedding_frames(chunk.mesh, chunk.block, chunk.rows), np.sqrt([areas, areas])
    if frames is None:
        frames = np.broadcast_to(np.eye(3), (len(chunk), 3, 3))
    else:
        sides = np.linalg.norm(mean_edges(chunk.mesh, chunk.block, chunk.rows)[:, :2], axis=2).T
    axes = np.moveaxis(frames[:, :2], 2, 0)
    axes = np.moveaxis(axes if rock.stretch is None else rock.stretch.offsets(axes), 0, 1)  # (cells, 3, 2)
    principal = np.linalg.svd(axes, compute_uv=False)
    widening = principal.mean(axis=1)  # a circle, stretched, acts as one of its mean semi-axis
    return (
        1 / principal.prod(axis=1),
        widening,
        _PEACEMAN * np.hypot(*(sides * np.linalg.norm(axes, axis=1).T)) / widening,
    )


def _bore_heads(
    flux: LayeredFlux, batch: CellBatch, spec: CellListSpec, rates: Array, heads: Array
) -> tuple[Array, Array]:
    """And the inertial losses. A bore that its cell cannot feed has the head of the cell's bottom."""
    cells, dofs, radius = flux.cells, batch.chunk.dofs[:, 0], spec.radius or np.nan
    rock = flux.rock.resistance(batch, batch.chunk.gauss(1))
    law = rock.law_around(np.broadcast_to(np.array([0.0, 0.0, 1.0])[:, None, None], (3, len(dofs), 1)))
    ratios, widening, reaches = _isotropic(batch, rock, cells.area[dofs])
    if (reaches <= radius).any():
        raise InputError(
            f"{spec.key}.radius: is more than a cell's equivalent radius, {reaches.min():.3g} m, so the cell's head is "
            "already the bore's. Remove it, or use larger cells."
        )
    bottoms, thickness, converts = cells.bottom[dofs], cells.thickness[dofs], cells.convertible[dofs]
    fixed = 1.0 if cells.fixed_shares is None else cells.fixed_shares[dofs]
    at_rest = np.broadcast_to(law.g(np.zeros((len(dofs), 1))), (len(dofs), 1))[:, 0]

    def falls(levels: Array, radii: Array, has_darcy: float, has_inertia: float) -> Array:
        """Of the head for each e-fold of radius."""
        wet = np.where(converts, (levels - bottoms).clip(1e-6 * thickness, thickness), thickness * fixed)
        by_radian = rates / (2 * np.pi * ratios * wet)
        g = np.broadcast_to(law.g(np.abs(by_radian / (widening * radii))[:, None]), (len(dofs), 1))[:, 0]
        return (has_darcy * at_rest + has_inertia * (g - at_rest)) * by_radian * cells.head_slope

    def inward(levels: Array, outer: Array, span: Array | float, has_darcy: float, has_inertia: float) -> Array:
        """By the midpoint rule, over `span` e-folds of radius."""
        step = span / _RINGS
        for ring in range(_RINGS):
            radii = outer * np.exp(-(ring + 0.5) * step)
            halfway = levels - step / 2 * falls(levels, radii, has_darcy, has_inertia)
            levels = levels - step * falls(halfway, radii, has_darcy, has_inertia)
        return levels

    found = []
    for has_inertia in (1.0, 0.0):
        levels = inward(heads, _INERTIAL_REACH * reaches, np.log(_INERTIAL_REACH), 0.0, has_inertia)
        levels = inward(levels, reaches, np.log(reaches / radius), 1.0, has_inertia)
        levels = inward(levels, reaches, spec.skin, 1.0, 0.0) if spec.skin else levels
        found.append(np.where(converts & (rates > 0), np.maximum(levels, np.minimum(bottoms, heads)), levels))
    return found[0], np.abs(found[1] - found[0])
