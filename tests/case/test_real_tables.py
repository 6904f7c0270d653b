"""Schedules, readings, gas tables and fields, as people bring them."""

import datetime
import os
from pathlib import Path

import numpy as np
import pytest

import forchpetsc
from forchpetsc.case.load import load_case, to_toml
from forchpetsc.case.values import CellQuery
from forchpetsc.errors import InputError
from forchpetsc.registry import load_plugins

REGISTRY = load_plugins()
WATER = {
    "mesh": {"box": [3, 2], "size": [30, 20], "cell": "quadrilateral"},
    "fluid": {"density": "1000 kg/m^3", "viscosity": "1 cP"},
    "medium": {"porosity": 0.2, "permeability": "1 D"},
    "law": {"name": "darcy"},
    "initial": {"pressure": "10 bar"},
    "well": [{"name": "w", "on": "xmin", "rate": 1}],
    "time": {"end": "2 day", "steps": 2},
}
GAS = WATER | {"fluid": {"kind": "gas", "molar_mass": "18 g/mol", "temperature": "80 degC", "viscosity": "0.02 cP"}}
START = datetime.datetime(2024, 5, 6, 23, 30)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return save


def loaded(settings, base=WATER):
    return load_case(base, settings, REGISTRY)


def readings(file, **keys):
    data = [{"file": file, "of": "w", "quantity": "drawdown"} | keys]
    case = loaded({"fit": {"parameters": ["medium.permeability"], "data": data}})
    return *case.fit.data[0].read(), " ".join(case.notices)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("start (min),rate (m^3/day)\n0,432\n90,864", {}),
        ("start (min),rate (m^3/day)\n0,432\n90,864", {"units": ["minutes", "m3/d"]}),
        ("rate [m³/d];start [min]\n432;0\n864;90", {}),
        ("Q (L/s),x (h)\n5,0\n10,1.5", {}),
        ("start \uff08min\uff09,rate \uff08m3/d\uff09\n-,-\n0,432\n90,864", {}),
        ("TIME (MIN),RATE (M3/DAY)\n0,432\n90,864", {}),
        ("Pumping log,Well 2\nstart,rate\nmin,m3/d\n0,432\n90,864", {}),
        ("time_min,rate_m3_per_day\n0,432\n90,864", {}),
        ("Minuten,m3 per day\n0,432\n90,864", {"units": ["min", "m3/d"]}),
        ("t/h,q_m3d\n0,432\n1.5,864", {}),
        ('hours,"flow, L/min"\n0,300\n1.5,600', {}),
        ("time (min)  rate (m3/d)\n0 432\n90 864", {}),
        ("time (min) pumping rate (m3/d)\n0 432\n90 864", {}),
        ("# time (min), rate (m3/d)\n0 432\n90 864", {}),
        ("# time rate\n# min m3/d\n0 432\n90 864", {}),
        ("# rate schedule\n0 5\n5400 10", {}),
        ("# rate (kg/s) against time (s)\n0 5\n5400 10", {}),
        ("step,rate at start\n0,5\n5400,10", {}),
        ("minutes,day 2\n0,5\n90,10", {}),
        ("Series D,Pump M\n0,5\n5400,10", {}),
        ("time in minutes,rate in m3/d\n0,432\npump changed\ntime in minutes,rate in m3/d\n90,864", {}),
        ("0 5 # the first step\n5400 10", {}),
        ("t,Q(t)\n0,5\n5400,10", {}),
        ("0 min,432 m3/d\n1.5 h,10 L/s", {}),
        ("0 min 432 m3/d\n90 min 864 m3/d", {}),
        ("start,rate,unit\n0,432,m3/d\n5400,10,L/s", {}),
        (",start (min),rate (m3/d)\n0,0,432\n1,90,864", {"columns": ["start", "rate"]}),
        ("start (h),v (L/s),w (L/s)\n0,1,5\n1.5,2,10", {}),
        ("2024-05-06 23:30,5\n2024-05-07 01:00,10", {}),
        ("2024-05-06 20:00,3\n2024-05-06 21:00,5\n2024-05-07 01:00,10", {"start": START}),
    ],
)
def test_a_schedule_takes_its_columns_and_units_from_the_file(saved, text, keys):
    value = loaded({"well.w.rate": {"file": saved(text)} | keys}).wells[0].value
    assert (*value.changes, *value.pieces) == pytest.approx((5400, 5, 10), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("start (min),rate (gpm)\n0,1\n9,2", {"units": ["min", "L/s"]}, "says gpm, but L/s"),
        ("minutes,rate\n0,1\n9,2", {"units": ["s", "L/s"]}, "says minutes, but s"),
        ("0,1 gpm\n9,2 gpm", {"units": ["min", "L/s"]}, "says gpm, but L/s"),
        ("start (min),pressure (bar)\n0,1\n9,2", {}, "bar is no unit of the rate"),
        ("start (min),rate (Mm3/d)\n0,1\n9,2", {}, "two senses"),
        ("start_min,rate_Mm3/d\n0,1\n9,2", {}, "two senses"),
        ("start (min),rate (baldes/dia)\n0,1\n9,2", {}, "not a known unit"),
        ("rate,start\n0,1\n9,2", {"columns": [1, 2]}, "does not hold the start time"),
        ("start,rate a,other\n0,1,1\n9,2,2", {}, "Choose with `columns`"),
        ("0,1 gpm\n9,2\n12,3 L/s", {}, "several units"),
        ("0 1 begin\n9 2\n12 3", {}, "line 1"),
        ("0,1\n9,2O\n12,3", {}, "line 2, column 2"),
        ("0,1\n9,2", {"start": START}, "no dates"),
        ("6th of May,0,1\n7th of May,9,2", {}, "neither numbers nor dates"),
    ],
)
def test_a_schedule_that_contradicts_the_case_is_refused(saved, text, keys, words):
    with pytest.raises(InputError, match=f"well.w.rate.*{words}"):
        loaded({"well.w.rate": {"file": saved(text)} | keys})


