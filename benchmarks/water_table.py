"""The CPU time of unconfined models, over that of the same models confined.

python benchmarks/water_table.py [--cells 300] [--repeats 3]
"""

import argparse
import time
from typing import Any

import forchpetsc

DARCY, FORCHHEIMER = {"name": "darcy"}, {"name": "forchheimer", "beta": 1e6}


def valley(cells: int, unconfined: bool) -> dict[str, Any]:
    """In plan: rain, a river and a well between two held heads."""
    return {
        "mesh": {"box": [cells, cells], "size": [1000, 1000], "cell": "quadrilateral"},
        "aquifer": {"unconfined": unconfined, "bottom": 0, "top": 30 if unconfined else 7},
        "medium": {"porosity": 0.25, "conductivity": "1e-3 * exp(sin(x / 70) * cos(y / 90))", "specific_storage": 1e-4},
        "boundary": [{"on": "xmin", "head": 12}, {"on": "xmax", "head": 10}],
        "recharge": [{"name": "rain", "rate": "1 mm/day"}],
        "river": [
            {
                "name": "river",
                "path": [[300, 0], [400, 1000]],
                "width": 10,
                "stage": 12,
                "bottom": 11,
                "resistance": 1e5,
            }
        ],
        "well": [{"name": "well", "at": [701, 502], "radius": 0.1, "rate": "20 L/s"}],
        "initial": {"head": 11},
    }


def dam(cells: int, unconfined: bool) -> dict[str, Any]:
    return {
        "mesh": {"box": [cells, cells], "size": [20, 12], "cell": "quadrilateral"},
        "aquifer": {"unconfined": unconfined},
        "medium": {"porosity": 0.25, "conductivity": 1e-2},
        "boundary": [{"on": "xmin", "head": 10}, {"on": "xmax", "head": 2}],
    }


def measure(case: dict[str, Any], repeats: int) -> tuple[float, int]:
    """The least time of a whole run, without Python's start, and its Newton iterations."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        summary = forchpetsc.run(case | {"fluid": {}}).summary
        times.append(time.process_time() - start)
    return min(times), summary["iterations"]["newton"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=300, help="along each side")
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    steady, month = {"steady": True}, {"end": "30 day", "steps": 10}
    models = [(valley, steady, method) for method in ("two-point", "continuous-galerkin")]
    models += [(valley, month, "two-point"), (dam, steady, "continuous-galerkin")]
    print("| Model | Method | Law | Confined, s (iterations) | Unconfined | Ratio |\n|---|---|---|---|---|---|")
    for model, span, method in models:
        for law in (DARCY, FORCHHEIMER):
            rest = {"time": span, "law": law, "discretization": {"method": method}}
            measure(model(8, True) | rest, 1)  # loads the kernels
            found = [measure(model(given.cells, each) | rest, given.repeats) for each in (False, True)]
            columns = [f"{seconds:.2f} ({iterations})" for seconds, iterations in found]
            name = f"{model.__name__}, {'steady' if span is steady else 'transient'}"
            print("|", " | ".join([name, method, law["name"], *columns, f"{found[1][0] / found[0][0]:.1f}"]), "|")


if __name__ == "__main__":
    main()
