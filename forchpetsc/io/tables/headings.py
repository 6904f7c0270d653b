"""What a table's header says of each column: the quantity in it, and its unit."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from .cells import is_symbol, is_unit
from .dialect import Dialect
from .preamble import channel_unit, channels

# The words by which a heading names a quantity. One heading may name several, as "pressure head" does.
_WORDS = {
    "time": "t dt et time times timestamp date datetime start elapsed since zeit datum temps tiempo fecha tijd "
    "tempo hora heure uhrzeit sec secs seconds min mins minutes hr hrs hours day days",
    "rate": "q qg qo qw rate rates flow flowrate discharge pumping yield flux velocity speed throughput débit "
    "caudal durchfluss förderrate debiet portata vazão",
    "pressure": "p pres press pressure pressures bhp bhfp pwf pws druck pression presión presion pressione druk",
    "drop": "dp δp drop loss difference differential gradient",
    "drawdown": "drawdown drawdowns ddn dd absenkung rabattement abatimiento rebaixamento verlaging",
    "depth": "depth dtw btoc bgl bgs abstich",
    "level": "level levels lvl wl head heads elevation stage displacement wasserstand pegel niveau nivel nível "
    "livello waterstand stijghoogte",
    "density": "rho density",
    "z": "z zfactor deviation",
    "bg": "bg fvf formation",
    "viscosity": "mu mug μ μg visc visco viscg viscosity",
    "other": "temp temperature temperatur temperatura température conductivity salinity battery batt "
    "battv voltage record index",
}
_ROLES = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_BRACKETED = re.compile(r"\(((?:[^()]|\([^()]*\))*)\)|\[([^][]*)\]")
_DATUM = re.compile(  # as in "mbgl" and "ftRKB"
    r"(?i)^(m|ft)(bgl|bgs|btoc|btc|bmp|aod|ahd|a?msl|asl|nh?n|nap|r?kb|b?rt|ss|md(?:rkb|rt)?|tvd(?:ss|rkb|rt)?)$"
)
_ANGLE = re.compile(r"(?i)[°º]|deg\w*\.?|gra[du]\w*|rad\w*|gon")
_NO_UNIT_ALONE = ("in", "at", "a", "t")  # more likely a word or a symbol


@dataclass(frozen=True)
class Heading:
    text: str  # the name, and the rows under it
    name: str
    stated: tuple[str, ...]  # texts that stand where a unit does: in brackets, or in a row under the names
    possible: tuple[str, ...]  # the ends of the name, which may be a unit, as in "rate_m3_d" or "minutes"
    above: str = ""  # the row over the names, which may hold their first words

    @property
    def roles(self) -> frozenset[str]:
        name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _BRACKETED.sub(" ", self.name))
        words = re.findall(r"[^\W\d_]+", name.casefold())
        if len(words) > 1:  # here these are units, as in "flow, L/min" and "rate t/day"
            words[1:] = [word for word in words[1:] if not re.fullmatch(r"t|secs?|mins?|hrs?|day", word)]
        roles = {role for role, known in _ROLES.items() if known.intersection(words)}
        if "compressibility" in words and "factor" in words:
            roles.add("z")
        return frozenset(roles or (["other"] if self.name in ("#", "No", "No.", "Rec") else []))


def _unit_within(text: str) -> list[str]:
    """A unit with words round it, as in "m bgl", "ft, corrected" or "in minutes"."""
    words = re.split(r"[\s,;]+", _DATUM.sub(r"\1 \2", text))
    if len(words) < 2 or is_unit(text) or "per" in words or words[1].startswith(("/", "(")):
        return []
    if len(words[0]) == 1 and is_unit(joined := text.replace(" ", "", 1)):  # as in "k Pa"
        return [joined]
    return words[1:2] if words[0] == "in" else words[:1]


def _ends(name: str, all_units: bool) -> Iterator[str]:
    """The longest first, so that "L/min" is found before "min"."""
    name = _BRACKETED.sub(" ", name).strip()
    if all_units or len(name) > 1:
        yield name
    for gap in re.finditer(r"[\s_,:/]+", name):
        end = name[gap.end() :]
        is_place = re.search(r"(?:^|[\s_=@r])(?:[\d.]+|per)$", name[: gap.start()])  # as in "drawdown at 30 m"
        is_unit_of_water = re.match(r"(?i)in (?:H2O|w\.?c)", end)
        is_label = len(end) == 1 and end.isupper() and not name.isupper()  # as in "Well M"
        if (
            is_place
            or is_label
            or (end.lower().partition(" ")[0] in _NO_UNIT_ALONE and not is_unit_of_water)
            or ("/" in gap[0] and _is_numerator(name[: gap.start()]))
        ):
            continue
        yield end
        yield re.sub(r"(?i)^(m3|ft3|m?l|kg)(d|day|h|hr|s|min)$", r"\1/\2", re.sub(r"_(?:per_)?", "/", end))


def _is_numerator(before: str) -> bool:
    """Whether a slash after this text lies inside a unit, and not between a symbol and its unit, as in "t/min"."""
    *others, last = re.split(r"[\s_,]+", before)
    return last[-1:].isdigit() or (bool(others) and is_unit(f"{last}/s"))


def _is_row_of_units(row: tuple[str, ...]) -> bool:
    """Loggers put short codes there too, such as "TS" and "Avg"."""
    cells = [cell for cell in row if cell]
    units = [cell for cell in cells if cell[0] in "([-" or is_unit(_DATUM.sub(r"\1", cell)) or _ANGLE.fullmatch(cell)]
    return 2 * len(units) >= len(cells) or (not row[0] and all(len(cell) <= 3 for cell in cells)) or row[0] == "TS"


def _channel_rows(dialect: Dialect) -> list[tuple[str, ...]]:
    """For a table with no header: the names and the units of a logger's channels, which follow the dates."""
    listed = channels(dialect.preamble)
    if not (listed and dialect.dated and len(listed) == len(dialect.numeric)):
        return []
    by_place = dict(zip(dialect.numeric, listed, strict=True))
    return [tuple("{} ({})".format(*by_place[at]) if at in by_place else "" for at in range(dialect.width))]


