"""The colour scale that suits a field, and its bar."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.ticker import LogLocator, MaxNLocator, ScalarFormatter, StrMethodFormatter

from ..arrays import Array
from .display import INERTIA_MATTERS
from .figures import COLOURS, literal


def is_uniform(values: Array) -> bool:
    """Whether all that varies is rounding error."""
    return bool(np.nanmax(values) - np.nanmin(values) <= 1e-10 * np.nanmax(np.abs(values)))


def colour_scale(name: str, values: Array, at_points: bool) -> ScalarMappable:
    smooth = at_points or name in ("cell_pressure", "cell_density")
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if name == "region":
        in_turn = [COLOURS[region % len(COLOURS)] for region in range(int(low), int(high) + 1)]
        return ScalarMappable(Normalize(low - 0.5, high + 0.5), ListedColormap(in_turn))
    if name == "forchheimer_number" and high > 0:
        # White where inertia starts to matter, blue below and red above.
        reach = max(high / INERTIA_MATTERS, INERTIA_MATTERS / high * 100, 100)
        return ScalarMappable(LogNorm(INERTIA_MATTERS / reach, INERTIA_MATTERS * reach), colormaps["RdBu_r"])
    if name in ("gradient", "log_gradient", "log_factor") and (reach := max(-low, high)):
        # White at 0. A gradient peaks so sharply at wells that only a logarithmic scale shows the rest.
        norm = Normalize(-reach, reach) if name == "log_factor" else SymLogNorm(reach / 300, vmin=-reach, vmax=reach)
        return ScalarMappable(norm, colormaps["RdBu_r"])
    if name == "remaining_spread":
        return ScalarMappable(Normalize(0, 1), colormaps["magma"])
    name = "permeability" if name == "estimate" else name
    colour_map = colormaps["viridis" if smooth else "cividis" if name == "permeability" else "magma"]
    if is_uniform(np.array([low, high])):
        margin = 0.01 * abs(high) or 1.0
        return ScalarMappable(Normalize(low - margin, high + margin), colour_map)
    if name == "permeability" and high > 10 * low > 0:  # unclipped, so that an import's extremes can be checked
        return ScalarMappable(LogNorm(low, high), colour_map)
    if not smooth and low >= 0 and high > 8 * np.median(finite):
        return ScalarMappable(
            LogNorm(max(low, min(np.percentile(finite, 2), high / 100), high * 1e-6), high), colour_map
        )
    return ScalarMappable(Normalize(low, high), colour_map)


def style_bar(bar: Colorbar, name: str, values: Array, region_names: Mapping[int, str]) -> None:
    bar.ax.spines[:].set_visible(False)
    low, high = bar.norm.vmin or 0.0, bar.norm.vmax or 0.0
    if name == "forchheimer_number" and isinstance(bar.norm, LogNorm):
        # The scale is symmetric about its white, but the bar need not show colours that no cell has.
        low, high = np.clip(np.nanmin(values), low, INERTIA_MATTERS / 2), max(np.nanmax(values), 2 * INERTIA_MATTERS)
        (bar.ax.set_ylim if bar.orientation == "vertical" else bar.ax.set_xlim)(low, high)
    if name == "region" and high - low < 13:
        numbers = np.unique(values).astype(int).tolist()
        bar.set_ticks(numbers, labels=[literal(region_names.get(number, str(number))) for number in numbers])
    elif isinstance(bar.formatter, ScalarFormatter):
        bar.formatter.set_useOffset(False)
        bar.formatter.set_powerlimits((-4, 6))
        bar.locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10], integer=name == "region", min_n_ticks=1)
    elif 0 < high < 300 * low:  # too few powers of ten to read the scale by
        bar.locator, bar.formatter = LogLocator(subs=(1, 2, 5)), StrMethodFormatter("{x:g}")
        bar.minorticks_off()
