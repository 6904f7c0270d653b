"""Time zones, units and static levels in loggers' files."""

import numpy as np
import pytest

from forchpetsc.case.load import load_case
from forchpetsc.case.static_level import static_level
from forchpetsc.errors import InputError
from forchpetsc.registry import load_plugins

REGISTRY = load_plugins()
WATER = {
    "mesh": {"box": [3, 2]},
    "fluid": {},
    "medium": {"porosity": 0.2, "permeability": "1 D"},
    "law": {"name": "darcy"},
    "initial": {"head": 0},
    "well": [{"name": "w", "on": "xmin", "rate": 1}],
    "time": {"end": "2 day", "steps": 2},
}
START = "2024-05-16T12:00:00-04:00"


@pytest.fixture
def read(tmp_path):
    def rows(text, settings=None, **keys):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        data = [{"file": tmp_path / "log.csv", "of": "w", "quantity": "head"} | keys]
        fit = {"fit": {"parameters": ["medium.permeability"], "data": data}}
        case = load_case(WATER, fit | (settings or {}), REGISTRY)
        return *(each.tolist() for each in case.fit.data[0].read()), " ".join(case.notices)

    return rows


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"Date Time, GMT-05:00",Level (m)', "2024-05-16 11:{}"),
        ("Date-Time (CDT),Level (m)", "2024-05-16 11:{}"),
        ("timestamp_utc,Level (m)", "2024-05-16 16:{}"),
        ("Datum,Uhrzeit (MESZ),Wasserstand (m)", "16.05.2024,18:{}"),
        ("Time (UTC+5:30),Level (m)", "2024-05-16 21:{1}"),
        ("Time (UTC+1),Level (m)", "17:{}:00"),
        ("Time Zone,Pacific Daylight Time\nTime,Level (m)", "2024-05-16 09:{}"),
        ("Time Offset = -06:00:00\nTime,Level (m)", "2024-05-16 10:{}"),
        ("# timezone: Europe/London\nTime,Level (m)", "2024-05-16 17:{}"),
        ("Instrument number = UTC+1\nTime,Level (m)", "2024-05-16 17:{}"),
        ("# All times are in UTC\nTime,Level (m)", "2024-05-16 16:{}"),
        ("Time,Level (m)", "2024-05-16 11:{} EST"),
        ("Time,Level (m)", "2024-05-16 18:{} GMT+2"),
        ("datetime,tz_cd,Level (m)", "2024-05-16 10:{},MDT"),
    ],
)
def test_a_time_zone_counts_wherever_it_stands(read, header, row):
    lines = [f"{row.format(minute, int(minute) + 30)},1" for minute in ("01", "20")]
    assert read("\n".join([header, *lines]), start=START) == ([60, 1200], [1, 1], "")


def test_a_zone_that_is_missing_or_unknown_is_named(read):
    rows = "Time,Level (m)\n2024-05-16 12:01,1\n2024-05-16 12:20,1"
    times, _, notices = read("Exported 2024-05-17 09:00 UTC+2\n" + rows, start=START)
    assert (times, "states no time zone" in notices) == ([60, 1200], True)
    with pytest.raises(InputError, match="cannot read the time zone"):
        read("Time zone: Romance Standard Time\n" + rows, start=START)
    with pytest.raises(InputError, match="cannot read the time zone"):
        read(rows.replace("Time", "Time (UTC 05:00)"), start=START)


def test_the_end_of_summer_time_loses_no_hour(read):
    rows = "".join(f"2024-10-27 {clock},1\n" for clock in ("01:30", "02:30", "02:30", "03:30"))
    assert read("Time (Europe/Berlin),Level (m)\n" + rows)[0] == [0, 3600, 7200, 10800]


def test_a_schedules_zone_holds_for_a_logger_in_another(read, tmp_path):
    (tmp_path / "q.csv").write_text("Time (CEST),rate\n2024-05-16 12:00,1\n2024-05-16 14:00,0")
    rate = {"well.w.rate": {"file": tmp_path / "q.csv"}}
    assert read("Time (UTC),Level (m)\n2024-05-16 10:01,1\n2024-05-16 10:20,1", rate)[0] == [60, 1200]


DIVER = """[Channel 1]
  Identification =WATER HEAD
  Reference level =400.000 cm
[Channel 2]
  Identification =TEMPERATURE
  Range =100.000 °C
[Data]
2
2024/05/16 11:00:00.0  100.0  11.2
2024/05/16 11:01:00.0  200.0  11.2
END OF DATA FILE OF DATALOGGER FOR WINDOWS"""


@pytest.mark.parametrize(
    "text",
    [
        DIVER,
        "Level units: cm\nTime units: minutes\ntime,level\n0,100\n1,200",
        "Units,min,cm\ntime,level\n0,100\n1,200",
        "# times in minutes, levels in cm\n0 100\n1 200",
        "# Wasserstand [cm]\n# Einheit der Zeit: Minuten\nZeit;Wasserstand\n0;100\n1;200",
        "Distance unit = ft\nLevel unit = cm\nRadius: 6 in\ntime,level\n0,100\n60,200",
        "Operator: MM\nWater level, cm\ntime,level\n0,100\n60,200",
        "Sensor range: 0 - 1000 cm\ntime,level\n0,100\n60,200",
        "Tiempo (minutos),Nivel (centímetros)\n0,100\n1,200",
        "well,time,level (cm)\nv,0,7\nw,0,100\nv,60,7\nw,60,200",
    ],
)
def test_a_unit_counts_wherever_it_stands(read, text):
    assert read(text)[:2] == ([0, 60], [1, 2])


def test_units_above_the_table_yield_to_the_case_and_must_agree(read):
    _, values, notices = read("Level units: cm\ntime,level\n0,1\n60,2", units=["s", "m"])
    assert (values, "in spite of 'Level units: cm'" in notices) == ([1, 2], True)
    assert read("Well depth (ft): 80\ntime,level\n0,1\n60,2")[1] == [1, 2]
    with pytest.raises(InputError, match="speak of cm and ft"):
        read("Units: cm\nUnits: ft\ntime,level\n0,1\n60,2")


def test_the_static_level_is_the_mean_of_the_quiet_readings():
    times = np.arange(-100.0, 200.0)
    values = 10 - np.log1p(times.clip(0)) + np.random.default_rng(0).normal(0, 0.02, len(times))
    values[0], values[70] = 10.06, 0.0  # noise, and the sensor lifted out
    level, slack = static_level(times, values)
    assert abs(level - 10) < slack < 0.01
    values[95:] += 1  # a slug, dropped in before time 0
    assert static_level(times, values)[0] == pytest.approx(10, abs=0.01)
