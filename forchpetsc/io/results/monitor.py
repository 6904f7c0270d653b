"""What a monitor is."""

from collections.abc import Mapping

from ...physics.parameters import Parametrised


class Monitor(Parametrised):
    """Sees each step's readings, and may end the run. One is made on every rank, and again at a restart.

    A subclass sets `name`, declares each `Parameter`, and writes `observe`.
    """

    _reserved = frozenset({"observe"})

    def observe(self, readings: Mapping[str, float]) -> str | None:
        """Take a step's row of history.csv, which is the same on every rank. Return None, or why the run should end.

        A reason from any one rank ends it.
        """
        raise NotImplementedError
