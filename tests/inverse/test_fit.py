import csv
import json

import numpy as np
import pytest
from methods import by
from mpi4py import MPI
from scipy.special import exp1

import forchpetsc
from forchpetsc import InputError, SolverError
from forchpetsc.case.load import to_toml
from forchpetsc.inverse import calibration
from forchpetsc.inverse.fit_plot import superposition_time
from forchpetsc.inverse.measurements import Model, read_measurements
from forchpetsc.inverse.variables import choose
from forchpetsc.viewing.well_tests import log_derivative

K, BETA, STORAGE, SKIN = "medium.permeability", "law.beta", "medium.compressibility", "well.w.skin"
WATER = {"density": 1000, "reference_pressure": 1e6, "viscosity": 1e-3, "compressibility": 4.5e-10}
STEP_TEST = {
    "mesh": {"radial": {"inner": 0.1, "outer": 3000, "cells": 20}, "thickness": 10},
    "fluid": WATER,
    "medium": {"porosity": 0.25, "permeability": "20 D", "compressibility": 1e-8},
    "law": {"name": "forchheimer", "beta": "2e7 / m"},
    "initial": {"pressure": 1e6},
    "well": [{"name": "w", "on": "inner", "rate": [[0, 10], [1000, 30]]}],
    "probe": [{"name": "p", "at": [20]}],
    "time": {"end": 2000, "steps": 8},
}
TRUTH = {K: 20 * 9.869233e-13, BETA: 2e7, STORAGE: 1e-8}
# Its pressures have a closed form, which the elements give exactly.
CORE = {
    "mesh": {"box": [2]},
    "fluid": WATER | {"compressibility": 0},
    "medium": {"porosity": 0.25, "permeability": 1e-10},
    "law": {"name": "forchheimer", "beta": 1e6},
    "initial": {"pressure": 1e6},
    "boundary": [{"on": "xmin", "flux": [[0, -5], [1, -20]]}, {"on": "xmax", "pressure": 1e6}],
    "probe": [{"name": "p", "at": [0]}],
    "time": {"end": 2, "steps": 2},
}


def series(path, times, values, of="w", quantity="pressure", comm=MPI.COMM_SELF, **keys):
    if comm.rank == 0:
        np.savetxt(path, np.column_stack([times, values]), delimiter=",")
    comm.barrier()
    return {"file": str(path), "of": of, "quantity": quantity, **keys}


def synthetic(
    path, column="wells/w/pressure", settings=(), noise=0.0, repeats=1, comm=MPI.COMM_SELF, case=STEP_TEST, **keys
):
    """A series from the step test's own history."""
    history = forchpetsc.run(case, settings=settings, comm=MPI.COMM_SELF).history
    times, values = (np.repeat(history[name][1:], repeats) for name in ("time", column))
    values = values + noise * np.random.default_rng(0).standard_normal(len(values))
    _, of, quantity = column.split("/")
    return series(path, times, values, of, quantity.removeprefix("mass_"), comm, **keys)


def fitted(case, parameters, *data, comm=None, output=None, **settings):
    table = {"parameters": list(parameters), "data": list(data), **settings.pop("fit", {})}
    return forchpetsc.fit(case | {"fit": table}, output, settings=settings, comm=comm)