@pytest.mark.parametrize(
    ("header", "stamps", "keys"),
    [
        ("Time", ["2024-05-06 23:30:00", "2024-05-06 23:45:30", "2024-05-07 01:00:00"], {}),
        ("Time", ["2024-05-06T23:30:00+02:00", "2024-05-06T21:45:30Z", "2024-05-07T00:00:00+01:00"], {}),
        ("Date,Time", ["2024/05/06,23:30", "2024/05/06,23:45:30", "2024/05/07,1:00"], {}),
        ("Time,Date", ["23:30,06.05.2024", "23:45:30,", "1:00,07.05.2024"], {}),
        ("Date,Time,ms", ["2024-05-06,23:30:00,0", "2024-05-06,23:45:29,1000", "2024-05-07,01:00:00,0"], {}),
        ("Time", ["6-May-24 11:30 PM", "6-May-24 11:45:30 PM", "7-May-24 1:00 am"], {}),
        ("Time", ['"May 6, 2024 23:30"', '"May 6, 2024 23:45:30"', '"May 7, 2024 01:00"'], {}),
        ("Time", ["5/6/2024 23:30", "5/6/2024 23:45:30", "5/7/2024 1:00"], {"date_order": "mdy"}),
        ("Time (dd/mm/yy)", ["06/05/24 23:30", "06/05/24 23:45:30", "07/05/24 1:00"], {}),
        ("Time", ["5/12/2024 23:30", "5/12/2024 23:45:30", "5/13/2024 1:00"], {"start": "2024-05-12 23:30"}),
        ("Date,Time", ["45418,23:30", "45418,23:45:30", "45419,1:00"], {}),
        ("Date", ["45418.979166667", "45418.989930556", "45419.041666667"], {}),
        ("Clock", ["23:30:00", "23:45:30", "01:00:00"], {}),
        ("Elapsed", ["0:00:00", "0:15:30", "1:30:00"], {"start": None}),
        ("Time (mm:ss)", ["00:00", "15:30", "90:00"], {"start": None}),
        ("Date and Time,Seconds", ["5/6/2024 23:30,0", "5/6/2024 23:45,930", "5/7/2024 1:00,5400"], {"start": None}),
    ],
)
def test_dates_and_clock_times(saved, header, stamps, keys):
    rows = [f"{stamp},{level},9.1" for stamp, level in zip(stamps, (0, 1, 2), strict=True)]
    file = saved("\n".join(["Serial number,12345", f"{header},Level (m),Temp (°C)", *rows, "END OF DATA"]))
    for start in (START, None):
        times, values, _ = readings(file, **({"start": start} | keys))
        assert (times.tolist(), values.tolist()) == ([0, 930, 5400], [0, 1, 2])


