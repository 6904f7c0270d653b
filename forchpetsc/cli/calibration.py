"""The commands that find coefficients: `sensitivity`, `fit` and `lab`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import Commands, add_case_command, add_command, add_output_flags, add_plugin_flag, common, output_folder
from .process import say
from .solving import outcome

if TYPE_CHECKING:
    from ..inverse.calibration import Fit

# The keys of a case's [fluid] table that `lab` takes as flags.
_FLUID = {
    "viscosity": "default for a liquid: 1.002 cP",
    "density": "of a liquid (default: 998.2 kg/m^3)",
    "compressibility": "of a liquid (default: 4.6e-10 / Pa)",
    "molar_mass": 'makes the fluid a gas, such as "28.97 g/mol"',
    "temperature": "of a gas",
    "reference_pressure": "at which volume rates count (default: 101325 Pa)",
    "standard_temperature": "at which a gas's volume rates count (default: 288.71 K)",
}


def add_commands(commands: Commands) -> None:
    parser = add_case_command(commands, "sensitivity", "solve a case, with derivatives by parameters", _sensitivity)
    text = "a scalar of the law or medium, or a well's skin, such as law.beta; repeat it for more"
    parser.add_argument("--parameter", action="append", required=True, metavar="KEY", help=text)
    parser.add_argument("--fields", action="store_true", help="write the derivative of the pressure or density field")

    add_case_command(commands, "fit", "calibrate the parameters in a case's [fit] table to measurements", _fit)

    text = "fit every law to a table of pressure drop against flow rate"
    parser = add_command(commands, "lab", text, _lab, mpi=True)
    parser.add_argument("table", type=Path, metavar="TABLE", help="columns: flow rate, pressure drop")
    text = 'such as mL/min kPa; default: those in the header, as in "rate (mL/min)"'
    parser.add_argument("--units", nargs=2, metavar=("RATE", "DROP"), help=text)
    text = "names or numbers of the rate, the drop and, if it was measured, the outlet pressure"
    parser.add_argument("--columns", nargs="+", metavar="COLUMN", help=text)
    parser.add_argument("--law", action="append", metavar="NAME", help="fit only this law; repeat it for more")
    sample = parser.add_argument_group("the sample", 'A quantity has its unit, as in "10 cm", or is in SI.')
    sample.add_argument("--length", required=True, help="between the pressure taps")
    section = sample.add_mutually_exclusive_group(required=True)
    section.add_argument("--diameter", help="of a round sample")
    section.add_argument("--area", help="of any other")
    sample.add_argument("--porosity", help="for the laws that need it, such as ergun")
    sample.add_argument("--outlet-pressure", metavar="PRESSURE", help="absolute (default: 101325 Pa)")
    fluid = parser.add_argument_group("the fluid", "Water at 20 degC, unless these say otherwise.")
    for key, text in _FLUID.items():
        fluid.add_argument(f"--{key.replace('_', '-')}", metavar="VALUE", help=text)
    add_output_flags(parser, "none; it gets a plot, law.toml and summary.json")
    add_plugin_flag(parser)


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _sensitivity(arguments: argparse.Namespace) -> None:
    from ..inverse.sensitivities import sensitivity
    from ..inverse.variables import choose
    from ..job.start import started
    from ..viewing.display import Display

    folder, quiet = output_folder(arguments), arguments.quiet
    options = {"fields": arguments.fields, "overwrite": arguments.overwrite, "progress": not quiet}
    with started(arguments.case, arguments.set, arguments.plugin, None) as (case, _):
        summary = sensitivity(case, arguments.parameter, folder, **options).summary
    _, variables, notices = choose(case, arguments.parameter)
    display, lines = Display(case.document, summary), [outcome(case, summary)]
    for each in variables:
        step, size = each.rise
        rows = [[f"By {each.key}", "Derivative (SI)" if display.physical else "Derivative", f"Change for {size}"]]
        for kind, word in (("boundaries", "Boundary"), ("wells", "Well"), ("probes", "Probe")):
            for name, slopes in summary["sensitivities"][each.key][kind].items():
                for quantity in ("mass_rate", "pressure" if display.physical else "density"):
                    if quantity in slopes and (slopes[quantity] or quantity != "mass_rate"):
                        change, _, unit = display.parts(quantity, step * slopes[quantity])
                        change -= display.parts(quantity, 0.0)[0]
                        what = f"  {word} {name}, {quantity.replace('_', ' ')}"
                        rows.append([what, f"{slopes[quantity]:.7g}", f"{change:.4g} {unit}"])
        lines += ["", _aligned(rows) if rows[1:] else f"By {each.key}: no well, probe or boundary rate depends on it."]
    say(arguments, "\n".join([*lines, *(f"Note: {notice}" for notice in notices), f"Results are in {folder}."]))


def _fit(arguments: argparse.Namespace) -> None:
    from ..inverse.calibration import fit

    folder = output_folder(arguments)
    result = fit(arguments.case, folder, progress=not arguments.quiet, **common(arguments))
    say(arguments, f"\n{_findings(result)}\nResults are in {folder}: see fit.png, and run fitted.toml.")


def _findings(result: "Fit") -> str:
    from ..inverse.fit_summary import in_data_units
    from ..inverse.variables import choose

    def number(value: float, digits: int) -> str:
        return f"{value:.{digits}g}" if abs(value) < float("inf") else "-" if value != value else "open"

    found = result.summary["fit"]
    rows = [["Parameter", "Value", "Standard error", "95% interval", "Unit" * result.case.fluid.physical]]
    for each in choose(result.case, list(found["parameters"]))[1]:
        entry = found["parameters"][each.key]
        value, error = each.shown(entry["value"]), each.shown(entry["standard_error"]) - each.shown(0.0)
        interval = " to ".join(number(each.shown(end), 4) for end in entry["interval"])
        rows.append([each.key, number(value, 5), number(error, 2), interval, each.unit * (each.unit != "1")])
    lines = [_aligned(rows)]
    if len(keys := list(found["parameters"])) > 1:
        rows = [["Correlations", *keys[:-1]]]
        for place, key in enumerate(keys[1:], 1):
            numbers = [found["correlations"][key][other] for other in keys[:place]]
            rows.append([key, *(f"{n:+.3f}" if n == n else "-" for n in numbers), *[""] * (len(keys) - 1 - place)])
        lines += ["", _aligned(rows)]
    lines.append("")
    for index, series in enumerate(found["series"]):
        left = in_data_units(result.case, index, series["rms"])
        lines.append(
            f"{series['quantity'].capitalize()} of {series['of']}: rms {left} over {series['points']:,} readings."
        )
    lines.append(f"Took {found['simulations']} simulations in {result.summary['seconds']['solve']:.1f} s.")
    return "\n".join(lines + [f"Note: {notice}" for notice in result.summary.get("notices", [])])


def _lab(arguments: argparse.Namespace) -> None:
    from mpi4py import MPI

    from ..parallel import on_root

    say(arguments, on_root(MPI.COMM_WORLD, lambda: _ranking(arguments)))


def _ranking(arguments: argparse.Namespace) -> str:
    from ..inverse.laboratory import fit_laws

    fluid: dict[str, Any] = {key: getattr(arguments, key) for key in _FLUID if getattr(arguments, key) is not None}
    fits = fit_laws(
        arguments.table,
        arguments.output,
        fluid=fluid,
        columns=arguments.columns and [int(each) if each.isdecimal() else each for each in arguments.columns],
        laws=arguments.law,
        plugins=arguments.plugin,
        **{key: getattr(arguments, key) for key in ("units", "length", "diameter", "area", "porosity")},
        outlet_pressure=arguments.outlet_pressure,
        overwrite=arguments.overwrite,
    )
    rows = [["Law", "Parameters", "Rms misfit", "AICc above the best"]]
    rows += [[f.name, str(len(f.values)), f"{100 * f.rms:.3g}%", f"{f.aicc - fits[0].aicc:.1f}"] for f in fits if f.law]
    lines = [_aligned(rows), *(f"Note: {each.note}" for each in fits if not each.law)]
    if close := [each.name for each in fits[1:] if each.aicc < fits[0].aicc + 2]:
        lines.append(f"Note: the data do not decide between {fits[0].name} and {', '.join(close)}.")
    lines += ["", fits[0].toml().rstrip()] + [f"\nResults are in {arguments.output}."] * bool(arguments.output)
    return "\n".join(lines)
