"""Repeat the measurements of docs/performance.md, and print them as Markdown. Run it on an idle machine.

.venv/bin/python benchmarks/run.py [SECTION...] [--repeats 3]
"""

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

from processes import ENVIRONMENT, HERE, PROGRAMS, Measured, has_peer, launch, median, ours, peer

Rows = Iterator[tuple[Any, ...]]  # the first is the heading
SCRATCH = tempfile.TemporaryDirectory()
CUBE = ("mesh.box=[48,48,48]", "time.steps=16", 'problem={exact="exp(-t) * (x^2 + y^2 + z^2)"}')
WARM_UP = ("mesh.box=[24,24]", "time.steps=2")
USERS_LAW = """
from forchpetsc import Law, Parameter, hookimpl

class Mine(Law):
    name = "mine"
    beta = Parameter("the inertial coefficient")

    def g(self, s):
        return 1 + self.beta * s

@hookimpl
def forchpetsc_laws():
    return [Mine]
"""


@cache
def unstructured_mesh() -> str:
    path = f"{SCRATCH.name}/square.msh"
    script = "import gmsh, sys; gmsh.initialize(); gmsh.open(sys.argv[1]); gmsh.model.mesh.generate(2); "
    launch([sys.executable, "-c", script + "gmsh.write(sys.argv[2])", HERE / "square.geo", path])
    return path


def inside(*words: str, ranks: int = 1) -> Measured:
    return launch([sys.executable, HERE / "inside.py", *words], ranks)


def in_turns(repeats: int, *contenders: Callable[[], Measured]) -> list[Measured]:
    rounds = [[contender() for contender in contenders] for _ in range(repeats)]
    return [median(list(runs)) for runs in zip(*rounds, strict=True)]


def side_by_side(us: Measured, them: Measured) -> tuple[str, ...]:
    cells = (f"{run.seconds:.1f} s, {run.megabytes:.0f} MB, {work(run)}" for run in (us, them))
    return (*cells, f"{them.seconds / us.seconds:.1f}")


def work(run: Measured) -> str:
    return "{newton}/{linear}".format(**run.answer["iterations"])


def race(name: str, settings: tuple[str, ...], words: tuple[Any, ...], repeats: int, most_ranks: int = 2) -> Rows:
    if not has_peer():
        return
    yield "Work", "Ranks", "forchpetsc", "DOLFINx", "Ratio"
    ours(*settings, "time.steps=1")
    peer("example2", *words, "--steps", 1)
    for count in range(1, most_ranks + 1):
        us, them = in_turns(
            repeats, partial(ours, *settings, ranks=count), partial(peer, "example2", *words, ranks=count)
        )
        if abs(us.answer["errors"]["density"] / them.answer["errors"]["density"] - 1) > 2e-3:
            raise SystemExit(f"{name}: the answers differ: {us.answer['errors']} and {them.answer['errors']}")
        yield name, count, *side_by_side(us, them)


def square(repeats: int) -> Rows:
    return race("square", (), ("--cells", 512, 512), repeats)


def unstructured(repeats: int) -> Rows:
    return race("unstructured", (f"mesh.file={unstructured_mesh()}",), ("--mesh", unstructured_mesh()), repeats)


def cube(repeats: int) -> Rows:
    return race("cube", CUBE, ("--cells", 48, 48, 48, "--steps", 16), repeats)


def untuned(repeats: int) -> Rows:
    return race("square, untuned peer", (), ("--cells", 512, 512, "--plain"), repeats=1, most_ranks=1)


def spe10(repeats: int) -> Rows:
    field = Path(os.environ.get("FORCHPETSC_DATA", "."), "fields", "spe10_model2_permx.inc.gz").absolute()
    if not field.exists() or not has_peer():
        return
    yield "Work", "Ranks", "forchpetsc", "DOLFINx", "Ratio"
    setting = f'medium.permeability={{file="{field}", keyword="PERMX", unit="mD"}}'
    ours("mesh.box=[9,9,9]", "medium.permeability=1e-13", case="spe10.toml")
    us, them = in_turns(1, lambda: ours(setting, ranks=2, case="spe10.toml"), lambda: peer("spe10", field, ranks=2))
    if abs(us.answer["boundaries"]["ymax"]["mass_rate"] / them.answer["mass_rate"] - 1) > 1e-4:
        raise SystemExit(f"the answers differ: {us.answer['boundaries']} and {them.answer}")
    yield "SPE10 model 2", 2, *side_by_side(us, them)


