"""The budget by term, plugins' terms, wells' controls, and the rates where held boundaries meet."""

import numpy as np
import pytest
from methods import by
from test_operator import jacobian_error

import forchpetsc
from forchpetsc import Exchange, InputError, Parameter, SolverError, run, sensitivity
from forchpetsc.testing import check_exchange
from forchpetsc.wells import controls

pytestmark = pytest.mark.parallel
METHODS = ["continuous-galerkin", "raviart-thomas", "two-point"]
CONDUCTANCE = 1000 * 1e-12 / (1e-3 * 10)  # of the block, as a mass flux for each Pa
BLOCK = {
    "mesh": {"box": [8, 3], "size": [10, 2], "cell": "quadrilateral", "regions": {"all": "x > -1"}},
    "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 0},
    "medium": {"porosity": 0.2, "permeability": 1e-12, "compressibility": 1e-7},
    "law": {"name": "darcy"},
    "initial": {"pressure": 2e5},
    "boundary": [{"on": "xmin", "pressure": 2e5}],
    "time": {"steady": True},
}


class Orifice(Exchange):
    name = "orifice"
    size = Parameter("the flux at an excess of 1 bar", unit="kg/m^2/s", positive=True)
    power = Parameter("of the excess", default=1)

    def flux(self, pressure, x, t):
        excess = pressure / 1e5 - 1
        return self.size * np.sign(excess) * np.abs(excess) ** self.power


class Faulty(Exchange):
    name = "faulty"
    raises = Parameter("whether it raises", default=0)

    def flux(self, pressure, x, t):
        if self.raises and (x[1] > 1.5).any():
            raise KeyError("no such valve")
        return np.where(x[1] > 1.5, np.nan, 0.0)


def with_orifice(**keys):
    return BLOCK | {"exchange": [{"kind": "orifice", "name": "hole", "on": "xmax", "size": 1e5 * CONDUCTANCE, **keys}]}


@pytest.mark.parametrize("discretization", [*({"method": each} for each in METHODS), {"degree": 2}], ids=str)
def test_a_plugins_term_meets_its_closed_form_and_has_derivatives(discretization):
    """With the excess e in bar, e^2 = 1 - e."""
    case = with_orifice(power=2) | {"discretization": discretization}
    summary = sensitivity(case, "exchange.hole.size", plugins=[Orifice]).summary
    excess, size = (5**0.5 - 1) / 2, 1e5 * CONDUCTANCE
    assert summary["budget"]["hole"] == pytest.approx({"in": 0, "out": 2 * size * excess**2}, rel=1e-7)
    assert summary["budget"]["xmin"]["in"] == pytest.approx(summary["budget"]["hole"]["out"], rel=1e-7)
    slopes = summary["sensitivities"]["exchange.hole.size"]
    assert slopes["budget"]["hole"]["out"] == pytest.approx(2 * excess**2 / (1 + 2 * excess), rel=1e-5)
    assert slopes["boundaries"]["xmin"]["mass_rate"] == pytest.approx(-slopes["budget"]["hole"]["out"], rel=1e-5)


@pytest.mark.parametrize("name", METHODS)
def test_a_plugins_term_on_cells_decays_as_a_fin_does(name):
    """The excess falls as cosh((10 - x) / 5)."""
    settings = {"mesh.box": [80, 1], "discretization.method": name}
    summary = run(
        with_orifice(on="all", size=1e5 * CONDUCTANCE * 10 / 25), settings=settings, plugins=[Orifice]
    ).summary
    assert summary["budget"]["hole"]["out"] == pytest.approx(2 * 1e5 * CONDUCTANCE * 2 * np.tanh(2), rel=5e-4)


@pytest.mark.parametrize("degree", [1, 2])
def test_a_plugins_term_has_an_exact_jacobian_in_a_gas(degree, comm):
    gas = {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-5}
    settings = {"fluid": gas, "time": {"end": 1, "steps": 1}, "discretization.degree": degree}
    settings |= {"initial.pressure": "2e5 + 1e4 * x"}
    case = with_orifice(on="all", size="1e-3 * (1 + x)", power=2)
    assert jacobian_error(forchpetsc.load_case(case, settings, forchpetsc.load_plugins([Orifice])), comm) < 1e-6


@pytest.mark.parametrize("raises, words", [(0, "flux of nan"), (1, "no such valve")])
def test_a_term_that_fails_on_one_rank_stops_all_and_is_named(raises, words):
    case = BLOCK | {"exchange": [{"kind": "faulty", "name": "valve", "on": "xmax", "raises": raises}]}
    with pytest.raises(SolverError, match=f"exchange.valve: the plugin 'faulty'.*{words}"):
        run(case, plugins=[Faulty])


