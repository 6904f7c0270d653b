"""The flow between a wellbore and the mesh, through losses that the mesh does not hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.rock import Resistance
from ..fem.matrix import Matrix
from ..fem.quadrature import add_at
from ..physics.conductance import VaryingConductance
from ..physics.law import Law
from ..physics.permeability_factor import Factor
from ..terms.term import Linearization, Stage, Term
from .laws import has_darcy_range, radial_loss, resistance_at_rest
from .samples import NONE_MISSED, Missed
from .sites import WellSite
from .weight import rise_in_well

_MOST_ITERATIONS, _TOLERANCE = 20, 1e-8


@dataclass(frozen=True)
class Loss:
    """That of some of a link's connections. Where several have one connection, they carry its flow side by side.

    Attributes:
        rows: Which connections, each once.
        rock: What the flow passes through.
        conductance: Of a unit skin in each connection: 2 pi k h / viscosity. It is 0 where the flow is not radial.
        lean: A viscosity that varies is taken where the inertial loss is. That is nearer the well than midway, by
            this many times the loss of a unit skin.
        unbounded: The rock's loss if the radial flow went on through the whole domain.
        factor: On the permeability. See `mean_factor`.
        listed: The place of each among the well's listed connections, if it has those.
        flow, skin: What it was made from, if the flow is radial.
    """

    rows: Array
    law: Law
    rock: Resistance | None = None
    conductance: Any = 0.0
    lean: Any = 0.0
    unbounded: Law | None = None
    factor: Factor | None = None
    flow: "RadialFlow | None" = None
    skin: Any = 0.0
    listed: Array | None = None

    def with_skin(self, skin: Any) -> "Loss":
        assert self.flow
        return replace(self.flow.loss(self.rows, skin, 0.0), unbounded=self.unbounded)

    def mean_factor(self, ends: Array) -> tuple[Any, ...]:
        """Between the potentials (2, connections) of the rock and the well, and its slope by each if it varies.

        The plain mean is exact for Darcy's flow. The factor acts on the viscous loss alone, so with inertia the
        interval moves to where that loss is: by `lean` over the whole span, times the inertial loss.
        """
        if not self.factor:
            return (1.0,)
        mean, *slopes = self.factor.mean(*ends)
        if not self.flow:
            return mean, *slopes
        drops, at_rest, shifts = ends[0] - ends[1], resistance_at_rest(self.law), 0.0
        share = np.clip(self.lean / (self.flow.span + self.skin), -0.5, 0.5)
        for _ in range(_MOST_ITERATIONS):  # Newton's method for the shifts
            secant, tangent = self.law.conductances(np.abs(drops) * mean**2)
            by_drop = share * (1 - at_rest * tangent)
            by_mean = 2 * share * at_rest * (secant - tangent) * drops / mean
            feedback = 1 - by_mean * (slopes[0] + slopes[1])
            step = (share * (1 - at_rest * secant) * drops - shifts) / feedback
            if not np.any(np.abs(step) > _TOLERANCE**1.5 * np.abs(drops)):
                break
            shifts = shifts + step
            mean, *slopes = self.factor.mean(*(ends + shifts))
        moved = by_drop * (slopes[0] + slopes[1])
        return mean, (slopes[0] + moved) / feedback, (slopes[1] - moved) / feedback


@dataclass(frozen=True)
class RadialFlow:
    """From `reach` in to `radius`, in the coordinates in which the rock is isotropic. See `radial_loss`."""

    rock: Resistance
    law: Law
    rim: Any
    radius: Any
    reach: Any
    inertial_reach: Any

    @property
    def span(self) -> Any:
        """In e-folds of radius, which is the unit of a skin."""
        return np.log(self.reach / self.radius)

    def loss(self, rows: Array, skin: Any, domain_radius: float) -> Loss:
        span, outer = self.span, np.maximum(domain_radius, self.inertial_reach)
        # Weighted by the inertial loss, the mean distance from the wall is one e-fold of radius, if the span is long.
        wall_to_loss = 1 - span / np.expm1(span)
        return Loss(
            rows,
            radial_loss(self.law, self.rim, self.radius, self.reach, self.inertial_reach, skin),
            self.rock,
            self.rim / resistance_at_rest(self.law),
            ((span - skin) / 2 - wall_to_loss) * has_darcy_range(self.law),
            radial_loss(self.law, self.rim, self.radius, outer, outer, 0.0),
            self.rock.factor,
            self,
            skin,
        )


@dataclass(frozen=True)
class Inflow:
    """Into the well, by connection."""

    rates: Array
    by_rock: Array  # the derivative by the potential that the connection draws from
    by_well: Array
    drops: Array
    fluidity: Any
    by_loss: list[Array]  # the rates through each of the link's losses
    in_rock: Array  # the potential that the connection draws from
    factors: list[Any]  # on the permeability of each of the link's losses
    by_dofs: Array | None = None  # (connections, n) a further derivative, by each dof that it draws from
    wetted: Any = 1.0  # the share of the thickness that `by_loss` flows through


class Connections(Term):
    """This rank's connections of one well. The fluid in the wellbore is at rest under its own weight."""

    screen: Any = None  # in an aquifer, its `WettedScreen`

    def __init__(self, losses: Sequence[Loss], case: Case, site: WellSite) -> None:
        assert site.connections
        self.losses, self.dofs, self._fluid = losses, site.connections, case.fluid
        self._conductances: list[Any] = [VaryingConductance(loss.law) for loss in losses]
        self._gravity, self._level, self._rest = case.gravity, site.level, site.hydrostatic
        self._elevations = site.connections.elevations if case.gravity else None
        self._rise_at_rest = self._rise(site.hydrostatic)[0]
        self._elements, self._signs = site.connections.elements, np.append(site.connections.shares, -1.0)
        self.couplings = [self._elements]
        self._last: tuple[Array, Inflow] | None = None
        self._lean, conductances = np.zeros((2, len(self._elements)))
        for loss in losses:
            self._lean[loss.rows] += loss.lean * loss.conductance
            conductances[loss.rows] += loss.conductance
        np.divide(self._lean, conductances**2, out=self._lean, where=conductances > 0)

    def _rise(self, potential: Any) -> tuple[Any, Any]:
        return rise_in_well(self._fluid, self._gravity, self._level, potential, self._elevations)

    def inflow(self, state: Array, stage: Stage | None = None) -> Inflow:
        """Connections that open and close are as the `stage` has them, or else as they last were."""
        return self._solved(state)

    def _solved(self, state: Array) -> Inflow:
        """The Jacobian and the losses ask again at the residual's state, so the last answer is kept."""
        potentials = state[self._elements]
        if self._last is None or not np.array_equal(potentials, self._last[0]):
            self._last = potentials, self._solve(state)
        return self._last[1]

    def _solve(self, state: Array) -> Inflow:
        return self.screen(state, self._saturated) if self.screen else self._saturated(state)

    def _saturated(self, state: Array, drops: Array | None = None) -> Inflow:
        """Given the `drops`, it takes them in place of the state's."""
        rise, follows = self._rise(self._rest + state[self.dofs.well])
        in_well = state[self.dofs.well] + (rise - self._rise_at_rest)
        drops = state[self.dofs.rock] @ self.dofs.shares - in_well if drops is None else drops
        midway, rates = self._rest + self._rise_at_rest + in_well + drops / 2, np.zeros(len(drops))
        ends = np.array([midway + drops / 2, midway - drops / 2])
        means = [each.mean_factor(ends[:, each.rows]) for each in self.losses]
        for _ in range(_MOST_ITERATIONS):  # Newton's method, since the place of the viscosity depends on the rate
            r, slope = self._fluid.fluidity(midway - self._lean * rates) or (1.0, 0.0)
            secant, tangent = conductances = np.zeros((2, len(drops)))
            by_loss, by_ends = [], np.zeros((2, len(drops)))
            for loss, conductance, (f, *slopes) in zip(self.losses, self._conductances, means, strict=True):
                of_loss = conductance((np.abs(drops) * r)[loss.rows] * f**2)
                if slopes:  # the rate is Q(r f^2 drop) / (r f)
                    by_ends[:, loss.rows] += (2 * of_loss[1] - of_loss[0]) * drops[loss.rows] * np.array(slopes)
                    of_loss = of_loss[0] * f, of_loss[1] * f
                conductances[:, loss.rows] += of_loss
                by_loss.append(of_loss[0] * drops[loss.rows])
            by_level = (tangent - secant) * slope / r * drops
            feedback = 1 + by_level * self._lean
            step = (secant * drops - rates) / feedback
            rates += step
            if np.all(np.abs(step * by_level * self._lean) <= _TOLERANCE * np.abs(rates)):
                break
        by_rock = (by_level / 2 + tangent + by_ends[0]) / feedback
        by_well = (by_level / 2 - tangent + by_ends[1]) / feedback * follows
        return Inflow(rates, by_rock, by_well, drops, r, by_loss, ends[0], [each[0] for each in means])

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        add_at(self._elements, np.outer(self.inflow(state, stage).rates, self._signs), residual)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        matrix.add_elements(self._elements, self._slopes(state, stage))

    def _slopes(self, state: Array, stage: Stage) -> Array:
        inflow = self.inflow(state, stage)
        slopes = np.column_stack([np.outer(inflow.by_rock, self.dofs.shares), inflow.by_well])
        if inflow.by_dofs is not None:
            slopes[:, :-1] += inflow.by_dofs
        return self._signs[:, None] * slopes[:, None]

    def near(self, marked: Array) -> Term | None:
        return self if marked[self._elements].any() else None


