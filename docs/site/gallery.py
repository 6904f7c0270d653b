"""Solve the examples, draw their pictures in docs/images, and write their answers into docs/gallery.md.

Name some examples to draw only those.
"""

import io
import runpy
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image

import forchpetsc
from forchpetsc.cli.solving import outcome

ROOT = Path(__file__).parents[2]
_DPI = 96
_LINES = 3  # of each answer


def tomography() -> Figure:
    truth = runpy.run_path(str(ROOT / "examples/tomography_readings.py"))["true_conductivity"]()
    found, figure = forchpetsc.fit(ROOT / "examples/tomography.toml"), Figure((11, 3.4), layout="constrained")
    assert found.estimate is not None
    conductivities = {"norm": LogNorm(2.5, 130), "cmap": "cividis"}
    panels = [("True conductivity (m/day)", 86400 * truth, conductivities)]
    panels += [("Estimate (m/day)", 86400 * found.estimate, conductivities)]
    panels += [("Remaining spread", found.remaining_spread, {"vmin": 0, "vmax": 1, "cmap": "magma"})]
    for axes, (title, values, colours) in zip(figure.subplots(1, 3), panels, strict=True):
        figure.colorbar(axes.imshow(values, origin="lower", extent=(0, 124, 0, 124), **colours))
        axes.plot(*zip(*(well.at[:2] for well in found.case.wells), strict=True), "wo", mec="k")
        axes.set(title=title, xlabel="x (m)", ylabel="y (m)")
    return figure


# The other examples show their pressure or head.
PICTURES = {
    "step-drawdown": lambda results: results.plot_history("wells/pumped/pressure", "wells/pumped/mass_rate"),
    "gas-well": lambda results: results.plot_well_test("producer", "horner"),
    "gas-field": lambda results: results.plot_history("wells/H1/pressure", "wells/H1/mass_rate"),
    "gas-deck": lambda results: results.plot_history(
        "groups/FIELD/production_rate", *(f"wells/{name}/wellhead_pressure" for name in ("WEST", "CREST", "EAST"))
    ),
    "layered-aquifer": lambda results: results.plot(through=(0, 0, 9), within=15),
    "core-flood": lambda results: results.plot("permeability"),
    "fractured-well": lambda results: results.plot(through=(0, 0, 0), within=250),
    "two-beds": lambda results: results.plot("momentum"),
    "tomography": lambda results: tomography(),
    "well-test-fit": lambda results: forchpetsc.fit(ROOT / "examples/well-test-fit.toml").plot(),
    "unconfined-test": lambda results: results.plot_history("wells/pumped/head", "probes/piezometer/head"),
}


def write_answer(kind: str, printed: str) -> None:
    page, opening = ROOT / "docs/gallery.md", f"<!-- example: {kind} -->\n```text\n"
    before, found, rest = page.read_text("utf-8").partition(opening)
    if not found:
        sys.exit(f"Give {kind} a section in {page}, like the others'.")
    lines = printed.splitlines(keepends=True)[:-1][:_LINES]  # the last has the time taken
    page.write_text("".join([before, opening, *lines, rest[rest.index("```") :]]), "utf-8")


def draw(case: Path) -> None:
    with TemporaryDirectory() as folder:
        forchpetsc.run(case, folder)
        results = forchpetsc.open_results(folder)
        figure = PICTURES.get(case.stem, lambda results: results.plot())(results)
    write_answer(case.stem, outcome(forchpetsc.load_case(case), results.summary))
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DPI)
    # A palette makes the file much smaller.
    picture = Image.open(png).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(ROOT / f"docs/images/{case.stem}.png", optimize=True)


if __name__ == "__main__":
    for case in sorted(ROOT.glob("examples/*.toml")):
        if case.stem in sys.argv[1:] or len(sys.argv) == 1:
            draw(case)
