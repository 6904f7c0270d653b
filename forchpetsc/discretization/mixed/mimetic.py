"""The flux inside a cell, from the rates through its faces: the mimetic form of the lowest Raviart-Thomas element.

With the symbols of `Polyhedra`, outward rates q_f and the dimension d, the flux in the cone of face f is

    m_f = mean + c_f (q_f - a_f . mean),    mean = sum(q_f e_f) / V,    c_f = alpha e_f / (d w_f).

It is exact for uniform flow in a cell with plane faces (Brezzi, Lipnikov and Simoncini, 2005; Eymard, Gallouet and
Herbin, 2010). The cell's energy is E = sum(w_f H*(|m_f|)), with H* the integral of s g(s), and its derivative by q_f is
the drop of potential from the cell to face f. `alpha` makes E that of Raviart-Thomas under Darcy's law.

Rates and drops are (faces, cells). A symmetric matrix is its lower triangle, row by row: (entries, cells). Loops over
the cells are innermost, so that they vectorise for any number of faces.
"""

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...compiled import inlined, kernel
from ...fem.polyhedra import Polyhedra, put
from ...fem.triples import Triple, dot, dots, plus, scaled, vector_at
from ...mesh.cells import DIMENSION, SIMPLICES

_TINY_SQUARE = 1e-200
# The compiler vectorises a loop with many arrays only if it sees that they cannot overlap. So `_linearise` copies a
# tile of cells into fixed rows of one array: a face's inputs, its outputs, and then the sums over the faces of
# P_f' T_f P_f and of P_f' w_f g m_f.
_TILE = 64
_AREA, _OFFSET, _FLUX, _LAW, _Y, _DROP, _DIAGONAL, _SUMS, _FORCE, _TILE_ROWS = 0, 3, 6, 9, 12, 15, 16, 17, 26, 29


def stabilisation(shape: str) -> float:
    """alpha / d: exact on simplices and parallelepipeds, and the same as on a cube for prisms and pyramids."""
    d = DIMENSION[shape]
    return (d**2 / (d + 2) if shape in SIMPLICES else d / 3) ** 0.5 / d


