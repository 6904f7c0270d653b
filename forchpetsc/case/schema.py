"""The tables and keys of a case file. Validation, the JSON Schema and the key reference all come from here."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import ConfigDict, Field, create_model, field_validator

from .forms import (
    Axes,
    AxisProperty,
    CellProperty,
    Column,
    Count,
    DateOrder,
    Direction,
    Every,
    Factor,
    FactorTableForm,
    GasTable,
    Moment,
    Name,
    On,
    OverSpace,
    Pair,
    Place,
    Quantity,
    Section,
    Some,
    Trajectory,
    Varying,
    VaryingByCell,
    either,
)
from .groundwater_schema import Aquifer, Drain, Evapotranspiration, Recharge, River, WellTable
from .layer_tables import CellList, Layers, Period
from .well_schema import Connection, Group, LiftTable, WellPeriod

FORMAT = 1

Fraction = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
Gravity: Any = either("true, false or an acceleration", bool=bool, float=float, text=str)
Bound: Any = either("a number, inf or a quantity", float=Annotated[float, Field(allow_inf_nan=True)], text=str)
_IndexOrSide: Any = either("an index or a side", int=Count, text=Literal["i", "j", "k", "i-", "j-", "k-"])
Lengths: Any = either("a length, or a list of them", float=float, text=str, list=Some[Quantity])
Option: Any = either("a number, a string, true or false", bool=bool, int=int, float=float, text=str)


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


def _flattened(table: Any) -> Any:
    """TOML turns an unquoted dotted key into nested tables: join it again."""
    if not isinstance(table, dict):
        return table
    flat = {}
    for key, value in table.items():
        inner = _flattened(value)
        flat.update({f"{key}.{name}": v for name, v in inner.items()} if isinstance(inner, dict) else {key: value})
    return flat


class Model(Section):
    """Another simulator's model, which the rest of the case changes or adds to. Other keys are its importer's."""

    model_config = ConfigDict(extra="allow")

    file: Name = _key('An Eclipse deck, or a `mfsim.nam`. `model = "PATH"` is short for this key alone.', ...)
    importer: Name | None = _key("Its importer, as `forchpetsc plugins` names it. Default: by the file's name.")
    remove: list[Name] = _key("Dotted keys to take out of the model's translation, such as `well.P1`.", [])


class Radial(Section):
    """Rings around a well, graded toward it. The boundaries are `inner` and `outer`."""

    inner: Quantity = _key("The well's radius.", ...)
    outer: Quantity = _key("The outer radius.", ...)
    cells: Count = _key("The number of rings.", ...)


class Mesh(Section):
    """The domain: a box, a mesh file, rings or a DMPlex."""

    one_of = (("box", "file", "radial", "dm"),)
    rivals: ClassVar = {
        "box": ("unit", "reader"),
        "file": ("size", "cell"),
        "radial": ("size", "cell", "unit", "reader", "axisymmetric"),
        "dm": ("size", "cell", "reader"),
        "axisymmetric": ("thickness",),
    }

    box: Axes[Count] | None = _key("The number of grid blocks along each axis of a box.")
    size: Axes[Quantity] | None = _key("The box's lengths. Default: 1 each.")
    cell: Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"] | None = _key(
        "The shape of the box's cells. Default: triangles or tetrahedra, but bricks for `two-point`."
    )
    file: Name | None = _key("A mesh file, or a Gmsh `.geo` script.")
    reader: Name | None = _key("The file's reader, as `forchpetsc plugins` names it. Default: by the extension.")
    unit: str | None = _key("The length unit of the file's coordinates. Default: metres.")
    parameters: dict[str, float] | None = _key(
        "Numbers for the constants that a `.geo` script has in `DefineConstant`."
    )
    radial: Radial | None = _key("A radial mesh.")
    dm: Any = _key("From Python only: a petsc4py `DMPlex`, serial or distributed.")
    refine: Annotated[int, Field(ge=0, le=30)] = _key("How many times to halve every cell.", 0)
    thickness: Quantity = _key("The thickness of a 2D or radial domain.", 1)
    axisymmetric: bool = _key("Take x as the radius and y as the axis of a 2D mesh.", False)
    regions: dict[Name, str] | None = _key('New groups of cells, each by a condition: `{ lens = "x < 5 and y > 2" }`.')
    boundaries: dict[Name, str] | None = _key("New groups of outer facets, each by a condition.")
    interfaces: dict[Name, str] | None = _key("New groups of inner facets, each by a condition.")


class Law(Section):
    """The flow law. Its other keys are the law's parameters, which `forchpetsc plugins` lists."""

    model_config = ConfigDict(extra="allow")

    name: str | None = _key("A registered law. Only a region or a fracture may leave it out.")


