"""Lists of wells in table files."""

import pytest

from forchpetsc import InputError, load_case


def wells(folder, text, settings=(), encoding="utf-8", **keys):
    (folder / "wells.csv").write_text(text, encoding)
    case = {
        "mesh": {"box": [2, 2], "size": [100, 100]},
        "fluid": {"density": 1000},
        "medium": {"porosity": 0.3, "conductivity": 1e-3},
        "law": {"name": "darcy"},
        "well_table": [{"file": str(folder / "wells.csv"), "radius": 0.1, **keys}],
        "time": {"steady": True},
    }
    return [(each.name, *each.at, each.value.constant, each.radius) for each in load_case(case, settings).wells]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("name,x,y,rate (L/s),radius (cm)\nA 1,10,20,1.5,\n7,30,40,-2,25\n", {}),
        (
            "Well;Easting [m];Northing [m];Q [m3/h];rw\r\nA 1;10;20;5,4;\r\n7;30;40;-7,2;0,25\r\n",
            {"encoding": "utf-16"},
        ),
        ("id,x_m,y_m,rate,r\nA 1,10,20,1.5,0.1\n7,30,40,-2,0.25\n", {"units": {"rate": "L/s"}}),
        (
            "bore,owner,x,y,pumped (L/s),r\nA 1,us,10,20,1.5,0.1\n7,them,30,40,-2,0.25\n",
            {"columns": {"name": "bore", "rate": 5}},
        ),
    ],
)
def test_each_row_is_a_well(folder, text, keys):
    found = wells(folder, text, **keys)
    assert found == [("A 1", 10, 20, pytest.approx(1.5), 0.1), ("7", 30, 40, pytest.approx(-2), 0.25)]


def test_a_setting_may_name_one(folder):
    assert wells(folder, "name,x,y,rate (L/s)\nA,1,2,3\n", {"well.A.rate": 9})[0][3] == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y,rate\nA,1,2,3\n", "has no unit"),
        ("name,x,y,rate (L/s),depth\nA,1,2,3,4\n", "column 5 .*none of"),
        ("name,x,rate (L/s)\nA,1,3\n", "no column `y`"),
        ("name,x,y,rate (L/s)\nA,1,2,3\nB,,2,3\n", "row 2: a well needs"),
        ("name,x,y,rate (L/s)\nA,1,2,3\nA,4,2,3\n", "already named 'A'"),
    ],
)
def test_refusals(folder, text, message):
    with pytest.raises(InputError, match=message):
        wells(folder, text)
