"""Time the discretisations on all of SPE10 model 2, with water and with the inertial gas.

FORCHPETSC_DATA=... .venv/bin/python benchmarks/methods.py [--ranks 2] [--fluids water] [--methods NAME...]
"""

import argparse
import os
from pathlib import Path

from processes import ours

FLUIDS = {"water": ('fluid={kind="liquid"}', 'law={name="darcy"}'), "gas": ()}
METHODS = ["continuous-galerkin", "raviart-thomas", "two-point"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--fluids", nargs="+", choices=FLUIDS, default=list(FLUIDS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    field = Path(os.environ.get("FORCHPETSC_DATA", "."), "fields", "spe10_model2_permx.inc.gz").absolute()
    if not field.exists():
        raise SystemExit(f"There is no {field}. Set FORCHPETSC_DATA to the folder that holds fields/.")
    rock = f'medium.permeability={{file="{field}", keyword="PERMX", unit="mD"}}'
    print("| Fluid | Method | Seconds | MB a rank | Newton/linear | kg/s |\n|---|---|---|---|---|---|")
    for fluid in arguments.fluids:
        for method in arguments.methods:
            chosen = *FLUIDS[fluid], f"discretization.method={method}"
            ours(*chosen, "mesh.box=[9,9,9]", "medium.permeability=1e-13", case="spe10.toml")  # compiles the kernels
            run = ours(*chosen, rock, ranks=arguments.ranks, case="spe10.toml")
            work = "{newton}/{linear}".format(**run.answer["iterations"])
            rate = run.answer["boundaries"]["ymax"]["mass_rate"]
            print(f"| {fluid} | {method} | {run.seconds:.1f} | {run.megabytes:.0f} | {work} | {rate:.4g} |", flush=True)


if __name__ == "__main__":
    main()
