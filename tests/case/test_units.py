import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forchpetsc import units
from forchpetsc.errors import InputError
from forchpetsc.units import convert, to_si

GALLON, FOOT, DARCY = 231 * 0.0254**3, 0.3048, 1e-7 / 101325


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("500 mD", "m^2", 0.5 * DARCY),
        ("2 darcy", "m^2", 2 * DARCY),
        ("1D", "m^2", DARCY),
        ("1.5D-3 m", "m", 1.5e-3),
        ("2 cp", "Pa*s", 2e-3),
        ("3 mPa·s", "Pa*s", 3e-3),
        ("3 Pa s", "Pa*s", 3),
        ("1 psia", "Pa", 0.45359237 * 9.80665 / 0.0254**2),
        ("2bar", "Pa", 2e5),
        ("1 bbl", "m^3", 42 * GALLON),
        ("1 MSTB/D", "m^3/s", 42e3 * GALLON / 86400),
        ("1 scf", "m^3", FOOT**3),
        ("1 Mscf/day", "m^3/s", 1e3 * FOOT**3 / 86400),
        ("1 MMscf/d", "m^3/s", 1e6 * FOOT**3 / 86400),
        ("86400 m3/d", "m^3/s", 1),
        ("86400 Sm3/d", "m^3/s", 1),
        ("1 m³ s⁻¹", "m^3/s", 1),
        ("60 gpm", "m^3/s", GALLON),
        ("1 MGD", "m^3/s", 1e6 * GALLON / 86400),
        ("20 degC", "K", 293.15),
        ("212 °F", "K", 373.15),
        ("491.67 degR", "K", 273.15),
        ("16 lb/lbmol", "kg/mol", 0.016),
        ("2 / ft", "1/m", 2 / FOOT),
        ("2 1/bar", "1/Pa", 2e-5),
        ("25 %", "1", 0.25),
        ("1 mH2O", "Pa", 9806.65),
        ("5 µm", "m", 5e-6),
        ("1 bar*(cm/s)^0.7", "Pa*(m/s)^0.7", 1e5 * 0.01**0.7),
        ("10 min", "s", 600),
        ("1 kbbl/d", "m^3/s", 42e3 * GALLON / 86400),
        ("1 kilobarrel", "m^3", 42e3 * GALLON),
        ("1 Gbbl", "m^3", 42e9 * GALLON),
        ("1 bopd", "m^3/s", 42 * GALLON / 86400),
        ("1 kbpd", "m^3/s", 42e3 * GALLON / 86400),
        ("1 MBOPD", "m^3/s", 42e3 * GALLON / 86400),
        ("1 mmscfd", "m^3/s", 1e6 * FOOT**3 / 86400),
        ("60 cfm", "m^3/s", FOOT**3),
        ("60 SCFM", "m^3/s", FOOT**3),
        ("60 sccm", "m^3/s", 1e-6),
        ("60 slpm", "m^3/s", 1e-3),
        ("60 lpm", "m^3/s", 1e-3),
        ("1 Nm³", "mol", 101325 / 8.31446261815324 / 273.15),
        ("1 Nm^3/s", "mol/s", 101325 / 8.31446261815324 / 273.15),
        ("1 nm3", "m^3", 1e-27),
        ("1 mm3", "m^3", 1e-9),
        ("1 kSm³", "m^3", 1e3),
        ("1 e3m3", "m^3", 1e3),
        ("1 MMm3", "m^3", 1e6),
        ("1 psid", "Pa", 0.45359237 * 9.80665 / 0.0254**2),
        ("1 inWC", "Pa", 25.4 * 9.80665),
        ("1 in. H2O", "Pa", 25.4 * 9.80665),
        ("1 mm w.c.", "Pa", 9.80665),
        ("1 acre-ft", "m^3", 43560 * FOOT**3),
        ("86400 M3/DAY", "m^3/s", 1),
        ("86400 M/D", "m/s", 1),
        ("86400 ML/d", "m^3/s", 1e3),
        ("86400 Ml/Day", "m^3/s", 1e3),
        ("60 ML/MIN", "m^3/s", 1e-6),
        ("1 L/S", "m^3/s", 1e-3),
        ("1 Min", "s", 60),
        ("1 D", "s", 86400),
        ("1 FT", "m", FOOT),
        ("500 MD", "m^2", 0.5 * DARCY),
        ("1 MPA", "Pa", 1e6),
        ("1 MPA.S", "Pa*s", 1e-3),
        ("1 KG/M3", "kg/m^3", 1),
        ("20 C", "K", 293.15),
        ("7", "m", 7),
        (7, "m", 7),
    ],
)
def test_spellings(text, unit, value):
    assert to_si(text, unit, "key") == pytest.approx(value, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("5 m", "wrong kind.*Pa"),
        ("5 psig", "gauge"),
        ("5 bar(g)", "gauge"),
        *((f"5 {unit}/d", "two senses") for unit in ("Mm3", "Mm^3", "Mm³", "MM3", "MSm3", "Mcm", "mbbl", "mt")),
        ("5 ML/DAY", "millilitres or megalitres"),
        ("5 blorps", "not a known unit"),
        ("0,5 bar", "decimal point"),
        ("1 000 bar", "thousands"),
        ("1e999 bar", "too large"),
        ("bar", "not a number"),
        ("1 Pa**9**9**9", "cannot read the unit"),
        ("1 Pa*10", "cannot read the unit"),
        ("1 ((((min^99)^99)^99)^99)^99", "power above"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=f"^some.key: .*{words}"):
        to_si(text, "Pa", "some.key")


def test_arrays_and_offsets():
    np.testing.assert_allclose(convert(np.array([-40.0, 100.0]), "degC", "degF"), [-40, 212])


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.lists(st.sampled_from([*"()*/^-. 129%°", "**", "m", "bar", "degC", "dB", "nan", "D", "per"]), max_size=8))
def test_any_unit_gives_a_number_or_a_refusal(parts):
    for unit in ("Pa", "K", "1"):
        with contextlib.suppress(InputError):
            assert np.isfinite(to_si("2 " + "".join(parts), unit, "key"))


def test_the_units_that_are_converted_without_pint_have_its_sizes():
    for unit, (si_unit, size) in units._COMMON.items():
        by_pint = units._between(units._parse(unit, False), units._parse(si_unit, False))
        assert by_pint == pytest.approx((size, 0.0), rel=1e-14, abs=0), unit