def close(wanted, rel):
    return pytest.approx(wanted, rel=rel, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("powers", [(a, b, c) for a in (-2, 2) for b in (-2, 2) for c in (-2, 2)])
def test_it_converges_from_guesses_a_hundred_times_off(powers, tmp_path):
    guess = {key: value * 10.0**power for (key, value), power in zip(TRUTH.items(), powers, strict=True)}
    data = synthetic(tmp_path / "w.csv"), synthetic(tmp_path / "p.csv", "probes/p/pressure")
    result = fitted(STEP_TEST, TRUTH, *data, **guess)
    assert result.values == close(TRUTH, 1e-4)
    assert result.summary["fit"]["simulations"] <= 40


def test_it_finds_a_probe_that_the_guess_never_reaches(tmp_path):
    data = synthetic(tmp_path / "p.csv", "probes/p/pressure")
    result = fitted(STEP_TEST, [K, STORAGE], data, **{K: TRUTH[K] / 100, STORAGE: 1e-6})
    assert result.values == close({K: TRUTH[K], STORAGE: 1e-8}, 1e-4)


@pytest.mark.slow
def test_a_skin_behind_wellbore_storage_may_pass_through_zero(tmp_path):
    truth, fine = {SKIN: -1.5, "well.w.storage": 1e-5}, {"mesh.radial.cells": 80}
    data = synthetic(tmp_path / "w.csv", settings=truth | fine)
    assert fitted(STEP_TEST, truth, data, **fine, **{SKIN: 2}).values == close(truth, 1e-3)


@pytest.mark.slow
def test_a_guess_that_cannot_be_simulated_is_left_behind(tmp_path):
    gas = {"fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 330, "viscosity": 1.2e-5}}
    gas |= {"well.w.rate": [[0, 0.3], [1000, 0.7]], K: 1e-12}
    guess = gas | {K: 1e-14, BETA: 2e5}
    with pytest.raises(SolverError):
        forchpetsc.run(STEP_TEST, settings=guess)
    result = fitted(STEP_TEST, [K, BETA], synthetic(tmp_path / "w.csv", settings=gas), **guess)
    assert result.values == close({K: 1e-12, BETA: 2e7}, 1e-4)


def test_it_steps_back_from_a_failed_simulation(tmp_path, monkeypatch):
    simulate, failures = Model.simulate, []

    def fragile(model, values, **options):
        if model.simulations == 2 and not failures:
            failures.append(values)
            raise SolverError("the step failed")
        return simulate(model, values, **options)

    monkeypatch.setattr(Model, "simulate", fragile)
    assert fitted(STEP_TEST, [BETA], synthetic(tmp_path / "w.csv"), **{BETA: 1e5}).values == close({BETA: 2e7}, 1e-4)
    assert failures


def test_theis_is_recovered_from_thousands_of_readings_on_adaptive_steps(tmp_path):
    minutes = np.random.default_rng(0).permutation(np.arange(5, 2000, 0.5)) / 60
    diffusivity = 2e-11 / (1e-3 * 0.25 * (1e-8 + 4.5e-10))
    metres = 0.01 * 1e-3 / (4 * np.pi * 2e-11 * 10) * exp1(20**2 / (4 * diffusivity * 60 * minutes)) / 9806.65
    data = series(tmp_path / "p.csv", minutes, 100 * metres, "p", "drawdown", units=["min", "cm"])
    settings = {"well.w.rate": 10, BETA: 0, "mesh.radial.cells": 200, "time.tolerance": 1e-3, "time.scheme": "bdf2"}
    result = fitted(STEP_TEST, [K, STORAGE], data, **settings, **{K: 1e-10})
    assert result.values == close({K: 2e-11, STORAGE: 1e-8}, 0.01)
    assert result.summary["fit"]["points"] == 3990 and result.summary["steps"] < 200
    assert result.series[0]["model"] == pytest.approx(np.sort(metres), abs=2e-3 * metres.max())


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"time.tolerance": 0.03}, {"time.steps": 3, "time.scheme": "bdf2"}])
def test_interpolated_readings_have_exact_derivatives(time, tmp_path):
    times = [0, 3, 40, 1000, 1007, 1333.3, 1900]
    data = [series(tmp_path / "d.csv", times, times, "w", "drawdown", units=["s", "m"])]
    case, variables, _ = choose(
        forchpetsc.load_case(STEP_TEST | {"fit": {"parameters": [K], "data": data}}, time), [K, "initial.pressure"]
    )
    model, values = Model(case, variables, read_measurements(case), MPI.COMM_SELF), np.array([TRUTH[K], 1e6])
    trial = model.simulate(values)
    up, down = (model.simulate(values * (1 + shift), trial.steps, slopes=False).model for shift in (1e-3, -1e-3))
    assert trial.slopes @ values == pytest.approx((up - down) / 2e-3, rel=1e-4)
    assert trial.model[0] == 0 and trial.model[4] > 2 * trial.model[3]


@pytest.mark.slow
@pytest.mark.parallel
def test_ranks_agree_on_a_fit_of_rates_and_pressures(folder, comm, method):
    held = {"well.w.pressure": [[0, 9e5], [1000, 5e5]], SKIN: 3, "time.steps": 2}
    data = [
        synthetic(folder / "q.csv", "wells/w/mass_rate", held, 0.01, comm=comm, case=by(method, STEP_TEST)),
        synthetic(folder / "p.csv", "probes/p/pressure", held, 10, comm=comm, case=by(method, STEP_TEST)),
    ]
    guess = held | {K: 1e-11, SKIN: 0}
    result = fitted(by(method, STEP_TEST), [K, SKIN], *data, comm=comm, output=folder / "out", **guess)
    assert result.values == close({K: TRUTH[K], SKIN: 3}, 0.01)
    assert json.loads((folder / "out" / "summary.json").read_text())["ranks"] == comm.size
    if comm.rank == 1:
        alone = fitted(by(method, STEP_TEST), [K, SKIN], *data, comm=MPI.COMM_SELF, **guess)
        assert result.values == close(alone.values, 1e-5)
        assert result.standard_errors == close(alone.standard_errors, 1e-3)


def core_readings(path, noise, generator):
    flux = np.repeat([5.0, 20.0], 6)
    pressures = 1e6 + flux * (1e7 + 1e6 * flux) / 1000 + noise * generator.standard_normal(12)
    return series(path, np.repeat([1, 2], 6), pressures, "p"), flux, pressures


