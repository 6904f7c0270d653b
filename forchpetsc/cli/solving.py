"""The commands `run` and `check`."""

import argparse
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from .arguments import Commands, add_case_command, common, output_folder
from .process import say

if TYPE_CHECKING:
    from ..case.resolved import Case

STOPPED = 75  # EX_TEMPFAIL: try again


def add_commands(commands: Commands) -> None:
    parser = add_case_command(commands, "run", "solve a case", _run)
    parser.add_argument("--restart", action="store_true", help="resume from the folder's checkpoint, if it has one")
    text = 'stop with a checkpoint before this much time has passed: seconds, "90 min" or 1:30:00'
    parser.add_argument("--max-wall-time", metavar="TIME", help=text)
    parser.set_defaults(stops_at_signals=True)
    text = "validate a case and its mesh, and list the mesh's groups"
    add_case_command(commands, "check", text, _check, default_folder="none")


def _run(arguments: argparse.Namespace) -> int:
    from ..job.job import Job
    from ..job.start import started

    stopwatch, folder = arguments.stopwatch, output_folder(arguments)
    if arguments.max_wall_time is not None:
        stopwatch.limit = wall_seconds(arguments.max_wall_time)
    with started(arguments.case, arguments.set, arguments.plugin, None) as (case, comm):
        job = Job(case, comm, folder, arguments.restart, arguments.overwrite, stopwatch, not arguments.quiet)
        summary = job.summary()
    say(arguments, f"{outcome(case, summary)}\nResults are in {folder}.")
    return STOPPED if summary["status"] == "stopped" else 0


def wall_seconds(text: str) -> float:
    """Plain seconds, a quantity, or a clock time as Slurm writes it: M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    from ..units import to_si

    days, _, clock = text.strip().rpartition("-")
    parts = clock.split(":")
    parts += ["0"] * (3 - len(parts)) * bool(days)
    if len(parts) in (2, 3) and all(part.isdecimal() for part in (days or "0", *parts)):
        seconds = 86400.0 * int(days or 0) + sum(int(part) * 60**place for place, part in enumerate(reversed(parts)))
    else:
        seconds = to_si(text, "s", "--max-wall-time")
    if not seconds > 0:
        raise InputError(f"--max-wall-time must be positive, not {text}.")
    return seconds


def outcome(case: "Case", summary: dict[str, Any]) -> str:
    """A run's last values, in the case's units."""
    from ..viewing.display import Display
    from ..viewing.pathline_sections import particle_lines
    from ..viewing.readings import readings_lines

    display = Display(case.document, summary)
    lines = readings_lines(summary, display) + particle_lines(summary, display)
    if bores := summary.get("bores"):
        from ..viewing.inertia import bores_table

        lines.append(str(bores_table(bores, Display(case.document, summary))))
    if errors := summary.get("errors"):
        lines.append(f"L2 errors: {', '.join(f'{name} {value:.6g}' for name, value in errors.items())}")
    work = "Solved the steady state" if case.time.steady else f"Reached step {summary['steps']}"
    seconds, imbalance = sum(summary["seconds"].values()), summary["mass"]["imbalance"]
    lines.append(f"{work} in {seconds:.1f} s, with a relative mass imbalance of {imbalance:.1e}.")
    return "\n".join([*lines, *filter(None, [summary.get("message")])])


def _grid_line(mesh: dict[str, Any]) -> str:
    sides = " x ".join(map(str, mesh["grid"]))
    return f"Grid:     {sides}, with {mesh['cells']:,} active cells and {mesh['fault_faces']:,} fault faces"


def _check(arguments: argparse.Namespace) -> None:
    from ..job.check import check

    summary = check(arguments.case, arguments.output, **common(arguments))
    mesh = summary["mesh"]
    lines = [
        f"{arguments.case} is valid, and has {summary['unknowns']:,} unknowns.",
        f"Cells:    {', '.join(f'{count:,} {shape}' for shape, count in mesh['shapes'].items())}",
        f"Extent:   {' by '.join(f'[{low:.10g}, {high:.10g}]' for low, high in mesh['bounds'])}",
        f"Volume:   {mesh['volume']:.7g}",
        f"Pores:    {mesh['pore_volume']:.7g}",
        *([_grid_line(mesh)] if "grid" in mesh else []),
        f"Sizes:    {mesh['smallest']:.3g} to {mesh['largest']:.3g}",
        f"Quality:  worst {mesh['worst_quality']:.3g}, mean {mesh['mean_quality']:.3g} (1 is best, 0 is flat)",
        "Groups:" if mesh["groups"] else "Groups:   none",
    ]
    for group in mesh["groups"]:
        members = f"{group['count']:,} {group['kind']}" if "count" in group else "points or edges, which no key takes"
        lines.append(f"  {'' if group['number'] is None else group['number']:>4}  {group['name'] or '':<20}  {members}")
    say(arguments, "\n".join(lines + [f"Note: {notice}" for notice in summary["notices"]]))
