"""A hash of each row of a table, without a loop over the rows."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array


def row_hashes(columns: Sequence[Array] | Array) -> Array:
    """64 bits for each row of these 8-byte columns. Checkpoints store their sum, so it must never change."""
    hashes = np.full(len(columns[0]), 0x9E3779B97F4A7C15, np.uint64)
    for column in columns:
        hashes ^= np.ascontiguousarray(column).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64's finish
            hashes ^= hashes >> np.uint64(shift)
            hashes *= np.uint64(factor)
    return hashes