def laws(repeats: int) -> Rows:
    yield "Law", "Seconds", "Over the two-term law"
    plugin = Path(SCRATCH.name, "mine.py")
    plugin.write_text(USERS_LAW)
    ours(*WARM_UP)
    contenders = {
        "1 + s": ours,
        "1 + s^0.5 + s^1.7": lambda: ours("law.coefficients=[1,1,1]", "law.exponents=[0,0.5,1.7]"),
        "1 + s, as a plugin with only g": lambda: ours("law.name=mine", "law.beta=1", flags=("--plugin", plugin)),
    }
    runs = in_turns(repeats, *contenders.values())
    for name, run in zip(contenders, runs, strict=True):
        yield name, f"{run.seconds:.1f}", f"{run.seconds / runs[0].seconds:.2f}"


def accuracy(repeats: int) -> Rows:
    yield "Work", "Largest difference in density from a tolerance of 1e-13, relative"
    for name, settings in (("square", ()), ("unstructured", (f"mesh.file={unstructured_mesh()}",)), ("cube", CUBE)):
        yield name, f"{inside('accuracy', *settings).answer['difference']:.1e}"


def start(repeats: int) -> Rows:
    yield "Command", "Seconds"
    ours(*WARM_UP)
    contenders = {
        "--help": lambda: launch([PROGRAMS / "forchpetsc", "--help"]),
        "Example 2 at N = 32, with XDMF output": lambda: ours("mesh.box=[32,32]", 'output.writers=["xdmf"]'),
    }
    for name, run in zip(contenders, in_turns(2 * repeats - 1, *contenders.values()), strict=True):
        yield name, f"{run.seconds:.2f}"


def growth(repeats: int) -> Rows:
    yield "Unknowns", "Ranks", "Steps", "Set-up, s", "Seconds a step", "MB a rank", "Newton/linear"
    ours(*WARM_UP)
    for side, ranks, steps in ((316, 1, 32), (1000, 1, 32), (3162, 1, 32)):
        run = ours(f"mesh.box=[{side},{side}]", f"time.steps={steps}", ranks=ranks)
        seconds = run.answer["seconds"]
        cost = f"{seconds['setup']:.1f}", f"{seconds['solve'] / steps:.3g}", f"{run.megabytes:.0f}"
        yield f"{run.answer['unknowns']:,}", ranks, steps, *cost, work(run)


def ranks(repeats: int) -> Rows:
    yield "Work", "Ranks", "Newton/linear", "Load", "MB a rank", "Messages", "PETSc's reductions", "Our reductions"
    log, converted = Path(SCRATCH.name, "log"), f"{SCRATCH.name}/square.h5"
    launch([PROGRAMS / "forchpetsc", "mesh", "convert", unstructured_mesh(), converted])
    ours(*WARM_UP)
    ENVIRONMENT["PETSC_OPTIONS"] = f"-log_view :{log}"
    for name, settings in (("square", ()), ("unstructured", (f"mesh.file={converted}",))):
        for count in (1, 2, 4, 8, 16):
            run = inside("census", *settings, ranks=count)
            stage = re.search(r"\d+:\s+Solve:(.*)", log.read_text())
            assert stage
            figures, steps = stage[1].split(), run.answer["steps"]
            traffic = (float(figures[4]) / count / steps, float(figures[8]) / steps, run.answer["own_reductions"])
            load = f"{run.answer['load']:.3f}"
            yield name, count, work(run), load, f"{run.megabytes:.0f}", *(f"{each:.0f}" for each in traffic)
    del ENVIRONMENT["PETSC_OPTIONS"]


def bandwidth(repeats: int) -> Rows:
    yield "Work", "Assembly", "ms", "GB/s", "Share of the triad's bandwidth"
    for name, settings in (("square", ()), ("cube", CUBE)):
        found = inside("bandwidth", *settings).answer
        for kind, seconds in found["seconds"].items():
            rate = found["bytes"][kind] / seconds
            share = f"{rate / found['stream']:.0%} of {found['stream'] / 1e9:.0f} GB/s"
            yield name, kind, f"{1e3 * seconds:.1f}", f"{rate / 1e9:.1f}", share


def inverse(repeats: int) -> Rows:
    yield "Measure", "Value"
    script = (
        f"import sys, json; sys.path.insert(0, {str(HERE)!r}); import inverse; print(json.dumps(inverse.measure()))"
    )
    yield from launch([sys.executable, "-c", script]).answer.items()


SECTIONS = {
    each.__name__: each
    for each in (square, unstructured, cube, untuned, spe10, laws, accuracy, start, growth, ranks, bandwidth, inverse)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}")
    for name in arguments.sections or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        rows = SECTIONS[name](arguments.repeats)
        if (heading := next(rows, None)) is None:
            print("Skipped. The peer needs DOLFINx in $PEER_PYTHON, and SPE10 its file under $FORCHPETSC_DATA/fields.")
            continue
        print(f"| {' | '.join(heading)} |\n|{'---|' * len(heading)}", flush=True)
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main()
