"""The CPU time of a gradient by every cell's permeability, beside that of a plain run of the same case.

python benchmarks/gradient.py [--cells 10000 1000000] [--method two-point ...] [--steps 0 10] [--law forchheimer darcy]

A well at a point draws on rough rock, and the gradient is that of its pressure. With 0 steps the case is steady.
"""

import argparse
import itertools
import time

import numpy as np
from mpi4py import MPI

import forchpetsc

METHODS = ["two-point", "raviart-thomas", "continuous-galerkin"]


def case(cells, method, steps, law):
    side = round(cells**0.5)
    x, y = np.meshgrid(*[(np.arange(side) + 0.5) * 1000 / side] * 2)
    return {
        "mesh": {"box": [side, side], "size": [1000, 1000], "cell": "quadrilateral", "thickness": 10},
        "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 5e-10},
        "medium": {"porosity": 0.25, "permeability": 5e-11 * np.exp(2 * np.sin(x / 40) * np.cos(y / 55))},
        "law": {"name": law} | ({"beta": 2e7} if law == "forchheimer" else {}),
        "initial": {"pressure": 1e6},
        "boundary": [{"on": "xmin", "pressure": 1e6}],
        "well": [{"name": "pumped", "at": [610.3, 480.3], "radius": 0.02, "rate": 20}],
        "discretization": {"method": method},
        "time": {"end": 1000, "steps": steps} if steps else {"steady": True},
    }


def seconds(work, *arguments, **keywords):
    """On the slowest rank."""
    start = time.process_time()
    work(*arguments, **keywords)
    return MPI.COMM_WORLD.allreduce(time.process_time() - start, MPI.MAX)


def measure(given):
    wanted = {"of": "wells.pumped.pressure", "by": "medium.permeability"}
    return seconds(forchpetsc.run, given), seconds(forchpetsc.gradient, given, **wanted)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, nargs="+", default=[10_000, 1_000_000])
    parser.add_argument("--method", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--steps", type=int, nargs="+", default=[0, 10])
    parser.add_argument("--law", nargs="+", choices=["forchheimer", "darcy"], default=["forchheimer"])
    given, say = parser.parse_args(), print if MPI.COMM_WORLD.rank == 0 else lambda *_, **__: None
    say("| Method | Law | Cells | Steps | Run (s) | Run with gradient (s) | Ratio |\n" + "|---" * 7 + "|")
    for method, law in itertools.product(given.method, given.law):
        measure(case(900, method, 2, law))  # loads the kernels
        for cells, steps in itertools.product(given.cells, given.steps):
            run, both = measure(case(cells, method, steps, law))
            say(f"| {method} | {law} | {cells:,} | {steps} | {run:.2f} | {both:.2f} | {both / run:.1f} |", flush=True)


if __name__ == "__main__":
    main()
