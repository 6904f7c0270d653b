"""MODFLOW 6's input files: blocks of lines between BEGIN and END, each line knowing its file and number."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from forchpetsc import InputError
from forchpetsc.errors import suggestion
from forchpetsc.io.text import text_blocks

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
_EDGE = re.compile(r"\n[ \t]*(?:BEGIN|END)\b", re.IGNORECASE)
_STARTS_WITH_A_LETTER = re.compile(r"\n[ \t]*[A-Za-z]")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])(?:[dD]|(?=[-+]\d))")
_COMMENT = ("#", "!", "//")


def real(word: str) -> float:
    """Also as Fortran writes it: 1D-3, or 1-100."""
    value = float(_FORTRAN_EXPONENT.sub("e", word))
    if not isfinite(value) or "_" in word:
        raise ValueError(word)
    return value


def split(text: str) -> list[str]:
    """A line's words, up to any comment."""
    if not any(mark in text for mark in "'\"#!/,"):
        return text.split()
    words = []
    for found in _WORD.finditer(text):
        if found[3] and found[3].startswith(_COMMENT):
            break
        words.append(found[found.lastindex or 0])
    return words


class Line(NamedTuple):
    file: str
    number: int
    words: list[str]

    @property
    def where(self) -> str:
        return f"{self.file}, line {self.number}"

    @property
    def keyword(self) -> str:
        return self.words[0].upper()

    def error(self, text: str) -> InputError:
        return InputError(f"{self.where}: {text}")

    def has(self, keyword: str) -> bool:
        return keyword in map(str.upper, self.words)

    def word(self, place: int, what: str) -> str:
        if place >= len(self.words):
            raise self.error(f"{what} is missing.")
        return self.words[place]

    def real(self, place: int, what: str) -> float:
        try:
            return real(self.word(place, what))
        except ValueError:
            raise self.error(f"{what} should be a number, not {self.words[place][:40]!r}.") from None

    def integer(self, place: int, what: str, least: int | None = None) -> int:
        word = self.word(place, what)
        if not re.fullmatch(r"[-+]?[0-9]{1,10}", word):
            raise self.error(f"{what} should be a whole number, not {word[:40]!r}.")
        if least is not None and int(word) < least:
            raise self.error(f"{what} should be at least {least}, not {word}.")
        return int(word)


@dataclass
class Block:
    """Iterating over it takes its lines that have words. `text` starts with the line feed that ends line `number`."""

    heading: Line
    file: str
    text: str
    number: int
    place: int = 0

    def __iter__(self) -> Iterator[Line]:
        while (line := self.next()) is not None:
            yield line

    def next(self) -> Line | None:
        while self.place < len(self.text):
            end = self.text.find("\n", self.place + 1)
            start, self.place, self.number = self.place, len(self.text) if end < 0 else end, self.number + 1
            if words := split(self.text[start : self.place]):
                return Line(self.file, self.number, words)
        return None

    def numbers(self) -> "Block":
        """Take the lines up to the next that starts with a letter."""
        found = _STARTS_WITH_A_LETTER.search(self.text, self.place)
        end = found.start() if found else len(self.text)
        taken = Block(self.heading, self.file, self.text[self.place : end], self.number)
        self.place, self.number = end, self.number + taken.text.count("\n")
        return taken


@dataclass
class Package:
    """One input file."""

    name: str
    blocks: list[Block]

    def all(self, name: str) -> list[Block]:
        return [block for block in self.blocks if block.heading.words[1].upper() == name]

    def block(self, name: str, required: bool = True) -> Block:
        found = self.all(name)
        if len(found) > 1:
            raise found[1].heading.error(f"this is a second {name} block. Join the two.")
        if not found and required:
            raise InputError(f"{self.name} has no {name} block. Add one.")
        return found[0] if found else Block(Line(self.name, 1, ["BEGIN", name]), self.name, "", 1)

    def periods(self, count: int) -> dict[int, Block]:
        """The PERIOD blocks that the simulation reaches, from 0."""
        found: dict[int, Block] = {}
        for block in self.all("PERIOD"):
            period = block.heading.integer(2, "the period's number", least=1) - 1
            if found and period <= max(found):
                raise block.heading.error(
                    f"period {period + 1} comes after period {max(found) + 1}. Put them in order."
                )
            found[period] = block
        return {period: block for period, block in found.items() if period < count}


