"""MODFLOW's arrays: CONSTANT, INTERNAL or OPEN/CLOSE, as text or binary, whole or by layer."""

import re
import struct
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from forchpetsc.arrays import Array
from forchpetsc.errors import suggestion

from .text import Block, Line, Simulation, real

HEADER = struct.Struct("<2i2d16s3i")  # step, period, time in the period, time, name, columns, rows, layer
_INTEGERS = ("IDOMAIN", "ICELLTYPE", "ICONVERT", "IAC", "JA", "IHC", "IRCH", "IEVT")
_REPEAT = re.compile(r"([0-9]{1,9})\*(.+)")


class Arrays(dict[str, Array]):
    """Flat arrays by name, with the line that names each."""

    def __init__(self, heading: Line) -> None:
        self.heading = heading
        self.lines: dict[str, Line] = {}

    def __missing__(self, name: str) -> Array:
        raise self.heading.error(f"{name} is missing from this block.")


def read_arrays(simulation: Simulation, block: Block, sizes: Mapping[str, int], layer: int) -> Arrays:
    """A block of named arrays. `layer` is the number of cells in one."""
    found = Arrays(block.heading)
    for line in block:
        found[line.keyword], found.lines[line.keyword] = read_named(simulation, block, line, sizes, layer), line
    return found


def read_named(simulation: Simulation, block: Block, line: Line, sizes: Mapping[str, int], layer: int) -> Array:
    name = line.keyword
    if name not in sizes:
        raise line.error(f"expected the name of an array, not {line.words[0][:40]!r}. {suggestion(name, sizes)}")
    if line.has("NETCDF"):
        raise line.error(f"{name} is in a NetCDF file, which cannot be read. Write it as text or binary.")
    size = sizes[name]
    if line.has("LAYERED") and size > layer and not size % layer:
        return np.concatenate([read_array(simulation, block, line, layer) for _ in range(size // layer)])
    return read_array(simulation, block, line, size)


def read_array(simulation: Simulation, block: Block, named: Line, size: int) -> Array:
    """From the control line that comes next in the block."""
    name, control = named.keyword, block.next()
    is_integer = name in _INTEGERS
    if control is None or control.keyword not in ("CONSTANT", "INTERNAL", "OPEN/CLOSE"):
        raise (control or named).error(f"{name} needs a line of CONSTANT, INTERNAL or OPEN/CLOSE for each layer given.")
    if control.keyword == "CONSTANT":
        values = np.broadcast_to(control.real(1, f"the constant of {name}"), size)
    elif control.keyword == "INTERNAL":
        values = _text(simulation, block.numbers(), control, name, size)
    elif control.has("(BINARY)"):
        values = _binary(simulation.path(control, 1), control, name, size, "<i4" if is_integer else "<f8")
    else:
        values = _text(simulation, simulation.text(simulation.path(control, 1), control), control, name, size)
    if control.keyword != "CONSTANT" and (factor := _factor(control)):  # MODFLOW takes a factor of 0 for none
        values = values * factor
    if is_integer and ((values != np.round(values)) | (np.abs(values) >= 2**31)).any():
        raise control.error(f"{name} should hold whole numbers.")
    return values.astype(np.int32) if is_integer else values


def _factor(control: Line) -> float:
    words = [word.upper() for word in control.words]
    return control.real(words.index("FACTOR") + 1, "FACTOR") if "FACTOR" in words else 1.0


def _text(simulation: Simulation, numbers: Block, control: Line, name: str, size: int) -> Array:
    with suppress(ValueError):
        values = np.array(numbers.text.replace(",", " ").split(), float)
        if len(values) == size and np.isfinite(values).all():
            return values
    # MODFLOW starts each row of the grid on a new line, and skips whatever follows the row's last value.
    lines, row = list(numbers), simulation.row if simulation.row and not size % simulation.row else size
    values, unused = _row_by_row(lines, name, size, row)
    if len(values) < size and row < size:
        values, unused = _row_by_row(lines, name, size, size)
    if len(values) < size:
        raise control.error(f"{name} has {len(values)} values in {numbers.file}, and needs {size}.")
    if unused:
        simulation.notices.append(
            f"{unused.where}: {name} has more values than cells. As in MODFLOW, they are skipped."
        )
    return values


def _row_by_row(lines: list[Line], name: str, size: int, row: int) -> tuple[Array, Line | None]:
    """With repeats such as 3*1.5 and Fortran's exponents. Also returns the first line with a number left over."""
    values: list[float] = []
    unused = None
    for line in lines:
        end = min((len(values) // row + 1) * row, size)
        for word in line.words:
            count, text = repeat.groups() if (repeat := _REPEAT.fullmatch(word)) else (1, word)
            try:
                value = real(text)
            except ValueError:
                if len(values) < end:
                    raise line.error(f"{name} should hold numbers, not {word[:40]!r}.") from None
                break
            unused = unused or (line if int(count) > end - len(values) else None)
            values += [value] * min(int(count), end - len(values))
    return np.array(values), unused


def _binary(path: Path, control: Line, name: str, size: int, kind: str) -> Array:
    """One record or several, each after a header like a head file's."""
    data, start, parts, count = path.read_bytes(), 0, [], 0
    while count < size:
        columns, rows = HEADER.unpack_from(data, start)[5:7] if start + HEADER.size <= len(data) else (0, 0)
        start, length = start + HEADER.size, columns * rows
        if not 0 < length <= size - count or start + length * np.dtype(kind).itemsize > len(data):
            raise control.error(f"{path.name} does not hold the {size} values of {name}, in double precision.")
        parts.append(np.frombuffer(data, kind, length, start))
        start, count = start + parts[-1].nbytes, count + length
    if not np.isfinite(values := np.concatenate(parts)).all():
        raise control.error(f"{path.name} has a value of {name} that is not finite.")
    return values


def sized(names: Collection[str], size: int) -> dict[str, int]:
    return dict.fromkeys(names, size)
