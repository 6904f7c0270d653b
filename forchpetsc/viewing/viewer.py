"""The plots, tables and conversions that a result has, whether it is in memory or in a folder."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError, suggestion
from ..io.results.series_format import SHAPES, right_handed
from ..mesh.cells import DIMENSION
from . import readings, report_html
from .display import PLACES, Display
from .tables import Table, words
from .well_tests import FEWEST_STEPS, analysed_period

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_TABLE = 10  # rows, in a notebook


class Frame(NamedTuple):
    """The fields at one time. `fields` says of each whether it is at points, and `read` gives its values."""

    time: float
    points: Array
    cells: Mapping[str, Array]
    fields: Mapping[str, bool]
    read: Callable[[str], Array]
    remark: str = ""  # for the top of a picture
    fractures: Array | None = None  # to draw over the rock, as `geometry.corner_points` gives them
    is_of_fractures: bool = False


class Viewer:
    """Plots are in the case's units, and arrays in SI units."""

    summary: dict[str, Any]
    history: dict[str, Array]
    case: Mapping[str, Any]

    @property
    def _display(self) -> Display:
        return Display(self.case, self.summary)

    def _frame(self, index: int) -> Frame:
        raise NotImplementedError

    def plot(
        self,
        name: str | None = None,
        index: int = -1,
        *,
        through: Sequence[float] | None = None,
        within: float | None = None,
        component: int | None = None,
    ) -> "Figure":
        """A field in snapshot `index`: by default the pressure, or a scaled case's density. A liquid also has "head".

        A vector is shown by its magnitude and arrows, or by one `component`. Solids are sliced `through` a point, by
        default the middle. A close-up shows what lies `within` a distance of that point along each axis. Both are in
        metres.
        """
        from .field_plots import plot_field
        from .water_table import wetness

        if through is not None and len(through) != 3:
            raise InputError(f"`through` has {len(through)} coordinates. Give x, y and z.")
        if within is not None and not within > 0:
            raise InputError(f"`within` must be a positive distance, not {within}.")
        frame, display = self._frame(index), self._display
        if not (cells := {shape: corners for shape, corners in frame.cells.items() if len(corners)}):
            raise InputError("This rank has no cells to plot. Give `run` an output folder, and use `open_results`.")
        if name is None:
            name = "density" if "pressure" not in frame.fields else "head" if display.in_heads else "pressure"
        if name == "head" and name not in frame.fields and display.has_heads:
            values, at_points = display.pressure_head(frame.read("pressure")), True
            if display.has_gravity and not display.radial:  # it acts down the last axis that the mesh spans
                spanned = np.flatnonzero(np.ptp(frame.points, axis=0))
                dimension = max(DIMENSION[shape] for shape in cells) + frame.is_of_fractures
                values = values + frame.points[:, max(spanned[-1], dimension - 1)]
        else:
            values, at_points = frame.read(name), frame.fields[name]
        view = through, within, component
        wet = None
        if name in ("head", "pressure_head") and "saturation" in frame.fields and "aquifer" in display.case:
            wet = wetness(frame.read, frame.fields, cells, self.summary if index == -1 else {})
            values = np.minimum(
                values, values[wet.at_points >= 0].max(initial=values.min())
            )  # or dry heads set the scale
        figure = plot_field(
            frame.points, cells, name, values, at_points, display, *view, frame.fractures, frame.is_of_fractures, wet
        )
        if frame.remark:
            figure.suptitle(frame.remark, fontsize=10)
        return figure

    def plot_history(self, *columns: str) -> "Figure":
        """Columns against time. A name may be a prefix, such as "wells" or "wells/pumped".

        With none it shows the rates and pressures of all wells, probes and boundaries, or else the mass.
        """
        from .history_plots import plot_columns

        history, chosen = self.history, []
        for wanted in columns:
            if not (found := [name for name in history if name == wanted or name.startswith(f"{wanted}/")]):
                raise InputError(f"The history has no {wanted!r}. {suggestion(wanted, history)}")
            chosen += found
        if not columns:
            usual = ("/mass_rate", "/pressure" if any(name.endswith("/pressure") for name in history) else "/density")
            chosen = [name for name in history if name.partition("/")[0] in PLACES and name.endswith(usual)]
        if not chosen:
            return self.plot_history("mass")
        return plot_columns(history, list(dict.fromkeys(chosen)), self._display)

    def plot_well_test(self, well: str, kind: str = "log-log") -> "Figure":
        """The "log-log" or "horner" plot of a well's longest shut-in.

        A well that was never shut in has a log-log plot of its longest period at one rate.
        """
        from .well_plots import plot_horner, plot_log_log

        wells = [name[6:-10] for name in self.history if name.startswith("wells/") and name.endswith("/mass_rate")]
        if well not in wells:
            raise InputError(f"The history has no well {well!r}. {suggestion(well, wells)}")
        if kind not in ("log-log", "horner"):
            raise InputError(f'`kind` is "log-log" or "horner", not {kind!r}.')
        period = analysed_period(self.history, well)
        if period is None or (kind == "horner" and not (period.is_shut_in and period.producing_time > 0)):
            what = "shut-in after flow" if kind == "horner" else "period at one rate"
            raise InputError(f"Well {well!r} has no {what} that lasts {FEWEST_STEPS} steps. Add one to its `rate`.")
        return (plot_horner if kind == "horner" else plot_log_log)(period, self._display)

    def to_dataframe(self) -> Any:
        """The history as a pandas DataFrame in SI units, with the time as its index."""
        table = _optional("pandas", "to_dataframe").DataFrame(self.history)
        return table.set_index("time") if "time" in table else table

    def to_pyvista(self, index: int = -1) -> Any:
        """Snapshot `index` as a PyVista UnstructuredGrid with all its fields, in SI units."""
        pyvista, frame = _optional("pyvista", "to_pyvista"), self._frame(index)
        listed, types = [], []
        for shape, corners in frame.cells.items():
            ordered = right_handed(shape, frame.points, corners)
            listed.append(np.insert(ordered, 0, corners.shape[1], axis=1).ravel())
            types.append(np.full(len(corners), SHAPES[shape].vtk_code, np.uint8))
        grid = pyvista.UnstructuredGrid(np.concatenate(listed), np.concatenate(types), np.array(frame.points))
        for name, at_points in frame.fields.items():
            (grid.point_data if at_points else grid.cell_data)[name] = np.array(frame.read(name))
        grid.field_data["time"] = [frame.time]
        return grid

    def __repr__(self) -> str:
        shown = readings.overview(self.summary, self._display)
        if count := len(self.summary.get("notices", ())):
            shown["Notices"] = str(count)
        return f"<{type(self).__name__}: {', '.join(f'{name.lower()} {text}' for name, text in shown.items())}>"

    def _repr_html_(self) -> str:
        summary, display = self.summary, self._display
        shown = readings.overview(summary, display)
        tables = [Table(type(self).__name__, list(shown), [list(shown.values())])]
        if wells := readings.well_losses(summary, self.history):
            tables.append(readings.losses_table(wells, display))
        tables += [
            readings.readings_table(words(group), summary[group], display) for group in PLACES if summary.get(group)
        ]
        return report_html.fragment(readings.notices(summary), tables, _LONGEST_TABLE)


def _optional(package: str, method: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise ImportError(f"`{method}` needs {package}. Install it with: pip install {package}") from error
