"""The commands that find coefficients: `sensitivity`, `gradient`, `fit` and `lab`."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from .arguments import Commands, add_case_command, add_command, add_output_flags, add_plugin_flag, common, output_folder
from .process import say
from .solving import outcome

# The keys of a case's [fluid] table that `lab` takes as flags.
_FLUID = {
    "viscosity": "the viscosity (default for a liquid: 1.002 cP)",
    "density": "a liquid's density (default: 998.2 kg/m^3)",
    "compressibility": "a liquid's compressibility (default: 4.6e-10 / Pa)",
    "molar_mass": 'the molar mass, such as "28.97 g/mol", which makes the fluid a gas',
    "temperature": "a gas's temperature",
    "reference_pressure": "the pressure at which volume rates are measured (default: 101325 Pa)",
    "standard_temperature": "the temperature at which a gas's volume rates are measured (default: 288.71 K)",
}


def add_commands(commands: Commands) -> None:
    parser = add_case_command(commands, "sensitivity", "solve a case, with sensitivities to parameters", _sensitivity)
    text = "a scalar of the law or medium, or a well's skin, such as law.beta; may be repeated"
    parser.add_argument("--parameter", action="append", required=True, metavar="KEY", help=text)
    parser.add_argument("--fields", action="store_true", help="write the derivative of the pressure or density field")

    text = "solve a case, with the derivative of one result by a property of every cell"
    parser = add_case_command(commands, "gradient", text, _gradient)
    text = "a key of the summary, such as wells.pumped.pressure, or `fit` for the misfit to the measurements"
    parser.add_argument("--of", required=True, metavar="KEY", help=text)
    parser.add_argument(
        "--by", required=True, metavar="KEY", help="a property, such as medium.permeability or law.beta"
    )
    _add_memory_flag(parser)

    text = "calibrate the parameters or the field in a case's [fit] table to measurements"
    parser = add_case_command(commands, "fit", text, _fit)
    parser.add_argument("--restart", action="store_true", help="go on with the fit of a field in the result folder")
    _add_memory_flag(parser)

    text = "fit every law to a table of pressure drop against flow rate"
    parser = add_command(commands, "lab", text, _lab, mpi=True)
    parser.add_argument("table", type=Path, metavar="TABLE", help="a table of flow rate or velocity, and pressure drop")
    text = "the two units, such as mL/min kPa, if the header lacks them; they must agree with any that it has"
    parser.add_argument("--units", nargs=2, metavar=("RATE", "DROP"), help=text)
    text = "the columns, by name or number, of the rate, the drop and any measured outlet pressure"
    parser.add_argument("--columns", nargs="+", metavar="COLUMN", help=text)
    parser.add_argument("--law", action="append", metavar="NAME", help="fit only this law; may be repeated")
    parser.add_argument("--slip", action="store_true", help="fit a gas's Klinkenberg slip factor with each law")
    sample = parser.add_argument_group("the sample", 'Describe the sample with units, as in "10 cm", or in SI.')
    sample.add_argument("--length", required=True, help="the distance between the pressure taps")
    section = sample.add_mutually_exclusive_group(required=True)
    section.add_argument("--diameter", help="the diameter of a round sample")
    section.add_argument("--area", help="the cross-section of any other sample")
    sample.add_argument("--porosity", help="the porosity, for the laws that need it, such as ergun")
    text = "the absolute pressure at the outlet (default: 101325 Pa)"
    sample.add_argument("--outlet-pressure", metavar="PRESSURE", help=text)
    text = "a gas's volumes and velocities are those at this end (default: at standard conditions)"
    sample.add_argument("--actual", choices=("inlet", "outlet"), help=text)
    fluid = parser.add_argument_group("the fluid", "The fluid is water at 20 degC, unless these flags say otherwise.")
    for key, text in _FLUID.items():
        fluid.add_argument(f"--{key.replace('_', '-')}", metavar="VALUE", help=text)
    add_output_flags(parser, "none; it gets a plot, law.toml and summary.json")
    add_plugin_flag(parser)


def _add_memory_flag(parser: argparse.ArgumentParser) -> None:
    text = "the megabytes of states that each rank keeps for the adjoint; the rest go to disk (default: %(default)g)"
    parser.add_argument("--memory", type=float, default=500.0, metavar="MB", help=text)


def _gradient(arguments: argparse.Namespace) -> None:
    from ..inverse.gradients import run_with_gradient
    from ..job.start import started

    folder, options = output_folder(arguments), (arguments.memory, arguments.overwrite, not arguments.quiet)
    with started(arguments.case, arguments.set, arguments.plugin, None) as (case, comm):
        summary = run_with_gradient(case, comm, folder, arguments.of, arguments.by, *options).summary
    found = summary["gradient"]
    change = f"1% more {found['by']} in every cell changes it by {found['by_common_factor'] / 100:.4g}."
    lines = [outcome(case, summary), "", f"{found['of']} is {found['value']:.6g} in SI units. {change}"]
    say(arguments, "\n".join([*lines, f"Results are in {folder}: see the field `gradient`, and gradient.npy."]))


def _sensitivity(arguments: argparse.Namespace) -> None:
    from ..inverse.sensitivities import sensitivity
    from ..job.start import started
    from ..viewing.display import Display
    from ..viewing.findings import sensitivity_table

    folder, quiet = output_folder(arguments), arguments.quiet
    options = {"fields": arguments.fields, "overwrite": arguments.overwrite, "progress": not quiet}
    with started(arguments.case, arguments.set, arguments.plugin, None) as (case, _):
        summary = sensitivity(case, arguments.parameter, folder, **options).summary
    display, lines = Display(case.document, summary), [outcome(case, summary)]
    for key, slopes in summary["sensitivities"].items():
        table = sensitivity_table(key, slopes, display, **summary["sensitivity_steps"][key])
        lines += ["", table.text() if table.rows else f"By {key}: no well, probe or boundary rate depends on it."]
    say(arguments, "\n".join([*lines, f"Results are in {folder}."]))


def _fit(arguments: argparse.Namespace) -> None:
    from ..inverse.calibration import fit

    folder = output_folder(arguments)
    options = {"restart": arguments.restart, "memory": arguments.memory, **common(arguments)}
    result = fit(arguments.case, folder, progress=not arguments.quiet, **options)
    took = f"Took {result.summary['fit']['simulations']} simulations in {result.summary['seconds']['solve']:.1f} s."
    say(arguments, f"\n{result!r}\n{took}\nResults are in {folder}: see fit.png, and run fitted.toml.")


def _lab(arguments: argparse.Namespace) -> None:
    from mpi4py import MPI

    from ..parallel import on_root

    say(arguments, on_root(MPI.COMM_WORLD, lambda: _ranking(arguments)))


def _ranking(arguments: argparse.Namespace) -> str:
    from ..inverse.laboratory import DataNotice, fit_laws
    from ..viewing.findings import ranking_table

    fluid: dict[str, Any] = {key: getattr(arguments, key) for key in _FLUID if getattr(arguments, key) is not None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataNotice)
        fits = fit_laws(
            arguments.table,
            arguments.output,
            fluid=fluid,
            columns=arguments.columns and [int(each) if each.isdecimal() else each for each in arguments.columns],
            laws=arguments.law,
            slip=arguments.slip,
            plugins=arguments.plugin,
            **{key: getattr(arguments, key) for key in ("units", "length", "diameter", "area", "porosity", "actual")},
            outlet_pressure=arguments.outlet_pressure,
            overwrite=arguments.overwrite,
        )
    ranking = {fit.name: {"parameters": len(fit.values), "rms": fit.rms, "aicc": fit.aicc} for fit in fits if fit.law}
    lines = [ranking_table(ranking).text(), *(f"Note: {each.note}" for each in fits if not each.law)]
    lines += [f"Note: {each.message}" for each in caught if each.category is DataNotice]
    if close := [each.name for each in fits[1:] if each.aicc < fits[0].aicc + 2]:
        lines.append(f"Note: the data do not decide between {fits[0].name} and {', '.join(close)}.")
    lines += ["", fits[0].toml().rstrip()] + [f"\nResults are in {arguments.output}."] * bool(arguments.output)
    return "\n".join(lines)
