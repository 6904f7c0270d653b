"""A case's misfit as a function of a field: a factor exp(m) on a property of each cell, where m is the prior's."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.meshing import build_mesh
from ..errors import InputError
from ..job.start import blamed_on
from ..parallel import Comm, collective_errors, positions
from ..petsc_options import Options
from ..simulation import TimeLoop
from .adjoint import Adjoint, require_adjoint
from .cell_property import CellProperty, CellVectors
from .measurements import read_measurements
from .objectives import DataMisfit
from .prior import Prior
from .tape import Tape


@dataclass
class FieldRun:
    """A simulation that has ended, and is still open."""

    simulation: TimeLoop
    by: CellProperty
    cells: CellVectors
    log_factors: Array  # this rank's share
    misfit: DataMisfit
    adjoint: Adjoint


class FieldModel:
    """Everything is collective. The maker closes it."""

    def __init__(self, case: Case, comm: Comm, memory: float, folder: Path | None) -> None:
        assert case.fit and case.fit.field
        self.case, self.spec, self._comm, self._tape_options = case, case.fit.field, comm, (memory, folder)
        with collective_errors(comm), blamed_on(case):
            self._by = CellProperty(case, self.spec.key, "fit.field.key")
        with collective_errors(comm):
            self.measured = read_measurements(case)
        with blamed_on(case), TimeLoop(case, comm) as simulation:
            domain, lengths = simulation.domain, self.spec.lengths
            if len(lengths) not in (1, axes := domain.mesh.axes):
                raise InputError(
                    f"fit.field.correlation_length: has {len(lengths)} values, but the mesh has {axes} axes. Give "
                    "one, or one for each."
                )
            self._cells, rock = CellVectors(domain), domain.quadratures[: len(domain.rock_batches)]
            points = np.hstack([np.empty((3, 0)), *(each.points().mean(axis=2) for each in rock)])
            numbers = self._cells.of_batches[: points.shape[1]]
            centres = np.column_stack([self._cells.means(numbers, each) for each in points[:axes]])
            self.prior = Prior(comm, centres, np.array(domain.bounds), (lengths * axes)[:axes], self.spec.spread)
        self._steps: list[float] | None = None
        self.simulations, self.iterations = 0, {"newton": 0, "linear": 0}

    def close(self) -> None:
        self.prior.close()

    @contextmanager
    def run(self, white: Array) -> Iterator[FieldRun]:
        """Steps that adapt stay as the first run chose them, or the misfit would jump as they change."""
        self.simulations += 1
        log_factors, local = self.prior.field(white), self._cells.local
        factors = np.exp(self._cells.at(local, log_factors).clip(-100, 100))
        by = self._by.times(lambda numbers: factors[positions(local, numbers)])
        case = by.changed(self.case, lambda values, _: values)
        if self._steps:
            case = replace(case, time=replace(case.time, step=case.time.end, tolerance=None))
        with blamed_on(case):
            with Options(case.options).applied():
                mesh = build_mesh(self.case, self._comm)  # the case's own values say which cells are active
            with (
                TimeLoop(case, self._comm, self._steps or (), mesh) as simulation,
                closing(Tape(simulation, *self._tape_options)) as tape,
            ):
                misfit = DataMisfit(simulation, self.measured)
                while not misfit.is_complete:
                    simulation.advance()
                    require_adjoint(simulation)
                    tape.record()
                    misfit.after_step()
                misfit.linearised(tape)
                if case.time.tolerance is not None:
                    self._steps = misfit.trial.steps[1:].tolist()
                self.iterations = {kind: self.iterations[kind] + n for kind, n in simulation.iterations.items()}
                cells = CellVectors(simulation.domain)
                adjoint = Adjoint(simulation, tape, by, cells, misfit.readings)
                yield FieldRun(simulation, by, cells, log_factors, misfit, adjoint)

    def slopes(self, run: FieldRun, factors: Array) -> Array:
        """The derivative, by the white noise, of the sum of the run's residuals times these factors."""
        sums = run.adjoint.gradient(run.misfit.along(factors))
        return self.prior.transposed(sums * np.sign(np.nan_to_num(run.adjoint.slopes.values)))