def test_an_unknown_parameter_or_group_is_refused():
    for keys, words in (({"sise": 1}, "Did you mean 'size'"), ({"on": "top"}, "exchange.hole.on")):
        with pytest.raises(InputError, match=words):
            run(with_orifice(**keys), plugins=[Orifice])


def test_the_conformance_check_finds_a_wrong_slope_and_a_flux_that_is_not_local():
    class WrongSlope(Orifice):
        def slope(self, pressure, x, t):
            return 1.0

    class Mean(Orifice):
        def flux(self, pressure, x, t):
            return pressure - pressure.max() / len(pressure)

    check_exchange(Orifice(size=2, power=2))
    for kind, words in ((WrongSlope, "has a slope of 1"), (Mean, "depends on other points")):
        with pytest.raises(AssertionError, match=words):
            check_exchange(kind(size=2))


@pytest.mark.parametrize("name", METHODS)
def test_the_budgets_rows_balance_in_each_step_and_after_a_restart(name, folder):
    case = with_orifice() | {"source": {"rate": 1e-4}, "time": {"end": 3000, "steps": 3}, "checkpoint": {"every": 3}}
    case["well"] = [{"name": "xmin", "at": [4.1, 1.1], "radius": 0.01, "rate": 0.01}]  # a boundary's name too
    options = {"settings": {"discretization.method": name}, "plugins": [Orifice]}
    result = run(case, folder, **options)
    rows = result.summary["budget"]
    assert set(rows) == {"xmin", "xmin (boundaries)", "hole", "source", "storage"}
    assert (rows["source"]["in"], rows["xmin"]["out"]) == pytest.approx((2e-3, 0.01))
    inward, outward = (sum(result.history[f"budget/{row}/{way}"][1:] for row in rows) for way in ("in", "out"))
    assert inward == pytest.approx(outward, rel=1e-7)
    again = run(case, folder, restart=True, **options).summary["budget"]
    assert again["storage"] == pytest.approx(rows["storage"], rel=1e-6, abs=1e-12)


def test_a_controls_equation_gives_the_rate_as_an_unknown(monkeypatch):
    """A choke passes q = sqrt(p - 1 bar) / 1e4, and the block gives 2 CONDUCTANCE (2 bar - p)."""

    class Choke(controls.Control):
        def equation(self, potential, rate, t):
            return 1e8 * rate * abs(rate) + rate - (potential / 1000 + 101325 - 1e5), -1 / 1000, 2e8 * abs(rate) + 1

    monkeypatch.setattr("forchpetsc.wells.term.controls_of", lambda *_: controls.Controls([Choke()], []))
    summary = run(BLOCK | {"well": [{"name": "W", "on": "xmax", "rate": 0}]}).summary
    wanted = np.roots([1e8, 1 + 0.5 / CONDUCTANCE, -1e5]).max()
    assert summary["wells"]["W"]["mass_rate"] == pytest.approx(wanted, rel=1e-7)


@pytest.mark.parametrize("cell, degree", [("triangle", 1), ("quadrilateral", 2), ("tetrahedron", 1)])
def test_held_boundaries_that_meet_share_the_rate_at_their_corner(cell, degree):
    mesh = {"box": [3, 3, 2][: 2 + (cell == "tetrahedron")], "cell": cell}
    sides = [{"on": ["xmin", "xmax", "ymin", "ymax"], "pressure": "5e5 - 1e5 * x - 3e4 * y"}]
    case = BLOCK | {"mesh": mesh, "boundary": sides, "discretization": {"degree": degree}}
    summary = sensitivity(case, "medium.permeability").summary
    wanted = {"xmin": -0.1, "xmax": 0.1, "ymin": -0.03, "ymax": 0.03}
    assert {name: each["mass_rate"] for name, each in summary["boundaries"].items()} == pytest.approx(wanted, rel=1e-7)
    slope = summary["sensitivities"]["medium.permeability"]["boundaries"]["xmax"]["mass_rate"]
    assert slope == pytest.approx(0.1 / 1e-12, rel=1e-5)


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 10, "steps": 2}])
def test_a_fluid_at_rest_has_no_imbalance(time, method):
    """The held pressures are hydrostatic, but for rounding."""
    held = "2e5 + 9806.65 * (2 - y)"
    settings = {"fluid.gravity": True, "initial.pressure": held, "boundary.0.pressure": held, "time": time}
    assert run(by(method, BLOCK), settings=settings).summary["mass"]["imbalance"] < 1e-6