class ProbeLoss(NamedTuple):
    """What the mesh misses, at a probe, of the flow through one of a link's losses."""

    probe: int
    loss: int
    law: Law
    shares: Array  # of each of the loss's connections


@dataclass(frozen=True)
class Wellbore:
    """A well's way into the mesh, as one rank has it."""

    connections: Connections | None = None
    further_loss: float = 0.0  # of potential, for each unit of a known rate, beyond the well's dof; at its home
    unit_loss: float = np.nan  # of potential, for a unit skin at a unit rate; NaN where no skin is defined
    factor: Factor | None = None  # on the permeability of the skin; the two losses are those without it
    missed: Missed = NONE_MISSED  # at the samples of the site's surroundings
    network: Term | None = None  # of its cluster, if it is the first well of one
    to_probes: Sequence[ProbeLoss] = ()

    @property
    def terms(self) -> list[Term]:
        return [term for term in (self.connections, self.network) if term]

    def fall(self, potential: float, nominal: float) -> float:
        """Of the potential through a skin, from its value on one side and the loss without the factor."""
        return self.factor.fall(potential, nominal) if self.factor and nominal else nominal

    def nominal(self, potential: Any, fall: Any) -> Any:
        """The inverse: the loss without the factor, of a skin that causes this fall."""
        return fall * self.factor.mean(potential, potential - fall)[0] if self.factor else fall
