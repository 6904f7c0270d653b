"""Compare this checkout's time, peak memory and iterations with those of a commit, in turns. Run it on an idle machine.

.venv/bin/python benchmarks/against.py COMMIT [CASE...] [--repeats 3]

It takes under two minutes, once the commit's kernels have been compiled. The status is 1 if a case has become slower or
larger by over 5%, or if its answer differs.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from processes import HERE, PROGRAMS, Measured, launch

WORSE, SAME_ANSWER = 1.05, 1e-3
EXAMPLES = HERE.parent / "examples"
ROCK = 'medium.permeability="1e-13 * exp(3 * sin(x / 20) * sin(y / 30) * cos(z / 3))"'
CUBE = "mesh.box=[28,28,28]", "time.steps=16", 'problem={exact="exp(-t) * (x^2 + y^2 + z^2)"}'
MIXED = 'discretization.momentum="raviart-thomas"'
# The case file, its settings, and the key of the summary that stands for its answer.
CASES = {
    "square": (HERE / "example2.toml", ("mesh.box=[300,300]",), "errors.density"),
    "cube": (HERE / "example2.toml", CUBE, "errors.density"),
    "gas": (HERE / "spe10.toml", ("mesh.box=[30,60,30]", ROCK), "boundaries.ymax.mass_rate"),
    "mixed": (HERE / "spe10.toml", ("mesh.box=[20,40,20]", ROCK, MIXED), "boundaries.ymax.mass_rate"),
    "well": (EXAMPLES / "gas-well.toml", (), "mass.out"),
}


def installed(commit: str) -> Path:
    """The commit's packages, kept in the environment so that their kernels are compiled only once."""
    found = subprocess.run(["git", "rev-parse", "--verify", f"{commit}^{{commit}}"], cwd=HERE, stdout=subprocess.PIPE)
    if found.returncode:
        raise SystemExit(f"there is no commit {commit}.")
    name = found.stdout.decode().strip()
    if not (target := Path(sys.prefix, "commits", name)).exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", name], cwd=HERE.parent)
            subprocess.run(["tar", "x", "-C", source], input=archive, check=True)
            flags = "--quiet", "--no-deps", "--target", target
            launch([sys.executable, "-m", "pip", "install", *flags, source])
    return target


def run(case: str, packages: Path | None) -> Measured:
    file, settings, _ = CASES[case]
    with tempfile.TemporaryDirectory() as folder:
        words = [PROGRAMS / "forchpetsc", "run", file, "-o", folder]
        words += [word for setting in settings for word in ("--set", setting)]
        done = launch(words, environment={"PYTHONPATH": str(packages)} if packages else {})
        return Measured(done.seconds, done.megabytes, json.loads(Path(folder, "summary.json").read_text()))


def answer(case: str, run: Measured) -> float:
    found: Any = run.answer
    for key in CASES[case][2].split("."):
        found = found[key]
    return float(found)


def described(run: Measured) -> str:
    return "{:.2f} s, {:.0f} MB, {newton}/{linear}".format(run.seconds, run.megabytes, **run.answer["iterations"])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {unknown.pop()}. Choose from: {', '.join(CASES)}")
    packages, has_failed = installed(arguments.commit), False
    print(f"| Case | This checkout | {arguments.commit} | Time | Memory | Answers differ by |\n|{'---|' * 6}")
    for case in arguments.cases or CASES:
        rounds = [(run(case, None), run(case, packages)) for _ in range(arguments.repeats)]
        # The fastest run is the least disturbed, and is not one that compiled kernels.
        new, old = (min(runs, key=lambda each: each.seconds) for runs in zip(*rounds, strict=True))
        time, memory = new.seconds / old.seconds, new.megabytes / old.megabytes
        difference = abs(answer(case, new) / answer(case, old) - 1)
        has_failed |= max(time, memory) > WORSE or difference > SAME_ANSWER
        cells = case, described(new), described(old), f"{time:.2f}", f"{memory:.2f}", f"{difference:.0e}"
        print(f"| {' | '.join(cells)} |", flush=True)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