class Problem(Section):
    """A manufactured solution, which sets the source, boundary flux and initial state. Other keys are parameters."""

    model_config = ConfigDict(extra="allow")

    name: str | None = _key("A registered problem.")
    exact: Quantity | None = _key("The density, as an expression.")


class Medium(Section):
    """The rock. Its values are cell properties."""

    rivals: ClassVar = {"permeability": ("conductivity",), "compressibility": ("specific_storage",)}

    porosity: CellProperty | None = _key("A fraction. It is required, except in a scaled case, where it is 1.")
    permeability: AxisProperty | None = _key("One value, a list with one for each axis, or a tensor.")
    conductivity: AxisProperty | None = _key("Hydraulic conductivity, in place of `permeability`.")
    axes: Axes[Direction] | None = _key("The directions of the principal values, as vectors. Default: x, y and z.")
    permeability_factor: Factor | None = _key("What multiplies the permeability: an expression in the pressure `p`.")
    compressibility: CellProperty | None = _key("The pore (rock) compressibility. Default: 0.")
    specific_storage: CellProperty | None = _key("Specific storage, per length, in place of `compressibility`.")
    reference_pressure: CellProperty | None = _key("Where the porosity holds. Default: the fluid's reference pressure.")
    porosity_factor: FactorTableForm | None = _key("What multiplies the porosity, against the pressure.")
    water_saturation: CellProperty | None = _key("The share of the pores that immobile water fills at the start.")
    water_compressibility: CellProperty | None = _key("Of that water. Default: 0.")
    relative_permeability: CellProperty | None = _key("Of the fluid, beside that water. Default: 1.")
    permeability_multiplier: CellProperty | None = _key("On the permeability, as for a fit. Default: 1.")
    pore_volume_multiplier: CellProperty | None = _key("On the pore volume, as for a fit. Default: 1.")
    specific_yield: CellProperty | None = _key("The share that drains at a water table. Default: the porosity.")


class State(Section):
    density: Varying | None = _key("The density, in a scaled case.")
    pressure: Varying | None = _key("The absolute pressure, in a physical case.")
    head: Varying | None = _key("The hydraulic head, which is 0 at the reference pressure. Gravity must be off.")


class Leakage(State):
    """Flow through the top of a 2D or radial layer, to the head or pressure given here."""

    rivals: ClassVar = {"head": ("pressure", "density"), "pressure": ("density",)}

    resistance: CellProperty | None = _key("Head over Darcy velocity, which is a time, or pressure over it.")


OwnLeakage: Any = either("a table, or false", bool=bool, table=Leakage)


class RegionFluid(Section):
    """A region's own PVT table, as by Eclipse's PVTNUM. Its volume at the surface is what is conserved."""

    standard_density: Quantity = _key("The density at the surface.", ...)
    pressures: Some[Quantity] = _key("Rising absolute pressures.", ...)
    volume_factors: Some[Quantity] = _key("The volume in the rock over that at the surface.", ...)
    viscosities: Some[Quantity] = _key("The dynamic viscosities.", ...)


class Region(Section):
    """Cells with their own rock or law. Where regions overlap, the later one holds."""

    on: On = _key("The groups of cells.", ...)
    leakage: OwnLeakage | None = _key("Keys that override those of `[leakage]`, or `false` for none.")
    fluid: RegionFluid | None = _key("Its own table. It needs upstream mobility, and wells with the cell's mobility.")
    medium: Medium | None = _key("Keys that override those of `[medium]`.")
    law: Law | None = _key("Keys that override those of `[law]`.")


