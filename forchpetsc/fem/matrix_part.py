"""Some rows and columns of a Jacobian by dof, those of held dofs included, which the solver's matrix leaves out."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from .quadrature import add_at


class MatrixPart:
    """Terms add to it as they would to a `Matrix`. It keeps the elements that have a `marked` dof, unassembled.

    Nothing here communicates.
    """

    def __init__(self, couplings: Iterable[Array], marked: Array) -> None:
        self._places: dict[int, Array] = {}
        self._kept: list[Array] = []
        count = 1  # the first place swallows the other elements
        for elements in {id(each): each for each in couplings}.values():
            rows, size = np.flatnonzero(marked[elements].any(axis=1)), elements.shape[1] ** 2
            places = self._places[id(elements)] = np.zeros((len(elements), size), PETSc.IntType)
            places[rows] = np.arange(count, count + len(rows) * size).reshape(-1, size)
            self._kept.append(elements[rows])
            count += len(rows) * size
        self.entries, self._diagonal = np.zeros(count), np.zeros(len(marked))

    def clear(self) -> None:
        self.entries[:] = self._diagonal[:] = 0

    def places_of(self, elements: Array) -> Array:
        return self._places[id(elements)]

    def add_elements(self, elements: Array, values: Array) -> None:
        add_at(self.places_of(elements), values, self.entries)

    def add_at_dofs(self, dofs: Array, values: Array) -> None:
        add_at(dofs, values, self._diagonal)

    def transposed_times(self, weights: Array) -> Array:
        """By dof, to be completed as a residual is. It is right at the marked dofs, and everywhere if only they have
        weights. Copies of other ranks' dofs need their weights too."""
        product, start = self._diagonal * weights, 1
        for elements in self._kept:
            count, width = elements.shape
            values = self.entries[start : (start := start + count * width**2)].reshape(count, width, width)
            add_at(elements, np.einsum("ei,eij->ej", weights[elements], values).ravel(), product)
        return product
