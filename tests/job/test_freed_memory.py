"""A finished run gives its memory back at once, so that a fit or a program's loop does not pile runs up."""

import gc

from methods import by

from forchpetsc import run
from forchpetsc.domain.domain import Domain

CASE = {
    "mesh": {"box": [3, 3]},
    "law": {"name": "polynomial", "coefficients": [1, 1], "exponents": [0, 1]},
    "problem": {"name": "kieu-2"},
    "time": {"end": 1, "steps": 2},
}


def test_no_cycle_of_references_keeps_a_finished_run(method):
    def domains():
        return sum(type(each) is Domain for each in gc.get_objects())

    run(by(method, CASE))  # compiling leaves cycles of its own
    gc.disable()
    try:
        before = domains()
        result = run(by(method, CASE))
        assert result.summary["status"] == "completed"
        assert domains() == before
    finally:
        gc.enable()
