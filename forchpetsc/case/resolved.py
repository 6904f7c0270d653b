"""A validated case: immutable, in SI units, and knowing no mesh yet.

Every `key` is the dotted path that a message should name, such as `well.pumped.rate`.
"""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.results.monitor import Monitor
from ..notices import Notices
from ..physics.expressions import Expression
from ..physics.factor_table import FactorTable
from ..physics.fluids import Fluid
from ..physics.law import Law
from ..physics.permeability_factor import PermeabilityFactor
from ..physics.problem import Problem
from ..registry import Registry
from .imported import Translation
from .method import method_of
from .operation import Connection, Operation, WellGroup
from .particles import Particles
from .series import Series
from .values import Property, Value

if TYPE_CHECKING:
    from .layers import LayersSpec

Groups = tuple[str | int, ...]


@dataclass(frozen=True)
class Radial:
    inner: float
    outer: float
    cells: int


@dataclass(frozen=True)
class Selection:
    """A group that the case adds to the mesh: whatever has its centre where a condition in x, y and z holds."""

    kind: str  # "regions", "boundaries" or "interfaces"
    name: str
    condition: Expression

    @property
    def key(self) -> str:
        return f"mesh.{self.kind}.{self.name}"


@dataclass(frozen=True)
class MeshSpec:
    box: tuple[int, ...] | None
    size: tuple[float, ...] | None  # set whenever `box` is
    cell: str | None  # likewise
    file: Path | None
    radial: Radial | None
    refine: int
    thickness: float
    axisymmetric: bool  # x is the radius and y the axis
    scale: float  # metres in one length unit of the file
    selections: tuple[Selection, ...]
    dm: Any = None  # a user's DMPlex
    parameters: tuple[tuple[str, float], ...] = ()  # of a script


@dataclass(frozen=True)
class Material:
    """The rock and its law. A region's material is already merged with the global one."""

    key: str  # "" for the global one, else such as "region.0."
    on: Groups
    porosity: Property
    permeability: tuple[Property, ...]  # one, or one an axis; empty if the case is scaled or the law needs none
    compressibility: Property
    law: type[Law]
    parameters: Mapping[str, Any]  # every parameter of the law: a Property, or a tuple of floats for a list
    off_diagonal: tuple[Property, ...] = ()  # yx, zx and zy, if `permeability` is the diagonal of a tensor
    axes: tuple[tuple[Property, ...], ...] = ()  # the components of each principal direction, or its cell data
    factor: PermeabilityFactor | None = None
    specific_yield: Property | None = None  # None stands for the porosity
    permeability_multipliers: tuple[Property, ...] = ()  # the relative permeability among them
    pore_volume_multiplier: Property | None = None
    reference_pressure: Property | None = None  # the rock's own
    porosity_factor: FactorTable | None = None
    water_saturation: Property | None = None
    water_compressibility: Property | None = None
    fluid: Fluid | None = None  # a region's own PVT table


@dataclass(frozen=True, kw_only=True)
class Fracture(Material):
    """The material of some facets. Its `on` is empty, since it has no cells of the rock."""

    facets: Groups
    aperture: Property


@dataclass(frozen=True)
class Fault:
    key: str
    faces: tuple[tuple[int, ...], ...]  # i1, i2, j1, j2, k1 and k2, from 1; the axis; 1 for the far side or else -1
    multiplier: float


@dataclass(frozen=True)
class AquiferSpec:
    """Elevations are in metres."""

    unconfined: bool
    bottom: Property | None = None
    top: Property | None = None

    @property
    def is_section(self) -> bool:
        """Or a volume: the mesh's last axis is up."""
        return self.bottom is None


@dataclass(frozen=True)
class Boundary:
    key: str
    on: Groups
    kind: str  # "flux", "velocity", "leak", or "state" for a fixed density (scaled case) or pressure (physical case)
    value: Value
    resistance: Value | None = None  # in Pa s/m, of the kind "leak", whose `value` is the state beyond it

    @property
    def gives_state(self) -> bool:
        return self.kind in ("state", "leak")


@dataclass(frozen=True)
class TermSpec:
    """A term other than a boundary, a well or the source. Each kind has a subclass, with the rest of its keys."""

    key: str
    name: str  # of its row in the budget
    on: Groups  # of cells or of facets
    value: Value | None  # the state that it draws the fluid toward, if it has one


@dataclass(frozen=True)
class WellPath:
    """Where a well is open: along straight segments, or else in cells of a grid."""

    key: str
    segments: tuple[tuple[float, ...], ...] = ()  # x, y, z and the measured depth at the start, and again at the end
    cells: tuple[tuple[int, ...], ...] = ()  # i, j and k, from 1
    axis: int = 2  # the index along which it runs through those cells


