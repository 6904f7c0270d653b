"""A short series of snapshots whose values are the same to the last bit on any number of ranks."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..io.results.snapshot import Snapshot, Writer
from ..job.run import run
from ..parallel import Comm, on_root

_TIMES = (0.0, 0.25, 1.0)
# Every coordinate of this mesh and of its cells' centres is exact in binary.
_CASE = {
    "mesh": {"box": [8, 4], "cell": "quadrilateral"},
    "law": {"name": "darcy"},
    "initial": {"density": 1},
    "time": {"end": 1, "steps": 1},
}


def write_series(writer: type[Writer], folder: Path, comm: Comm, restart: bool = False) -> None:
    """With `restart`, a first job stores two snapshots too many, as if it were killed long after its checkpoint."""
    on_root(comm, folder.mkdir)
    part, kept = run(_CASE, comm=comm).snapshot, 2 * restart
    if restart:
        killed = writer(folder, comm)
        for index, time in enumerate((*_TIMES[:kept], 0.5, 0.75)):
            killed.write(_at(part, index, time))
    job = writer(folder, comm)
    if restart:
        job.resume(_TIMES[:kept])
    for index in range(kept, len(_TIMES)):
        job.write(_at(part, index, _TIMES[index]))
    job.close()


def _at(part: Snapshot, index: int, time: float) -> Snapshot:
    centres = part.points[part.cells["quadrilateral"]].mean(axis=1)
    cell_data = {
        "momentum": (1 + time) * centres,
        "forchheimer_number": centres[:, 0] * centres[:, 1],
        "region": (centres[:, 0] > 0.5).astype(np.int32),
    }
    point_data = {"density": 1 + time + part.points @ [1.0, 16.0, 0.0]}
    return replace(part, index=index, step=4 * index, time=time, point_data=point_data, cell_data=cell_data)
