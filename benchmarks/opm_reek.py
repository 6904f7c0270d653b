"""Time a transient on the faulted Reek grid beside OPM Flow, with the same grid, wells and steps, on one core.

python benchmarks/opm_reek.py GRIDS [--repeats N] [--settings NAME...] [--method NAME]

GRIDS is a folder with reek.grdecl.gz and reek_permx.inc.gz. Flow is Debian's libopm-simulators-bin. Slightly
compressible water flows between two vertical wells at fixed bottom-hole pressures. Each program's whole process is
timed, with no fields written. Ours takes the two-point method with its default settings. Flow runs with several, and
the fastest that keeps its rates counts. Left to itself it cuts the first day into six steps, so our rates are held
against a further run in which it may iterate until a whole day converges.
"""

import argparse
import gzip
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import resfo

STEPS, STEP = 30, 1.0  # days
DENSITY, DAY = 1000.0, 86400.0
SAME_RATES = 0.01  # between one of a program's settings and its tightest
PATIENCE = 120  # seconds for one run

# Each well's column, and its pressure in bar.
WELLS = {"I": ((8, 20), 220), "P": ((32, 44), 180)}

CASE = f"""
mesh = {{ file = "reek.grdecl" }}
fluid = {{ density = {DENSITY}, viscosity = "1 cP", compressibility = "5e-5 / bar", reference_pressure = "200 bar" }}
law = {{ name = "darcy" }}
initial = {{ pressure = "200 bar" }}
time = {{ end = "{STEPS * STEP} day", steps = {STEPS}, scheme = "backward-euler" }}
output = {{ writers = [] }}

[medium]
porosity = 0.2
compressibility = "5e-5 / bar"
permeability = {{ file = "reek_permx.inc", keyword = "PERMX", unit = "mD" }}
""" + "".join(
    f'\n[[well]]\nname = "{name}"\ncells = [[{i}, {j}, 1, 14]]\nradius = 0.1\npressure = "{bar} bar"\n'
    for name, ((i, j), bar) in WELLS.items()
)

DECK = f"""RUNSPEC\nDIMENS\n40 64 14 /\nWATER\nMETRIC\nNOGRAV\nSTART\n1 JAN 2020 /\nWELLDIMS\n2 20 1 2 /\nUNIFOUT
GRID\nGRIDFILE\n0 0 /\nINCLUDE\nreek.grdecl /\nPORO\n35840*0.2 /\nINCLUDE\nreek_permx.inc /
COPY\nPERMX PERMY /\nPERMX PERMZ /\n/
PROPS\nPVTW\n200 1.0 5e-5 1.0 0 /\nROCK\n200 5e-5 /\nDENSITY\n800 {DENSITY} 1 /
SOLUTION\nPRESSURE\n35840*200 /
SUMMARY\nFWPR\nFWIR
SCHEDULE
WELSPECS\n{"".join(f"{name} G {i} {j} 1* WATER / {chr(10)}" for name, ((i, j), _) in WELLS.items())}/
COMPDAT\nI 2* 1 14 OPEN 2* 0.2 /\nP 2* 1 14 OPEN 2* 0.2 /\n/
WCONINJE\nI WATER OPEN BHP 2* {WELLS["I"][1]} /\n/
WCONPROD\nP OPEN BHP 5* {WELLS["P"][1]} /\n/
TSTEP\n{STEPS}*{STEP} /
END
"""

OURS = [sys.executable, "-m", "forchpetsc", "run", "reek.toml", "-o", "ours", "--overwrite", "-q"]
FLOW = [
    *("flow", "REEK.DATA", "--threads-per-process=1", "--enable-gravity=false", "--enable-async-ecl-output=false"),
    *("--full-time-step-initially=true", "--initial-time-step-in-days=1", "--linear-solver-max-iter=1000"),
]
SETTINGS = {
    "tight": ["--linear-solver-reduction=1e-6", "--tolerance-cnv=1e-7", "--tolerance-mb=1e-11"],
    "ilu": [],
    "ilu-1e-4": ["--linear-solver-reduction=1e-4", "--newton-max-iterations=40"],
    "ilu-1e-3": ["--linear-solver-reduction=1e-3", "--matrix-add-well-contributions=true"],
    "amg": ["--linear-solver=amg", "--matrix-add-well-contributions=true"],
    "cpr": ["--linear-solver=cpr_quasiimpes", "--matrix-add-well-contributions=true"],
}


