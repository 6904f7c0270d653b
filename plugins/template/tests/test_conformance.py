import pytest
from my_plugin import CsvWriter, Cubic, Wave

from forchpetsc.testing import check_law, check_problem, check_writer


def test_the_law_conforms():
    check_law(Cubic(gamma=0.5))


def test_the_law_gives_a_flux_worked_out_by_hand():
    # 2 (1 + 0.5 * 2^2) = 6
    assert Cubic(gamma=0.5).s(6.0) == pytest.approx(2.0)


def test_the_problem_conforms():
    check_problem(Wave(wavenumber=2.0))


def test_the_writer_conforms():
    check_writer(CsvWriter)
