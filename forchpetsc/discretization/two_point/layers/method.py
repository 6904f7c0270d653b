"""The two-point method on a layered aquifer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ....arrays import Array
from ....case.resolved import Case
from ....domain.domain import Domain
from ....domain.rock import Rock
from ....errors import InputError
from ....mesh.distributed import Mesh
from ....model.layers import LayerResults
from ....model.operator import Operator
from ....parallel import collective_errors
from ....petsc_options import Options
from ....terms.flux import FluxTerm
from ....terms.storage import Storage
from ....terms.term import NO_DOFS, Stage, Term
from ....wells.term import WellTerm
from ...preconditioner import Preconditioner, direct
from ..method import TwoPoint
from ..preconditioner import TwoPointPreconditioner
from .bores import Readings, bore_readings
from .cells import LayerCells, LayerStorage
from .conductance import LayeredFlux
from .drying import DryCells
from .lists import ConstantHeads, ListTerm, Stresses
from .results import layer_results
from .screens import WetScreens
from .step_limits import StepLimits

_MOST_CYCLES = 300  # of multigrid in one solve


class _Preconditioner(TwoPointPreconditioner):
    def defaults(self, asked: str | None) -> dict[str, Any]:
        """On thin layers, a level of aggressive coarsening makes each cycle a third cheaper and adds no iterations."""
        options = super().defaults(asked)
        if asked is None and not self.is_small:
            options["ksp_max_it"] = _MOST_CYCLES
        return options | {"pc_hypre_boomeramg_agg_nl": 1} if options.get("pc_type") == "hypre" else options

    def fall_back(self) -> bool:
        """Films of water on a slope couple the columns too weakly for multigrid, so LU takes its place."""
        if self._ksp.getPC().getType() not in ("hypre", "gamg") or "pc_type" in self._options.given:
            return False
        factors = direct(self._domain.comm.size, large=True)
        self._options.defaults |= {name: value for name, value in factors.items() if name != "ksp_type"}
        with self._options.applied():
            self._ksp.getPC().setFromOptions()
        return True


class LayeredTwoPoint(TwoPoint):
    def __init__(self, case: Case, mesh: Mesh) -> None:
        if mesh.listed_faces is None or mesh.listed_faces.sections is None or mesh.dimension != 3:
            raise InputError(
                f"layers: needs a grid that lists its cells' connections, such as MODFLOW's, and {mesh.name} does not. "
                "On any other mesh, [aquifer] gives a water table."
            )
        super().__init__(case, mesh)
        for name, place in self.domain.probes.items():  # as in MODFLOW, a probe reads its cell
            if place:
                dofs, basis = self.domain.space.point_source(place)
                self.domain.probes[name] = replace(place, nodes=dofs, basis=basis)
        self._dry, self._is_passing = np.zeros((2, len(self.domain.space.ids)), bool)

    def storage_term(
        self, case: Case, domain: Domain, rock: Rock, wellbores: Sequence[tuple[int, float, float]]
    ) -> Storage:
        self._cells = LayerCells(case, domain, rock, self._dry)
        return LayerStorage(case, self._cells, rock, wellbores)

    def flux_term(self, case: Case, domain: Domain, rock: Rock) -> FluxTerm:
        return LayeredFlux(case, self._cells, rock)

    def outer_terms(self, flow: FluxTerm, storage: Storage) -> list[Term]:
        assert isinstance(flow, LayeredFlux) and isinstance(storage, LayerStorage)
        self._layers = Layers(flow, storage, self._is_passing)
        return [*super().outer_terms(flow, storage), *self._layers.lists, *filter(None, [self._layers.drying])]

    def well_terms(self, flow: FluxTerm) -> list[WellTerm]:
        assert isinstance(flow, LayeredFlux)
        wells = super().well_terms(flow)
        self._screens = WetScreens(flow.case, flow.cells, wells) if wells else None
        return self._screens.wells if self._screens else wells

    def operator(self, case: Case) -> Operator:
        operator = super().operator(case)
        operator.layers = self._layers
        operator.inner += filter(None, [self._layers.limits, self._screens])
        del self._cells, self._layers, self._screens
        return operator

    def preconditioner(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> Preconditioner:
        return _Preconditioner(operator, ksp, options)

    def notices(self, operator: Operator) -> Iterator[tuple[str, str]]:
        """The connections are the model's own, however its cells are drawn."""
        yield from ()


