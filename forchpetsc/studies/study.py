"""What the studies that solve several cases share: their simulations, their progress and their folder."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from ..case.resolved import Case
from ..errors import ForchpetscError, InputError, SolverError
from ..io.results.files import write_whole
from ..io.results.folder import ResultFolder
from ..job.progress import Progress
from ..job.start import folder_for, record_origin
from ..job.summary import summarize
from ..parallel import Comm, on_root
from ..simulation import TimeLoop
from ..viewing.display import Display
from ..viewing.findings import distance_scale
from .tables import Table
from .tracks import Track

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Held = TypeVar("Held", bound=TimeLoop)


class Study:
    """A context manager. Everything is collective.

    Attributes:
        work: What the progress counts up to: the sum of the weights of all tracks, also of those yet to be made.
    """

    def __init__(self, case: Case, comm: Comm, output: str | Path | None, overwrite: bool, progress: bool) -> None:
        self._case, self._comm, self._output, self._overwrite = case, comm, output, overwrite
        self._held = ExitStack()
        self._progress = Progress(progress and comm.rank == 0)
        self.notices: list[str] = []
        self.work, self._done = 0.0, 0.0
        self._seconds = {"setup": 0.0, "solve": 0.0, "output": 0.0}
        self._folder: ResultFolder | None = None
        self._failure: tuple[TimeLoop, ForchpetscError] | None = None

    def __enter__(self) -> Self:
        if self._output is not None:
            self._folder = self._held.enter_context(folder_for(self._case, self._output, self._comm, self._overwrite))
        self._held.enter_context(self._progress)
        return self

    def __exit__(self, *raised: Any) -> None:
        self._held.__exit__(*raised)

    def hold(self, simulation: Held) -> Held:
        """Let it live as long as the study."""
        self._held.enter_context(simulation)
        return simulation

    def show(self, share: float, text: str) -> None:
        """The progress of a study that has no tracks."""
        self._progress.update(share, text)

    def track(self, case: Case, label: str, held: ExitStack | None = None) -> Track:
        """Set a case up. It lives as long as the study, or as `held`. Messages about it start with its `label`."""
        with self.timed("setup"), _labelled(label):
            simulation = (held or self._held).enter_context(TimeLoop(case, self._comm))
        self.notices += [notice for notice in simulation.notices if notice not in self.notices]

        def advance(track: Track) -> None:
            try:
                with self.timed("solve"), _labelled(label):
                    simulation.advance()
            except ForchpetscError as failure:
                self._failure = simulation, failure
                raise
            self._done += track.weight * (1.0 if case.time.steady else simulation.step_size / case.time.end)
            self._progress.update(self._done / self.work, f"{label}, step {simulation.step}")

        return Track(simulation, advance)

    @contextmanager
    def solving(self, findings: Callable[[], dict[str, Any]]) -> Iterator[None]:
        """Enter it once the cases are known to be valid, since it clears earlier results. If a step fails, the
        `findings` up to then are stored."""
        if self._folder and not self._done:
            self._folder.clear()
            record_origin(self._folder, self._case, self._comm)
        try:
            yield
        except ForchpetscError as error:
            # A refusal at the very first step leaves nothing in the way of the mended case.
            if self._failure and (self._done or not isinstance(error, InputError)):
                self.conclude(self._failure[0], findings() | {"message": self._failure[1].message}, "failed")
            raise

    def store(self, stem: str, tables: list[Table], plot: Callable[[], "Figure"] | None = None) -> None:
        """Write tables that share their first columns as one CSV file and as LaTeX, and a plot as a PNG."""
        if self._folder is None:
            return
        with self.timed("output"):
            self._folder.write_text(f"{stem}.csv", Table.joined(tables).csv())
            self._folder.write_text(f"{stem}.tex", "\n".join(table.latex() for table in tables))
            if plot:
                path = self._folder.file(f"{stem}.png")
                on_root(self._comm, lambda: _save(plot(), path))

    def conclude(self, simulation: TimeLoop, findings: dict[str, Any], status: str = "completed") -> dict[str, Any]:
        """Store the summary: the common keys describe `simulation`."""
        summary = summarize(simulation, status) | findings | {"seconds": self._comm.bcast(self._seconds)}
        if notices := list(dict.fromkeys([*self.notices, *simulation.notices])):
            summary["notices"] = notices
        if self._folder:
            self._folder.write_summary(summary)
        return summary

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._seconds[stage] += time.monotonic() - start


def plot_scale(simulation: TimeLoop) -> Callable[[str], tuple[float, str]]:
    """What puts a distance in the case's units. Collective."""
    summary = summarize(simulation)
    return partial(distance_scale, summary=summary, display=Display(simulation.case.document, summary))


@contextmanager
def _labelled(label: str) -> Iterator[None]:
    try:
        yield
    except (InputError, SolverError) as error:
        raise type(error)(f"{label}: {error.message}") from None


def _save(figure: "Figure", path: Path) -> None:
    from ..viewing.figures import as_png

    write_whole(path, as_png(figure))
