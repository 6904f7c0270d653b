"""Small corner-point grids, written as text."""

from collections import Counter

import numpy as np
from forchpetsc_plugins.readers.corner_point import read_grid

from forchpetsc.io.eclipse.arrays import Outline
from forchpetsc.mesh.readers.elements import to_slice


def grdecl(shape, place=lambda x, y, depth: (x, y), depth=lambda x, y, level, i, j: level, size=(10, 10, 2), more=""):
    """A corner at (x, y) of column (i, j) and at a nominal `level` lies at `depth`, on a pillar through `place`."""
    ni, nj, nk = shape
    y, x, ends = np.meshgrid(np.arange(nj + 1) * size[1], np.arange(ni + 1) * size[0], [0.0, 100.0], indexing="ij")
    coord = np.stack([*place(x, y, ends), ends], axis=-1)
    k, dk, j, dj, i, di = np.indices((nk, 2, nj, 2, ni, 2))
    zcorn = depth((i + di) * size[0], (j + dj) * size[1], (k + dk) * size[2], i, j)
    coord_text, zcorn_text = (" ".join(map(repr, np.ravel(each).astype(float).tolist())) for each in (coord, zcorn))
    return f"SPECGRID\n{ni} {nj} {nk} 1 F /\nCOORD\n{coord_text} /\nZCORN\n{zcorn_text} /\n{more}\n"


def leaning(x, y, depth):
    """Pillars that fan out, but lie in plane sheets."""
    return x * (1 + 0.01 * depth) + 0.3 * depth, y * (1 + 0.01 * depth)


def scissor_fault(x, y, level, i, j):
    """Plane layers, whose throw beyond the second column changes sign along the fault."""
    return 10 + level + (i >= 2) * (0.23 * y - 2.9)


def whole_deck(path, text):
    """The grid of a deck that is read up to its END."""
    path.write_text(text)
    return read_grid(Outline.of(path, lambda name, section: None))


def transmissibilities(listed):
    """By pair of places in the file, the two-point transmissibility in m^3 with the file's own rock."""
    mesh = to_slice(listed)
    data, faces = mesh.blocks[0].data, mesh.faces.take(np.flatnonzero(mesh.faces.cells[:, 1] >= 0))
    net = data.get("NTG", 1.0)
    rock = 9.869233e-16 * np.array([data["PERMX"] * net, data["PERMY"] * net, data["PERMZ"]])
    with np.errstate(divide="ignore"):
        resistances = (faces.distances / rock[faces.axes[:, None], faces.cells]).sum(axis=1)
    values, found = faces.multipliers * faces.sections / resistances + faces.transmissibilities, Counter()
    for pair, value in zip(np.sort(data["file_index"].astype(int)[faces.cells]).tolist(), values, strict=True):
        found[tuple(pair)] += value
    return dict(+found)