@pytest.mark.parametrize(
    ("stamps", "words"),
    [
        (["05/06/2024 10:00", "05/06/2024 11:00"], "day and the month of '05/06/2024'.*date_order"),
        (["13/06/2024 10:00", "06/14/2024 11:00"], "no date"),
        (["12:58:00", "1:02:00"], "goes back"),
        (["2024-05-06 10:00", "2024-05-06 1O:01", "2024-05-06 10:02"], "line 2"),
    ],
)
def test_doubtful_dates_are_refused(saved, stamps, words):
    with pytest.raises(InputError, match=words):
        readings(saved("".join(f"{stamp},1\n" for stamp in stamps)), units=["s", "m"], start=START)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            '"Plot Title: 1"\n"#","Date Time","Level, ft (S/N: 1)","Temp, °C","End"\n1,{0},1,9,\n2,{1},2,9,Logged',
            {},
        ),
        ('"TOA5","a","b","1","c"\nTIMESTAMP,RECORD,Lvl,BattV\nTS,RN,feet,Volts\n,,Smp,Min\n{0},0,1,12\n{1},1,2,12', {}),
        ("Serial,1\nFirmware,3\nCount,2\n,Elapsed Time,SN 1\nDate and Time,Seconds,Level (ft)\n{0},0,1\n{1},60,2", {}),
        ("[Data]\n2\n{0} 1 9\n{1} 2 9\n{1}\nEND", {"columns": [1, 3], "units": ["s", "ft"]}),
        ("# RDB\nsite\tdatetime\tlevel (ftbgs)\n5s\t20d\t14n\n7\t{0}\t1\n7\t{1}\t2", {"columns": [2, 3]}),
        ("LEVEL\nUNIT: ft\nTEMPERATURE\nUNIT: °C\nTime,LEVEL,TEMPERATURE\n{0},1,9\n{1},2,9", {}),
    ],
)
def test_the_layouts_of_common_loggers(saved, text, keys):
    times, values, _ = readings(saved(text.format("2024-05-06 08:00:00", "2024-05-06 08:01:00")), **keys)
    np.testing.assert_allclose([times, values], [[0, 60], [0.3048, 0.6096]])


def test_a_unit_that_cannot_be_placed_gets_a_notice(saved):
    notices = readings(saved("Pumped for 90 minutes\ntime,level (m)\n0,0\n1,1"))[2]
    assert "read in s, though the file says 'minutes'" in notices


def test_gaps_and_early_rows_are_counted(saved):
    cells = ["7", "7.5", "", "NaN", "-9999", "---", "8"]
    rows = "".join(f"2024-05-06 23:{29 + minute}:00 {cell}\n" for minute, cell in enumerate(cells) if cell)
    times, values, notices = readings(saved(rows), units=["s", "cm"], start=START, baseline="first")
    np.testing.assert_allclose([times, values], [[0, 300], [0.005, 0.01]])
    assert "3 of 6 rows have gaps" in notices
    assert "1 of 3 rows are before time 0" in notices


def test_readings_count_from_a_dated_schedule_and_the_case_can_be_stored(saved):
    rate = {"file": saved("2024-05-06 23:00,5\n2024-05-07 01:00,0", "q.csv"), "start": START}
    data = [{"file": saved("time,level (m)\n2024-05-06 23:31,1\n2024-05-06 23:33,2"), "of": "w", "quantity": "head"}]
    case = loaded({"well.w.rate": rate, "fit": {"parameters": ["medium.permeability"], "data": data}})
    stored = load_case(saved(to_toml(case.document), "case.toml"), registry=REGISTRY)
    assert stored.fit.data[0].read()[0].tolist() == [60, 180]


def test_readings_that_do_not_start_at_rest_need_a_baseline(saved):
    times, falls = np.array([0, 1, 2, 5, 10, 20, 50]), np.array([0, 0.5, 0.9, 1.4, 1.8, 2.2, 2.7])

    def table(header, values, first=0):
        return saved("\n".join([header, *(f"{t},{v}" for t, v in zip(times[first:], values[first:], strict=True))]))

    depths = table("minutes,depth to water (ft)", (falls + 1.2) / 0.3048)
    with pytest.raises(InputError, match="Give `baseline`"):
        readings(depths)
    for baseline in ("1.2 m", "first"):
        _, values, notices = readings(depths, baseline=baseline, after="2 min")
        assert (values, notices) == (pytest.approx(falls[2:]), "")
    assert "Check `baseline`" in readings(depths, baseline=12)[2]
    assert "reverse its sign" in readings(depths, baseline="first", quantity="head")[2]
    assert "baseline" in readings(table("minutes,head (m)", 112 - falls, 1), quantity="head")[2]
    assert readings(table("minutes,drawdown (m)", falls + 2, 1))[2] == ""  # a loss at the well
    gauge = table("minutes,pressure (barg)", 9 - falls)
    assert readings(gauge, quantity="pressure", baseline="9 bar")[1] == pytest.approx(-1e5 * falls)
    with pytest.raises(InputError, match="gauge pressure"):
        readings(gauge, quantity="pressure")