class Layers:
    """What `Operator.layers` asks for. Everything is collective."""

    def __init__(self, flux: LayeredFlux, storage: LayerStorage, is_passing: Array) -> None:
        self._flux, self._storage, self._cells = flux, storage, flux.cells
        cells, comm = flux.cells, flux.domain.comm
        with collective_errors(comm):
            held = [ConstantHeads(each, cells) for each in cells.spec.lists if each.kind == "head"]
            others = [each for each in cells.spec.lists if each.kind not in ("head", "barrier")]
            self.lists: list[ListTerm] = [*held, *(Stresses(each, cells, held, is_passing) for each in others)]
        self.limits = (
            StepLimits(flux) if comm.allreduce(bool(cells.convertible.any() or cells.yielding.any())) else None
        )
        dries = not cells.spec.is_newton and comm.allreduce(bool(cells.convertible.any()))
        self.drying = DryCells(flux, storage, self.limits, is_passing) if dries and self.limits else None
        self._drainable_before = np.zeros(0)

    @property
    def dry(self) -> Array:
        return self._cells.dry

    def restore(self, dry: Array, time: float) -> None:
        if self.drying:
            self.drying.set_dry(dry[: self._cells.count], time)

    def begin_step(self, before: Array, start: float, end: float) -> None:
        if self.drying:
            self.drying.begin_step(before, start, end)
            self._require_wet_constant_heads(end)
        self._has_guessed = False
        self._drainable_before = self._storage.drainable(before)

    def _require_wet_constant_heads(self, time: float) -> None:
        cells, dry = self._cells, self._cells.dry * 1.0
        with collective_errors(cells.domain.comm):
            for term, own in ((each, each.own(time)) for each in self.lists if isinstance(each, ConstantHeads)):
                heights = own.columns.get("head", np.zeros(0)) - cells.bottom[own.dofs]
                if len(wrong := own.dofs[cells.convertible[own.dofs] & (heights <= 0)]):
                    raise InputError(
                        f"{term.spec.key}: the head in cell {cells.places[wrong[0]] + 1} is not above its bottom, "
                        'which the standard formulation needs. Raise it, or set layers.formulation = "newton".'
                    )
                dry[own.dofs] = 0
        assert self.drying
        cells.space.update_ghosts(dry)
        self.drying.set_dry(dry > 0, time)
        self.drying.never_dry = np.concatenate(
            [NO_DOFS, *(each.own(time).dofs for each in self.lists if isinstance(each, ConstantHeads))]
        )

    def first_guess(self, before: Array, predicted: Array) -> Array:
        if self.limits is None or self._has_guessed:
            return predicted
        predicted, has_kept_wet = predicted.copy(), self.limits.has_kept_wet
        self.limits.restrain(before, predicted)
        self._has_guessed, self.limits.has_kept_wet = True, has_kept_wet
        return predicted

    def revise(self, state: Array, is_solved: bool) -> bool:
        return bool(self.drying and self.drying.revise(state, is_solved))

    def saturation(self, state: Array) -> Array:
        return self._cells.conducting_shares(state)[0] * ~self._cells.dry

    def bores(self, state: Array, stage: Stage) -> Readings:
        wells = [each for each in self.lists if isinstance(each, Stresses) and each.spec.radius]
        return {
            name: values
            for each in wells
            for name, values in bore_readings(self._flux, each, state, stage.time).items()
        }

    def results(self, state: Array, stage: Stage) -> LayerResults:
        return layer_results(self._flux, self._storage, self.lists, self._drainable_before, state, stage)
