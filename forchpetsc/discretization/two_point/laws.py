"""The law of every local cell, ghosts included, so that a rank can apply it on both sides of a connection."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import CellBatch
from ...domain.rock import Resistance
from ...fem.space import Space
from ...physics.axial_law import AxialLaw
from ...physics.conductance import Conductance, UniformConductance, VaryingConductance
from ...physics.law import Law

_Key = tuple[int, str]  # a principal axis, and the name of a parameter


class CellLaws:
    """Collective to make."""

    def __init__(self, case: Case, space: Space, rocks: Sequence[tuple[CellBatch, Resistance]]) -> None:
        self._classes = [material.law for material in case.materials]
        self._uniform: dict[int, UniformConductance] = {}
        local: dict[int, dict[_Key, Any]] = {}
        for batch, rock in rocks:
            if isinstance(rock.conductance, UniformConductance):
                self._uniform[batch.material] = rock.conductance
            known = local.setdefault(batch.material, {})
            for key, value in _values(rock).items():
                known[key] = Ellipsis if isinstance(value, np.ndarray) else known.get(key, value)
        # By material: each parameter's one value, or an ellipsis if it has one in each cell.
        self._constants: dict[int, dict[_Key, Any]] = {}
        for material, values in (each for of_a_rank in space.mesh.comm.allgather(local) for each in of_a_rank.items()):
            known = self._constants.setdefault(material, values)
            known |= {key: value for key, value in values.items() if value is Ellipsis}
        varying = sorted({key for each in self._constants.values() for key in each if each[key] is Ellipsis})
        self._by_dof = {key: np.zeros(len(space.ids)) for key in varying}
        for batch, rock in rocks:
            for key, value in _values(rock).items():
                if self._constants[batch.material][key] is Ellipsis:
                    self._by_dof[key][batch.chunk.dofs[:, :1]] = value
        for values_by_dof in self._by_dof.values():
            space.update_ghosts(values_by_dof)

    def at(self, material: int, cells: Array) -> Conductance | AxialLaw:
        """For points in a row, each in one of these `cells` of that material."""
        by_axis: dict[int, dict[str, Any]] = {}
        for (axis, name), value in self._constants[material].items():
            by_axis.setdefault(axis, {})[name] = self._by_dof[axis, name][cells] if value is Ellipsis else value
        laws = [self._classes[material](**values) for values in by_axis.values()]
        if -1 not in by_axis:
            return AxialLaw(laws)
        if any(value is Ellipsis for value in self._constants[material].values()):
            return VaryingConductance(laws[0])
        return self._uniform.setdefault(material, UniformConductance(laws[0]))


def _values(rock: Resistance) -> dict[_Key, Any]:
    """An isotropic law has the one axis -1."""
    laws: dict[int, Law] = dict(enumerate(rock.axial._laws)) if rock.axial else {-1: rock.conductance.law}
    return {(axis, name): value for axis, law in laws.items() for name, value in law._values().items()}
