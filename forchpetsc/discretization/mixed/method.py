"""The hybridised Raviart-Thomas method."""

from functools import partial

from petsc4py import PETSc

from ...case.resolved import Case, Well
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...fem.quadrature import Metric
from ...fem.space import Space
from ...mesh.distributed import Mesh
from ...mesh.fractures import FractureTags
from ...model.operator import Operator
from ...parallel import collective_errors
from ...petsc_options import Options
from ...terms.flux import FluxTerm
from ...wells.connections import Wellbore
from ...wells.index import connect
from ...wells.sites import WellSite
from ..cell_centred import CellCentred
from ..preconditioner import Preconditioner
from ..work import CellNumbers, FluxWork
from .flux import MixedFlux
from .fracture_contacts import series_resistances
from .path_index import measured_index
from .preconditioner import MixedPreconditioner
from .thin_cells import FracturedHybridSpace
from .work import MixedWork


class RaviartThomas(CellCentred):
    def space(self, mesh: Mesh, metric: Metric, fractures: FractureTags | None) -> Space:
        return FracturedHybridSpace(mesh, metric, fractures)

    def flux_term(self, case: Case, domain: Domain, rock: Rock) -> FluxTerm:
        series = series_resistances(domain, rock) if case.fractures else {}
        with collective_errors(domain.comm):
            return MixedFlux(case, domain, rock, series)

    def wellbore(self, flow: FluxTerm, site: WellSite, well: Well) -> Wellbore:
        return connect(flow.case, flow.domain, flow.rock, site, well, partial(measured_index, flow.rock))

    def flux_work(self, operator: Operator, numbers: CellNumbers) -> FluxWork:
        return MixedWork(operator, numbers)

    def preconditioner(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> Preconditioner:
        return MixedPreconditioner(operator, ksp, options)

    def mends_of_overshoot(self) -> list[str]:
        return [] if self.case.time.steady else ["take longer first steps"]
