"""A report in the making: what its sections read, and the pictures that they draw."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.results import ownership
from . import report_html as html
from .display import Display
from .results import open_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The keys of the summary that every run has, and that the standing sections show.
_COMMON = {"format", "status", "message", "notices", "ranks", "unknowns", "time", "steps", "restarted_from", "mesh"}
_COMMON |= {"mean_pressure", "iterations", "seconds", "mass", "phase", "reference_density", "reference_pressure"}
_COMMON |= {"wells", "probes", "boundaries", "budget", "region_budgets"}


class Draft:
    """Each section is a function of one of these.

    Attributes:
        pictures: By file name, the PNG files that the sections have drawn.
        unshown: The summary's entries that no section has taken.
        unshown_pictures: The names of the PNG files that a study stored, and that no section has taken.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.results = open_results(folder)
        self.summary, self.history = self.results.summary, self.results.history
        self.display = Display(self.results.case, self.summary)
        self.transient = len(self.history.get("time", ())) > 1
        self.pictures: dict[str, bytes] = {}
        self.unshown = {key: value for key, value in self.summary.items() if key not in _COMMON}
        owned = ownership.owned(folder)
        self.unshown_pictures = [name for name in owned if name.endswith(".png") and not name.startswith("report/")]

    def take(self, key: str) -> Any:
        """An entry of the summary, or None. One that no section takes is shown as it is, under "Other findings"."""
        self.unshown.pop(key, None)
        return self.summary.get(key)

    def picture(self, name: str, title: str, figure: "Figure") -> str:
        """A card with the figure, which is also stored as report/NAME.png."""
        from .figures import as_png

        stem = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)[:60]
        while f"report/{stem}.png".lower() in map(str.lower, self.pictures):
            stem += "_"
        png = self.pictures[f"report/{stem}.png"] = as_png(figure)
        return html.picture(title, png)

    def stored_picture(self, name: str, title: str) -> str:
        """A card with a PNG file that a study stored; empty if there is none."""
        if name not in self.unshown_pictures:
            return ""
        self.unshown_pictures.remove(name)
        path = self.folder / name
        return html.picture(title, path.read_bytes()) if path.is_file() else ""
