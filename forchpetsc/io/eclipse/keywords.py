"""Splitting a file in Eclipse's format into keywords, through its INCLUDE files and past what it skips."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..text import text_blocks
from .forms import FILE_NAMES, LAST_SECTIONS, SECTIONS, SKIPS, form_of
from .forms import Form as Form
from .values import DECIMAL_COMMA, NUMBER, to_number, value_runs

Forms = Callable[[str, str], Form | None]  # of a keyword in a section, if it is known

_LOCAL_GRIDS = {"CARFIN", "RADFIN", "RADFIN4", "REFINE"}  # what follows, up to ENDFIN, is not about the main grid
_MOST_INCLUDES, _DEEPEST_INCLUDE = 2000, 50
_MOST_ITEMS = 100_000  # of one record, with its repeats written out

_COMMENT = re.compile(r"--.*")
_OPENING = re.compile(r"\s*([A-Za-z][A-Za-z0-9_]*[-+]?)(?=[\s,]|--|$)[\s,]*")
_FIRST_VALUE = re.compile(r"[\s,]*[-+.0-9]")
_VALUES = re.compile(r"[-+.0-9][-+.*,0-9eEdD\s]*(?:/.*)?")
_WORD = re.compile(r"""--.*|['‘’][^'‘’]*['‘’]|["“”][^"“”]*["“”]|/|(?:(?!--)[^\s,/])+""")  # noqa: RUF001
_FILE_WORD = re.compile(r"""--.*|'[^']*'|"[^"]*"|[^\s,]*[^\s,/]|/""")
_QUOTES = "'\"\u2018\u2019\u201c\u201d"
_LONE_NAME = re.compile(r"^[ \t]*([A-Za-z][A-Za-z0-9]+)[ \t]*$", re.MULTILINE)


@dataclass(frozen=True)
class Record:
    """The items up to a slash. One that is defaulted, as by `1*`, is None."""

    where: str  # the file and line, for messages
    items: tuple[str | None, ...]

    def word(self, index: int, default: str | None = None) -> str:
        """In capitals, without padding."""
        item = self.items[index] if index < len(self.items) else None
        if not item and default is None:
            raise InputError(f"{self.where}: item {index + 1} is missing. Give it before the slash.")
        return (item or default or "").upper()

    def number(self, index: int, default: float | None = None) -> float:
        word = self.word(index, None if default is None else repr(default))
        if not re.fullmatch(NUMBER, word) or not np.isfinite(to_number(word)):
            raise InputError(f"{self.where}: item {index + 1}, {word[:40]!r}, is not a number. Is a slash missing?")
        return to_number(word)

    def integer(self, index: int, default: int | None = None) -> int:
        value = self.number(index, default)
        if value != int(value):
            raise InputError(f"{self.where}: item {index + 1}, {value:g}, is not a whole number. Correct it.")
        return int(value)


@dataclass
class Keyword:
    name: str  # in capitals; empty for a stray line
    where: str
    section: str  # empty before the first
    records: list[Record] = field(default_factory=list)
    runs: Iterator[tuple[Array, Array]] | None = None  # an array's values; read them before the next keyword
    included: Path | None = None  # the file of an INCLUDE, whose keywords come next
    stray: bool = False  # whether `records` is a line that follows a keyword of unknown form


class _Text:
    """A position in one file."""

    def __init__(self, path: Path) -> None:
        self.path, self._blocks = path, text_blocks(path)
        self._block, self._at, self._lines_before = "", 0, 0
        self.where = str(path)  # of the line last seen

    def close(self) -> None:
        self._blocks.close()  # type: ignore[attr-defined]

    def _has_more(self) -> bool:
        if self._at == len(self._block):
            self._block, self._at = next(self._blocks, ""), 0
        return bool(self._block)

    def advance(self, characters: int) -> None:
        self._lines_before += self._block.count("\n", self._at, self._at + characters)
        self._at += characters

    def skip_line(self) -> str:
        """Returns what was left of it."""
        line = self._block[self._at : self._block.index("\n", self._at) + 1] if self._has_more() else ""
        self.advance(len(line))
        return line

    def peek(self) -> str | None:
        """What is left of the next line that holds more than a comment, or None at the end of the file."""
        while self._has_more():
            line = self._block[self._at : self._block.index("\n", self._at)]
            if line.partition("--")[0].strip():
                self.where = f"{self.path}, line {self._lines_before + 1}"
                return line
            self.skip_line()
        return None

    def skip_to(self, name: str) -> None:
        while (line := self.peek()) is not None:
            self.skip_line()
            if line.partition("--")[0].split()[0].upper() == name:
                return

    def record(self, keyword: str) -> Record:
        """The rest of the line after a slash is a comment."""
        items: list[str | None] = []
        start = None
        while (line := self.peek()) is not None:
            self.skip_line()
            if line.partition("--")[0].strip().upper() in SKIPS:
                self.skip_to("ENDSKIP")
                continue
            start, data = start or self.where, re.split("--|/", line)[0]
            if keyword not in FILE_NAMES and data.count(",") == 1 and (doubt := DECIMAL_COMMA.search(data)):
                raise InputError(f"{self.where}: {doubt[0]!r} is one number or two. Write a decimal point, or a space.")
            for word in (_FILE_WORD if keyword in FILE_NAMES else _WORD).findall(line):
                if word == "/":
                    return Record(start, tuple(items))
                items += _expanded(word)
                if len(items) > _MOST_ITEMS:
                    raise InputError(f"{start}: a record of {keyword} has over {_MOST_ITEMS} items. Check its repeats.")
        raise InputError(f"{self.path}: {keyword} does not end with a slash. Is the file cut short?")

    def values(self, keyword: str) -> Iterator[tuple[str, int]]:
        """Blocks of an array's text without its comments, each with the number of its first line."""
        while self._has_more():
            block, slash = self._block, self._block.find("/", self._at)
            while slash >= 0 and "--" in block[max(block.rfind("\n", 0, slash), self._at) : slash]:
                slash = block.find("/", block.index("\n", slash))
            text, line = block[self._at : len(block) if slash < 0 else slash], self._lines_before + 1
            self.advance(len(text))
            if slash >= 0:
                self.skip_line()
            text = _COMMENT.sub("", text) if "--" in text else text
            if text.encode().translate(None, b"-+.*,0123456789eEdD \t\n"):
                for name in _LONE_NAME.finditer(text):
                    if form_of(name[1].upper()) or name[1].upper().startswith(("PERM", "PORO", "ACTNUM", "MULT")):
                        line += text.count("\n", 0, name.start())
                        raise InputError(
                            f"{self.path}, line {line}: {name[1]!r} stands among the values of {keyword}. "
                            "End them with a slash."
                        )
            yield text, line
            if slash >= 0:
                return
        raise InputError(f"{self.path}: the values of {keyword} do not end with a slash. Is the file cut short?")


def _expanded(word: str, most: int = _MOST_ITEMS + 1) -> list[str | None]:
    if word.startswith("--"):
        return []
    if repeat := re.fullmatch(r"([0-9]{1,9})\*(.*)|\*", word):
        return [(repeat[2] or "").strip(_QUOTES) or None] * min(int(repeat[1] or 1), most)
    return [word.strip(_QUOTES).strip()]


def _keyword_at(text: _Text, line: str, form: Callable[[str], Form | None]) -> str | None:
    """The keyword that a line opens, having stepped over it; or None, having stepped over the line."""
    content = line.partition("--")[0]
    opening = _OPENING.match(content)
    word, rest = (opening[1], content[opening.end() :].strip()) if opening else ("", "")
    # A known name in lower case may be the first word of a heading.
    is_known = form(word.upper()) not in (None, Form.ARRAY) and (word.isupper() or "/" in rest)
    if opening and re.search(r"[\w/]", rest) and (is_known or _VALUES.fullmatch(rest) or rest == "/"):
        text.advance(opening.end())
        return word.upper()
    text.skip_line()
    # Eclipse ignores a remark beside a keyword.
    has_remark = word.isupper() and "/" not in rest and _FIRST_VALUE.match(text.peek() or "")
    return word.upper() if opening and (has_remark or not re.search(r"[\w/]", rest)) else None


def _tables(text: _Text, name: str, form: Callable[[str], Form | None]) -> Iterator[Record]:
    """The records up to the next line that is a keyword: a name alone, or a known one before its data."""
    while (line := text.peek()) is not None:
        content = line.partition("--")[0]
        if opening := _OPENING.match(content):
            word = opening[1].upper()
            if word in SKIPS:
                text.skip_to("ENDSKIP")
                continue
            if form(word) or not re.search(r"[\w/]", content[opening.end() :]):
                return
        elif "/" not in content and not re.search(r"\w", content):  # a rule under a section's name
            text.skip_line()
            continue
        yield text.record(name)


def _skip_unknown(text: _Text, form: Callable[[str], Form | None]) -> None:
    """Step over the data of a keyword of unknown form, up to a name that stands alone between records."""
    within_record = False
    while (line := text.peek()) is not None:
        content = line.partition("--")[0]
        if opening := _OPENING.match(content):
            is_alone = not re.search(r"[\w/]", content[opening.end() :])
            if (is_alone and not within_record) or (form(opening[1].upper()) and (is_alone or not within_record)):
                return
        text.skip_line()
        within_record = "/" not in content and (within_record or bool(re.search(r"\w", content)))


def named_file(record: Record, folders: list[Path], aliases: dict[str, str] | None = None) -> Path:
    """The file that a record names, in the first folder that has it. Decks from Windows may differ in letter case."""
    record.word(0)
    name = re.sub(r"\$(\w+)", lambda alias: (aliases or {}).get(alias[1].upper(), alias[0]), record.items[0] or "")
    for folder in folders:
        path = folder
        for part in Path(name.replace("\\", "/")).parts:
            with suppress(OSError, StopIteration):
                if not (path / part).exists():
                    part = next(entry for entry in sorted(os.listdir(path)) if entry.lower() == part.lower())
            path /= part
        if os.path.isfile(path):
            return path
    raise InputError(f"{record.where}: there is no file {name!r} in {folders[0]}. Check the path.")


class _Walk:
    def __init__(self, root: Path, forms: Forms | None) -> None:
        self.root, self.forms, self.section, self.ended, self.includes = root, forms, "", False, 0
        self.aliases: dict[str, str] = {}

    def keywords(self, path: Path, callers: tuple[Path, ...]) -> Iterator[Keyword]:
        callers = (*callers, path.resolve())
        with closing(_Text(path)) as text:
            for keyword in self._keywords_of(text):
                self.ended = keyword.name == "END" or (keyword.name in LAST_SECTIONS and not self.forms)
                self.section = keyword.section = keyword.name if keyword.name in SECTIONS else self.section
                if keyword.name == "PATHS":
                    self.aliases |= {record.word(0): str(record.items[-1]) for record in keyword.records}
                elif keyword.name == "INCLUDE":
                    yield from self._included(keyword, path, callers)
                else:
                    yield keyword
                if self.ended or keyword.name == "ENDINC":
                    return

    def _form(self, name: str) -> Form | None:
        return (self.forms and self.forms(name, self.section)) or form_of(name)

    def _keywords_of(self, text: _Text) -> Iterator[Keyword]:
        """One file's keywords, not yet with their section."""
        unknown = ""
        while (line := text.peek()) is not None:
            where = text.where
            if (name := _keyword_at(text, line, self._form)) is None:
                if "/" in line or "'" in line or (self.forms and re.search(r"\w", line.partition("--")[0])):
                    items = [item for word in _WORD.findall(line) for item in _expanded(word, 2)]
                    if not self.forms or items != ["/"]:  # a spare slash says nothing
                        yield Keyword(unknown, where, "", [Record(where, tuple(items))], stray=True)
                continue
            keyword, unknown, form = Keyword(name, where, ""), "", self._form(name)
            if name in SKIPS or name in _LOCAL_GRIDS:
                text.skip_to("ENDSKIP" if name in SKIPS else "ENDFIN")
            elif name == "TITLE":
                keyword.records.append(Record(where, (text.skip_line().strip(),)))
            elif form is Form.ONE:
                keyword.records.append(text.record(name))
            elif form is Form.LIST:
                while (record := text.record(name)).items:
                    keyword.records.append(record)
            elif form is Form.TABLES:
                keyword.records += _tables(text, name, self._form)
            elif form is None and self.forms:
                _skip_unknown(text, self._form)
            elif form is not Form.NONE and _FIRST_VALUE.match(text.peek() or ""):
                blocks = text.values(name)
                keyword.runs = (value_runs(block, number, text.path) for block, number in blocks)
                yield keyword
                for _ in blocks:  # whatever the reader of the keyword left
                    pass
                continue
            elif form is not Form.NONE:
                unknown = name
            yield keyword

    def _included(self, keyword: Keyword, caller: Path, callers: tuple[Path, ...]) -> Iterator[Keyword]:
        (record,) = keyword.records
        try:
            # Eclipse counts from the main file's folder, also in an included file.
            path = named_file(record, [self.root.parent, caller.parent], self.aliases)
        except InputError:
            if self.section in ("PROPS", "SOLUTION") and not self.forms:  # the case gives the fluid and its state
                return
            raise
        if path.resolve() in callers:
            raise InputError(f"{record.where}: {path} includes itself, in a loop. Remove this INCLUDE.")
        self.includes += 1
        if self.includes > _MOST_INCLUDES or len(callers) > _DEEPEST_INCLUDE:
            raise InputError(
                f"{record.where}: there are over {_MOST_INCLUDES} INCLUDEs, or they nest over {_DEEPEST_INCLUDE} deep. "
                "Join some of the files."
            )
        keyword.included = path
        yield keyword
        yield from self.keywords(path, callers)


def read_keywords(path: Path, forms: Forms | None = None) -> Iterator[Keyword]:
    """The keywords in order: up to SUMMARY or SCHEDULE, or with `forms` those of a whole deck, up to END.

    `forms` is asked before the built-in table. A keyword that neither knows then comes without its data; without
    `forms`, it is taken for an array if numbers follow it.
    """
    return _Walk(path, forms).keywords(path, ())