class Fracture(Section):
    """Facets that conduct or block, with their own storage and law. Where fractures overlap, the later one holds."""

    on: On = _key("The groups of facets.", ...)
    aperture: CellProperty = _key("The width. Without a permeability, that is the cubic law's, aperture^2/12.", ...)
    conductivity: CellProperty | None = _key('Permeability times aperture, such as `"500 mD*ft"`.')
    medium: Medium | None = _key("Keys that override those of `[medium]`, whose permeability is not inherited.")
    law: Law | None = _key("Keys that override those of `[law]`.")


class Fault(Section):
    """Faces of a grid's cells, as in Eclipse's FAULTS, whose flow is multiplied. It needs the two-point method."""

    name: Name = _key("What settings and fits call it.", ...)
    faces: Some[Annotated[list[_IndexOrSide], Field(min_length=7, max_length=7)]] = _key(
        'Each `[i1, i2, j1, j2, k1, k2, side]`: a box of cells, and `"i"`, `"j"` or `"k"`, or `"i-"` and so on.', ...
    )
    multiplier: Quantity = _key("On the transmissibility.", 1)


class Fluid(Section):
    """The fluid, which makes the case physical. A liquid's keys default to those of water at 20 °C."""

    model_config = ConfigDict(extra="allow")
    rivals: ClassVar = {"table": ("viscosity",), "specific_gravity": ("molar_mass",)}

    kind: str = _key("`liquid`, `gas`, or a plugin's fluid, whose parameters are then keys here.", "liquid")
    density: Quantity | None = _key("Liquid: the density at the reference pressure. Default: 998.2 kg/m^3.")
    reference_pressure: Quantity = _key("The pressure of a liquid's `density`, or a gas's standard pressure.", 101325)
    viscosity: Quantity | None = _key("Dynamic viscosity. Default for a liquid: 1.002 cP.")
    compressibility: Quantity | None = _key("Liquid: the compressibility. Default: 4.6e-10 / Pa.")
    molar_mass: Quantity | None = _key("Gas: the molar mass.")
    specific_gravity: Quantity | None = _key(
        "Gas: its molar mass over air's. Without `viscosity` and `table`, correlations for natural gas then give both."
    )
    standard_density: Quantity | None = _key("Liquid, or a PVT table: the density at which volumes count.")
    temperature: Quantity | None = _key("Gas: the reservoir temperature.")
    standard_temperature: Quantity | None = _key("Gas: the temperature of standard volumes. Default: 288.71 K.")
    table: GasTable | None = _key("Gas: a PVT table of Z and viscosity. Without it the gas is ideal.")
    gravity: Gravity = _key("`true` for 9.80665 m/s^2 down the last axis, or an acceleration.", False)


_FROM: dict[str, Any] = {"from": (Place | None, _key("A result folder on the same mesh, whose last state is taken."))}
_StateOrEarlier: Any = create_model("StateOrEarlier", __base__=State, **_FROM)  # `from` is a keyword of Python


class Initial(_StateOrEarlier):
    """The state at time 0; in a steady case, the first guess."""

    one_of = (("density", "pressure", "head", "from"),)
    rivals: ClassVar = {"from": ("datum",)}

    density: VaryingByCell | None = _key("The density, in a scaled case.")
    pressure: VaryingByCell | None = _key("The absolute pressure, in a physical case.")
    head: VaryingByCell | None = _key(State.model_fields["head"].description or "")
    datum: Quantity | None = _key("With gravity: the elevation at which `pressure` holds. The rest is hydrostatic.")


class Source(Section):
    """Fluid added throughout the domain."""

    rate: VaryingByCell = _key("Mass, or volume at the reference density, per bulk volume and time.", ...)


