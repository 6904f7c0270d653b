import pytest

from forchpetsc import InputError
from forchpetsc.case.forms import GasTable
from forchpetsc.case.gas_properties import read_gas_table
from forchpetsc.notices import Notices

GAS = {"reference_pressure": 101325, "standard_temperature": 288.7, "temperature": 350}
PVDG = "pvdg\n20 0.06 0.013\n100 0.011 0.015 /\n"


def pressures(folder, text):
    (folder / "A.DATA").write_text(text)
    (folder / "pvt.inc").write_text(PVDG)
    return read_gas_table(GasTable(file=str(folder / "A.DATA")), GAS, Notices())[0].tolist()


@pytest.mark.parametrize("table", [PVDG, "include\n 'PVT.INC' /\n"])
def test_pvdg_is_found_in_any_letter_case_and_in_an_included_file(tmp_path, table):
    assert pressures(tmp_path, f"RUNSPEC\nTITLE\nFIELD\nmetric\nPROPS\n{table}") == [20e5, 100e5]


def test_a_deck_without_pvdg_is_refused(tmp_path):
    with pytest.raises(InputError, match="nor a file that it includes has PVDG"):
        pressures(tmp_path, "METRIC\nPROPS\nINCLUDE\n 'other.inc' /\n")
