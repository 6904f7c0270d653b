"""Directional surveys, as programs and people write them."""

import numpy as np
import pytest

from forchpetsc.case.load import load_case
from forchpetsc.errors import InputError
from forchpetsc.registry import load_plugins

REGISTRY = load_plugins()
CASE = {
    "mesh": {"box": [2, 2, 2]},
    "fluid": {},
    "medium": {"porosity": 0.2, "permeability": "1 D"},
    "law": {"name": "darcy"},
    "time": {"steady": True},
}
# A straight well from the rig at (400, 500, 25), 30 degrees from the vertical, to the east.
HEAD, DOWN = [400, 500, 25], np.cos(np.pi / 6)
MD = np.array([0.0, 1000.0, 1200.0])
COLUMNS = {"md": MD, "x": 400 + MD / 2, "y": 500 + 0 * MD, "z": 25 - MD * DOWN, "tvd": MD * DOWN, "dx": MD / 2}
COLUMNS |= {"ss": -COLUMNS["z"], "dy": 0 * MD, "inc": 30 + 0 * MD, "azi": 90 + 0 * MD, "sea": MD - 25 / DOWN}
OPEN = [400 + 1050 / 2, 500, 25 - 1050 * DOWN, 400 + 1150 / 2, 500, 25 - 1150 * DOWN]


@pytest.fixture
def opened(tmp_path):
    """The ends of the open interval, and the notices. `cells` is a row, with formulas in braces."""

    def read(header, cells, first=0, footer="", **keys):
        rows = [eval(f"f{cells!r}", {name: each[row] for name, each in COLUMNS.items()}) for row in range(first, 3)]
        (tmp_path / "survey.txt").write_text("\n".join([header, *rows, footer]), encoding="utf-8")
        well = {"name": "P", "radius": 0.1, "rate": 1, "open": [[1050, 1150]]}
        case = load_case(CASE | {"well": [well | {"path": {"file": tmp_path / "survey.txt"} | keys}]}, (), REGISTRY)
        segments = case.wells[0].path.segments
        return [*segments[0][:3], *segments[-1][4:7]], " ".join(case.notices)

    return read


PETREL = """# WELL HEAD X-COORDINATE: 400.00 (m)
# WELL HEAD Y-COORDINATE: 500.00 (m)
# WELL DATUM (KB, Kelly bushing, from MSL): 25.00 (m)
# MD AND TVD ARE REFERENCED (=0) AT WELL DATUM AND INCREASE DOWNWARDS
# ANGLES ARE GIVEN IN DEGREES
"""
RIG = {"wellhead": HEAD}
FORMS = [
    ("WELLNAME: 'P'\n#  X  Y  TVDMSL  MDRKB", "{x} {y} {ss} {md}", {"footer": "-999"}),
    ("X,Y,TVDMSL,MDMSL,MDRKB", "{x},{y},{ss},{sea},{md}", {"footer": "-999,-999,-999,-999,-999", "first": 1}),
    ("MD (m),Easting (m),Northing (m),TVD MSL (m)", "{md},{x},{y},{ss}", RIG),
    ("MD (mRKB),East (m),North (m),TVD (m SS)", "{md},{dx},{dy},{ss}", RIG),
    ("X_UTME,Y_UTMN,Z_TVDSS,MDEPTH", "{x},{y},{ss},{md}", {"first": 1}),
    ("MD,X,Y,Z (m TVDSS)", "{md},{x},{y},{ss}", RIG),
    ("Depth,X,Y,Z", "{md},{x},{y},{z}", {"first": 1}),
    ("TVD reference: MSL\nMD,X,Y,TVD", "{md},{x},{y},{ss}", RIG),
    ("md,x,y,tvd", "{md / 0.3048} ft,{x} m,{y} m,{tvd / 0.3048} ft", RIG),
    ("MDFT,X_m,Y_m,TVDSS_ft", "{md / 0.3048},{x},{y},{ss / 0.3048}", {}),
    ("Teufe [m];Rechtswert [m];Hochwert [m];Höhe [m NN]", "{md};{x};{y};{z}", {"first": 1}),
    ("MD (m);Inc (Grad);Azi (Grad)", "{md};{inc};{azi}", RIG),
    ("Profundidad medida (metros);Inclinación (grados);Azimut (grados)", "{md};{inc};{azi}", RIG),
    ("MD,INC,AZI\nm,deg,deg", "{md},{inc},{azi}", RIG),
    ("MD,inc_rad,azi (gon)", "{md},{inc * 0.017453292519943},{azi / 0.9}", RIG),
    ("MD,INC,AZI", "{md} m,{inc}°,{azi} deg", RIG),
    ("MD,INC,AZI,TVD,NS,EW,DLS", "{md},{inc},{azi},{tvd},{dy},{dx},0", RIG | {"first": 1}),
    ("MD,Inc,Azim,TVDSS,+N/-S,+E/-W", "{md},{inc},{azi},{ss},{dy} N,{dx} E", RIG | {"first": 1}),
    ("Measured,Hole,Grid,Vertical\nDepth,Angle,Azimuth,Depth\n(m),(°),(°),(m)", "{md},{inc},{azi},{tvd}", RIG),
    ("MD AZIM_TN INCL AZIM_GN", "{md} {azi + 3} {inc} {azi}", RIG),
    (PETREL + "MD X Y Z TVD DX DY AZIM INCL", "{md} {x} {y} {z} {tvd} {dx} {dy} {azi} {inc}", {}),
    ("a,b,c,d", "{x},{y},{ss},{md}", {"columns": {"x": 1, "y": 2, "tvdss": 3, "md": 4}} | RIG),
]


