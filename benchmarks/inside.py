"""Measurements that need the inside of a run. run.py starts each in a process of its own; each prints JSON."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from mpi4py import MPI

import forchpetsc
from forchpetsc.simulation import TimeLoop

CASE = Path(__file__).with_name("example2.toml")


def accuracy(settings: list[str]) -> dict[str, Any]:
    usual = forchpetsc.run(CASE, settings=settings).field("density")
    tight = forchpetsc.run(CASE, settings=[*settings, "solver.tolerance=1e-13"]).field("density")
    return {"difference": np.abs(usual - tight).max() / np.abs(tight).max()}


def quickest(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@numba.njit
def triad(a: Any, b: Any, c: Any) -> None:
    for i in range(len(a)):
        a[i] = b[i] + 3.0 * c[i]


def bandwidth(settings: list[str]) -> dict[str, Any]:
    """Bytes are those that assembly cannot avoid: each array once, and twice if it is both read and written."""
    arrays = np.ones((3, 20_000_000))
    stream = arrays.nbytes / quickest(lambda: triad(*arrays))
    with TimeLoop(forchpetsc.load_case(CASE, settings), MPI.COMM_WORLD) as simulation:
        simulation.advance()
        operator, domain, state = simulation.operator, simulation.domain, simulation.state
        stage, matrix = simulation.solved[-1].stage, operator.dofs.matrix
        cells = sum(each.inverse.nbytes + each.weights.nbytes + each.chunk.nodes.nbytes for each in domain.quadratures)
        places = sum(each.nbytes for each in matrix.places)
        moved = {"residual": cells + 5 * state.nbytes, "Jacobian": cells + places + 2 * matrix.entries.nbytes}
        seconds = {
            "residual": quickest(lambda: operator.evaluate(state, stage)),
            "Jacobian": quickest(lambda: operator.fill_jacobian(state, stage)),
        }
    return {"stream": stream, "seconds": seconds, "bytes": moved}


if __name__ == "__main__":
    answer = {"accuracy": accuracy, "bandwidth": bandwidth}[sys.argv[1]](sys.argv[2:])
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer), flush=True)