class Element:
    """Some cells, in the coordinates in which their rock is isotropic."""

    def __init__(self, cells: Polyhedra, shape: str) -> None:
        self.cells, self._factor = cells, cells.stabilisation or stabilisation(shape)
        self._geometry = cells.areas, cells.offsets, cells.cones, cells.volumes, self._factor

    def fluxes(self, rates: Array) -> tuple[Array, Array]:
        """Each m_f (3, faces, cells), and its length."""
        fluxes, lengths = np.empty(self.cells.areas.shape), np.empty(rates.shape)
        _fluxes(*self._geometry, rates, fluxes, lengths)
        return fluxes, lengths

    def linearised(self, fluxes: Array, g: Array, growth: Array, series: Array | None) -> tuple[Array, Array]:
        """The gradient of E by the rates, and the inverse of its Hessian.

        `g` and `growth`, s g'(s), are the law's in each cone. `series` is a further resistance at each face, which
        enters the Hessian only.
        """
        faces, cells = g.shape
        drops, hessian = np.empty(g.shape), np.zeros((faces * (faces + 1) // 2, cells))
        if series is not None:
            hessian[diagonal_entries(faces)] = series
        _linearise(*self._geometry, fluxes, g, growth, drops, hessian)
        _invert(hessian, faces)
        return drops, hessian

    def linearised_by_terms(
        self, forces: Array, terms: Iterable[tuple[Array, Array]], series: Array | None
    ) -> tuple[Array, Array]:
        """The same for any law. In each cone it needs the gradient `forces`, whose derivative by the flux is the sum
        of c e e' over the `terms`: sizes c (faces, cells) and unit vectors e."""
        zeros = np.zeros(forces.shape[1:])
        faces, cells = forces.shape[1:]
        drops, hessian = np.empty(zeros.shape), np.zeros((faces * (faces + 1) // 2, cells))
        for sizes, units in terms:
            _linearise(*self._geometry, units, zeros, sizes, drops, hessian)
        _linearise(*self._geometry, forces, zeros + 1, zeros, drops, np.zeros(hessian.shape))
        if series is not None:
            hessian[diagonal_entries(faces)] += series
        _invert(hessian, faces)
        return drops, hessian

    def transmissibility(self, series: Array | None = None) -> Array:
        """The matrix that turns drops into rates under Darcy's law with g = 1."""
        ones = np.ones(self.cells.cones.shape)
        return self.linearised(np.zeros(self.cells.areas.shape), ones, 0 * ones, series)[1]


def diagonal_entries(faces: int) -> Array:
    return np.arange(faces) * (np.arange(faces) + 3) // 2


@inlined
def _entry(row: int, column: int) -> int:
    return max(row, column) * (max(row, column) + 1) // 2 + min(row, column)


@kernel
def _fluxes(
    areas: Array, offsets: Array, cones: Array, volumes: Array, factor: float, rates: Array, out: Array, lengths: Array
) -> None:
    faces, cells = rates.shape
    means = np.zeros((3, 1, cells))
    for axis in range(3):
        for f in range(faces):
            for c in range(cells):
                means[axis, 0, c] += rates[f, c] * offsets[axis, f, c]
        for c in range(cells):
            means[axis, 0, c] /= volumes[c]
    for f in range(faces):
        for c in range(cells):
            mean = vector_at(means, 0, c, 3)
            excess = rates[f, c] - dot(vector_at(areas, f, c, 3), mean, 3)
            flux = plus(mean, excess * factor / cones[f, c], vector_at(offsets, f, c, 3))
            put(out, f, c, flux)
            lengths[f, c] = np.sqrt(dot(flux, flux, 3))


@inlined
def _load(tile: Array, row: int, values: Array) -> None:
    target = tile[row * _TILE :]
    for c in range(len(values)):
        target[c] = values[c]


@inlined
def _store(tile: Array, row: int, values: Array) -> None:
    source = tile[row * _TILE :]
    for c in range(len(values)):
        values[c] = source[c]


@inlined
def _get(tile: Array, row: int, c: int) -> Triple:
    return tile[row * _TILE + c], tile[(row + 1) * _TILE + c], tile[(row + 2) * _TILE + c]


@inlined
def _set(tile: Array, row: int, c: int, vector: Triple) -> None:
    tile[row * _TILE + c], tile[(row + 1) * _TILE + c], tile[(row + 2) * _TILE + c] = vector


@inlined
def _add_cone(tile: Array, factor: float) -> None:
    """One face's terms in the sums, and P_f' T_f c_f, c_f' T_f c_f and c_f' w_f g m_f."""
    for c in range(_TILE):
        a, m, (w, g, growth) = _get(tile, _AREA, c), _get(tile, _FLUX, c), _get(tile, _LAW, c)
        c_f = scaled(factor / w, _get(tile, _OFFSET, c))
        plain, extra = w * g, w * growth / max(dot(m, m, 3), _TINY_SQUARE)  # T_f = plain + extra m m'
        along = dot(m, c_f, 3)
        t_c = plus(scaled(plain, c_f), extra * along, m)
        diagonal = dot(c_f, t_c, 3)
        y = plus(t_c, -diagonal, a)
        _set(tile, _Y, c, y)
        tile[_DROP * _TILE + c], tile[_DIAGONAL * _TILE + c] = plain * along, diagonal
        x_row = plus(plus(plus((plain, 0.0, 0.0), extra * m[0], m), -y[0], a), -a[0], t_c)
        y_row = plus(plus(plus((0.0, plain, 0.0), extra * m[1], m), -y[1], a), -a[1], t_c)
        z_row = plus(plus(plus((0.0, 0.0, plain), extra * m[2], m), -y[2], a), -a[2], t_c)
        _set(tile, _SUMS, c, plus(_get(tile, _SUMS, c), 1.0, x_row))
        _set(tile, _SUMS + 3, c, plus(_get(tile, _SUMS + 3, c), 1.0, y_row))
        _set(tile, _SUMS + 6, c, plus(_get(tile, _SUMS + 6, c), 1.0, z_row))
        _set(tile, _FORCE, c, plus(plus(_get(tile, _FORCE, c), plain, m), -plain * along, a))


@inlined
def _add_mean(tile: Array) -> None:
    """Complete one face's y / V and drop with what reaches them through the mean flux. The law's row holds V."""
    for c in range(_TILE):
        share = 1 / tile[_LAW * _TILE + c]
        e = scaled(share, _get(tile, _OFFSET, c))
        rows = _get(tile, _SUMS, c), _get(tile, _SUMS + 3, c), _get(tile, _SUMS + 6, c)
        _set(tile, _Y, c, scaled(share, plus(_get(tile, _Y, c), 0.5, dots(rows, e, 3))))
        tile[_DROP * _TILE + c] += dot(e, _get(tile, _FORCE, c), 3)


@kernel
def _linearise(
    areas: Array,
    offsets: Array,
    cones: Array,
    volumes: Array,
    factor: float,
    fluxes: Array,
    g: Array,
    growth: Array,
    drops: Array,
    hessian: Array,
) -> None:
    """dm_f/dq_k is P_f e_k / V + c_f delta_fk, with P_f = 1 - c_f a_f'. With T_f the Hessian of w_f H* by m_f, that of
    E is (e_k . y_l + y_k . e_l) / V + delta_kl c_k' T_k c_k, where y_l = P_l' T_l c_l + sum(P_f' T_f P_f) e_l / (2 V).
    """
    faces, cells = g.shape
    tile, y = np.ones(_TILE_ROWS * _TILE), np.empty((3, faces, _TILE))
    for start in range(0, cells, _TILE):
        here, count = slice(start, start + _TILE), min(_TILE, cells - start)
        tile[_SUMS * _TILE :] = 0
        for f in range(faces):
            for axis in range(3):
                _load(tile, _AREA + axis, areas[axis, f, here])
                _load(tile, _OFFSET + axis, offsets[axis, f, here])
                _load(tile, _FLUX + axis, fluxes[axis, f, here])
            for row, values in enumerate((cones[f, here], g[f, here], growth[f, here])):
                _load(tile, _LAW + row, values)
            _add_cone(tile, factor)
            for axis in range(3):
                _store(tile, _Y + axis, y[axis, f])
            _store(tile, _DROP, drops[f, here])
            diagonal = hessian[_entry(f, f), here]
            for c in range(count):
                diagonal[c] += tile[_DIAGONAL * _TILE + c]
        _load(tile, _LAW, volumes[here])
        for f in range(faces):
            for axis in range(3):
                _load(tile, _OFFSET + axis, offsets[axis, f, here])
                _load(tile, _Y + axis, y[axis, f])
            _load(tile, _DROP, drops[f, here])
            _add_mean(tile)
            for axis in range(3):
                _store(tile, _Y + axis, y[axis, f])
            _store(tile, _DROP, drops[f, here])
        for k in range(faces):
            for f in range(k + 1):
                entry = hessian[_entry(k, f), here]
                for axis in range(3):
                    e_k, e_f, y_k, y_f = offsets[axis, k, here], offsets[axis, f, here], y[axis, k], y[axis, f]
                    for c in range(count):
                        entry[c] += e_k[c] * y_f[c] + y_k[c] * e_f[c]


@kernel
def _invert(matrix: Array, size: int) -> None:
    """In place, by the sweep operator (Goodnight, 1979), which needs no pivoting on a positive definite matrix."""
    cells = matrix.shape[1]
    inverse, column = np.empty(cells), np.empty((size, cells))
    for k in range(size):
        pivot = matrix[_entry(k, k)]
        for c in range(cells):
            inverse[c] = 1 / pivot[c]
        for i in range(size):
            entry = matrix[_entry(i, k)]
            for c in range(cells):
                column[i, c] = entry[c]
                entry[c] = -inverse[c] if i == k else entry[c] * inverse[c]
        for i in range(size):
            for j in range(i + 1):
                if i != k and j != k:
                    entry, swept = matrix[_entry(i, j)], matrix[_entry(i, k)]
                    for c in range(cells):
                        entry[c] -= swept[c] * column[j, c]
    for entry in matrix:
        for c in range(cells):
            entry[c] = -entry[c]


@kernel
def product(matrix: Array, vectors: Array) -> Array:
    faces, cells = vectors.shape
    out = np.zeros((faces, cells))
    for k in range(faces):
        for f in range(faces):
            entry = _entry(k, f)
            for c in range(cells):
                out[k, c] += matrix[entry, c] * vectors[f, c]
    return out


@kernel
def gather_drops(state: Array, dofs: Array) -> Array:
    """From each cell to its faces. `dofs` is (cells, 1 + faces)."""
    drops = np.empty((dofs.shape[1] - 1, len(dofs)))
    for c in range(len(dofs)):
        for f in range(len(drops)):
            drops[f, c] = state[np.uintp(dofs[c, 0])] - state[np.uintp(dofs[c, 1 + f])]
    return drops


@kernel
def add_rates(rates: Array, dofs: Array, residual: Array) -> None:
    """What leaves a cell arrives at its faces."""
    for c in range(len(dofs)):
        total = 0.0
        for f in range(len(rates)):
            total += rates[f, c]
            residual[np.uintp(dofs[c, 1 + f])] -= rates[f, c]
        residual[np.uintp(dofs[c, 0])] += total


@kernel
def add_elements(by_drop: Array, by_potential: Array, places: Array, entries: Array) -> None:
    """Add the derivative of `add_rates`, from those of the rates by the drops and by the cell's own potential."""
    faces = len(by_potential)
    for c in range(len(places)):
        corner = 0.0
        for k in range(faces):
            total, row = 0.0, (k + 1) * (faces + 1)
            for f in range(faces):
                value = by_drop[_entry(k, f), c]
                total += value
                entries[np.uintp(places[c, row + 1 + f])] += value
            entries[np.uintp(places[c, 1 + k])] -= total
            entries[np.uintp(places[c, row])] -= total + by_potential[k, c]
            corner += total + by_potential[k, c]
        entries[np.uintp(places[c, 0])] += corner


def stiffness(element: Element) -> Array:
    """The elements of the Laplacian, (cells, dofs, dofs)."""
    faces, cells = element.cells.cones.shape
    elements = np.zeros(cells * (1 + faces) ** 2)
    places = np.arange(len(elements), dtype=np.int32).reshape(cells, -1)
    add_elements(element.transmissibility(), np.zeros((faces, cells)), places, elements)
    return elements.reshape(cells, 1 + faces, 1 + faces)
