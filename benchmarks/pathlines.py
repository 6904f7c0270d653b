"""The CPU time of tracking particles through rough rock, beside that of the steady solve that they follow.

python benchmarks/pathlines.py [--cells 1000000] [--particles 10000] [--cell hexahedron] [--method two-point ...]

The particles start over a well's rate and go backward until they leave. Their time includes laying out the cells,
finding the rates through the faces, and the summary.
"""

import argparse
import time
from itertools import pairwise

from mpi4py import MPI

from forchpetsc.case.load import load_case
from forchpetsc.simulation import TimeLoop
from forchpetsc.tracking.tracker import Tracker

CELLS_IN_A_BRICK = {"triangle": 2, "quadrilateral": 1, "tetrahedron": 6, "hexahedron": 1}


def case(cell, cells, method, particles):
    axes = 2 if cell in ("triangle", "quadrilateral") else 3
    side = round((cells / CELLS_IN_A_BRICK[cell]) ** (1 / axes))
    return {
        "mesh": {"box": [side] * axes, "size": [1000, 1000, 100][:axes], "cell": cell},
        "fluid": {"density": 1000, "viscosity": 1e-3},
        "medium": {"porosity": 0.25, "permeability": "1e-10 * exp(2 * sin(x / 40 + z / 9) * cos(y / 55))"},
        "law": {"name": "forchheimer", "beta": 1e6},
        "boundary": [{"on": "xmin", "pressure": 1e6}],
        "well": [{"name": "gallery", "on": "xmax", "pressure": 2e5}],
        "particles": [{"name": "zone", "well": "gallery", "count": particles}],
        "discretization": {"method": method},
        "time": {"steady": True},
    }


def measure(given):
    """The cells, the CPU seconds on the slowest rank, and the mean time over the pore volume's."""
    comm, moments = MPI.COMM_WORLD, [time.process_time()]
    with TimeLoop(load_case(given), comm) as simulation:
        moments.append(time.process_time())
        simulation.advance()
        moments.append(time.process_time())
        with Tracker(simulation) as tracker:
            particles = tracker.summary(is_over=True)["zone"]
        moments.append(time.process_time())
        turnover = simulation.mass()["final"] / simulation.readings()["wells"]["gallery"]["mass_rate"]
        seconds = [comm.allreduce(end - start, MPI.MAX) for start, end in pairwise(moments)]
        mean = sum(each["time"] for each in particles) / len(particles)
        return simulation.domain.mesh.cell_count, *seconds, mean / turnover


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, default=1_000_000)
    parser.add_argument("--particles", type=int, default=10_000)
    parser.add_argument("--cell", choices=CELLS_IN_A_BRICK, default="hexahedron")
    parser.add_argument("--method", nargs="+", default=["two-point", "continuous-galerkin"])
    given = parser.parse_args()
    rows = ["| Method | Cells | Set-up (s) | Solve (s) | Particles (s) | Mean time over turnover |", "|---" * 6 + "|"]
    for method in given.method:
        measure(case(given.cell, 1000, method, 10))  # loads the kernels
        cells, setup, solve, tracking, ratio = measure(case(given.cell, given.cells, method, given.particles))
        rows.append(f"| {method} | {cells:,} | {setup:.2f} | {solve:.2f} | {tracking:.2f} | {ratio:.4f} |")
    if MPI.COMM_WORLD.rank == 0:
        print("\n".join(rows))


if __name__ == "__main__":
    main()
