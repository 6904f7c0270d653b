"""The rock's properties and its law, at quadrature points."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.fields import CellData, FileField
from ..case.resolved import Case
from ..case.values import ByAxis, Property, RockFormula
from ..errors import InputError
from ..fem.fracture_cells import FractureChunk
from ..fem.quadrature import Quadrature
from ..physics.axial_law import AxialLaw
from ..physics.conductance import Conductance, UniformConductance, VaryingConductance
from ..physics.law import Law
from ..physics.permeability_factor import PermeabilityFactor
from .aquifer import Aquifer
from .bedding import bedding_frames, grid_factor, is_corner_point, without_zeros
from .domain import CellBatch, Domain
from .fracture_sites import on_fracture_cells
from .inactive import cell_query
from .principal_axes import PrincipalAxes
from .stretch import Stretch, stacked


@dataclass(frozen=True)
class Resistance:
    """The law at some points.

    Attributes:
        conductance: The isotropic law. With `axial`, it is that one's mean over all directions.
        stretch: In anisotropic rock, the coordinates in which either law acts.
        factor: On the permeability.
        axial: The law, if a parameter has a value for each axis.
    """

    conductance: Conductance
    stretch: Stretch | None
    factor: PermeabilityFactor | None = None
    axial: AxialLaw | None = None

    def law_around(self, line: Array) -> Law:
        """For radial flow toward a line, whose unit vector (3, cells, points) is in the stretched coordinates."""
        return self.axial.around(line) if self.axial else self.conductance.law


class Rock:
    """Values are floats, (cells, 1) or (cells, points). Nothing here communicates."""

    aquifer: Aquifer | None = None  # `Discretization.operator` gives it one, if the case has any

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case, self._mesh = case, domain.mesh
        self._by_cell: dict[int, dict[int, Array]] = {}
        self._uniform: dict[int, UniformConductance] = {}
        self._axes = [PrincipalAxes(material, domain.mesh, case.notices) for material in case.materials]
        self.is_anisotropic = any(map(self.has_principal_values, range(len(case.materials))))

    def has_principal_values(self, material: int) -> bool:
        """Whether it has more than one permeability."""
        return len(self._axes[material].diagonal) > 1

    def porosity(self, batch: CellBatch, quadrature: Quadrature) -> Any:
        """The pores' share of the cells' volume, after a corner-point grid's NTG and MULTPV."""
        chunk = quadrature.chunk
        factors = (grid_factor(self._mesh, chunk.block, chunk.rows, keyword) for keyword in ("NTG", "MULTPV"))
        given = self._case.materials[batch.material].pore_volume_multiplier
        multiplier = self.checked(given, quadrature, positive=True) if given else 1.0
        return self._net_porosity(batch, quadrature) * (prod(factors) * multiplier)

    def _net_porosity(self, batch: CellBatch, quadrature: Quadrature) -> Any:
        wanted = self._case.materials[batch.material].porosity
        most = 1.0 if self._case.fluid.physical else np.inf
        return self.checked(wanted, quadrature, positive=True, maximum=most)

    def compressibility(self, batch: CellBatch, quadrature: Quadrature) -> Any:
        return self.checked(self._case.materials[batch.material].compressibility, quadrature, minimum=0.0)

    def permeability(self, batch: CellBatch, quadrature: Quadrature) -> list[Any]:
        """One value, one for each principal axis, or none if the law needs none."""
        return self._principal(batch, quadrature)[0]

    def resistance(self, batch: CellBatch, quadrature: Quadrature) -> Resistance:
        material, axes = self._case.materials[batch.material], self._mesh.axes
        by_axis, frames = self._principal(batch, quadrature)
        by_axis, axial, factors = by_axis or [1.0], None, None
        conductance: Conductance | None = self._uniform.get(batch.material)
        permeability = prod(by_axis) ** (1 / axes) if len(by_axis) > 1 else by_axis[0]
        if any(isinstance(each, ByAxis) for each in material.parameters.values()):
            axial = AxialLaw([self._law(batch, quadrature, by_axis[axis % len(by_axis)], axis) for axis in range(axes)])
            conductance, factors = VaryingConductance(axial.mean()), stacked(list(axial.factors))
        elif len(by_axis) > 1:
            factors = np.sqrt(stacked([each / permeability for each in by_axis]))
        if conductance is None:
            law = self._law(batch, quadrature, permeability)
            if any(isinstance(value, np.ndarray) for value in law._values().values()):
                conductance = VaryingConductance(law)
            else:
                conductance = self._uniform[batch.material] = UniformConductance(law)
        return Resistance(conductance, self._stretch(batch, quadrature, factors, frames), material.factor, axial)

    def _law(self, batch: CellBatch, quadrature: Quadrature, permeability: Any, axis: int = 0) -> Law:
        material, fluid = self._case.materials[batch.material], self._case.fluid
        # The scaled system's laws do not know the porosity, which may then vary without making them vary.
        rock = {"k": permeability, "phi": self._net_porosity(batch, quadrature) if fluid.physical else 1.0}
        values = dict(material.parameters)
        for name, value in values.items():
            if isinstance(value, Property):
                limits, value = (
                    material.law.parameters[name],
                    value.inputs[axis] if isinstance(value, ByAxis) else value,
                )
                values[name] = self.checked(value, quadrature, rock, limits.positive, limits.minimum, limits.maximum)
        law = material.law(viscosity=fluid.viscosity, permeability=rock["k"], porosity=rock["phi"], **values)
        try:
            law.check()
        except InputError as error:
            raise InputError(f"{material.key}law: {error}") from None
        return law

    def _principal(self, batch: CellBatch, quadrature: Quadrature) -> tuple[list[Any], Array | None]:
        """The principal permeabilities, and if they are a tensor's, their frames."""
        axes = self._axes[batch.material]
        diagonal = self._permeabilities(axes.diagonal, quadrature)
        evaluate = partial(self.checked, quadrature=quadrature)
        values, frames = axes.diagonalised(diagonal, evaluate, partial(_require, quadrature))
        for each in self._case.materials[batch.material].permeability_multipliers:
            values = [value * evaluate(each, positive=True) for value in values]
        return values, frames

    def _stretch(
        self, batch: CellBatch, quadrature: Quadrature, factors: Array | None, frames: Array | None
    ) -> Stretch | None:
        """A tensor's `frames` count from `medium.axes`, or else from a corner-point grid's own."""
        chunk = quadrature.chunk
        net = grid_factor(self._mesh, chunk.block, chunk.rows, "NTG")
        if factors is None and not np.ndim(net):
            return None
        bedding = bedding_frames(self._mesh, chunk.block, chunk.rows)
        bedding = None if bedding is None else np.moveaxis(bedding, 0, -1)[..., None]
        evaluate, require = partial(self.checked, quadrature=quadrature), partial(_require, quadrature)
        outer = None if factors is None else self._axes[batch.material].frames(evaluate, require)
        outer = bedding if outer is None else outer
        if outer is not None:
            frames = outer if frames is None else np.einsum("pq...,qd...->pd...", frames, outer)
        if np.ndim(net):  # it narrows the flow along the layer, and not that across it
            assert frames is not None and bedding is not None
            across = (frames * bedding[2]).sum(axis=1) ** 2
            factors = np.sqrt(net + (1 - net) * across) * (1.0 if factors is None else factors)
        assert factors is not None
        return Stretch(factors, frames)

    def _permeabilities(self, wanted: tuple[Property, ...], quadrature: Quadrature) -> list[Any]:
        if not wanted or not is_corner_point(self._mesh):
            return [self.checked(each, quadrature, positive=True) for each in wanted]
        # A zero in a file has sealed the cell's faces across that axis.
        sealing = FileField | CellData
        return without_zeros(
            [self.checked(each, quadrature, positive=not isinstance(each, sealing), minimum=0.0) for each in wanted]
        )

    def checked(
        self,
        wanted: Property,
        quadrature: Quadrature,
        rock: dict[str, Any] | None = None,
        positive: bool = False,
        minimum: float | None = None,
        maximum: float | None = None,
    ) -> Any:
        """Any property of the cells, refused where it is not finite or is out of bounds."""
        if wanted.constant is not None:
            return wanted.constant
        quadrature = quadrature.for_rock
        with np.errstate(all="ignore"):
            values = self._values(wanted, quadrature, rock or {})
        low, high = -np.inf if minimum is None else minimum, np.inf if maximum is None else maximum
        good = np.isfinite(values) & (values >= low) & (values <= high) & ((values > 0) | (not positive))
        if not np.all(good):
            bounds = ["finite", *["positive"] * positive]
            bounds += [f"at least {low:g}"] * bool(np.isfinite(low)) + [f"at most {high:g}"] * bool(np.isfinite(high))
            raise bad_value(wanted.key, values, good, quadrature.points(), " and ".join(bounds))
        return values if np.ndim(values) else float(values)

    def _values(self, wanted: Property, quadrature: Quadrature, rock: dict[str, Any]) -> Any:
        chunk, mesh = quadrature.chunk, self._mesh
        if isinstance(chunk, FractureChunk):
            return on_fracture_cells(wanted, mesh, chunk, quadrature.points(), **rock)
        if wanted.pointwise or isinstance(wanted, RockFormula):
            data = {name: values[chunk.rows] for name, values in chunk.block.data.items()}
            cells = cell_query(mesh, chunk.block.ids[chunk.rows], data, quadrature.points())
            return wanted.on(replace(cells, rock=rock))
        if id(wanted) not in self._by_cell:
            ids = np.concatenate([block.ids for block in mesh.blocks])
            data = {name: np.concatenate([block.data[name] for block in mesh.blocks]) for name in chunk.block.data}
            values = wanted.on(cell_query(mesh, ids, data))
            ends = np.cumsum([len(block.ids) for block in mesh.blocks])
            self._by_cell[id(wanted)] = dict(zip(map(id, mesh.blocks), np.split(values, ends[:-1]), strict=True))
        return self._by_cell[id(wanted)][id(chunk.block)][chunk.rows, None]


def _require(quadrature: Quadrature, good: Any, fault: str, mend: str) -> None:
    if not np.all(good):
        points = quadrature.for_rock.points()
        where = ", ".join(f"{axis[~np.broadcast_to(good, axis.shape)][0]:.10g}" for axis in points)
        raise InputError(f"{fault}{f' at ({where})' if np.size(good) > 1 else ''}. {mend}")


def bad_value(key: str, values: Any, good: Any, points: Array, demand: str) -> InputError:
    bad = ~np.broadcast_to(good, points.shape[1:])
    where = ", ".join(f"{axis[bad][0]:.10g}" for axis in points)
    value = np.broadcast_to(values, bad.shape)[bad][0]
    return InputError(f"{key} is {value:g} at ({where}), but must be {demand} everywhere.")