class Boundary(State):
    """A Dirichlet, Neumann or Robin condition on part of the boundary. The rest is a no-flow boundary."""

    one_of = (("flux", "velocity", "density", "pressure", "head"),)
    rivals: ClassVar = {"resistance": ("flux", "velocity")}

    on: On = _key("The groups of facets.", ...)
    flux: Varying | None = _key("The outward mass flux, or a Darcy velocity at the reference density.")
    velocity: Varying | None = _key("The actual outward Darcy velocity, at the density that the fluid has there.")
    resistance: OverSpace | None = _key("To the given head or pressure, as in `[leakage]`. It may vary in space.")


class Well(State):
    """A well on a meshed boundary, at a point or along a path. Its rate or bottom-hole pressure may vary in time."""

    one_of = (
        ("on", "at", "path", "cells", "connections"),
        ("rate", "density", "pressure", "head", "wellhead_pressure", "periods"),
    )
    rivals: ClassVar = {
        "pressure_limit": ("density", "pressure", "head", "head_limit"),
        "head_limit": ("density", "pressure", "head"),
        "periods": (
            "pressure_limit",
            "head_limit",
            "wellhead_limit",
            "lift_table",
            "group",
            "guide_rate",
            "efficiency",
        ),
        "wellhead_limit": ("wellhead_pressure",),
    }

    name: Name = _key("The name in results.", ...)
    on: On | None = _key("The groups of facets that form the well's face.")
    at: Axes[Quantity] | None = _key("The position of a point well.")
    path: Trajectory | None = _key("Points along a well in a 3D mesh, with z up, or its survey table.")
    open: Some[Pair[Quantity]] | None = _key("The open intervals of `path`, in measured depth. Default: all of it.")
    cells: Some[Annotated[list[Count], Field(min_length=3, max_length=4)]] | None = _key(
        "The cells that a well is open in, each `[i, j, k]` or `[i, j, k1, k2]`, from 1 and with the top layer first."
    )
    direction: Literal["i", "j", "k"] | None = _key("How it runs through `cells`. Default: the index that varies most.")
    radius: Quantity | None = _key("The well's radius. A meshed well needs it only for a skin in 3D.")
    datum: Quantity | None = _key("With gravity, the elevation at which its pressure holds. Default: its top.")
    skin: Quantity = _key("The skin factor.", 0)
    rate: Varying | None = _key("Mass, or volume at the reference density, per time. Positive produces.")
    pressure_limit: Varying | None = _key("The lowest pressure while it produces, or the highest while it injects.")
    head_limit: Varying | None = _key("The same as a head: the lowest level that it may be pumped to.")
    storage: Quantity = _key("Wellbore storage, as volume per pressure.", 0)
    connections: Some[Connection] | None = _key("The cells that it is open in, each with its own keys.")
    d_factor: Quantity | None = _key(
        "The measured skin for each unit of its rate at the surface, in place of the law's."
    )
    inflow: Literal["pseudo-pressure", "cell-mobility"] = _key(
        "What drives a connection: the pseudo-pressure or, as in Eclipse, the pressure times the cell's mobility.",
        "pseudo-pressure",
    )
    crossflow: bool = _key("Whether fluid may pass through the well from one cell to another.", True)
    wellhead_pressure: Varying | None = _key("A producer's pressure at the wellhead (THP), by its `lift_table`.")
    wellhead_limit: Varying | None = _key("As `pressure_limit`, at the wellhead.")
    lift_table: Name | None = _key("The name of a `[[lift_table]]`.")
    group: Name | None = _key("The name of a `[[group]]`.")
    guide_rate: Quantity | None = _key("Its weight in a group's target. Default: what its limits of pressure allow.")
    efficiency: Annotated[float, Field(gt=0, le=1)] | None = _key("The share of the time for which it flows.")
    periods: Some[WellPeriod] | None = _key("In place of the keys of its control, if those change together.")


class Exchange(Section):
    """A plugin's term, through which fluid leaves or enters. Its other keys are the plugin's parameters."""

    model_config = ConfigDict(extra="allow")

    kind: Name = _key("A registered exchange.", ...)
    name: Name = _key("The name of its row in the budget.", ...)
    on: On = _key("The groups of facets or of cells.", ...)


