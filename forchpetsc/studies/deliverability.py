"""A well's inflow curve, the back-pressure equation that fits it, its absolute open flow and its D-factor."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Well
from ..errors import InputError
from ..job.start import CaseSource, Plugins, Settings, blamed_on, started
from ..job.summary import summarize
from ..parallel import Comm
from ..physics.fluids import GAS_CONSTANT, Fluid, IdealGas
from ..viewing.deliverability import plot_inflow_curve, wdfac_lines
from ..viewing.display import Display
from ..wells.laws import has_darcy_range
from .inflow_curve import InflowCurve
from .study import Study
from .tables import Column, Table

_ATMOSPHERE = 101325.0  # Pa
_SHARES = (0.001, *np.arange(1, 11) / 10)  # of the highest rate; the first gives Darcy's slope
_NO_INERTIA = 1e-5  # of the viscous loss; less is the solver's error
_POOR_FIT = 0.03  # of a drawdown


def deliverability(
    case: CaseSource,
    well: str,
    output: str | Path | None = None,
    *,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, Any]:
    """Solve for a well's steady pressure at rates up to its open flow, and return the summary with `deliverability`.

    Boundaries, sources and other wells keep their conditions of time 0. A closed reservoir is taken at pseudo-steady
    state, with the mass that it starts with. The summary's other keys describe the highest rate. Collective.
    """
    with (
        started(case, settings, plugins, comm) as (case, comm),
        Study(case, comm, output, overwrite, progress) as study,
    ):
        with blamed_on(case), study.timed("setup"):
            curve = study.hold(InflowCurve(case, comm, well))
        with blamed_on(case), study.timed("solve"):
            curve.shut_in()
            lowest = float(case.fluid.potential(_ATMOSPHERE if case.fluid.physical else 0.0))
            flows_freely = curve.static > lowest
            highest = (
                curve.rate_for(curve.static - lowest) if flows_freely else _own_rate(curve, case.wells[curve.index])
            )
            rates, drops = highest * np.array(_SHARES), np.zeros(len(_SHARES))
            for index, rate in enumerate(rates.tolist()):
                drops[index] = curve.drop_at(rate)
                study.show((index + 1) / len(rates), f"rate {index + 1} of {len(rates)}")
            curve.check()
        found = {"well": well, "open_flow": highest if flows_freely else None, **_findings(curve, rates, drops)}
        if not flows_freely:
            found["darcy_open_flow"] = None
        if found["misfit"] > _POOR_FIT:
            study.notices.append(
                f"The back-pressure equation misses the inflow curve by up to {found['misfit']:.1%} of the drawdown, "
                "so no one D-factor holds at all rates. Use the table, or a run's non_darcy_skin at the well's rate."
            )
        display = Display(case.document, summarize(curve))
        if case.fluid.physical and found["d_factor"] is not None:
            found["wdfac"] = wdfac_lines(well, found["d_factor"], case.fluid.reference_density, display)
        with study.solving(dict):
            columns = [Column(key, key, key.replace("_", " "), values) for key, values in found["curve"].items()]
            study.store(
                "deliverability", [Table("Inflow curve, in SI", columns)], partial(plot_inflow_curve, found, display)
            )
        return study.conclude(curve, {"deliverability": found})


def _own_rate(curve: InflowCurve, well: Well) -> float:
    """Where the pressures count from one atmosphere, as heads do, the curve ends at the well's own highest rate."""
    rates = [abs(piece) for piece in well.value.pieces if isinstance(piece, float) and well.kind == "rate"]
    if not any(rates):
        raise InputError(
            f"{well.key}: its pressure at rest is not above one atmosphere, so it has no open flow. Raise the case's "
            "pressures to absolute ones, or give the well the rate at which the curve should end."
        )
    curve.notices.note(
        f"The well {well.name!r} stands below one atmosphere, so the curve ends at its own highest rate."
    )
    return max(rates)


def _findings(curve: InflowCurve, rates: Array, drops: Array) -> dict[str, Any]:
    fluid, laws = curve.case.fluid, [each.conductance.law for each in curve.operator.flow.flux_laws]
    has_darcy = not curve.comm.allreduce(not all(map(has_darcy_range, laws)))
    viscous, inertial = _two_terms(rates, drops, has_darcy)
    wellbore = curve.operator.wells[curve.index].wellbore  # a skin, unlike inertia, takes the permeability's factor
    d_factor = _two_terms(rates, wellbore.nominal(curve.static, drops), has_darcy)[1] / wellbore.unit_loss
    states = fluid.state(curve.static - np.append(0.0, drops[1:]))
    variable, measured = _measured(fluid, curve.static, drops)
    a, b = _two_terms(rates, measured, has_darcy)
    exponent, logarithm = np.polyfit(np.log(measured[1:]), np.log(rates[1:]), 1)
    name = "pressure" if fluid.physical else "density"
    return {
        "regime": "pseudo-steady" if curve.is_closed else "steady",
        f"static_{name}": float(states[0]),
        "d_factor": d_factor if np.isfinite(d_factor) else None,
        "darcy_open_flow": drops[-1] / viscous if has_darcy else None,
        "back_pressure": {"variable": variable, "a": a, "b": b if inertial else 0.0},
        "power_law": {"c": float(np.exp(logarithm)), "n": float(exponent)},
        "misfit": float(np.abs((viscous + inertial * rates) * rates / drops - 1)[1:].max()),
        "curve": {
            "mass_rate": [0.0, *rates[1:].tolist()],
            name: states.tolist(),
            **({"darcy_mass_rate": [0.0, *(drops[1:] / viscous).tolist()]} if has_darcy else {}),
        },
    }


def _two_terms(rates: Array, drops: Array, has_darcy: bool) -> tuple[float, float]:
    """a and b of drop = a q + b q^2, by least squares on drop/q. Darcy's a is fixed by the first, creeping rate."""
    ratios = drops / rates
    if not has_darcy:
        b, a = np.polyfit(rates[1:], ratios[1:], 1)
        return float(a), float(b)
    b = (ratios - ratios[0]) @ (rates - rates[0]) / ((rates - rates[0]) ** 2).sum()
    b *= abs(b) * rates[-1] > _NO_INERTIA * ratios[0]
    return float(ratios[0] - b * rates[0]), float(b) + 0.0


def _measured(fluid: Fluid, static: float, drops: Array) -> tuple[str, Array]:
    """The variable that the field writes the back-pressure equation in, and its drops."""
    if fluid.vacuum is None:
        return "pressure" if fluid.physical else "density", fluid.state(static) - fluid.state(static - drops)
    if type(fluid) is IdealGas:
        return "pressure_squared", fluid.state(static) ** 2 - fluid.state(static - drops) ** 2
    lightness = float(fluid.density(fluid.potential(_ATMOSPHERE))) / _ATMOSPHERE  # M / (R T), where Z is 1
    if isinstance(fluid, IdealGas):
        lightness = fluid.molar_mass / (GAS_CONSTANT * fluid.temperature)
    return "pseudo_pressure", 2 * drops / (lightness * fluid.viscosity)
