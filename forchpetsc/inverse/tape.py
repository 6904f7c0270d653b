"""The solved stages of a run, kept for the adjoint's way back."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..parallel import collective_errors
from ..simulation import TimeLoop
from ..terms.term import NO_DOFS, Stage

DEFAULT_MEMORY = 500.0  # megabytes on each rank


def require_memory(memory: object) -> None:
    if not (isinstance(memory, int | float) and memory >= 0):
        raise InputError(f"memory: should be a number of megabytes, not {memory!r}.")


class Taped(NamedTuple):
    stage: Stage  # without its `past`
    weights: dict[float, float]  # as `Solved` has them
    state: Array
    residual: Array  # at the held dofs, and 0 elsewhere


class Tape:
    """States beyond `memory` megabytes go to a file with no name, in `folder` or else the system's temporary one.

    Everything is collective.

    Attributes:
        ends: For each step, the place of its last stage.
        spilled: How many of this rank's states are in the file.
    """

    def __init__(self, simulation: TimeLoop, memory: float = DEFAULT_MEMORY, folder: Path | None = None) -> None:
        self._simulation, self._folder, self._dofs = simulation, folder, len(simulation.initial)
        self._room = memory * 1e6 / max(simulation.initial.nbytes, 1)
        self._stages: list[tuple[Stage, dict[float, float], Array, Array]] = []
        self._states: list[Array] = []
        self._file: IO[bytes] | None = None
        self.ends: list[int] = []
        self.spilled = 0

    def __len__(self) -> int:
        return len(self._stages)

    def record(self) -> None:
        """The step that has just been taken."""
        with collective_errors(self._simulation.comm):
            for solved in self._simulation.solved:
                givens = self._simulation.operator.given_states(solved.stage)
                held = np.concatenate([NO_DOFS, *(each.dofs for each in givens if each.is_held)])
                stage = replace(solved.stage, past=0.0)
                self._stages.append((stage, solved.weights, held, solved.evaluation.residual[held]))
                if len(self._states) + 1 <= self._room:
                    self._states.append(solved.state.copy())
                else:
                    self._spill(solved.state)
        self.ends.append(len(self) - 1)

    def _spill(self, state: Array) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._file.write(np.ascontiguousarray(state).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"the states beyond the limit of memory cannot be stored in {self._folder or tempfile.gettempdir()} "
                f"({error.strerror}). Make room there, or raise the limit."
            ) from None
        self.spilled += 1

    def schemes(self) -> Iterator[tuple[Stage, dict[float, float]]]:
        """Each stage with its weights. It does not communicate."""
        return (each[:2] for each in self._stages)

    def __getitem__(self, place: int) -> Taped:
        (stage, weights, held, rates), residual = self._stages[place], np.zeros(self._dofs)
        residual[held] = rates
        with collective_errors(self._simulation.comm):
            if place < len(self._states):
                state = self._states[place]
            else:
                assert self._file
                self._file.seek((place - len(self._states)) * residual.nbytes)
                state = np.frombuffer(self._file.read(residual.nbytes)).copy()
        return Taped(stage, weights, state, residual)

    def close(self) -> None:
        self._states = []
        if self._file:
            self._file.close()