def test_a_real_loggers_export():
    file = Path(os.environ.get("FORCHPETSC_DATA", "")) / "measured" / "solinst_slug.csv"
    if not file.is_file():
        pytest.skip("needs FORCHPETSC_DATA")
    times, values, _ = readings(file, quantity="head", baseline="first")
    assert (len(times), times[-1], values[-1]) == (4090, 4401, pytest.approx(12.7912 - 13.0202))


PRESSURES, Z, VISCOSITIES = np.array([20.0, 100, 250]), np.array([0.97, 0.89, 0.9]), np.array([0.013, 0.0152, 0.0218])
BG = Z * 1.01325 / PRESSURES * 353.15 / 288.71
PSI, BG_FIELD = PRESSURES / 0.06894757293168, BG * 1000 / 5.6145833333333


@pytest.mark.parametrize(
    ("header", "columns", "footer", "keys"),
    [
        ("pressure (bar),viscosity (cP),Z", (PRESSURES, VISCOSITIES, Z), "", {}),
        ("mu,z,p", (VISCOSITIES, Z, PRESSURES), "", {"units": ["bar", "cP"]}),
        ("P,Bg,Z,Visc\nPSIA,RB/MSCF,,CP", (PSI, BG_FIELD, Z, VISCOSITIES), "", {}),
        ("p (psia),Bg (ft3/scf),viscosity (mPa s)", (PSI, BG, VISCOSITIES), "", {}),
        ("PVDG", (PRESSURES, BG, VISCOSITIES), "/", {"units": ["bar", "cP"]}),
        ("PVDG\n-- psia rb/Mscf cP", (PSI, BG_FIELD, VISCOSITIES), "/\n1 1 1\n2 1 1 /", {}),
        ("FIELD\nPVTW\n1 2 3 4 5 /\nPVDG -- dry", (PSI, BG_FIELD, VISCOSITIES), "/", {}),
    ],
)
def test_gas_tables(saved, header, columns, footer, keys):
    rows = [("," if "," in header else " ").join(map(str, row)) for row in zip(*columns, strict=True)]
    case = loaded({"fluid.table": {"file": saved("\n".join([header, *rows, footer]))} | keys}, GAS)
    found = case.fluid.pressures, case.fluid.z_factors, case.fluid.viscosities
    np.testing.assert_allclose(found, [PRESSURES * 1e5, Z, VISCOSITIES * 1e-3], rtol=1e-9)
    assert any("several regions" in notice for notice in case.notices) == ("1" in footer)


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("20 0.06 0.013\n100 0.011 0.015", {}, "which no gas has"),
        ("20 0.013 0.97\n100 0.015 0.89", {}, "which no gas has"),
        ("p,mu,Z\n20,0.013,0.97\n100,0.015,0.89", {"columns": [1, 2, 3]}, "does not hold the Z"),
        ("p (barg),Z,mu\n20,0.97,0.013\n100,0.89,0.015", {}, "gauge"),
        ("FIELD\nPVDG\n20 0.06 0.013\n100 0.011 0.015 /", {}, "says psi, but bar"),
        ("PVDG\n20 0.06 0.013\n100 0.011 0.015 /", {"units": None}, "does not state its units"),
        ("PVDG\n20 0.06 0.013\n100 0.011 0.015", {}, "cut short"),
        ("PVTG\n20 0 0.06 0.013 /\n100 0 0.011 0.015 /", {}, "not read"),
    ],
)
def test_gas_tables_that_would_be_misread(saved, text, keys, words):
    with pytest.raises(InputError, match=words):
        loaded({"fluid.table": {"file": saved(text), "units": ["bar", "cP"]} | keys}, GAS)


