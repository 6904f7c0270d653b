"""A material's principal permeabilities and their directions, from any of the forms that a case may give."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.fields import CellComponents
from ..case.resolved import Material
from ..case.values import ByAxis, Property
from ..errors import InputError
from ..mesh.distributed import Mesh
from ..notices import Notices
from .stretch import orthonormal, principal, stacked

_MOST_COSINE = 0.02  # between two axes; directions rounded to two decimals stay within it
_MOST_ASYMMETRY = 1e-5  # of a tensor's trace, which allows for single precision
# Where xx, yy and zz stand in cell data of so many components, and where yx, zx and zy do, and their mirror images.
_TENSORS = {
    4: ((0, 3), (2,), (1,)),
    6: ((0, 1, 2), (3, 5, 4), (3, 5, 4)),
    9: ((0, 4, 8), (3, 6, 7), (1, 2, 5)),
}
_TENSOR_ORDER = "A tensor in cell data has its rows one after another, or xx, yy, zz, xy, yz, xz as in VTK."

Evaluate = Callable[[Property], Any]
Require = Callable[[Any, str, str], None]  # where all is well, the fault, and the mend


class PrincipalAxes:
    """Of one material on one mesh.

    Attributes:
        diagonal: No permeability, one, the principal values, or the diagonal of a tensor.
    """

    def __init__(self, material: Material, mesh: Mesh, notices: Notices) -> None:
        self._mesh, axes = mesh, mesh.axes
        self.diagonal, self._below, self._above = material.permeability, material.off_diagonal, material.off_diagonal
        self._key = f"{material.key}medium.permeability"
        if len(self.diagonal) == 1:
            self._unpack(self.diagonal[0], notices)
        if len(self.diagonal) > 1:
            self._require_count(len(self.diagonal), self._key)
        self._directions = [self._components(vector) for vector in material.axes]
        self._axes_key = material.axes[0][0].key.partition("axes")[0] + "axes" if material.axes else ""
        if material.axes and len(material.axes) not in (axes, axes - 1):
            raise InputError(
                f"{self._axes_key} has {len(material.axes)} direction(s), but {mesh.name} has {axes} axes. Give one "
                "for each. The last may be left out."
            )
        for each in material.parameters.values():
            if isinstance(each, ByAxis):
                self._require_count(len(each.inputs), each.key)
                if self._below:
                    raise InputError(
                        f"{each.key} has a value for each axis, but a tensor does not say which axis is which. Give "
                        "the principal permeabilities, and their directions in medium.axes."
                    )

    def _require_count(self, count: int, key: str) -> None:
        if count != self._mesh.axes:
            raise InputError(
                f"{key} has {count} values, but {self._mesh.name} has {self._mesh.axes} axes. Give one for each axis."
            )

    def _split(self, wanted: Property) -> tuple[Property, ...]:
        return wanted.split(self._mesh.blocks[0].data) if isinstance(wanted, CellComponents) else (wanted,)

    def _unpack(self, wanted: Property, notices: Notices) -> None:
        parts, axes = self._split(wanted), self._mesh.axes
        if (len(parts), axes) == (3, 2):
            notices.add(
                wanted.key, f"the first two of its three components are taken as principal values. {_TENSOR_ORDER}"
            )
        if len(parts) <= 3:  # files pad a vector to three components
            self.diagonal = parts[:axes]
            return
        if len(parts) not in _TENSORS:
            raise InputError(f"{wanted.key}: the cell data have {len(parts)} components. {_TENSOR_ORDER}")
        counts = (axes, *[axes * (axes - 1) // 2] * 2)
        self.diagonal, self._below, self._above = (
            tuple(parts[place] for place in places[:count])
            for places, count in zip(_TENSORS[len(parts)], counts, strict=True)
        )

    def _components(self, vector: tuple[Property, ...]) -> tuple[Property, ...]:
        key = vector[0].key if len(vector) == 1 else vector[0].key.rpartition(".")[0]
        components = self._split(vector[0])[: self._mesh.axes] if len(vector) == 1 else vector
        self._require_count(len(components), key)
        return components

    def frames(self, evaluate: Evaluate, require: Require) -> Array | None:
        """Those of `medium.axes`, as `Stretch` takes them."""
        if not self._directions:
            return None
        components = stacked([evaluate(each) for vector in self._directions for each in vector])
        frames, cosines = orthonormal(components.reshape(len(self._directions), -1, *components.shape[1:]))
        require(np.isfinite(cosines), f"{self._axes_key} has a direction of no length", "Give each one a length.")
        require(cosines <= _MOST_COSINE, f"{self._axes_key} are not at right angles", "The last may be left out.")
        return frames

    def diagonalised(self, diagonal: list[Any], evaluate: Evaluate, require: Require) -> tuple[list[Any], Array | None]:
        """From the values of `diagonal`: the principal values, and their frames if the permeability is a tensor."""
        if not self._below:
            return diagonal, None
        axes, count = len(diagonal), len(self._below)
        given = [*diagonal, *map(evaluate, self._below + self._above)]
        entries = stacked(given)
        below, above = entries[axes:-count], entries[-count:]
        is_symmetric = np.abs(below - above).max(axis=0) <= _MOST_ASYMMETRY * entries[:axes].sum(axis=0)
        require(is_symmetric, f"{self._key} is not symmetric", _TENSOR_ORDER)
        tensors = np.zeros((axes, axes, *entries.shape[1:]))
        tensors[np.diag_indices(axes)], tensors[np.tril_indices(axes, -1)] = entries[:axes], below
        values, frames = principal(tensors)  # which reads the lower triangle
        mend = f"The square of xy must be less than xx times yy. {_TENSOR_ORDER}"
        require(values[-1] > 0, f"{self._key} is not positive definite", mend)
        # A float would pass for the whole material's value, so a field's stays an array, even in a single cell.
        return [each if any(map(np.ndim, given)) else each.item() for each in values], frames