@dataclass(frozen=True)
class Well:
    key: str
    name: str
    on: Groups  # empty unless the well is meshed
    at: tuple[float, ...] | None
    radius: float | None
    skin: float
    kind: str  # "rate" (mass, positive produces) or "state" (pressure; density in a scaled case)
    value: Value  # depends on time alone
    storage: float  # wellbore storage, m^3/Pa
    path: WellPath | None = None
    datum: float | None = None  # the elevation at which its pressure holds
    limit: Value | None = None  # of the pressure, with a rate
    is_unconfined: bool = False  # it may run dry
    operation: Operation | None = None  # if it has one, `value` is only the rate that it is asked for, or 0
    connections: tuple[Connection, ...] = ()  # one for each of the `path`'s cells, if they were given so
    d_factor: float | None = None  # for each unit of the mass rate
    uses_cell_mobility: bool = False
    crossflow: bool = True

    @property
    def openings(self) -> list[Value]:
        """A schedule that jumps whenever a connection opens or closes, if any does."""
        times = sorted({time for each in self.connections for time in (each.start, each.end) if 0 < time < inf})
        return [Value(f"{self.key}.connections", (0.0,) * (len(times) + 1), tuple(times))] * bool(times)

    @property
    def takes_its_rate(self) -> bool:
        """Whether the rock gives exactly a known rate. Then a skin only shifts the well's pressure."""
        is_special = self.is_unconfined or self.operation or self.d_factor is not None or self.uses_cell_mobility
        return self.kind == "rate" and not (self.storage or self.limit or self.path or is_special)


@dataclass(frozen=True)
class Probe:
    key: str
    name: str
    at: tuple[float, ...]


@dataclass(frozen=True)
class TimeSpec:
    steady: bool
    end: float  # 0 if steady
    step: float | None  # the uniform step, from `steps` or `step`; None if adaptive or steady
    tolerance: float | None
    max_step: float | None  # a cap on adaptive steps
    scheme: str  # "backward-euler" or "bdf2"
    ends: tuple[float, ...] = ()  # of each step, if `periods` gives them; `step` is then None
    steady_steps: tuple[tuple[float, float], ...] = ()  # the start and the end of each that has no storage
    min_step: float = 0.0  # accuracy alone makes no adaptive step shorter

    def rests_at(self, time: float) -> bool:
        """Whether a step that ends at this time is one of the `steady_steps`."""
        place = bisect_left(self.steady_steps, time * (1 - 1e-13), key=lambda step: step[1])
        return place < len(self.steady_steps) and self.steady_steps[place][0] < time * (1 - 1e-13)


@dataclass(frozen=True)
class OutputSpec:
    writers: tuple[str, ...]
    every_steps: int | None  # `every` as an integer
    every_time: float | None  # `every` as a time
    times: tuple[float, ...]
    units: Mapping[str, str]  # the units to show, by kind of quantity
    norms: bool
    budgets: Groups = ()


@dataclass(frozen=True)
class CheckpointSpec:
    every_steps: int | None
    every_seconds: float | None


@dataclass(frozen=True)
class FieldSpec:
    key: str
    spread: float  # of the natural logarithm
    lengths: tuple[float, ...]  # of correlation: one, or one for each axis
    iterations: int


@dataclass(frozen=True)
class FitSpec:
    parameters: tuple[str, ...]  # `load.parameter` refuses those that are no scalars
    bounds: Mapping[str, tuple[float, float]]  # in SI, for the parameters that have any
    loss: str  # as scipy.optimize.least_squares names it
    loss_scale: float | None  # in the first series' `si_unit`
    data: tuple[Series, ...]
    field: FieldSpec | None = None


@dataclass(frozen=True)
class Case:
    name: str  # the file's path for messages, or "case" if it came from a mapping
    document: Mapping[str, Any]  # the TOML as given, with settings applied and every path made absolute
    mesh: MeshSpec
    fluid: Fluid  # the scaled system has one too
    gravity: float  # m/s^2 down the last axis; 0 if off
    materials: tuple[Material, ...]  # the global one, the regions, then the fractures; later ones win
    problem: Problem | None
    initial: Value | None  # density if scaled, else pressure
    datum: float | None  # with gravity: `initial` holds at this elevation and is hydrostatic elsewhere
    source: Value | None  # mass a volume and time
    boundaries: tuple[Boundary, ...]
    wells: tuple[Well, ...]
    probes: tuple[Probe, ...]
    degree: int
    momentum: str
    time: TimeSpec
    tolerance: float | None  # `solver.tolerance`; None for the default
    options: Mapping[str, Any]  # PETSc options, without the leading dash
    output: OutputSpec
    checkpoint: CheckpointSpec | None
    registry: Registry = field(repr=False, compare=False)
    fit: FitSpec | None = None
    translation: Translation | None = field(default=None, repr=False, compare=False)  # of its `model`
    terms: tuple[TermSpec, ...] = ()
    groups: tuple[WellGroup, ...] = ()
    faults: tuple[Fault, ...] = ()
    upstream_mobility: bool = False
    aquifer: AquiferSpec | None = None  # unless it is confined and of one thickness
    layers: "LayersSpec | None" = None
    head_pressure: float | None = None  # if it gives any head: the pressure that a typical one stands for
    particles: tuple[Particles, ...] = ()
    earlier: Any = None  # `initial.from`: a result folder's path, or a Result. `initial` is then None
    monitors: tuple[tuple[type[Monitor], Mapping[str, Any]], ...] = ()  # each with its parameters
    scalars: Mapping[str, tuple[float, str, str]] = field(default_factory=dict)  # behind `load.parameter`
    measures: Mapping[str, Any] = field(default_factory=dict)  # the `Measure` of each of the scalars
    unitless_fields: Mapping[str, str] = field(default_factory=dict)  # the SI unit in which each was taken
    notices: Notices = field(default_factory=Notices, compare=False)  # complete once its files have been read

    @property
    def in_heads(self) -> bool:
        return self.head_pressure is not None

    @property
    def method(self) -> str:
        return method_of(self.momentum)

    @property
    def fractures(self) -> tuple[Fracture, ...]:
        return tuple(each for each in self.materials if isinstance(each, Fracture))
