import tomllib
from pathlib import Path

import numpy as np
import pytest

from forchpetsc import InputError, Law, Parameter, fit_laws, load_plugins, run, write_report
from forchpetsc.inverse.law_fits import rank_laws
from forchpetsc.physics.fluids import GAS_CONSTANT, IdealGas, Liquid, RealGas
from forchpetsc.registry import Entry, Registry

WATER = Liquid(1000.0, 1e5, 1e-3, 0.0)
LENGTH, AREA = 0.1, 5e-4
FLUX = np.geomspace(0.5, 200, 12)
SHIPPED = load_plugins()


class Saturating(Law):
    """Declares no bound for one parameter, and a default for another."""

    name = "saturating"
    gain = Parameter("the extra resistance at high rates")
    onset = Parameter("the flux at which it sets in", default=1e-3, positive=True)

    def g(self, s):
        return self.viscosity / self.permeability + self.gain * s**2 / (s**2 + self.onset**2)


def only(*laws):
    classes = [SHIPPED.law(law) if isinstance(law, str) else law for law in laws]
    return Registry([Entry("law", cls.name, cls, "test") for cls in classes])


def fit(drops, registry, rates=FLUX * AREA, **changes):
    rig = {"length": LENGTH, "area": AREA, "fluid": WATER, "outlet_pressure": 1e5, "porosity": 0.35}
    return rank_laws(rates, drops, registry=registry, **(rig | changes))


def water_drops(g):
    return LENGTH * FLUX * g / 1000


@pytest.mark.slow
def test_every_law_is_fitted_and_the_true_one_ranks_first():
    drops = water_drops(1e-3 / 2e-12 + 3e7 * FLUX)
    fits = fit(drops, None)
    assert {"darcy", "ergun", "izbash", "polynomial", "barree-conway"} < {each.name for each in fits if each.law}
    assert [each.aicc for each in fits] == sorted(each.aicc for each in fits)
    assert fits[0].name == "forchheimer"
    assert fits[0].values == pytest.approx({"medium.permeability": 2e-12, "law.beta": 3e7}, rel=1e-7, abs=0)
    for each in fits:
        tables = tomllib.loads(each.toml())
        pasted = SHIPPED.law(tables["law"].pop("name"))(viscosity=1e-3, **tables["law"], **tables["medium"])
        assert water_drops(pasted.g(FLUX)) == pytest.approx(each.pressure_drops, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "truth"),
    [
        ("barree-conway", {"permeability": 1e-10, "minimum_permeability_ratio": 0.1, "transition": 8e3}),
        ("ergun", {"grain_diameter": 8e-4}),
        ("izbash", {"coefficient": 4e8, "exponent": 1.6}),
        (Saturating, {"permeability": 3e-13, "gain": 7e9, "onset": 20.0}),
        (Saturating, {"permeability": 3e-13, "gain": -1e9, "onset": 20.0}),
    ],
)
def test_parameters_are_found_without_a_starting_value(law, truth):
    registry = only(law)
    (found,) = fit(water_drops(registry.entries[0].cls(viscosity=1e-3, porosity=0.35, **truth).g(FLUX)), registry)
    assert {key.split(".")[1]: value for key, value in found.values.items()} == pytest.approx(truth, rel=1e-6, abs=0)


def test_a_gas_follows_the_squared_pressure_law():
    outlet = np.linspace(1e5, 3e5, FLUX.size)
    squares = 2 * GAS_CONSTANT * 300 / 0.028 * LENGTH * FLUX * (1.8e-5 / 1e-13 + 2e8 * FLUX)
    drops = np.sqrt(outlet**2 + squares) - outlet
    (found,) = fit(drops, only("forchheimer"), fluid=IdealGas(0.028, 300, 1.8e-5), outlet_pressure=outlet)
    assert found.values == pytest.approx({"medium.permeability": 1e-13, "law.beta": 2e8}, rel=1e-7, abs=0)


def test_a_viscosity_that_varies_leaves_the_inertial_term_alone():
    from scipy.integrate import solve_ivp

    rows = np.linspace(1e5, 4e7, 9)
    gas = RealGas(0.016, 350, rows, np.ones(9), 1e-5 / (1 - 1.5e-8 * rows))

    def upstream(_, p):
        return (1e-5 / (1 - 1.5e-8 * p) / 1e-12 + 4e5 * FLUX) * FLUX * GAS_CONSTANT * 350 / (0.016 * p)

    drops = solve_ivp(upstream, (0, LENGTH), np.full(FLUX.size, 1e6), rtol=1e-11).y[:, -1] - 1e6
    (found,) = fit(drops, only("forchheimer"), fluid=gas, outlet_pressure=1e6)
    assert found.values == pytest.approx({"medium.permeability": 1e-12, "law.beta": 4e5}, rel=1e-7, abs=0)


