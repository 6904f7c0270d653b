"""Fits of a whole field: the prior, and twin experiments."""

import json
import runpy
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import forchpetsc
from forchpetsc import InputError, SolverError
from forchpetsc.inverse.field_model import FieldModel
from forchpetsc.inverse.prior import Prior

EXAMPLES = Path(__file__).parents[2] / "examples"
K = "medium.permeability"
X, Y = np.meshgrid(np.arange(5, 120, 10.0), np.arange(5, 60, 10.0))
TRUTH = 1e-11 * np.exp(1.2 * np.exp(-((X - 35) ** 2 + (Y - 30) ** 2) / 500))
PLACES = [(x, y) for x in (15, 35, 55) for y in (15, 45)]
CASE = {
    "mesh": {"box": [12, 6], "size": [120, 60], "cell": "quadrilateral"},
    "discretization": {"method": "two-point"},
    "fluid": {"density": 1000, "viscosity": 1e-3},
    "medium": {"porosity": 0.25, "permeability": 1e-11},
    "law": {"name": "darcy"},
    "well": [{"name": "w", "at": [55, 25], "radius": 0.1, "rate": 1}],
    "probe": [{"name": f"p{i}", "at": list(at)} for i, at in enumerate(PLACES)],
    "boundary": [{"on": "xmin", "pressure": 1e6}],
    "time": {"steady": True},
}


@pytest.fixture
def twin(tmp_path):
    probes, data = forchpetsc.run(CASE, settings={K: TRUTH}).summary["probes"], []
    for name, probe in probes.items():
        (tmp_path / f"{name}.csv").write_text(f"time,pressure\n0,{probe['pressure']:.2f}\n")
        data.append({"file": str(tmp_path / f"{name}.csv"), "of": name, "noise": 1000})
    MPI.COMM_WORLD.barrier()
    return CASE | {"fit": {"field": {"key": K, "spread": 1, "correlation_length": 20}, "data": data}}


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_prior_has_its_spread_and_its_correlation_length(axes):
    centres = np.full((3, axes), 13.7)
    centres[1, 0], centres[2, -1] = 23.7, 13.7 + (20 if axes > 1 else 0)
    bounds, lengths = np.array([[0.0] * axes, [60.0] * axes]), [*[10.0] * (axes - 1), 20.0 if axes > 1 else 10.0]
    with closing(Prior(MPI.COMM_SELF, centres, bounds, lengths, 1.5)) as prior:
        covariances = prior.field(prior.transposed(np.array([1.0, 0, 0])))
    assert covariances[0] == pytest.approx(1.5**2, rel=1e-6)
    assert covariances[1 : 2 + (axes > 1)] / 1.5**2 == pytest.approx(np.exp(-1), abs=0.05)


@pytest.mark.parametrize("given", [1e-11, [1e-11, 3e-11], "1e-11 * (1 + x / 100)"], ids=str)
def test_the_search_has_the_gradient_of_its_objective(twin, given):
    with closing(FieldModel(forchpetsc.load_case(twin, {K: given}), MPI.COMM_SELF, 500, None)) as model:
        white, direction = np.random.default_rng(2).normal(size=(2, np.prod(model.prior.shape)))

        def objective(at):
            with model.run(at) as run:
                return run.misfit.residuals @ run.misfit.residuals / 2

        with model.run(white) as run:
            found = model.slopes(run, run.misfit.residuals) @ direction
        wanted = (objective(white + 1e-4 * direction) - objective(white - 1e-4 * direction)) / 2e-4
    assert found == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parallel
def test_a_fit_stops_at_the_noise_and_knows_where_the_data_said_little(twin):
    result = forchpetsc.fit(twin)
    misfits = result.summary["fit"]["field"]["misfits"]
    assert misfits[-1] <= 1 < min(misfits[:-1]) and misfits[0] > 10
    assert result.remaining_spread[:, :5].mean() < 0.9 and result.remaining_spread[:, -2:].min() > 0.98
    assert np.log(result.estimate / 1e-11)[2:4, 2:5].mean() > 0.4
    probes = forchpetsc.run(result.case).summary["probes"]
    assert [each["pressure"] for each in probes.values()] == pytest.approx([s["model"][0] for s in result.series])
    alone = forchpetsc.fit(twin, comm=MPI.COMM_SELF).summary["fit"]["field"]["misfits"]
    assert misfits[:4] == pytest.approx(alone[:4], rel=1e-4)


@pytest.mark.slow
def test_a_fit_goes_on_from_its_folder_and_reports_its_maps(twin, tmp_path):
    out = tmp_path / "out"
    with pytest.raises(SolverError, match="restart"):
        forchpetsc.fit(twin, out, settings={"fit.field.iterations": 2})
    before = json.loads((out / "summary.json").read_text())["fit"]["field"]["misfits"]
    with pytest.raises(InputError, match="another field, prior or mesh"):
        forchpetsc.fit(twin, out, settings={"fit.field.spread": 2}, restart=True)
    result = forchpetsc.fit(twin, out, restart=True)
    assert result.summary["fit"]["field"]["misfits"][:3] == pytest.approx(before) and len(before) == 3
    assert result.summary["fit"]["field"]["ended_by"] == "noise"
    again = forchpetsc.run(out / "fitted.toml")
    assert np.sort(again.field("permeability")) == pytest.approx(np.sort(result.estimate.ravel()), rel=1e-12, abs=0)
    assert "Where the data said little" in forchpetsc.write_report(out).read_text()


def test_a_misfit_that_stays_above_the_noise_is_noted(twin):
    result = forchpetsc.fit(twin, settings={"fit.field.spread": 1e-3})
    assert result.summary["fit"]["field"]["ended_by"] == "converged"
    assert any("The misfit stays at" in each for each in result.summary["notices"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fit.data.2.noise": None}, "fit.data.2.noise: missing"),
        ({"fit.data.2.noise": 0}, "fit.data.2.noise: must be positive"),
        ({"fit.parameters": [K]}, "fit.parameters: does not go with"),
        ({"fit.field.key": "well.w.skin"}, "fit.field.key: 'well.w.skin' has no gradient"),
        ({"fit.field.correlation_length": [1, 2, 3]}, "has 3 values"),
        ({"fit.loss": "huber"}, "fit.loss"),
        ({"fit.field": None}, "fit.parameters: missing"),
    ],
)
def test_bad_fits_are_refused_by_name(twin, settings, words):
    with pytest.raises(InputError, match=words):
        forchpetsc.fit(twin, settings=settings)


@pytest.mark.slow
def test_the_tomography_example_recovers_the_channel_and_the_lens():
    truth = runpy.run_path(str(EXAMPLES / "tomography_readings.py"))["true_conductivity"]()
    result = forchpetsc.fit(EXAMPLES / "tomography.toml")
    among_wells = np.s_[6:25, 6:25]
    assert np.corrcoef(*(np.log(each[among_wells]).ravel() for each in (truth, result.estimate)))[0, 1] > 0.8
    assert result.summary["fit"]["field"]["ended_by"] == "noise"