def test_errors_and_correlations_are_those_of_linear_regression(tmp_path):
    data, flux, pressures = core_readings(tmp_path / "p.csv", 2000, np.random.default_rng(0))
    design = np.column_stack([flux, flux**2]) / 1000
    (viscous, beta), (squares,), *_ = np.linalg.lstsq(design, pressures - 1e6, rcond=None)
    covariance = squares / 10 * np.linalg.inv(design.T @ design)
    errors = np.sqrt(np.diag(covariance))
    result = fitted(CORE, [K, BETA], data, **{K: 1e-9})
    found = result.summary["fit"]
    assert result.values == close({K: 1e-3 / viscous, BETA: beta}, 1e-3)
    assert result.standard_errors == close({K: 1e-3 / viscous**2 * errors[0], BETA: errors[1]}, 2e-3)
    assert found["correlations"][K][BETA] == pytest.approx(-covariance[0, 1] / errors.prod())
    assert found["rms"] == pytest.approx((squares / 12) ** 0.5, rel=1e-3)
    assert "notices" not in result.summary


@pytest.mark.slow
def test_intervals_cover_the_truth_95_times_in_a_hundred(tmp_path):
    generator, repeats, covered = np.random.default_rng(1), 100, np.zeros(2)
    for _ in range(repeats):
        found = fitted(CORE, [K, BETA], core_readings(tmp_path / "p.csv", 3000, generator)[0]).summary["fit"]
        intervals = np.array([each["interval"] for each in found["parameters"].values()])
        covered += (intervals[:, 0] < [1e-10, 1e6]) & (intervals[:, 1] > [1e-10, 1e6])
    assert (covered >= 90).all() and (covered < repeats).all()  # a binomial count falls outside once in 60 times


def test_a_steady_case_takes_weighted_means_of_its_readings(tmp_path):
    steady = {"time.steady": True, "boundary.0.flux": -5}
    low = series(tmp_path / "a.csv", [1, 2], [1.07e6, 1.08e6], "p")
    high = series(tmp_path / "b.csv", [7], [10.0], "p", "head", units=["s", "m"], weight=2)
    result = fitted(CORE, [BETA], low, high, **steady)
    mean = (7e4 + 8e4 + 4 * 98066.5) / 6
    assert result.values == close({BETA: (mean * 200 - 1e7) / 5}, 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"loss": "cauchy"}, {"loss": "huber", "loss_scale": "1 mbar"}, {"loss": "arctan", "loss_scale": 300}]
)
def test_a_robust_loss_passes_over_outliers(options, tmp_path):
    data, _, pressures = core_readings(tmp_path / "p.csv", 100, np.random.default_rng(0))
    clean = fitted(CORE, [K, BETA], data)
    pressures[[1, 8]] += [2e5, -1e5]
    data = series(tmp_path / "p.csv", np.repeat([1, 2], 6), pressures, "p")
    result = fitted(CORE, [K, BETA], data, fit=options, **{K: 1e-8})
    assert result.values == close({K: 1e-10, BETA: 1e6}, 3e-3)
    assert 0.5 < result.standard_errors[BETA] / clean.standard_errors[BETA] < 3
    assert fitted(CORE, [K, BETA], data).values != close(result.values, 0.2)


def test_bounds_hold_and_are_reported(tmp_path):
    data = core_readings(tmp_path / "p.csv", 100, np.random.default_rng(0))[0]
    result = fitted(CORE, [K, BETA], data, fit={"bounds": {BETA: ["1e3 / m", "5e5 / m"]}}, **{BETA: 1})
    assert result.values[BETA] == 5e5
    assert result.values[K] == close(fitted(CORE, [K], data, **{BETA: 5e5}).values[K], 5e-3)
    assert "outside fit.bounds" in result.summary["notices"][0] and "upper bound" in result.summary["notices"][1]


def test_beta_leaves_zero_and_reaches_it(tmp_path):
    data = core_readings(tmp_path / "p.csv", 0, np.random.default_rng(0))[0]
    assert fitted(CORE, [K, BETA], data, **{BETA: 0}).values == close({K: 1e-10, BETA: 1e6}, 1e-5)
    darcy = series(tmp_path / "p.csv", [1, 1, 2, 2], [1.051e6, 1.052e6, 1.2e6, 1.199e6], "p")
    result = fitted(CORE, [K, BETA], darcy)
    assert result.values[BETA] == 0 and "lower bound" in result.summary["notices"][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (["medium.porosity", STORAGE], "cannot tell medium.porosity and medium.compressibility apart"),
        (["fluid.viscosity", K], "cannot tell fluid.viscosity and medium.permeability apart"),
    ],
)
def test_it_says_what_the_data_cannot_tell(extra, words, tmp_path):
    data = synthetic(tmp_path / "w.csv", noise=100, repeats=2)
    result = fitted(STEP_TEST, [BETA, *extra], data, **{BETA: 1e6})
    assert words in " ".join(result.summary["notices"])
    assert result.values[BETA] == pytest.approx(2e7, abs=3 * result.standard_errors[BETA])
    assert result.standard_errors[BETA] < 1e6
    assert all(result.standard_errors[key] > result.values[key] for key in extra)