def test_standard_errors_agree_with_scipy():
    from scipy.optimize import curve_fit

    def log_drops(flux, k, beta):
        squares = 2 * GAS_CONSTANT * 300 / 0.028 * LENGTH * flux * (1.8e-5 / (k * 1e-11) + beta * 1e5 * flux)
        return np.log(np.sqrt(1e10 + squares) - 1e5)

    measured = log_drops(FLUX, 1, 2) + 0.02 * np.random.default_rng(1).standard_normal(FLUX.size)
    values, covariance = curve_fit(log_drops, FLUX, measured, p0=[1, 2])
    (found,) = fit(np.exp(measured), only("forchheimer"), fluid=IdealGas(0.028, 300, 1.8e-5))
    assert np.divide(list(found.values.values()), [1e-11, 1e5]) == pytest.approx(values, rel=1e-5)
    errors = np.divide(list(found.standard_errors.values()), [1e-11, 1e5])
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_data_without_inertia_choose_darcy_and_leave_beta_at_zero():
    drops = np.append(0.0, water_drops(1e9))
    darcy, forchheimer = fit(drops, only("forchheimer", "darcy"), rates=np.append(0.0, FLUX * AREA))
    assert darcy.name == "darcy"
    assert darcy.pressure_drops == pytest.approx(drops)
    assert forchheimer.values["law.beta"] == 0


def test_undetermined_and_failing_laws_say_so():
    class Redundant(Law):
        name = "redundant"
        factor = Parameter("does what the permeability does", positive=True)

        def g(self, s):
            return self.factor * self.viscosity / self.permeability

    class Broken(Law):
        name = "broken"

        def g(self, s):
            raise RuntimeError("no licence")

    redundant, broken, ergun = fit(water_drops(1e9 + FLUX), only(Redundant, Broken, "ergun"), porosity=None)
    assert set(redundant.standard_errors.values()) == {np.inf}
    assert "law.factor" in redundant.note
    assert broken.law is None and "no licence" in broken.note
    assert ergun.law is None and "porosity" in ergun.note
    assert tomllib.loads(broken.toml()) == {}


@pytest.mark.parametrize(
    ("rates", "drops", "changes", "words"),
    [
        ([1, 2, 3], [1, 2, 3], {}, "at least 4"),
        ([1, 1, 1, 1], [1, 2, 3, 4], {}, "two rates"),
        ([1, 2, 3, 4], [1, 2, 3], {}, "one length"),
        ([1, 2, 3, 4], [1, -2, 3, 4], {}, "row 2"),
        ([1, 2, np.nan, 4], [1, 2, 3, 4], {}, "row 3"),
        ([1, 2, 3, 4], [1, 2, 3, 4], {"area": 0.0}, "area"),
        ([1, 2, 3, 4], [1, 2, 3, 4], {"porosity": 35.0}, "porosity"),
    ],
)
def test_bad_data_are_refused(rates, drops, changes, words):
    with pytest.raises(InputError, match=words):
        fit(drops, SHIPPED, rates=rates, **changes)


RIG = {"length": "10 cm", "area": "5 cm^2", "laws": ["forchheimer"]}
TRUTH = {"medium.permeability": 2e-12, "law.beta": 3e7}


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Q (mL/min);head loss [cm]", {}),
        ("Q;head loss\nmL/min;cm", {}),
        ("Q (cc/min);head loss", {"units": ["mL/min", "cm"], "columns": ["q", 2]}),
        ("Q (ML/MIN);HEAD LOSS (CM)", {}),
    ],
)
def test_a_table_is_read_in_its_own_units(header, options, tmp_path):
    heads = water_drops(1e-3 / 2e-12 + 3e7 * FLUX) / (1000 * 9.80665) * 100
    rows = [f"{rate};{head}".replace(".", ",") for rate, head in zip(FLUX * AREA * 6e4, heads, strict=True)]
    (tmp_path / "rig.csv").write_text("\n".join([header, *rows]))
    water = {"density": "1 g/cm^3", "viscosity": "1 cP", "compressibility": 0}
    (found,) = fit_laws(tmp_path / "rig.csv", fluid=water, **RIG, **options)
    assert found.values == pytest.approx(TRUTH, rel=1e-7, abs=0)


def test_velocities_and_gradients_in_any_order(tmp_path):
    rows = np.column_stack([water_drops(1e-3 / 2e-12 + 3e7 * FLUX) / LENGTH / 1e3, FLUX / 10, 20 + FLUX])
    np.savetxt(tmp_path / "rig.csv", rows, delimiter=",", header="dp/dx (kPa/m),U (cm/s),T (°C)", comments="")
    water = {"density": "1 g/cm^3", "viscosity": "1 cP", "compressibility": 0}
    assert fit_laws(tmp_path / "rig.csv", fluid=water, **RIG)[0].values == pytest.approx(TRUTH, rel=1e-7, abs=0)


