"""Random models beside the real program, with both sides' files opened by FloPy."""

import numpy as np
import pytest
from modflow_models import MF6, RandomModel, read_heads, run_modflow, strip, write_model

import forchpetsc

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not MF6, reason="needs mf6")]


def both(folder):
    assert run_modflow(folder)
    forchpetsc.run(folder / "mfsim.nam", folder / "ours", settings={"output.writers": []})
    return folder, folder / "ours"


@pytest.mark.parametrize(
    ("seed", "dries"), [*((seed, False) for seed in range(15)), *((seed, True) for seed in (0, 3, 36))]
)
def test_a_random_model_gives_modflows_files(tmp_path, seed, dries):
    flopy = pytest.importorskip("flopy")
    model = RandomModel(seed, dries)
    theirs, ours = both(model.write(tmp_path).parent)
    heads = [flopy.utils.HeadFile(each / "m.hds") for each in (theirs, ours)]
    assert heads[1].get_times() == pytest.approx(heads[0].get_times())
    assert heads[1].get_kstpkper() == heads[0].get_kstpkper()
    assert heads[1].get_alldata() == pytest.approx(heads[0].get_alldata(), abs=1e-4)
    observed = [np.genfromtxt(each / "heads.csv", delimiter=",", names=True) for each in (theirs, ours)]
    for name in observed[0].dtype.names:
        assert observed[1][name] == pytest.approx(observed[0][name], abs=1e-2 if name == "Q" else 1e-4)

    grids = [flopy.mf6.utils.MfGrdFile(next(each.glob("*.grb"))) for each in (theirs, ours)]
    assert np.array_equal(grids[0].ia, grids[1].ia) and np.array_equal(grids[0].ja, grids[1].ja)
    wanted, found = (budget_records(flopy.utils.CellBudgetFile(each / "m.cbc", "double")) for each in (theirs, ours))
    assert found.keys() == wanted.keys()
    for key, record in wanted.items():
        assert found[key].dtype == record.dtype
        if record.dtype.names is None:
            assert found[key] == pytest.approx(record, abs=1e-2)
        elif not len(found[key]):  # before its first period, MODFLOW lists an array's cells with no flow
            assert not record["q"].any()
        elif not dries:  # recharge that passes through a dry cell is listed at that cell
            assert np.array(found[key].tolist()) == pytest.approx(np.array(record.tolist()), abs=1e-2)


def budget_records(file):
    keys = file.recordarray[["kstp", "kper", "text", "paknam2"]].tolist()
    return {(*key[:2], key[2].strip(), key[3]): file.get_record(index) for index, key in enumerate(keys)}


@pytest.mark.parametrize("start", [0.5, 40])
def test_newton_finds_the_flow_down_a_staircase_from_dry_or_flooded(tmp_path, start):
    packages, bottoms = strip(40, top=25, convertible=1), np.repeat([20, 15, 10, 5, 0], 8)
    packages["dis"]["GRIDDATA"] = packages["dis"]["GRIDDATA"].replace(
        "CONSTANT 0", f"INTERNAL\n{str(bottoms.tolist())[1:-1]}"
    )
    packages["chd"]["PERIOD 1"], packages["ic"]["GRIDDATA"] = "1 1 1 23\n1 1 40 1", "STRT\nCONSTANT 23"
    assert run_modflow(write_model(tmp_path, packages, "NEWTON UNDER_RELAXATION").parent)
    forchpetsc.run(tmp_path / "mfsim.nam", tmp_path / "ours", settings={"initial.head": start})
    assert read_heads(tmp_path / "ours" / "m.hds") == pytest.approx(read_heads(tmp_path / "m.hds"), abs=1e-5)


def test_packages_given_as_arrays_over_the_grid(tmp_path):
    def arrays(cell, **values):
        rows = {name: " ".join(str(value if i == cell else 3e30) for i in range(10)) for name, value in values.items()}
        return "\n".join(f"{name}\nINTERNAL\n{row}" for name, row in rows.items())

    periods = {
        "chd": {"PERIOD 1": arrays(0, HEAD=12), "PERIOD 3": arrays(9, HEAD=13)},
        "wel": {"PERIOD 1": arrays(3, Q=-20), "PERIOD 2": arrays(4, Q=-10), "PERIOD 3": ""},
        "ghb": {"PERIOD 2": arrays(5, BHEAD=11, COND=30)},
        "riv": {"PERIOD 1": arrays(6, STAGE=13, COND=20, RBOT=12.5)},
        "drn": {"PERIOD 1": arrays(2, ELEV=10, COND=15)},
    }
    packages = strip(**{name: {"OPTIONS": "READARRAYGRID"} | blocks for name, blocks in periods.items()})
    theirs, ours = both(write_model(tmp_path, packages, periods="1 1 1\n1 1 1\n1 1 1").parent)
    assert read_heads(ours / "m.hds") == pytest.approx(read_heads(theirs / "m.hds"), abs=1e-6)
