"""What every method in space offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..case.resolved import Case, Well
from ..domain.aquifer import Aquifer
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..errors import InputError
from ..fem.quadrature import Metric
from ..fem.space import Space
from ..mesh.distributed import Mesh
from ..mesh.fractures import FractureTags
from ..model.dof_map import DofMap
from ..model.operator import Operator
from ..parallel import collective_errors
from ..petsc_options import Options
from ..terms.aquifer_storage import LayerStorage, UnconfinedStorage
from ..terms.catalogue import outer_terms
from ..terms.flux import FluxTerm
from ..terms.storage import Storage
from ..terms.term import Term
from ..wells.connections import Wellbore
from ..wells.index import connect
from ..wells.interference import interfering
from ..wells.neighbours import with_neighbours
from ..wells.probes import with_probes
from ..wells.sites import WellSite, place_wells
from ..wells.term import WellTerm
from ..wells.unconfined import in_aquifer
from ..wells.well_model import with_well_model
from .preconditioner import Preconditioner
from .work import CellNumbers, FluxWork


class Earlier(Protocol):
    """The last state of an earlier run: pressures, or in a scaled case densities."""

    wells: dict[str, float]  # by name

    def at(self, points: Array) -> Array:
        """At points (3, n) of that run. Collective."""

    def in_cells(self, ids: Array, hosts: Array) -> Array | None:
        """None unless that run had values in its cells. Collective."""


class Discretization(ABC):
    """A method, laid on the mesh of a case. It takes over the mesh. Everything is collective."""

    def __init__(self, case: Case, mesh: Mesh) -> None:
        self.case = case
        self.domain = Domain(case, mesh, self.space)
        self.sites = with_neighbours(case, self.domain, self.place_wells())
        self._dofs: DofMap | None = None
        self.initial: Array | None = None  # the state at time 0, once it is known, if the storage depends on it

    def operator(self, case: Case) -> Operator:
        """For this case, or one that differs from it only in values. The first one made can fill the matrix."""
        domain = self.domain.with_apertures(case)
        pairs = list(zip(self.sites, case.wells, strict=True))
        with collective_errors(domain.comm):
            rock = Rock(case, domain)
        rock.aquifer = Aquifer(case, domain, rock) if case.aquifer else None
        wellbores = [(at.dofs[0], at.hydrostatic, well.storage) for at, well in pairs if at.is_home and well.storage]
        storage = self.storage_term(case, domain, rock, wellbores)
        if self.initial is not None:
            with collective_errors(domain.comm):
                storage.start_at(self.initial)
        flow = self.flux_term(case, domain, rock)
        outer = self.outer_terms(flow, storage)
        operator = Operator(storage, flow, outer, self.well_terms(flow), self._dofs)
        self._dofs = operator.dofs
        return operator

    def well_terms(self, flow: FluxTerm) -> list[WellTerm]:
        """In the case and the rock that `flow` has."""
        case, domain, pairs = flow.case, flow.domain, zip(self.sites, flow.case.wells, strict=True)
        bores = interfering(case, domain, self.sites, [self.wellbore(flow, site, well) for site, well in pairs])
        bores = [with_well_model(bores[i], case, site, i, domain) for i, site in enumerate(self.sites)]
        bores = with_probes(domain, self.sites, bores)
        aquifer = flow.rock.aquifer
        bores = in_aquifer(aquifer, domain, self.sites, bores) if aquifer else bores
        return [WellTerm(case, i, site, bores[i], aquifer) for i, site in enumerate(self.sites)]

    def storage_term(
        self, case: Case, domain: Domain, rock: Rock, wellbores: Sequence[tuple[int, float, float]]
    ) -> Storage:
        with collective_errors(domain.comm):
            kind = Storage if not rock.aquifer else UnconfinedStorage if rock.aquifer.is_unconfined else LayerStorage
            return kind(case, domain, rock, wellbores)

    def outer_terms(self, flow: FluxTerm, storage: Storage) -> list[Term]:
        """Those that exchange fluid with the outside, but for wells."""
        with collective_errors(flow.domain.comm):
            return outer_terms(flow.case, flow.domain, flow.rock, storage)

    @abstractmethod
    def space(self, mesh: Mesh, metric: Metric, fractures: FractureTags | None) -> Space:
        """Where the potential's dofs lie."""

    @abstractmethod
    def flux_term(self, case: Case, domain: Domain, rock: Rock) -> FluxTerm:
        """The term that holds the law."""

    @abstractmethod
    def flux_work(self, operator: Operator, numbers: CellNumbers) -> FluxWork:
        """What an adjoint needs of that term."""

    def place_wells(self) -> list[WellSite]:
        return place_wells(self.case, self.domain)

    def wellbore(self, flow: FluxTerm, site: WellSite, well: Well) -> Wellbore:
        """A well's connections, with the losses that this method's cells miss."""
        return connect(flow.case, flow.domain, flow.rock, site, well)

    @abstractmethod
    def preconditioner(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> Preconditioner:
        """It adds the linear solver's defaults to the options."""

    @abstractmethod
    def project(self, operator: Operator, function: Callable[[Array], Any], key: str) -> Array:
        """The space's dofs for a function of points, which is refused under its `key` unless it is finite."""

    @abstractmethod
    def from_result(self, operator: Operator, earlier: Earlier) -> Array:
        """The state at the space's dofs that an earlier run ended with."""

    def notices(self, operator: Operator) -> Iterable[tuple[str, str]]:
        """A topic and a text for each reason why this method does not suit the case."""
        return ()

    def mends_of_overshoot(self) -> list[str]:
        """What else than smaller cells would help."""
        return []

    def destroy(self) -> None:
        if self._dofs:
            self._dofs.destroy()
        self.domain.destroy()


def require_finite(values: Array, key: str) -> None:
    if not np.isfinite(values.sum()):
        raise InputError(f"{key} is not finite everywhere on the mesh at t = 0.")