def timed(command: list[str], folder: Path, repeats: int) -> tuple[float, float] | None:
    """The least wall and CPU seconds, or None if it fails or takes too long."""
    times, environment = [], os.environ | {"OMP_NUM_THREADS": "1"}
    for _ in range(repeats):
        start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        try:
            subprocess.run(command, cwd=folder, capture_output=True, env=environment, check=True, timeout=PATIENCE)
        except subprocess.SubprocessError:
            return None
        times.append((time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before))
    return tuple(np.min(times, axis=0))


def our_rates(folder: Path) -> np.ndarray:
    history = np.genfromtxt(folder / "ours/history.csv", delimiter=",", names=True)
    return np.array([history["wellsPmass_rate"][1:], -history["wellsImass_rate"][1:]])


def flows_rates(folder: Path) -> np.ndarray:
    """(2, steps): of the producer and the injector in kg/s, at the end of each step."""
    names = [name.decode().strip() for name in dict(resfo.read(folder / "REEK.SMSPEC"))["KEYWORDS"]]
    rows = np.array([values for keyword, values in resfo.read(folder / "REEK.UNSMRY") if keyword.strip() == "PARAMS"])
    days = STEP * np.arange(1, STEPS + 1)
    rates = [np.interp(days, rows[:, names.index("TIME")], rows[:, names.index(name)]) for name in ("FWPR", "FWIR")]
    return np.array(rates) * DENSITY / DAY


def race(
    commands: dict[str, list[str]], read: Callable[[Path], np.ndarray], folder: Path, repeats: int
) -> tuple[np.ndarray, np.ndarray]:
    """One program's rates with its first setting, and its least wall and CPU time with any that gives the same."""
    reference, fastest = None, np.full(2, np.inf)
    for name, command in commands.items():
        if not (seconds := timed(command, folder, repeats)):
            print(f"{name}: failed, or took over {PATIENCE} s", flush=True)
            continue
        reference = read(folder) if reference is None else reference
        error = np.abs(read(folder) / reference - 1).max()
        print(
            f"{name}: {seconds[0]:.1f} s, {seconds[1]:.1f} s of CPU; rates within {error:.2%} of its first", flush=True
        )
        if error < SAME_RATES:
            fastest = np.minimum(fastest, seconds)
    if reference is None:
        sys.exit("It failed with every setting.")
    return reference, fastest


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("grids", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=list(SETTINGS), help="Flow's")
    parser.add_argument("--method", default="two-point", help="ours")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file in ("reek.grdecl", "reek_permx.inc"):
            (folder / file).write_bytes(gzip.decompress((arguments.grids / f"{file}.gz").read_bytes()))
        (folder / "reek.toml").write_text(CASE)
        (folder / "REEK.DATA").write_text(DECK)
        commands = {"forchpetsc": [*OURS, f"--set=discretization.method={arguments.method}"]}
        rates, ours = race(commands, our_rates, folder, arguments.repeats)
        commands = {f"Flow, {each}": [*FLOW, *SETTINGS[each]] for each in arguments.settings}
        theirs = race(commands, flows_rates, folder, arguments.repeats)[1]
        whole_days = [*FLOW, *SETTINGS["tight"], "--newton-max-iterations=200"]
        reference = race({"Flow, in whole days": whole_days}, flows_rates, folder, 1)[0]
    for well, our, their in zip(("Producer", "Injector"), rates, reference, strict=True):
        differences = our / their - 1
        print(f"{well}: {our[-1]:.2f} kg/s at the end, and {their[-1]:.2f} by Flow.", end=" ")
        print(f"Over all steps, ours differs by {differences.min():+.2%} to {differences.max():+.2%}.")
    print(f"Flow takes {theirs[0] / ours[0]:.2f} times as long, and {theirs[1] / ours[1]:.2f} times the CPU.")


if __name__ == "__main__":
    main()
