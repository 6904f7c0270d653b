"""Which term serves each condition of a case."""

from collections.abc import Callable
from typing import Any

from ..case.exchanges import ExchangeSpec
from ..case.leakage import Leakage
from ..case.resolved import Boundary, Case, TermSpec
from ..case.surface_water import DrainSpec, EvapotranspirationSpec, RechargeSpec, RiverSpec
from ..domain.aquifer import Aquifer
from ..domain.domain import BoundarySet, Domain
from ..domain.rock import Rock
from .dirichlet import Dirichlet, share_corners
from .drain import Drain
from .evapotranspiration import Evapotranspiration
from .exchange import PluginTerm
from .ground import HeadDependent
from .in_aquifer import InAquifer, WettedBank
from .manufactured import Manufactured
from .neumann import GivenVelocity, Neumann
from .recharge import Recharge
from .river import River
from .robin import LeakyLayer, Robin, robin_boundary
from .source import Source
from .storage import Storage
from .term import Term

_BOUNDARIES: dict[str, Callable[[Case, Domain, BoundarySet, Boundary], Term]] = {
    "state": Dirichlet,
    "flux": Neumann,
    "velocity": GivenVelocity,
    "leak": robin_boundary,
}
_TERMS: dict[type[TermSpec], Callable[[Case, Domain, Rock, Any], Term]] = {
    Leakage: LeakyLayer,
    RechargeSpec: Recharge,
    EvapotranspirationSpec: Evapotranspiration,
    RiverSpec: River,
    DrainSpec: Drain,
    ExchangeSpec: PluginTerm,
}


def outer_terms(case: Case, domain: Domain, rock: Rock, storage: Storage) -> list[Term]:
    """Those that exchange fluid with the outside, but for wells. It does not communicate."""
    by_key = {each.key: each for each in case.boundaries}  # the domain may be that of a case with other values
    boundaries = [(side, by_key[side.boundary.key]) for side in domain.boundaries]
    terms = [_BOUNDARIES[boundary.kind](case, domain, side, boundary) for side, boundary in boundaries]
    if not rock.aquifer:
        share_corners(case, domain, rock, terms)
    terms += [_TERMS[type(spec)](case, domain, rock, spec) for spec in case.terms]
    if case.source:
        terms.append(Source(domain, case.source))
    if case.problem:
        terms.append(Manufactured(case, domain, rock, storage, case.problem.in_dimension(domain.mesh.dimension)))
    return [_in_aquifer(each, rock.aquifer) for each in terms] if rock.aquifer else terms


def _in_aquifer(term: Term, aquifer: Aquifer) -> Term:
    """What acts on the ground's area does not grow with the aquifer's thickness, and all else does."""
    is_open_water = False
    if aquifer.is_unconfined and isinstance(term, Dirichlet | Robin) and not isinstance(term, LeakyLayer):
        is_open_water, term.lowest = True, aquifer.bottom
    if isinstance(term, Dirichlet):
        return term
    sizes = 1.0 if isinstance(term, LeakyLayer | Recharge | HeadDependent) else aquifer.thickness
    return (WettedBank if is_open_water else InAquifer)(term, aquifer, sizes)