def field(file, box=(3, 2), **keys):
    (found,) = loaded({"medium.permeability": {"file": file} | keys}).materials[0].permeability
    count = int(np.prod(box))
    return found.on(CellQuery(np.zeros((3, count)), np.arange(count), count, box))


@pytest.mark.parametrize(
    "text",
    [
        " 4.0 4.0 6.0\n 1.0 2.0 3.0\n",
        "4,4,6\n1,2,3",
        "4,0;4,0;6,0\n1,0;2,0;3,0",
        "# layer 1\n4 4\n6\n1 2\n3",
        "2*4 6 1 2 3",
        "INTERNAL 0.5 (FREE) -1\n8 8 12\n2 4 6",
        "INTERNAL FACTOR 0.5 IPRN 3\n8 8 12\n2 4 6",
        "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -9999\n4 4 6\n1 2 3",
        "k (um^2)\n1\n2\n3\n4\n4\n6",
    ],
)
def test_a_grid_has_its_north_row_first(saved, text):
    assert field(saved(text), unit="um^2") == pytest.approx(1e-12 * np.array([1, 2, 3, 4, 4, 6]), rel=1e-12, abs=0)


def test_a_grid_has_its_top_layer_first_and_must_fit(saved):
    assert field(saved("7 8\n5 6\n\n3 4\n1 2"), (2, 2, 2)).tolist() == [1, 2, 3, 4, 5, 6, 7, 8]
    for text, words in [("1 2\n3 4\n5 6", "Transpose"), ("1 2 3\n" * 6, "`column`"), ("1 2 3\n4 nan 6", "line 2")]:
        with pytest.raises(InputError, match=words):
            field(saved(text))


def test_a_fields_header_gives_its_unit(saved):
    file = saved("x,k (um^2)\n" + "0,2\n" * 6)
    assert field(file, column="k") == pytest.approx([2e-12] * 6, rel=1e-12, abs=0)
    with pytest.raises(InputError, match="but mD is given"):
        field(file, column=2, unit="mD")


@pytest.mark.parallel
def test_a_grid_and_its_notices_on_any_ranks(folder, comm):
    if comm.rank == 0:
        (folder / "k.ref").write_text("1 2\n4\n1 2\n4\n")
    comm.barrier()
    sides = [{"on": "xmin", "pressure": "2 bar"}, {"on": "xmax", "pressure": "1 bar"}]
    settings = {"well": None, "boundary": sides, "time": {"steady": True}, "fluid.compressibility": 0}
    settings["medium.permeability"] = {"file": folder / "k.ref"}
    summary = forchpetsc.run(WATER, settings=settings, comm=comm).summary
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(1e6 * 1e5 * 20 / 17.5, rel=1e-6)
    wrapped, size = summary["notices"]
    assert "wrapped rows" in wrapped
    assert '"2 mD"' in size


@pytest.mark.parametrize(
    ("base", "key", "value", "words"),
    [
        (WATER, "medium.permeability", 200, '"200 mD"'),
        (WATER, "medium.permeability", ["1 D", "200 m^2"], '"200 mD"'),
        (WATER, "medium.permeability", "200 + x", " mD"),
        (WATER, "medium.conductivity", 12, '"12 m/day"'),
        (WATER, "fluid.viscosity", 1, '"1 cP"'),
        (WATER, "fluid.density", 1.02, '"1.02 g/cm^3"'),
        (WATER, "fluid.compressibility", 4.5e-5, '"4.5e-05 1/bar"'),
        (WATER, "initial.pressure", 200, '"200 bar"'),
        (WATER, "well.w.rate", "1 Mgal/d", "million US gallons"),
        (GAS, "fluid.temperature", 80, '"80 degC"'),
        (GAS, "fluid.viscosity", 0.02, '"0.02 cP"'),
        (GAS, "well.w.rate", "10 cfm", "standard conditions, 101325 Pa and 288.71 K"),
    ],
)
def test_a_doubtful_size_or_unit_gets_one_notice(base, key, value, words):
    assert not loaded({}, base).notices
    (notice,) = loaded({key: value}, base).notices
    assert notice.startswith(key)
    assert words in notice


def test_a_normal_cubic_metre_counts_at_0_degrees():
    case = loaded({"well.w.rate": "3600 Nm3/h", "output.units.rate": "Nm3/h"}, GAS)
    assert case.wells[0].value.constant == pytest.approx(0.018 / 0.022413970, rel=1e-7)
