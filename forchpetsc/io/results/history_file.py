"""The text of history.csv. No MPI here."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError

COUNTS = ("step", "newton", "linear")


def heading(names: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(names)  # with its default line end, it quotes both CR and LF
    return text.getvalue().removesuffix("\r\n") + "\n"


def line(names: Sequence[str], row: Sequence[float]) -> str:
    """Each number with the fewest digits that give it back exactly. A missing one is left empty."""
    cells = (
        "" if math.isnan(value) else str(int(value)) if name in COUNTS and value.is_integer() else repr(value)
        for name, value in zip(names, row, strict=True)
    )
    return ",".join(cells) + "\n"


def read(path: Path) -> tuple[list[str], list[list[float]]]:
    """The names and rows, without a last row that a kill cut short."""
    try:
        text = path.read_bytes().decode("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    reader = csv.reader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))
    rows = []
    try:
        names = next(reader, [])
        for cells in filter(None, reader):
            if len(cells) != len(names):
                raise ValueError(f"it has {len(cells)} values for {len(names)} columns")
            rows.append([float(cell or "nan") for cell in cells])
    except (ValueError, csv.Error) as error:
        if any(reader):
            raise InputError(f"{path} is damaged after {len(rows)} rows: {error}. Mend or delete the file.") from None
    return names, rows


def as_columns(names: Sequence[str], rows: Sequence[Sequence[float]]) -> dict[str, Array]:
    columns = dict(zip(names, np.array(rows, float).reshape(len(rows), len(names)).T.copy(), strict=True))
    for name in COUNTS:
        if name in columns and (np.isfinite(columns[name]) & (columns[name] == columns[name].round())).all():
            columns[name] = columns[name].astype(np.int64)
    return columns
