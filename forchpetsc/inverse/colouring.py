"""Differences of several outputs by a few inputs each, changing at once the inputs that share no output.

The method is that of Curtis, Powell and Reid (1974). Inputs have integer names that hold on all ranks.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..parallel import Comm


class Colouring:
    """From this rank's part of each output's inputs. Collective to make, and the same on every rank.

    Attributes:
        inputs: Their names, in rising order.
        colours: For each colour, the names of its inputs.
    """

    def __init__(self, comm: Comm, supports: Iterable[Array]) -> None:
        by_rank = comm.allgather([np.unique(each) for each in supports])
        outputs_of: dict[int, list[int]] = defaultdict(list)
        for output, parts in enumerate(zip(*by_rank, strict=True)):
            for name in np.unique(np.concatenate(parts)).tolist():
                outputs_of[name].append(output)
        self.inputs = np.array(sorted(outputs_of), np.int64)
        taken: dict[int, set[int]] = defaultdict(set)
        entries, colours = [], []
        for place, name in enumerate(self.inputs.tolist()):
            used = set().union(*(taken[output] for output in outputs_of[name]))
            colours.append(min(set(range(len(used) + 1)) - used))
            for output in outputs_of[name]:
                taken[output].add(colours[-1])
                entries.append((place, colours[-1], output))
        self._entries = np.array(entries, int).reshape(-1, 3).T
        self.colours = [self.inputs[np.equal(colours, each)] for each in range(max(colours, default=-1) + 1)]

    def by_input(self, slopes: Array) -> Array:
        """The derivative of the sum of the outputs by each of the `inputs`, from (colours, outputs)."""
        places, colours, outputs = self._entries
        return np.bincount(places, slopes[colours, outputs], len(self.inputs)) * 1.0
