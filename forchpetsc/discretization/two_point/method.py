"""The two-point method: finite volumes with one potential in each cell."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...case.resolved import Boundary, Case, Well
from ...domain.domain import Domain
from ...domain.groups import cell_and_facet_tags
from ...domain.rock import Rock
from ...fem.quadrature import Metric
from ...fem.space import Space
from ...mesh.distributed import Mesh
from ...mesh.fractures import FractureTags
from ...model.operator import Operator
from ...parallel import collective_errors, reduced
from ...petsc_options import Options
from ...terms.flux import FluxTerm
from ...terms.wetted import WettedSections
from ...wells.cells import fracture_losses
from ...wells.connections import Wellbore
from ...wells.index import connect, through_losses
from ...wells.sites import WellSite, place_wells
from ..cell_centred import CellCentred
from ..mixed.path_index import measured_index
from ..preconditioner import Preconditioner
from ..work import CellNumbers, FluxWork
from .flux import TwoPointFlux
from .preconditioner import TwoPointPreconditioner
from .space import TwoPointSpace
from .transmissibility import MOST_SKEW
from .wells import has_listed_cells, listed_losses, trace_well, upright_index
from .work import TwoPointWork

_NOTABLE_SHARE = 0.01  # of the cells


class TwoPoint(CellCentred):
    def space(self, mesh: Mesh, metric: Metric, fractures: FractureTags | None) -> Space:
        case = self.case
        users: list[Boundary | Well] = [*case.boundaries, *case.wells]
        named = [tag for each in users for on in each.on for tag in mesh.tags_of("facets", on, f"{each.key}.on")]
        named += [tag for each in case.terms for tag in cell_and_facet_tags(mesh, each.on, each.key)[1]]
        return TwoPointSpace(mesh, metric, fractures, named, is_open=case.problem is not None)

    def flux_term(self, case: Case, domain: Domain, rock: Rock) -> FluxTerm:
        flow = TwoPointFlux(case, domain, rock)
        if rock.aquifer:
            flow.add_weight(WettedSections(rock.aquifer, flow.space.connections.dofs, bool(flow.inertia)))
        return flow

    def place_wells(self) -> list[WellSite]:
        """As in Eclipse, the pressure of a well in listed cells holds at the centre of the first."""
        domain, space = self.domain, self.domain.space
        assert isinstance(space, TwoPointSpace)
        space.note_materials(domain.batches)  # wells need the probes as they will be read
        domain.probes = {name: place and space.interpolation(place) for name, place in domain.probes.items()}
        sites = place_wells(self.case, self.domain, trace_well)
        for index, site in enumerate(sites):
            if site.trace and site.well.datum is None and has_listed_cells(self.domain.mesh, site.well):
                level = float(site.trace.pieces.ends[0, :, 2].mean())
                sites[index] = replace(
                    site, level=level, hydrostatic=float(self.domain.hydrostatic_by_elevation(level))
                )
        return sites

    def wellbore(self, flow: FluxTerm, site: WellSite, well: Well) -> Wellbore:
        case, domain, rock = flow.case, flow.domain, flow.rock
        if not has_listed_cells(domain.mesh, well):
            # Where the mesh gives its connections, the cells' shapes do not tell what they resolve.
            is_given = domain.mesh.listed_faces is not None and domain.mesh.listed_faces.sections is not None
            return connect(case, domain, rock, site, well, upright_index if is_given else partial(measured_index, rock))
        losses = listed_losses(case, domain, rock, site, well)
        with collective_errors(domain.comm):
            losses += fracture_losses(domain, rock, site, well)
        return through_losses(case, domain, site, well, losses)

    def flux_work(self, operator: Operator, numbers: CellNumbers) -> FluxWork:
        return TwoPointWork(operator, numbers)

    def preconditioner(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> Preconditioner:
        return TwoPointPreconditioner(operator, ksp, options)

    def notices(self, operator: Operator) -> Iterator[tuple[str, str]]:
        assert isinstance(operator.flow, TwoPointFlux)
        mesh = self.domain.mesh
        share = reduced(mesh.comm, [operator.flow.darcy.skewed_cells])[0] / mesh.cell_count
        if share >= _NOTABLE_SHARE:
            yield (
                "two points",
                f"Two-point fluxes are inconsistent in {min(share, 1):.0%} of the cells: given the rock's principal "
                f"axes, a face is over {np.degrees(MOST_SKEW):.0f} degrees from square to the line from the cell's "
                "centre. Refining the mesh does not remove that error. To measure it, run the case with "
                'discretization.method = "raviart-thomas".',
            )
