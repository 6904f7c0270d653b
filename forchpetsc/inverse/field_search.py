"""The search for a field, by TAO's L-BFGS on the prior's white noise z.

It lowers (|r|^2 + |z|^2) / 2, where r are the residuals over their noise. It stops once their root mean square is 1
(Morozov's discrepancy principle), since a closer fit would only follow the noise.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, SolverError
from ..io.results.folder import ResultFolder
from ..job.progress import Progress
from ..parallel import Comm, collective_errors, reduced
from ..petsc_options import Options
from .field_model import FieldModel, FieldRun
from .gradients import store_array
from .losses import rms

_FORMAT = 1  # of the checkpoint
_WHITE, _STATE = "checkpoints/field.npy", "checkpoints/field.json"
_PATIENCE, _LEAST_GAIN = 8, 2e-3  # it has converged once so many iterations lower the objective by a smaller share
_TAO_DEFAULTS = {"tao_type": "lmvm", "tao_lmvm_mat_lmvm_hist_size": 30, "tao_lmvm_mat_lmvm_scale_type": "scalar"}
_TAO_DEFAULTS |= {"tao_gatol": 0, "tao_grtol": 0, "tao_max_it": 10**6}
_LONGEST_FIRST_STEP = 2.0  # in standard deviations of the prior
_MOST_COMBINATIONS = 16  # of the readings, each of which costs one adjoint


class FieldSearch:
    """Everything is collective.

    Attributes:
        white: This rank's share of the last iterate.
        misfits: The root mean square of the residuals over their noise, at each iterate. A restart continues it.
    """

    def __init__(self, model: FieldModel, comm: Comm, folder: ResultFolder | None, progress: Progress) -> None:
        self._model, self._comm, self._folder, self._progress = model, comm, folder, progress
        self.white = np.zeros(model.prior.share.stop - model.prior.share.start)
        self.misfits: list[float] = []
        self._objectives: list[float] = []
        self._residuals: list[Array] = []  # of each simulation
        self._error: Exception | None = None
        self._outcome, self._scale = "", 1.0
        spec, prior = model.spec, model.prior
        self._identity: dict[str, Any] = {
            "format": _FORMAT,
            "key": spec.key,
            "spread": spec.spread,
            "lengths": list(spec.lengths),
        }
        self._identity["lattice"] = list(prior.shape)

    def resume(self) -> bool:
        """False if the folder has no checkpoint."""
        assert self._folder
        path = self._folder.path
        if not self._comm.bcast((path / _STATE).is_file()):
            return False
        with collective_errors(self._comm):
            try:
                stored = json.loads((path / _STATE).read_bytes())
                white, self.misfits = np.load(path / _WHITE, mmap_mode="r"), stored["misfits"][:-1]
            except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
                raise InputError(f"{path / _STATE}: cannot be read ({error}). Start again with --overwrite.") from None
            if stored.get("identity") != self._identity:
                raise InputError(
                    f"fit.field: the fit in {path} had another field, prior or mesh, or is of another version. Start "
                    "again with --overwrite."
                )
            self.white = np.array(white[self._model.prior.share])
        return True

    def run(self, begin: Callable[[], None]) -> str:
        """Returns why it ended: "noise", "converged" or "iterations". It calls `begin` after its first simulation."""
        self._begin, options = begin, Options(self._model.case.options)
        options.defaults |= _TAO_DEFAULTS
        tao, solution = PETSc.TAO().create(self._comm), self._model.prior.create_vector()
        slopes, solution.array[:] = solution.duplicate(), self.white
        try:
            tao.setSolution(solution)
            tao.setObjectiveGradient(self._evaluate, slopes)
            with options.applied():
                tao.setFromOptions()
                tao.setUp()
            tao.setConvergenceTest(self._test)
            tao.solve()
            reason = tao.getConvergedReason()
        finally:
            for made in (tao, solution, slopes):
                made.destroy()
        if self._error:
            raise self._error
        ran_out = reason in (PETSc.TAO.Reason.DIVERGED_MAXITS, PETSc.TAO.Reason.DIVERGED_MAXFCN)
        return self._outcome or ("iterations" if ran_out else "converged" if reason > 0 else "stuck")

    def _evaluate(self, tao: PETSc.TAO, point: PETSc.Vec, slopes: PETSc.Vec) -> float:
        white = point.array_r.copy()
        if self._error:  # the test ends the search
            slopes.zeroEntries()
            return 0.0
        try:
            with self._model.run(white) as run:
                residuals = run.misfit.residuals
                slopes.array[:] = white + self._model.slopes(run, residuals)
        except (SolverError, InputError) as failure:
            if not self._residuals:
                self._error = failure
                return self._evaluate(tao, point, slopes)
            # A steep bowl round the last iterate sends the line search back.
            self._progress.say(f"      a trial failed, so the step is shortened: {failure}")
            away = white - self.white
            slopes.array[:] = away * (4 * self._objectives[-1] / reduced(self._comm, [away @ away])[0])
            return 3 * self._objectives[-1]
        self._residuals.append(residuals)
        objective = float(self._comm.bcast(residuals @ residuals) + point.dot(point)) / 2
        if len(self._residuals) == 1:  # TAO's first step is the gradient itself, so that is given a likely length
            norm = slopes.norm() or 1.0
            self._scale = min(objective / norm, _LONGEST_FIRST_STEP) / norm
        slopes.scale(self._scale)
        return self._scale * objective

    def _test(self, tao: PETSc.TAO) -> None:
        """TAO calls it at each iterate, which is the point that it evaluated last."""
        if not self._error:
            try:
                self._accept(tao)
            except (SolverError, InputError, OSError) as failure:
                self._error = failure
        if self._error or self._outcome:
            tao.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    def _accept(self, tao: PETSc.TAO) -> None:
        white, objectives = tao.getSolution().array_r, self._objectives
        if objectives and not reduced(self._comm, [(white != self.white).any()])[0]:
            return  # the line search has failed
        if not objectives:
            self._begin()
        self.white = white.copy()
        objectives.append(tao.getObjectiveValue())
        self.misfits.append(self._comm.bcast(rms(self._residuals[-1])))
        work = f"after {self._model.simulations} simulation(s)"
        self._progress.say(f"{len(self.misfits) - 1:4}  misfit {self.misfits[-1]:.4g} times the noise, {work}")
        if self._folder:
            shape = (int(np.prod(self._model.prior.shape)),)
            store_array(self._folder.path, self._comm, _WHITE, shape, self.white)
            self._folder.write_json(_STATE, {"identity": self._identity, "misfits": self.misfits})
        if self.misfits[-1] <= 1:
            self._outcome = "noise"
        elif len(objectives) > _PATIENCE and objectives[-1] > (1 - _LEAST_GAIN) * objectives[-1 - _PATIENCE]:
            self._outcome = "converged"
        elif len(objectives) > self._model.spec.iterations:
            self._outcome = "iterations"

    def remaining_spread(self, run: FieldRun) -> Array:
        """This rank's share of each cell's standard deviation, given the data, over the prior's.

        It is that of the linearised model, given some orthonormal combinations of the readings: those along which
        the search moved them most. With g their derivatives by z, the covariance is 1 - g inv(1 + g'g) g'. Further
        combinations could only lower it.
        """
        count, model = len(run.misfit.residuals), self._model
        moves = np.diff(self._residuals, axis=0).T
        moves = moves / np.maximum(np.linalg.norm(moves, axis=0), 1e-300)
        others = 1e-6 * np.random.default_rng(0).normal(size=(count, _MOST_COMBINATIONS))
        combinations = np.linalg.svd(np.hstack([moves, others]), full_matrices=False)[0][:, :_MOST_COMBINATIONS]
        slopes = np.column_stack([model.slopes(run, each) for each in self._comm.bcast(combinations).T])
        values, vectors = self._comm.bcast(np.linalg.eigh(reduced(self._comm, slopes.T @ slopes)))
        modes = (slopes @ vectors / np.sqrt(1 + values.clip(min=0))).T
        explained = sum((model.prior.field(mode) / model.spec.spread) ** 2 for mode in modes)
        return np.sqrt(np.maximum(1 - explained, 0.0))