class Probe(Section):
    """An observation point, whose pressure is recorded at each step."""

    name: Name = _key("The name in results.", ...)
    at: Axes[Quantity] = _key("The position; on a radial mesh, the radius alone.", ...)


_STARTS: dict[str, Any] = {"from": (Some[Axes[Quantity]] | None, _key("The points at which they start."))}
_Starts: Any = create_model("Starts", __base__=Section, **_STARTS)


class Particles(_Starts):
    """Particles that move with the pore velocity, from some points or from a well."""

    one_of = (("from", "well"),)
    rivals: ClassVar = {"from": ("count",)}

    name: Name = _key("The name in results.", ...)
    well: Name | None = _key("The well that they start from. Each stands for an equal share of its rate.")
    count: Annotated[int, Field(ge=1, le=1_000_000)] | None = _key("How many start from `well`. Default: 100.")
    direction: Literal["forward", "backward"] | None = _key("Default: forward, or from a well, away from it.")
    duration: Quantity | None = _key("How long they are followed. Default: until they leave, or the run ends.")


class Monitor(Section):
    """Sees each step's readings, and may end the run. Its other keys are the monitor's parameters."""

    model_config = ConfigDict(extra="allow")

    name: Name = _key("A registered monitor.", ...)


class Discretization(Section):
    """The numerical method in space."""

    method: Literal["continuous-galerkin", "raviart-thomas", "two-point"] | None = _key(
        "The last two conserve mass in each cell. Default: continuous, unless the case needs another."
    )
    mobility: Literal["mean", "upstream"] = _key(
        "Between cells of the two-point method: its mean, by the pseudo-pressure, or as in Eclipse that upstream.",
        "mean",
    )
    degree: Annotated[int, Field(ge=1, le=3)] = _key("The polynomial degree, from 1 to 3.", 1)
    momentum: Literal["discontinuous", "continuous", "raviart-thomas"] = _key(
        "The continuous method's space for the mass flux. `raviart-thomas` chooses that method.", "discontinuous"
    )


class Time(Section):
    """The time span and its steps."""

    one_of = (("steps", "step", "tolerance", "periods", "steady"),)
    rivals: ClassVar = {
        "steady": ("end",),
        "max_step": ("steps", "step", "periods", "steady"),
        "min_step": ("steps", "step", "periods", "steady"),
    }

    end: Quantity | None = _key("The end time. The run starts at 0.")
    steps: Count | None = _key("The number of uniform steps.")
    step: Quantity | None = _key("The length of uniform steps.")
    tolerance: Fraction | None = _key("The error allowed in each adaptive step, relative to the solution's change.")
    periods: Some[Period] | None = _key("Spans of time with their own steps, each steady or not. `end` may cut them.")
    max_step: Quantity | None = _key("The longest adaptive step.")
    min_step: Quantity | None = _key("No adaptive step is made shorter than this for its accuracy.")
    start: Moment | None = _key("The date and time that is time 0, for dated tables and for the report.")
    scheme: Literal["backward-euler", "bdf2"] = _key("The time scheme.", "backward-euler")
    steady: bool = _key("Solve for the steady state.", False)


class Solver(Section):
    """The nonlinear and linear solvers."""

    tolerance: Fraction | None = _key("The relative tolerance of Newton's method.")
    options: dict[str, Option] = _key('PETSc options, such as `ksp_type = "gmres"`.', {})


class Output(Section):
    """What is written, and when."""

    writers: list[str] = _key("Registered writers. With none, only the summary and history are written.", ["xdmf"])
    every: Every | None = _key("How often fields are written: an integer counts steps; a float or quantity is a time.")
    times: list[Quantity] = _key("Times at which fields are written. Those past the end are ignored.", [])
    units: dict[str, str] = _key(
        "Units to show results in, by kind: pressure, head, time, rate, length, velocity, density, mass.", {}
    )
    norms: bool = _key("Add each step's norms and energy to the history, and its errors if they are known.", False)
    budgets: On = _key("Groups of cells that get a budget of their own.", [])


