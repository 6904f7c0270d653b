"""Small cases with different kinds of state to carry over a restart, and a comparison of two result folders."""

import numpy as np
import tomlkit

from forchpetsc import open_results

STORED = {"output": {"writers": ["xdmf", "vtk"], "every": 3}, "checkpoint": {"every": 2}}
SCALED = {
    "mesh": {"box": [6, 6]},
    "law": {"name": "polynomial", "coefficients": [1, 1], "exponents": [0, 1]},
    "problem": {"name": "kieu-2"},
    "probe": [{"name": "middle", "at": [0.4, 0.6]}],
    "time": {"end": 1, "steps": 8},
    **STORED,
}
FIELD = {
    "mesh": {"box": [8, 8], "size": ["200 m", "200 m"], "thickness": "10 m"},
    "medium": {"porosity": 0.25, "permeability": "500 mD", "compressibility": "1e-9 / Pa"},
    "law": {"name": "forchheimer", "beta": "1e7 / m"},
    "initial": {"pressure": "100 bar"},
    "boundary": [{"on": "xmax", "pressure": "100 bar"}],
    "probe": [{"name": "gauge", "at": ["120 m", "90 m"]}],
    **STORED,
}
WATER = {
    "kind": "liquid",
    "density": "1000 kg/m^3",
    "reference_pressure": "100 bar",
    "viscosity": "1 cP",
    "compressibility": "4.5e-10 / Pa",
}
PUMP = {"name": "pump", "at": ["60 m", "110 m"], "radius": "0.1 m", "skin": 1}
CASES = {
    "adaptive wells": FIELD
    | {
        "fluid": WATER,
        "well": [
            PUMP | {"rate": [["0 s", "5 kg/s"], ["20 min", "0 kg/s"]], "storage": "1e-7 m^3/Pa"},
            {"name": "drain", "on": "xmin", "pressure": "99 bar"},
        ],
        "time": {"end": "1 h", "tolerance": 5e-3},
    },
    "bdf2 gas": FIELD
    | {
        "fluid": {"kind": "gas", "molar_mass": "16 g/mol", "temperature": "330 K", "viscosity": "0.015 cP"},
        "well": [PUMP | {"rate": [["0 s", "2 kg/s"], ["10 min", "4 kg/s"]]}],
        "time": {"end": "40 min", "steps": 48, "scheme": "bdf2"},
    },
    "continuous": SCALED | {"discretization": {"momentum": "continuous"}, "time": {"end": 1, "steps": 40}},
    "steady": FIELD | {"fluid": WATER, "well": [PUMP | {"rate": "5 kg/s"}], "time": {"steady": True}},
}


def saved(case, path):
    path.write_text(tomlkit.dumps(case), encoding="utf-8")
    return path


def assert_close(found, wanted, name):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6 * np.nanmax(np.abs(wanted), initial=0), err_msg=name)


def assert_same_history(found, wanted):
    """The work of the solver and the rounding in the budget may differ."""
    assert found.keys() == wanted.keys()
    assert found["step"].tolist() == wanted["step"].tolist()
    for name in found.keys() - {"newton", "linear", "imbalance"}:
        if name.startswith("budget/"):  # the smaller way of a row is a small difference of the larger rates
            largest = max(np.nanmax(wanted[each], initial=0) for each in wanted if each.startswith("budget/"))
            np.testing.assert_allclose(found[name], wanted[name], rtol=0, atol=1e-6 * largest, err_msg=name)
        elif not name.endswith("productivity_index"):  # a ratio of two numbers near zero in a shut well
            assert_close(found[name], wanted[name], name)


def assert_same_results(folder, unbroken):
    found, wanted = open_results(folder), open_results(unbroken)
    assert found.summary["status"] == "completed"
    assert found.summary["mass"]["imbalance"] < 1e-6
    assert_same_history(found.history, wanted.history)
    for kind in ("boundaries", "wells", "probes"):
        for name, values in wanted.summary[kind].items():
            for key in values.keys() & {"mass_rate", "pressure", "density"}:
                scale = np.nanmax(np.abs(wanted.history[f"{kind}/{name}/{key}"]))
                assert abs(found.summary[kind][name][key] - values[key]) <= 1e-6 * scale, (kind, name, key)
    assert_close(found.times, wanted.times, "times")
    here, there = (np.lexsort(results.points.round(9).T) for results in (found, wanted))
    name = "pressure" if "pressure" in wanted.fields else "density"
    for index in range(len(wanted.times)):
        assert_close(found.field(name, index)[here], wanted.field(name, index)[there], f"{name} {index}")
    # `open_results` reads one series. The other must list the same snapshots, and neither may leave a stray file.
    if (unbroken / "solution.pvd").exists():
        assert (folder / "solution.pvd").read_text().count("<DataSet") == len(wanted.times)
    files = [sorted(path.name for path in (each / "solution").iterdir()) for each in (folder, unbroken)]
    assert files[0] == files[1]
