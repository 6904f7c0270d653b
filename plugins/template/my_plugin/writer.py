import csv
import io

from forchpetsc import Writer


class CsvWriter(Writer):
    """The values at the nodes: a CSV table for each snapshot, and a list of their times."""

    name = "my-plugin-csv"

    def __init__(self, folder, comm):
        super().__init__(folder, comm)
        self.times = []

    def write(self, snapshot):
        # Each rank gives only the nodes that it owns, so none is stored twice and no rank holds them all.
        own = slice(snapshot.owned_points)
        columns = dict(zip("xyz", snapshot.points.T, strict=True)) | dict(snapshot.point_data)
        heading = as_csv([columns]) if self.comm.rank == 0 else ""
        rows = zip(*(column[own].tolist() for column in columns.values()), strict=True)
        self.store_parts(self.table(snapshot.index), heading, as_csv(rows))
        self.times.append(snapshot.time)
        self.store_times()

    def resume(self, times):
        # A killed job may have gone past its checkpoint. What it stored after that is void.
        self.times = list(times)
        self.store_times()
        self.discard(f"{self.name}/0*.csv", keep=map(self.table, range(len(times))))

    def table(self, index):
        return f"{self.name}/{index:08d}.csv"

    def store_times(self):
        rows = [(self.table(index), time) for index, time in enumerate(self.times)]
        self.store_text(f"{self.name}/times.csv", as_csv([("file", "time"), *rows]))


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
