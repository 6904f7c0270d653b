"""What the model asks to have written: its output control (OC) and its observations (OBS)."""

from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from forchpetsc.arrays import Array

from .grid import Grid
from .text import Line, Simulation
from .timing import Timing


@dataclass
class OutputControl:
    files: dict[str, str] = field(default_factory=dict)  # their names, for HEAD, BUDGET and BUDGETCSV
    saved: dict[str, Array] = field(default_factory=dict)  # for HEAD and BUDGET, whether at each step


class Observation(NamedTuple):
    name: str
    kind: str  # HEAD, DRAWDOWN or FLOW-JA-FACE
    nodes: tuple[int, ...]


class ObservationFile(NamedTuple):
    name: str
    is_binary: bool
    observations: list[Observation]


def _file_name(line: Line, place: int) -> str:
    """Without its folders, since all results go to the result folder."""
    return PureWindowsPath(line.word(place, "the file's name")).name


def read_output_control(simulation: Simulation, path: Path, timing: Timing) -> OutputControl:
    package = simulation.package(path, ("OPTIONS", "PERIOD"))
    options = simulation.keywords(package.block("OPTIONS", required=False), ("HEAD", "BUDGET", "BUDGETCSV"))
    files = {key: _file_name(line, 2) for key, lines in options.items() for line in lines if line.has("FILEOUT")}
    saved = {name: np.zeros(len(timing.periods), bool) for name in ("HEAD", "BUDGET")}
    steps = np.concatenate([np.arange(1, count + 1) for count in timing.steps])
    for period, block in package.periods(len(timing.steps)).items():
        later = slice(int(timing.steps[:period].sum()), None)
        for each in saved.values():
            each[later] = False
        for line in simulation.lines(block):
            if line.keyword not in ("SAVE", "PRINT") or (name := line.word(1, "HEAD or BUDGET").upper()) not in saved:
                raise line.error("expected SAVE or PRINT, and then HEAD or BUDGET.")
            chosen = _chosen(line, steps[later], timing.steps[timing.periods[later]])
            saved[name][later] |= chosen & (line.keyword == "SAVE")
    return OutputControl(files, saved)


def _chosen(line: Line, steps: Array, counts: Array) -> Array:
    match line.word(2, "the steps to save").upper():
        case "ALL":
            return steps > 0
        case "FIRST":
            return steps == 1
        case "LAST":
            return steps == counts
        case "FREQUENCY":
            return steps % line.integer(3, "FREQUENCY", least=1) == 0
        case "STEPS":
            return np.isin(steps, [int(word) for word in line.words[3:] if word.isdecimal()])
    raise line.error("expected ALL, FIRST, LAST, FREQUENCY or STEPS.")


def read_observations(simulation: Simulation, path: Path, grid: Grid) -> list[ObservationFile]:
    package = simulation.package(path, ("OPTIONS", "CONTINUOUS"))
    simulation.keywords(package.block("OPTIONS", required=False), (), ("DIGITS", "PRINT_INPUT"))
    return [
        ObservationFile(
            _file_name(block.heading, 3),
            block.heading.has("BINARY"),
            [_observation(line, grid) for line in simulation.lines(block)],
        )
        for block in package.all("CONTINUOUS")
    ]


def _observation(line: Line, grid: Grid) -> Observation:
    kind, width = line.word(1, "the observation's type").upper(), len(grid.shape)
    if kind not in ("HEAD", "DRAWDOWN", "FLOW-JA-FACE"):
        raise line.error(f"the type should be HEAD, DRAWDOWN or FLOW-JA-FACE, not {kind[:40]}.")
    nodes = []
    for first in range(2, 2 + width * (1 + (kind == "FLOW-JA-FACE")), width):
        cell = [line.integer(place, "a part of the cell's id", least=1) - 1 for place in range(first, first + width)]
        if (np.array(cell) >= grid.shape).any() or not grid.active[np.ravel_multi_index(cell, grid.shape)]:
            raise line.error("the grid has no such active cell.")
        nodes.append(int(np.ravel_multi_index(cell, grid.shape)))
    return Observation(line.keyword, kind, tuple(nodes))
