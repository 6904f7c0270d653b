"""Grids given by their cells' sizes: DX, DY, DZ and TOPS, or DXV, DYV, DZV and DEPTHZ."""

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import Shape

from .grid import Grid, corner_point_grid

_SAME_SIZE = 1e-6  # relative


def _sizes(name: str, axis: int, shape: Shape, given: dict[str, Array]) -> Array:
    """(NK, NJ, NI). A layer that is given no sizes takes those of the layer above."""
    if name in given:
        sizes = given[name].reshape(shape[::-1]).copy()
        for layer in range(1, shape[2]):
            np.copyto(sizes[layer], sizes[layer - 1], where=np.isnan(sizes[layer]))
    elif len(given.get(f"{name}V", ())) == shape[axis]:
        sizes = np.broadcast_to(given[f"{name}V"].reshape(-1, *[1] * axis), shape[::-1])
    else:
        raise InputError(
            f"it has neither COORD and ZCORN, nor {name}, nor {name}V with {shape[axis]} values. "
            "Name the file that holds the grid"
        )
    if not (sizes >= 0).all():
        raise InputError(f"{name} is missing or negative in some cells. Give every cell a size")
    return sizes


def _planes(name: str, axis: int, shape: Shape, given: dict[str, Array]) -> Array:
    sizes = np.moveaxis(_sizes(name, axis, shape, given), 2 - axis, 0).reshape(shape[axis], -1)
    if not np.allclose(sizes, sizes[:, :1], rtol=_SAME_SIZE, atol=0):
        raise InputError(
            f"{name} varies along another index than {'IJ'[axis]}, so the cells do not fit together. "
            "Export the grid with COORD and ZCORN"
        )
    return np.concatenate([[0], np.cumsum(sizes[:, 0])])


def block_centred_grid(shape: Shape, given: dict[str, Array], method_is_stated: bool) -> Grid:
    """`given` has the cell arrays, with NaN where there is no value, and the vectors.

    `method_is_stated` says whether the deck has OLDTRAN or NEWTRAN.
    """
    ni, nj, nk = shape
    coord = np.zeros((nj + 1, ni + 1, 2, 3))
    coord[..., 0] = _planes("DX", 0, shape, given)[None, :, None]
    coord[..., 1] = _planes("DY", 1, shape, given)[:, None, None]
    thickness = _sizes("DZ", 2, shape, given)
    tops = given["TOPS"].reshape(nk, nj, ni).copy() if "TOPS" in given else np.full((nk, nj, ni), np.nan)
    relief = np.zeros((nj + 1, ni + 1))
    if len(given.get("DEPTHZ", ())) == relief.size and "TOPS" not in given:
        tops[0], relief = 0, given["DEPTHZ"].reshape(relief.shape)
    if np.isnan(tops[0]).any():
        raise InputError("TOPS is missing for the top layer. Give the depth of each of its cells")
    for layer in range(1, nk):
        np.copyto(tops[layer], tops[layer - 1] + thickness[layer - 1], where=np.isnan(tops[layer]))
    by_corner = relief.repeat(2, axis=0).repeat(2, axis=1)[1:-1, 1:-1].reshape(nj, 2, ni, 2)
    grid = corner_point_grid(
        shape, coord, np.stack([tops, tops + thickness], axis=1)[:, :, :, None, :, None] + by_corner
    )
    grid.is_block_centred = True
    if not method_is_stated and not np.allclose(tops, tops[:, :1, :1], rtol=0, atol=_SAME_SIZE * thickness.max()):
        grid.notices.append(
            "TOPS or DZ vary within a layer, so the cells are level blocks with steps between them. As in OPM, they "
            "are connected where they touch. Eclipse joins the cells of a layer whatever their depths; for that, add "
            "OLDTRAN and use the two-point method, or export COORD and ZCORN."
        )
    return grid