@pytest.mark.parametrize("end", ["inlet", "outlet"])
def test_a_gas_at_its_actual_velocity(end):
    lightness = 0.028 / (GAS_CONSTANT * 600)
    inlet = np.sqrt(2e5**2 + 2 / lightness * LENGTH * FLUX * (1.8e-5 / 2e-12 + 3e7 * FLUX))
    data = FLUX / (lightness * (inlet if end == "inlet" else 2e5)), inlet - 2e5
    gas = {"molar_mass": "28 g/mol", "temperature": "600 K", "viscosity": 1.8e-5}
    (found,) = fit_laws(data, units=["m/s", "Pa"], fluid=gas, outlet_pressure="2 bar", actual=end, **RIG)
    assert found.values == pytest.approx(TRUTH, rel=1e-7, abs=0)


def test_a_gas_in_standard_volumes_gives_a_law_that_a_case_reproduces(tmp_path):
    outlet, standard = np.linspace(1e5, 3e5, FLUX.size), 0.028 * 101325 / (GAS_CONSTANT * 273.15)
    inlet = np.sqrt(outlet**2 + 2 * GAS_CONSTANT * 300 / 0.028 * LENGTH * FLUX * (1.8e-5 / 2e-12 + 3e7 * FLUX))
    rows = np.column_stack([outlet / 1e5, (inlet - outlet) / 1e3, FLUX * AREA / standard * 6e4])
    np.savetxt(tmp_path / "gas.csv", rows, delimiter=",", header="back (bar),drop (kPa),rate (L/min)", comments="")
    gas = {"molar_mass": "28 g/mol", "temperature": "300 K", "viscosity": 1.8e-5, "standard_temperature": "0 degC"}
    with pytest.warns(UserWarning, match="L/min count at standard conditions"):
        (found,) = fit_laws(tmp_path / "gas.csv", fluid=gas, columns=[3, 2, 1], porosity="30 %", **RIG)
    assert found.values == pytest.approx(TRUTH, rel=1e-7, abs=0)
    core = {"mesh": {"box": [2], "size": [LENGTH]}, "fluid": {"kind": "gas", **gas}, "time": {"steady": True}}
    core["boundary"] = [{"on": "xmin", "pressure": inlet[-1]}, {"on": "xmax", "pressure": outlet[-1]}]
    summary = run(core | tomllib.loads(found.toml())).summary
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(FLUX[-1], rel=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("rate,drop", {}, "units: missing"),
        ("rate (kPa),drop (mL/min)", {}, "kPa is no unit of the flow rate"),
        ("rate (g/s),drop (Pa)", {"units": ["mL/min", "Pa"]}, "says g/s, but mL/min"),
        ("rate (g/s),drop (Pa)", {"actual": "inlet"}, "volumes or velocities"),
        (
            "rate (g/s),drop (cm)",
            {"fluid": {"molar_mass": 0.028, "temperature": 300, "viscosity": 2e-5}},
            "cm is no unit",
        ),
        ("rate (g/s),drop (Pa)", {"fluid": {"molar_mass": 0.028}}, "fluid.temperature: missing"),
        ("rate (g/s),drop (Pa)", {"fluid": {"viscocity": 1}}, "viscosity"),
        ("rate (g/s),drop (Pa)", {"diameter": "2 cm"}, "not both"),
        ("rate (g/s),drop (Pa)", {"length": "-1 cm"}, "length: must be positive"),
        ("rate (g/s),drop (Pa)", {"laws": ["forcheimer"]}, "Did you mean 'forchheimer'"),
        ("rate (g/s),drop (Pa)", {"laws": ["ergun"]}, "porosity"),
        ("rate (g/s),drop (Pa)", {"columns": [1]}, "columns"),
        ("rate (g/s),drop (Pa)\n-1,1", {}, "rig.csv: row 1"),
    ],
)
def test_a_bad_description_is_refused_and_stores_nothing(text, options, words, tmp_path):
    (tmp_path / "rig.csv").write_text(f"{text}\n1,1\n2,3\n3,6\n4,10\n")
    with pytest.raises(InputError, match=words):
        fit_laws(tmp_path / "rig.csv", tmp_path / "out", **(RIG | options))
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_ranks_the_example_and_prints_a_table_to_paste(command, tmp_path):
    table = Path(__file__).parents[2] / "examples" / "lab-sand-pack-synthetic.csv"
    flags = ["--length", "10 cm", "--diameter", "2.5 cm", "--law", "darcy", "--law", "forchheimer", "-o", tmp_path]
    printed = command("lab", table, *flags, ranks=2)
    assert printed.count("[law]") == 1 and printed.index("forchheimer") < printed.index("darcy")
    stored = (tmp_path / "law.toml").read_text()
    assert stored in printed
    assert tomllib.loads(stored)["law"] == {"name": "forchheimer", "beta": pytest.approx(1.2e5, rel=0.1)}
    assert "data:image/png" in write_report(tmp_path).read_text()
