"""Result folders made without the solver, and the text of a report's page."""

from html.parser import HTMLParser

from forchpetsc_plugins.xdmf_writer import XdmfWriter
from synthetic_snapshots import snapshot

from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.io.results.history import History
from forchpetsc.viewing.results import open_results

WELL = '_<b>Puits "é", a/b $\\x$ 井'
SOLIDS = ("hexahedron", "prism", "tetrahedron", "pyramid")
LIQUID = '[fluid]\nkind = "liquid"\ndensity = "0.8 g/cm^3"\nreference_pressure = "1 bar"\n'


def store(comm, folder, mesh=None, writer=XdmfWriter, case="", steps=2, summary=None):
    """A result folder whose snapshots are at times 0, 60, ..., with a restart on another partition before the last."""
    with ResultFolder(folder, comm) as results:
        results.write_text("case.toml", case)
        history, series = History(folder / "history.csv", comm), writer(folder, comm)
        for step in range(steps + 1):
            row = {"step": step, "time": 60.0 * step, "step_size": 60, "newton": 2, "linear": 9, "imbalance": 1e-12}
            row |= {"mass": 1e3 - 120 * step, "mass_in": 0, "mass_out": 120 * step}
            history.append(row | {f"wells/{WELL}/pressure": 2e5, f"wells/{WELL}/mass_rate": 2.0})
            if step == steps:
                series = writer(folder, comm)
                series.resume([60.0 * earlier for earlier in range(step)])
            if mesh:
                series.write(snapshot(comm, mesh, step, 60.0 * step, seed=int(step == steps)))
        history.close()
        wells = {WELL: {"pressure": 2e5, "mass_rate": 2.0}}
        results.write_summary({"status": "completed", "time": 60.0 * steps, "wells": wells} | (summary or {}))
    return open_results(folder)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href") and value[0] != "#"]

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, text, which=0):
        return self.texts[[place for place, found in enumerate(self.texts) if found == text][which] + 1]

    def row(self, first, count):
        """The cells that follow the last one with the text `first`."""
        start = len(self.texts) - self.texts[::-1].index(first)
        return self.texts[start : start + count]