def test_a_parameter_without_effect_stays_and_is_named(tmp_path):
    data = core_readings(tmp_path / "p.csv", 100, np.random.default_rng(0))[0]
    result = fitted(CORE, [BETA, "medium.porosity"], data, **{BETA: 1e5})
    assert result.values == close({BETA: 1e6, "medium.porosity": 0.25}, 1e-3)
    assert result.standard_errors["medium.porosity"] == np.inf > result.standard_errors[BETA]
    assert result.summary["notices"] == ["The data do not depend on medium.porosity. Take it out of fit.parameters."]


def test_data_of_the_wrong_sign_are_pointed_out(tmp_path):
    data = series(tmp_path / "p.csv", [1, 1, 2, 2], [5, 5, 20, 20], "p", "drawdown", units=["s", "m"])
    assert "explains little" in " ".join(fitted(CORE, [K], data).summary["notices"])


def test_a_search_that_is_cut_short_keeps_its_best_values(tmp_path, monkeypatch):
    monkeypatch.setattr(calibration, "_MOST_SIMULATIONS", 2)
    data = core_readings(tmp_path / "p.csv", 0, np.random.default_rng(0))[0]
    with pytest.raises(SolverError, match="did not converge in 2 simulations"):
        fitted(CORE, [K], data, output=tmp_path / "out", **{K: 1e-13})
    assert forchpetsc.open_results(tmp_path / "out").summary["status"] == "failed"
    assert forchpetsc.load_case(tmp_path / "out" / "fitted.toml").scalars[K][0] > 1e-13


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("times", "settings", "words"),
    [
        ([1, 2], {"fit": None}, "fit: missing"),
        ([1, 2], {"fit.parameters": ["law.bet"]}, "Did you mean 'law.beta'"),
        ([1, 2], {"fit.parameters": ["time.end"]}, "has no derivative"),
        ([1, 2], {"fit.bounds": {BETA: [-2, -1]}}, "fit.bounds.law.beta: leave no room"),
        ([1, 2], {"boundary.1.on": "top"}, "top"),
        ([1, 120], {}, "past time.end"),
        ([-1, 2], {}, "after = 0"),
        ([0, 0], {}, "no reading after time 0"),
    ],
)
def test_bad_input_is_refused_and_costs_no_results(times, settings, words, folder, comm):
    case = CORE | {"fit": {"parameters": [BETA], "data": [series(folder / "p.csv", times, [1, 2], "p", comm=comm)]}}
    forchpetsc.run(CORE, folder / "out", settings={"output.writers": []}, comm=comm)
    with pytest.raises(InputError, match=words):
        forchpetsc.fit(case, folder / "out", settings=settings, comm=comm, overwrite=True)
    assert (folder / "out" / "history.csv").exists()


def test_the_derivative_of_radial_flow_is_flat_in_superposition_time():
    times = 1000 + np.geomspace(1, 1000, 30)
    drawdown = 0.7 * (10 * np.log(times) + 20 * np.log(times - 1000))
    clock = superposition_time(forchpetsc.load_case(STEP_TEST), 1000, times)
    assert log_derivative(times - 1000, clock, drawdown)[1:-1] == pytest.approx(np.full(28, 0.7 * 20))


@pytest.mark.slow
def test_the_command_writes_a_case_that_runs_as_it_is(command, tmp_path):
    data = synthetic(tmp_path / "w.csv", noise=100) | {"file": "w.csv"}
    (tmp_path / "test.toml").write_text(to_toml(STEP_TEST | {"fit": {"parameters": [K, BETA], "data": [data]}}))
    printed = command("fit", "test.toml", "--set", f"{K}=3 D", cwd=tmp_path)
    folder = tmp_path / "test-fit-results"
    row = next(line.split() for line in printed.splitlines() if line.startswith(K))
    assert float(row[1]) == pytest.approx(20, rel=0.01) and row[-1] == "D"
    assert ' D"' in (folder / "fitted.toml").read_text()
    with (folder / "fit.csv").open() as table:
        model = [float(row["model"]) for row in csv.DictReader(table)]
    assert forchpetsc.run(folder / "fitted.toml").history["wells/w/pressure"][1:] == pytest.approx(model, rel=1e-8)
    page = forchpetsc.write_report(folder).read_text()
    assert (
        "data:image/png" in page
        and "Standard error" in page
        and f"{row[1]}</td>" in page
        and "standard_error" not in page
    )
