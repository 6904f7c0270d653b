"""MODFLOW 6's input: what is read, and what is refused by file and line."""

import numpy as np
import pytest
from forchpetsc_plugins.modflow import Modflow6
from forchpetsc_plugins.modflow.model import read_model
from modflow_models import read_heads, strip, write_model

import forchpetsc
from forchpetsc import InputError
from forchpetsc.testing import check_importer

INERTIA = ["law.name=forchheimer", "law.beta=1e5"]


def conductivities(folder, text, others=None, rows=1):
    packages = strip(cells=3, npf={"GRIDDATA": f"ICELLTYPE\nCONSTANT 0\n{text}"})
    packages["dis"]["DIMENSIONS"] = f"NLAY 1\nNROW {rows}\nNCOL 3"
    model = read_model(write_model(folder, packages, others=others), {})
    return model.cells["K"].tolist(), model.simulation.notices


@pytest.mark.parametrize(
    "text",
    [
        "k # sand\n  internal factor 0.5 iprn 3\n 4, 4\n\n ! a remark\n 6.0D0 the label",
        "K LAYERED\nINTERNAL FACTOR 0\n2*2 30-1",
        "K\nOPEN/CLOSE 'Arrays\\my K.txt'",
    ],
)
def test_arrays_are_read_as_fortran_reads_them(tmp_path, text):
    (tmp_path / "arrays").mkdir()
    assert conductivities(tmp_path, text, {"arrays/my k.txt": "\ufeff2\t2\r\n3"}) == ([2, 2, 3], [])


def test_what_follows_a_row_is_skipped_with_a_notice(tmp_path):
    values, (notice,) = conductivities(tmp_path, "K\nINTERNAL\n1 2 3 99\n4 5 6 99", rows=2)
    assert values == [1, 2, 3, 4, 5, 6] and "m.npf, line 6: K has more values" in notice


@pytest.mark.parametrize(
    ("package", "block", "text", "words"),
    [
        (
            "npf",
            "GRIDDATA",
            "ICELLTYPE\nCONSTANT 0\nK\nINTERNAL\n1 2 x",
            "m.npf, line 6: K should hold numbers, not 'x'",
        ),
        ("npf", "GRIDDATA", "ICELLTYPE\nCONSTANT 0\nK\nINTERNAL\n1 2", "m.npf, line 5: K has 2 values .* needs 10"),
        ("npf", "GRIDDATA", "ICELLTYPE\nCONSTANT 0\nK\nCONSTANT 0", r"line 4: K is not positive in cell \(1, 1, 1\)"),
        ("npf", "GRIDDATA", "ICELLTYPE\nCONSTANT 0\nK\nOPEN/CLOSE k.txt", "m.npf, line 5: there is no file k.txt"),
        ("npf", "GRIDDATA", "ICELLTYPE\nCONSTANT 0", "m.npf, line 1: K is missing"),
        ("chd", "PERIOD 1", "1 1 11 5", r"m.chd, line 5: there is no cell \(1, 1, 11\)"),
        ("chd", "PERIOD 1", "1 1 1", "m.chd, line 5: HEAD is missing"),
        ("chd", "PERIOD 1", "1 1 1 tide", "m.chd, line 5: HEAD is 'tide'"),
        ("chd", "PERIOD 1", "1 1 1 5\n1 1 1 6", "constant head twice"),
        ("chd", "PERIODS 1", "", "m.chd, line 8: this file has no block called PERIODS"),
        ("chd", "OPTIONS", "AUXMULTNAME f", "m.chd, line 9: F is not among"),
        ("chd", "OPTIONS", "SAVE_FLOW", "m.chd, line 9: SAVE_FLOW, which is unknown. Did you mean 'SAVE_FLOWS'"),
        ("hfb", "PERIOD 1", "1 1 1 1 1 3 0.1", "m.hfb, line 4: .* not connected"),
    ],
)
def test_a_broken_file_is_named_with_its_line(tmp_path, package, block, text, words):
    packages = strip()
    packages[package] = packages.get(package, {"DIMENSIONS": "MAXHFB 1"}) | {block: text}
    with pytest.raises(InputError, match=words):
        forchpetsc.load_case(write_model(tmp_path, packages))


def test_all_that_cannot_be_run_is_in_one_message_and_may_be_left_out(tmp_path):
    packages = strip(lak={}, sfr={})
    packages["npf"]["OPTIONS"] = "XT3D"
    path = write_model(tmp_path, packages)
    path.write_text(path.read_text().replace("END MODELS", "GWT6 t.nam salt\nEND MODELS"))
    with pytest.raises(InputError) as refusal:
        forchpetsc.load_case(path)
    for words in ("mfsim.nam, line 6: GWT", "m.nam, line 11: LAK", "m.nam, line 12: SFR", "m.npf, line 8: XT3D"):
        assert words in refusal.value.message
    case = forchpetsc.load_case(path, ['model.leave_out=["salt", "lak", "SFR6", "XT3D"]'])
    assert sum("is left out" in notice for notice in case.notices) == 4
    with pytest.raises(InputError, match="no package or option UZF"):
        forchpetsc.load_case(path, ["model.leave_out=GWT,LAK,SFR,XT3D,UZF"])


def test_only_inertia_needs_the_units(tmp_path):
    path = write_model(tmp_path, strip(), time_units="")
    assert "declares no unit of time" in forchpetsc.load_case(path).notices[0]
    with pytest.raises(InputError, match=r"model\.time_unit=day"):
        forchpetsc.load_case(path, INERTIA)
    case = forchpetsc.load_case(path, [*INERTIA, "model.time_unit=hour"])
    assert case.scalars["medium.conductivity"][0] == pytest.approx(5 / 3600)
    with pytest.raises(InputError, match="declares its own"):
        forchpetsc.load_case(path, ["model.length_unit=ft"])


def test_output_control_chooses_the_steps(tmp_path, comm):
    control = {"OPTIONS": "HEAD FILEOUT ../out/heads.bin", "PERIOD 1": "SAVE HEAD FREQUENCY 2\nSAVE HEAD FIRST"}
    heads = {"DIMENSIONS": "MAXBOUND 1"} | {f"PERIOD {period}": f"1 1 1 {period}" for period in (1, 2, 3, 4)}
    packages = strip(oc=control | {"PERIOD 2": "", "PERIOD 3": "SAVE HEAD STEPS 2\nPRINT HEAD ALL"}, chd=heads)
    forchpetsc.run(
        write_model(tmp_path / "model", packages, periods="1 4 1\n0 1 1\n1 3 2\n1 2 1"), tmp_path / "results"
    )
    assert read_heads(tmp_path / "results" / "heads.hds") == pytest.approx(np.repeat([[1, 1, 1, 3, 4]], 10, axis=0).T)


def test_the_importer_conforms(tmp_path):
    check_importer(Modflow6, write_model(tmp_path, strip()))
