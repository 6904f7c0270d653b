"""A hash of each row of a table, without a loop over the rows."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, splitmix64


def row_hashes(columns: Sequence[Array] | Array) -> Array:
    """64 bits for each row of these 8-byte columns. Checkpoints store their sum, so it must never change."""
    hashes = np.full(len(columns[0]), 0x9E3779B97F4A7C15, np.uint64)
    for column in columns:
        hashes = splitmix64(hashes ^ np.ascontiguousarray(column).view(np.uint64))
    return hashes
