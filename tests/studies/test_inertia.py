"""A case under its law beside the same under Darcy's."""

import pytest
from modflow_models import strip, write_model

import forchpetsc
from forchpetsc import InputError

COLUMN = {
    "mesh": {"box": [8], "size": [2]},
    "fluid": {"compressibility": 0},
    "medium": {"porosity": 0.3, "permeability": 1e-9},
    "law": {"name": "forchheimer", "beta": 1e4},
    "boundary": [{"on": "xmin", "velocity": -0.05}, {"on": "xmax", "pressure": 1e5}],
    "probe": [{"name": "middle", "at": [1]}],
    "time": {"steady": True},
}
INERTIAL_GRADIENT = 1e4 * 998.2 * 0.05**2


@pytest.mark.parallel
def test_the_change_along_a_column_is_the_inertial_loss():
    found = forchpetsc.inertia(COLUMN).summary["inertia"]
    assert (found["change"], found["at"][0]) == pytest.approx((2 * INERTIAL_GRADIENT, 0))
    assert found["forchheimer_number"] == pytest.approx(INERTIAL_GRADIENT / (1.002e-3 * 0.05 / 1e-9))
    assert found["darcy"]["probes"]["middle"]["pressure"] == pytest.approx(1e5 + 1.002e-3 * 0.05 / 1e-9)


def test_a_law_without_a_permeability_is_compared_with_its_own_resistance_at_rest():
    case = {"mesh": {"box": [4]}, "law": {"name": "polynomial", "coefficients": [2, 3], "exponents": [0, 1]}}
    case |= {"boundary": [{"on": "xmin", "flux": -2}, {"on": "xmax", "density": 1}], "time": {"steady": True}}
    assert forchpetsc.inertia(case).summary["inertia"]["change"] == pytest.approx(3 * 2**2)


def test_adaptive_steps_are_compared_at_the_same_times_and_the_peak_is_kept():
    settings = {"boundary.xmin.velocity": [[0, -0.05], [1, 0]], "time": {"end": 2, "tolerance": 0.05}}
    settings |= {"initial.pressure": 1e5, "medium.compressibility": 1e-7}
    result = forchpetsc.inertia(COLUMN, settings=settings)
    found, history = result.summary["inertia"], result.history
    assert found["time"] <= 1 and found["change"] == pytest.approx(2 * INERTIAL_GRADIENT, rel=0.02)
    assert history["darcy/boundaries/xmin/mass_rate"][1:] == pytest.approx(
        history["boundaries/xmin/mass_rate"][1:], rel=0.01
    )


def test_darcys_law_has_nothing_to_compare():
    with pytest.raises(InputError, match="nothing to compare"):
        forchpetsc.inertia(COLUMN, settings={"law": {"name": "darcy"}})


@pytest.mark.slow
def test_the_command_reports_on_a_modflow_model(tmp_path, command):
    path = write_model(tmp_path / "model", strip(wel={"DIMENSIONS": "MAXBOUND 1", "PERIOD 1": "1 1 5 -30"}))
    settings = ["law.name=forchheimer", "law.beta=1e9", "model.well_radius=0.1"]
    printed = command("inertia", path, "-o", tmp_path / "out", *(f"--set={each}" for each in settings))
    assert "Bore of WEL-1 (1, 1, 5), head (m)" in printed and "Budget, CHD-1 in (m³/day)" in printed
    assert all(
        (tmp_path / "out" / "report" / f"{name}.png").exists() for name in ("forchheimer_number", "change_from_darcy")
    )