@pytest.mark.parametrize(("header", "cells", "keys"), FORMS)
def test_every_form_gives_the_same_well_in_silence(opened, header, cells, keys):
    assert opened(header, cells, **keys) == (pytest.approx(OPEN, abs=1e-6), "")


@pytest.mark.parametrize(
    ("header", "cells", "keys", "words"),
    [
        (PETREL + "MD INCL AZIM", "{md} {inc} {azi}", {}, "wellhead's z is 25 m"),
        ("KB elevation: 25 m\nMD,X,Y,TVD RKB", "{md},{x},{y},{tvd}", {}, "wellhead's z is 25 m"),
        ("Depth units: feet\nMD,INC,AZI", "{md / 0.3048},{inc},{azi}", RIG, "read in feet"),
        ("MD,X,Y,TVD Boden", "{md},{x},{y},{tvd}", RIG, "counts from the wellhead"),
        ("MD,X,Y,SSTVD", "{md},{x},{y},{z}", {}, "negative downward"),
        ("MD,X,Y,Z,TVD", "{md},{x},{y},{ss},{tvd}", {}, "read as a depth"),
        ("X,Y,Z,Lengde", "{x},{y},{z},{md}", {"first": 1}, "'Lengde' is read as the measured depth"),
        ("X,Y,Z,MD,Gamma", "{x},{y},{z},{md},7", {}, "not used: 'Gamma'"),
        ("Depth,Dip,Azimuth", "{md},{inc - 90},{azi}", RIG, "from the horizontal"),
        ("Well,MD,INC,AZI\nQ,0,0,0\nQ,5000,0,0", "P,{md},{inc},{azi}", RIG, "only the rows of 'P'"),
    ],
)
def test_what_had_to_be_inferred_is_said(opened, header, cells, keys, words):
    ends, notices = opened(header, cells, **keys)
    assert ends == pytest.approx(OPEN, abs=1e-6)
    assert words in notices


def test_depths_along_the_hole_may_count_from_sea_level(opened):
    ends, notices = opened("X,Y,TVDMSL,MDMSL", "{x},{y},{ss},{sea}")
    assert ends[2] == pytest.approx(-1050 * DOWN)
    assert "count as in 'MDMSL'" in notices


def test_a_deep_start_keeps_its_tvd_and_says_what_it_lacks(opened):
    ends, notices = opened("MD,INC,AZI,TVD", "{md},{inc},{azi},{tvd}", first=1, **RIG)
    assert (ends[2], ends[3] - ends[0]) == pytest.approx((OPEN[2], 50))
    assert "its x, y are those of one arc" in notices
    assert "part by" in opened("MD,INC,AZI,TVD", "{md},{inc},{azi},{tvd / 0.3048}", **RIG)[1]


@pytest.mark.parametrize(
    ("header", "cells", "keys", "words"),
    [
        ("MD,X,Y,TVDRKB", "{md},{x},{y},{tvd}", {}, "wellhead: missing"),
        ("MD,NS,EW,TVDSS", "{md},{dy},{dx},{ss}", {}, "wellhead: missing"),
        ("MD,INC (%),AZI", "{md},{inc},{azi}", RIG, "no unit of an angle"),
        ("MD,INC (rad),AZI", "{md},{inc},{azi}", RIG, "between 0"),
        ("MD,INC,AZI", "{md},{inc},N{azi}E", RIG, "line 2, column 3"),
        ("MD,X,Y,Z,Elevation", "{md},{x},{y},{z},{ss}", {}, "differ"),
        ("MD (ft),X,Y,Z", "{md},{x},{y},{z}", {}, "some of its lengths"),
        ("Well,X,Y,Z\nQ,0,0,0", "R,{x},{y},{z}", {}, "none of 'P'"),
    ],
)
def test_what_cannot_be_placed_is_refused(opened, header, cells, keys, words):
    with pytest.raises(InputError, match=words):
        opened(header, cells, **keys)