@dataclass
class Simulation:
    """The folder of mfsim.nam, from which all names count, and what has been found in its files so far."""

    folder: Path
    leave_out: Collection[str] = ()  # in capitals
    row: int = 0  # the number of values in a row of the grid's arrays, once that is known
    files: dict[Path, None] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    unsupported: dict[str, str] = field(default_factory=dict)  # by where it stands
    left_out: set[str] = field(default_factory=set)

    def path(self, line: Line, place: int) -> Path:
        """The file that a line names. A model made on Windows may have backslashes and another letter case."""
        name = line.word(place, "the file's name")
        path = self.folder / name.replace("\0", "?")
        if not path.is_file():
            path = self.folder
            for part in Path(name.replace("\\", "/").replace("\0", "?")).parts:
                alike = [each for each in path.iterdir() if each.name.lower() == part.lower()] if path.is_dir() else []
                path = alike[0] if len(alike) == 1 else path / part
        if not path.is_file():
            raise line.error(f"there is no file {name} in {self.folder}.")
        self.files[path] = None
        return path

    def text(self, path: Path, heading: Line) -> Block:
        self.files[path] = None
        name = str(path.relative_to(self.folder) if path.is_relative_to(self.folder) else path)
        return Block(heading, name, "".join(["\n", *text_blocks(path)]), 0)

    def package(self, path: Path, known: Collection[str]) -> Package:
        whole = self.text(path, Line(path.name, 1, []))
        blocks, opened, start = [], None, 0
        for edge in _EDGE.finditer(whole.text):
            inside = Block(whole.heading, whole.file, whole.text[start : edge.start()], whole.number)
            whole.place, whole.number = edge.start(), whole.number + inside.text.count("\n")
            line = whole.next()
            assert line is not None
            start, name = whole.place, line.word(1, "the block's name").upper()
            if opened is None:
                self._note_strays(inside)
                if line.keyword != "BEGIN":
                    raise line.error(f"END {name} has no BEGIN.")
                if name not in known:
                    raise line.error(f"this file has no block called {name}. {suggestion(name, known)}")
                opened = line
            elif line.keyword == "END" and name == opened.words[1].upper():
                inside.heading, opened = opened, None
                blocks.append(inside)
            else:
                break
        if opened is not None:
            raise opened.error(f"BEGIN {opened.words[1].upper()} has no END. Is the file cut short?")
        self._note_strays(Block(whole.heading, whole.file, whole.text[start:], whole.number))
        return Package(whole.file, blocks)

    def _note_strays(self, between: Block) -> None:
        if line := between.next():
            self.notices.append(f"{line.where}: text outside any block is skipped, as in MODFLOW.")

    def lines(self, block: Block) -> Iterator[Line]:
        """A block's lines, which OPEN/CLOSE may take from another file."""
        for line in block:
            if line.keyword == "OPEN/CLOSE":
                yield from self.text(self.path(line, 1), block.heading)
            else:
                yield line

    def is_left_out(self, line: Line, *names: str) -> bool:
        """Whether the user has named it. A type counts with or without its version, as LAK or LAK6."""
        spellings = {spelling for name in names for spelling in (name.upper(), name.upper().removesuffix("6"))}
        if named := spellings.intersection(self.leave_out):
            self.left_out |= named
            self.notices.append(f"{line.where}: {names[0]} is left out, as model.leave_out asks.")
        return bool(named)

    def refuse(self, line: Line, name: str, what: str, *other_names: str) -> None:
        """Note something that cannot be run, for the one message that lists them all."""
        if not self.is_left_out(line, name, *other_names):
            self.unsupported[f"{line.where}: {name}, {what}"] = name

    def keywords(
        self, block: Block, used: Collection[str], idle: Collection[str] = (), refused: Mapping[str, str] | None = None
    ) -> dict[str, list[Line]]:
        """The lines of a block of options or dimensions. The `idle` ones change neither the flow nor our files."""
        found: dict[str, list[Line]] = {}
        for line in self.lines(block):
            if line.keyword in used:
                if not self.is_left_out(line, line.keyword):
                    found.setdefault(line.keyword, []).append(line)
            elif refused and line.keyword in refused:
                self.refuse(line, line.keyword.removesuffix("6"), refused[line.keyword])
            elif line.keyword not in idle:
                self.refuse(line, line.keyword[:40], f"which is unknown. {suggestion(line.keyword, [*used, *idle])}")
        return found

    def dimensions(self, package: Package, *names: str, optional: Collection[str] = ()) -> dict[str, int]:
        block = package.block("DIMENSIONS")
        lines = self.keywords(block, [*names, *optional])
        for name in set(names) - lines.keys():
            raise block.heading.error(f"{name} is missing from this block.")
        return {name: line.integer(1, name, least=int(name in names)) for name, (*_, line) in lines.items()}
