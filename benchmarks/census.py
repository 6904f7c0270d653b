"""Run a case, and count how its work is shared between the ranks. It prints JSON, for scale.py.

mpiexec -n 4 python benchmarks/census.py CASE [KEY=VALUE...]
"""

import json
import sys
from typing import Any

import numpy as np
from mpi4py import MPI

import forchpetsc
from forchpetsc.job.job import Job
from forchpetsc.job.recorder import Observer


class CountingComm(MPI.Intracomm):
    """Counts the reductions that go through mpi4py, which -log_view does not see."""

    __module__ = MPI.__name__  # by which petsc4py knows a communicator
    reductions = 0

    def Allreduce(self, *arguments: Any) -> None:
        self.reductions += 1
        super().Allreduce(*arguments)

    def allreduce(self, *arguments: Any) -> Any:
        self.reductions += 1
        return super().allreduce(*arguments)


class Census(Observer):
    def __init__(self, simulation: Any) -> None:
        super().__init__(simulation)
        self._counts = [self._reductions()]

    def _reductions(self) -> int:
        return getattr(self.simulation.comm, "reductions", 0)

    def after_step(self) -> None:
        self._counts.append(self._reductions())

    def summary(self) -> dict[str, Any]:
        space = self.simulation.domain.space
        mesh, owners = space.mesh, space.mesh.nodes.owners
        mine = sum(len(block.ids) for block in mesh.blocks), space.owned, len(space.ids), len(np.unique(owners)) - 1
        cells, owned, held, neighbours = np.array(mesh.comm.allgather(mine)).T
        return {
            "load": float(cells.max() * len(cells) / mesh.cell_count),
            "ghosts": float(held.sum() / owned.sum() - 1),
            "neighbours": int(neighbours.max()),
            "own_reductions": float(np.median(np.diff(self._counts))),
        }


if __name__ == "__main__":
    case = forchpetsc.load_case(sys.argv[1], sys.argv[2:])
    with Job(case, CountingComm(MPI.COMM_WORLD), observer=Census) as job:
        summary = job.complete().summary
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(summary), flush=True)
