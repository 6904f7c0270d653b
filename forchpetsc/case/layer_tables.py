"""The tables of a layered aquifer as MODFLOW models it: `[layers]`, `[[cell_list]]` and `time.periods`."""

from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator

from .forms import CellProperty, Count, InMemory, Name, On, Pair, Quantity, Section, Some, either

_ByEntry: Any = either("a quantity, or a list with one for each cell", float=float, text=str, list=list[Quantity])
_Cell: Any = either("a cell's number, or two for a barrier", int=Count, list=Pair[Count])


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


class Period(Section):
    """A span of time and its steps."""

    length: Quantity = _key("Its duration.", ...)
    steps: Count = _key("The number of its steps.", 1)
    growth: Annotated[float, Field(gt=0)] = _key("The length of each step over that of the one before.", 1.0)
    steady: bool = _key("Solve each step for the steady state, without storage.", False)


class Layers(Section):
    """Cells that each hold their own water table, as in MODFLOW 6. Its values are cell properties."""

    top: CellProperty = _key("The elevation of each cell's top.", ...)
    bottom: CellProperty = _key("That of its bottom.", ...)
    convertible: CellProperty = _key("Where it is not 0, only the wet part of a cell conducts (ICELLTYPE).", 1)
    yielding: CellProperty | None = _key("Where it is not 0, `specific_yield` acts (ICONVERT). Default: `convertible`.")
    formulation: Literal["newton", "standard"] = _key(
        "`newton` takes the wet share upstream. `standard` averages it, and takes dry cells out.", "newton"
    )
    averaging: Literal["harmonic", "logarithmic", "amt-lmk", "amt-hmk"] = _key(
        "The mean of two cells' transmissivities.", "harmonic"
    )
    fixed_saturation: CellProperty | None = _key("Where it is not 0, the wet share for conduction (THICKSTRT).")
    vertical: Literal["constant", "variable", "dewatered"] = _key(
        "Standard: whether the wet shares change a vertical conductance (VARIABLECV).", "constant"
    )
    perched: bool = _key("Standard: flow into a partly wet cell below is driven by the bottom above it.", False)
    rewetting: CellProperty | None = _key(
        "Standard: how far a neighbour's head must be over a dry cell's bottom to wet it. If negative, only the cell "
        "below counts; if 0, none (WETDRY)."
    )
    compresses_when_full: bool = _key("`specific_storage` acts only in full cells (SS_CONFINED_ONLY).", False)
    staggered: On | None = _key("The groups of connections that flow only where their cells overlap (IHC = 2).")


class ListedCells(Section):
    """The cells of a list from some time on. Each value is one for all, or a list with one for each cell."""

    start: Quantity = _key("The time from which it holds.", 0)
    cells: list[_Cell] = _key("Places in the mesh's file, from 1, which are MODFLOW's node numbers.", ...)
    head: _ByEntry | None = _key("For `head` and `general-head`.")
    rate: _ByEntry | None = _key("For `well`, a volume per time that is produced; else a length per time.")
    conductance: _ByEntry | None = _key("For `general-head`, `river` and `drain`: an area per time.")
    stage: _ByEntry | None = _key("For `river`.")
    bottom: _ByEntry | None = _key("For `river`: of its bed.")
    elevation: _ByEntry | None = _key("For `drain`.")
    surface: _ByEntry | None = _key("For `evapotranspiration`: the head above which it has its full rate.")
    depth: _ByEntry | None = _key("The extinction depth, or that over which a drain's conductance grows.")
    reduction: _ByEntry | None = _key("For `well`: the height of water in its cell under which its rate is reduced.")
    leakance: _ByEntry | None = _key("For `barrier`: its conductivity over its width.")


_Periods = Annotated[
    Some[ListedCells], WrapValidator(lambda given, as_list: given if isinstance(given, InMemory) else as_list(given))
]


class CellList(Section):
    """Boundary conditions in listed cells of `[layers]`, which may change by period."""

    name: Name = _key("The name of its row in the budget.", ...)
    kind: Literal["head", "well", "general-head", "river", "drain", "recharge", "evapotranspiration", "barrier"] = _key(
        "MODFLOW's CHD, WEL, GHB, RIV, DRN, RCH, EVT or HFB.", ...
    )
    periods: _Periods = _key("Its cells and their values, in order of time.", ...)
    multiplier: Quantity = _key("On each conductance, rate or leakance. It can be fitted.", 1)
    fixed_cell: bool = _key("Recharge and evapotranspiration do not pass through a dry cell to the one below.", False)
    radius: Quantity | None = _key("For `well`: gives the head in each bore, after the loss between it and its cell.")
    skin: Quantity = _key("The skin factor of those bores.", 0)