def read_headings(dialect: Dialect) -> list[Heading]:
    """One for each column; empty ones if the table has no header."""
    plain = [tuple(unicodedata.normalize("NFKC", cell) for cell in row) for row in dialect.headings]
    if dialect.loose or not plain:
        plain = _channel_rows(dialect) or plain
    rows = [row + ("",) * (dialect.width - len(row)) for row in plain] or [("",) * dialect.width]
    top = len(rows) - 1
    while top and _is_row_of_units(rows[top]):
        top -= 1
    all_units = dialect.width > 1 and all(map(is_unit, rows[top]))
    headings = []
    for place, (name, *under) in enumerate(zip(*rows[top:], strict=False)):
        stated = [(found[1] or found[2] or "").strip() for found in _BRACKETED.finditer(name)]
        stated += [re.sub(r"^[([](.*)[])]$", r"\1", cell).strip() for cell in under]
        stated += channel_unit(name, dialect.preamble)
        possible = [unit for text in stated for unit in _unit_within(text)]
        for end in _ends(name[:200], all_units):
            possible.append(end)
            if is_unit(end) and not end.startswith("t/"):  # "t/h" is a time in hours, or tonnes an hour
                break
        texts = (tuple(text for text in each if text and not is_symbol(text)) for each in (stated, possible))
        above = rows[top - 1][place] if top else ""
        headings.append(Heading(" ".join(filter(None, [name, *under])), name, next(texts), next(texts), above))
    return headings


def units_in_preamble(dialect: Dialect) -> list[str]:
    """The bracketed texts and the words above the numbers. Any may be the unit of any column."""
    text = "\n".join(dialect.preamble)[-2000:]
    words = [(found[1] or found[2] or "").strip() for found in _BRACKETED.finditer(text)]
    words += re.findall(r"[^\W\d][\w/^]*", text)
    return [word for word in dict.fromkeys(words) if word.lower() not in _NO_UNIT_ALONE and is_unit(word)]
