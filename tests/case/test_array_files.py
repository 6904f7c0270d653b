"""MODFLOW's arrays, rasters and tables of cells, as their programs write them."""

import numpy as np
import pytest

import forchpetsc
from forchpetsc.case.load import load_case
from forchpetsc.case.values import CellQuery
from forchpetsc.errors import InputError
from forchpetsc.registry import load_plugins

REGISTRY = load_plugins()
STRIP = {
    "mesh": {"box": [3, 2], "size": [30, 20], "cell": "quadrilateral"},
    "fluid": {"density": 1000, "viscosity": "1 cP"},
    "medium": {"porosity": 0.2, "conductivity": "1 m/s"},
    "law": {"name": "darcy"},
    "boundary": [{"on": "xmin", "head": 1}, {"on": "xmax", "head": 0}],
    "time": {"steady": True},
}
WANTED = [100, 200, 300, 400, 400, 600]
ROWS = "400 400 600\n100 200 300"


def esri(size=10, corner=0, counts=(3, 2), no_data=-9999):
    names = "ncols {}\nnrows {}\nxllcorner {}\nyllcorner {}\ncellsize {}\nNODATA_value {}\n"
    return names.format(*counts, corner, corner, size, no_data)


@pytest.fixture
def read(tmp_path):
    def values(text, box=(3, 2), **keys):
        (tmp_path / "array.txt").write_text(text)
        mesh = {"box": list(box), "size": [10 * side for side in box]}
        given = {"file": tmp_path / "array.txt"} | keys
        case = load_case(STRIP | {"mesh": mesh}, {"medium.conductivity": given}, REGISTRY)
        (field,), count = case.materials[0].permeability, int(np.prod(box))
        found = field.on(CellQuery(np.zeros((3, count)), np.arange(count), count, box))
        return found * 1000 * 9.80665 / 1e-3, " ".join(case.notices)

    return values


@pytest.mark.parametrize(
    "text",
    [
        "        11       2.0(3G10.3)                    -1  HK layer 1\n  200. 200. 300.\n 50. 100. 150.",
        "        112.0000E+00(3F5.1)  -1\n200.0200.0300.0\n 50.0100.0150.0",
        "11 0 (FREE) -1\n" + ROWS,
        "INTERNAL 1.0 (2E15.6) -1 #hk\n   4.000000E+02   4.000000E+02\n   6.000000E+02\n 1.0E+02 2.0E+02\n 3.0E+02",
        "INTERNAL 1 (1P3E9.3) 0\n4.000E+024.000E+026.000E+02\n1.000E+022.000E+023.000E+02",
        "INTERNAL 10 (3I2) 0\n404060 row 1\n102030 row 2",
        "INTERNAL -1 (FREE) 0\n-4.0E+02-4.0E+02-6.0E+02\n-100.0-200.0-300.0",
        "(3F5.1)\n400.0400.0600.0\n100.0200.0300.0",
        "0.400E+030.400E+030.600E+03\n0.100E+030.200E+030.300E+03",
        "BEGIN griddata\nk\n  internal factor 1.0D2 iprn 1\n4,4,6\n1,2,3\nEND griddata",
        "Constant head test, 3 by 2\n" + ROWS,
        esri() + ROWS,
        esri().upper().replace("CORNER 0", "CENTER 5,0") + "400,0 400,0 600,0\n100,0 200,0 300,0",
        "north: 20\nsouth: 0\neast: 30\nwest: 0\nrows: 2\ncols: 3\nmultiplier: 100\n4 4 6\n1 2 3",
        "DSAA\n3 2\n5 25\n5 15\n100 600\n100 200 300\n\n400 400 600",
    ],
)
def test_every_form_gives_the_same_cells_in_silence(read, text):
    values, notices = read(text)
    assert (values, notices) == (pytest.approx(WANTED), "")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("11 2.0(3G10.3) -1\n200 200 300\n50 100 150", "Fortran would scale it"),
        ("# Hydraulic conductivity (cm/s)\n4e4 4e4 6e4\n1e4 2e4 3e4", "read in cm/s"),
        (esri(corner=500000) + ROWS, "put at the box's origin"),
        (esri(size=32.81) + ROWS, "in feet"),
        (esri(corner=-10, counts=(4, 3)) + "9 400 400 600\n9 100 200 300\n9 9 9 9", "under its centre"),
        (esri(5, counts=(6, 4)) + "400 400 400 400 600 600\n" * 2 + "100 100 200 200 300 300\n" * 2, "its centre"),
    ],
)
def test_what_had_to_be_inferred_is_said(read, text, words):
    values, notices = read(text)
    assert values == pytest.approx(WANTED)
    assert words in notices


def test_each_layer_has_its_own_control_line(read):
    text = "CONSTANT 7\nINTERNAL 2 (FREE) -1\n3 4\n1 2\n         0       5.0(10G12.5)  -1"
    assert read(text, (2, 2, 3))[0] == pytest.approx([5, 5, 5, 5, 2, 4, 6, 8, 7, 7, 7, 7])


@pytest.mark.parametrize(
    "header", ["x (m),y (m),value", "column,row,value"], ids=["coordinates", "indices from the north"]
)
def test_a_tables_rows_go_where_its_coordinates_say(read, header):
    sign = -1 if "row" in header else 1
    rows = [f"{5 + 10 * i},{sign * j},{WANTED[3 * j + i]}" for i in (2, 0, 1) for j in (1, 0)]
    values, notices = read("\n".join([header, *rows]), column="value")
    assert (values, notices) == (pytest.approx(WANTED), "")
    with pytest.raises(InputError, match="two rows for one cell"):
        read("\n".join([header, *rows[1:], rows[-1]]), column="value")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (esri(size=200) + ROWS, "cellsize of 200"),
        (esri(counts=(2, 2)) + "1 2\n3 4", "cellsize of 10"),
        ("OPEN/CLOSE hk.dat 2.0 (FREE) -1", "elsewhere"),
        ("       -11       1.0(BINARY)", "binary"),
        ("11 2.0 FREE -1\n" + ROWS, "not applied"),
        ("multiplier 2.5\n" + ROWS, "not applied"),
        ("INTERNAL 1 (3F4.1) 0\n400040006000\n100020003000", "no decimal point"),
        ("# k in m/day or in ft/day\n" + ROWS, "m/day and ft/day"),
    ],
)
def test_what_cannot_be_used_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parallel
@pytest.mark.parametrize("mark", ["-9999", "nan", "-3.4028234663852886e+38"])
def test_cells_with_no_data_are_inactive(folder, comm, mark):
    if comm.rank == 0:
        (folder / "k.asc").write_text(esri(no_data=mark) + "1 1 1\n" + f"{float(mark):.7g} " * 3)
    comm.barrier()
    summary = forchpetsc.run(STRIP, settings={"medium.conductivity": {"file": folder / "k.asc"}}, comm=comm).summary
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(1000 * 10 / 30, rel=1e-4)
    with pytest.raises(InputError, match=r"3 cell.* no data"):
        forchpetsc.run(STRIP, settings={"medium.compressibility": {"file": folder / "k.asc"}}, comm=comm)