class Checkpoint(Section):
    """Saving the state for a restart."""

    every: Every = _key('An integer counts steps; a quantity such as `"10 min"` is wall time.', ...)


class Data(Section):
    """A measured series."""

    file: Name | None = _key("A table of times and values. Default: the well's `observed_pressure`, as in WCONHIST.")
    of: Name = _key("The well or probe that was measured; for a rate, a well, boundary or term.", ...)
    quantity: Literal["pressure", "drawdown", "head", "density", "rate"] = _key(
        "What was measured. Drawdown is the fall since time 0. A head may be absolute or a change.", "pressure"
    )
    units: Pair[str] | None = _key("The units of time and value. Default: the header's, or SI; a drawdown needs one.")
    columns: Pair[Column] | None = _key("Which two columns, if the header does not tell.")
    baseline: Quantity | None = _key('The reading at rest or `"first"`, to subtract; `"none"` for absolute heads.')
    start: Moment | None = _key("The date and time that is time 0. Default: a dated schedule's, or the first row's.")
    date_order: DateOrder | None = _key("The order of day, month and year in a date like 05/06/24.")
    after: Quantity | None = _key("Leave out rows before this time.")
    before: Quantity | None = _key("Leave out rows after this time.")
    weight: Positive = _key("The factor on this series' residuals.", 1.0)
    noise: Quantity | None = _key("The standard deviation of a reading. Give it for all series or for none.")


class FitField(Section):
    """A property of the cells to estimate. Its logarithm has a Gaussian prior about the case's own values."""

    key: Name = _key("The property's dotted key, such as `medium.conductivity`.", ...)
    spread: Positive = _key("The prior's standard deviation of its natural logarithm.", ...)
    correlation_length: Lengths = _key("Over which the prior's correlation falls to 1/e; or one for each axis.", ...)
    iterations: Count = _key("The most that the search takes before it has to be restarted.", 200)


class Fit(Section):
    """What `forchpetsc fit` calibrates."""

    parameters: Some[Name] | None = _key("Dotted keys of scalar parameters. The case's values are the first guess.")
    field: FitField | None = None
    bounds: dict[str, Pair[Bound]] = _key("`[lowest, highest]` by parameter key.", {})
    loss: Literal["linear", "soft_l1", "huber", "cauchy", "arctan"] = _key("The loss function.", "linear")
    loss_scale: Quantity | None = _key(
        "The residual at which a robust loss sets in, in the first series' kind of unit."
    )
    data: Some[Data] = _key("The measurements.", ...)

    _join_keys = field_validator("bounds", mode="before")(_flattened)


class CaseFile(Section):
    """A forchpetsc case."""

    rivals: ClassVar = {"problem": ("fluid", "initial", "source")}

    format: Annotated[int, Field(ge=1, le=FORMAT)] = _key("The version of the file format.", FORMAT)
    model: Model | None = None
    mesh: Mesh
    law: Law
    problem: Problem | None = None
    aquifer: Aquifer | None = None
    medium: Medium | None = None
    region: list[Region] = Field([])
    fracture: list[Fracture] = Field([])
    fault: list[Fault] = Field([])
    fluid: Fluid | None = None
    initial: Initial | None = None
    source: Source | None = None
    leakage: Leakage | None = None
    boundary: list[Boundary] = Field([])
    well: list[Well] = Field([])
    group: list[Group] = Field([])
    lift_table: list[LiftTable] = Field([])
    well_table: list[WellTable] = Field([])
    recharge: list[Recharge] = Field([])
    evapotranspiration: list[Evapotranspiration] = Field([])
    river: list[River] = Field([])
    drain: list[Drain] = Field([])
    layers: Layers | None = None
    cell_list: list[CellList] = Field([])
    exchange: list[Exchange] = Field([])
    probe: list[Probe] = Field([])
    particles: list[Particles] = Field([])
    monitor: list[Monitor] = Field([])
    discretization: Discretization = Field(default_factory=Discretization)
    time: Time
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)
    checkpoint: Checkpoint | None = None
    fit: Fit | None = None
