"""What the headings and the preamble of a directional survey say, as drilling and geomodelling programs write them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from .headings import Heading

# The words of a heading, in lower case and without accents, joined. The first kind that fits counts.
_KINDS = {
    "unused": r"dls|dogleg|vs(?:ec\w*)?$|v(?:ert(?:ical)?)?sec|closure|build|turn|toolface|course|t[ow]t|owt|station|"
    r"no$|index|lat(?:itude)?$|lon(?:g|gitude)?$|comment|temp|tortuos",
    "tvd": r"z?(?:ss)?tvd|(?:true)?vert(?:ical)?(?:depth|dep)|depth(?:true)?vert|depthtvd|truedepth|subsea|ssdepth|"
    r"(?:vertikal|seiger|saiger)e?t[ei]+u?fe|prof\w*vert",
    "md": r"md|meas(?:ured)?dep|depth(?:md|meas)|ahd|alonghole|(?:bohr|mess)t[ei]+u?fe|prof\w*(?:medida|mesur|misur)",
    "inclination": r"inc|ink|dev(?!ice)|drift|holeangle|angle|neigung|zenit|desvi",
    "dip": r"dip",
    "azimuth": r"(?:grid|true|mag\w*?|hole)?(?:az|asim|bearing|direction)|hazi|richtung|rumbo",
    "dx": r"dx|deltax|x(?:off|rel|loc)|(?:offset|local|rel)(?:x|e)|e(?:ast)?w(?:est)?|e(?:ast(?:ing)?)?(?:off|loc)",
    "dy": r"dy|deltay|y(?:off|rel|loc)|(?:offset|local|rel)(?:y|n)|n(?:orth)?s(?:outh)?|n(?:orth(?:ing)?)?(?:off|loc)",
    "x": r"(?:map|grid|utm|coord\w*?|pos)?(?:x(?:utm|coord|pos|$)|e$|east|rechts|ost|este?$|leste)",
    "y": r"(?:map|grid|utm|coord\w*?|pos)?(?:y(?:utm|coord|pos|$)|n$|north|hochw|nord|norte)",
    "z": r"(?:coord\w*?|pos)?z(?:coord|pos|$)|elev|altitud|hohe|cota|rl$",
    "depth": r"dept|t[ei]+u?fe|prof[ou]nd|diepte|dybde",  # vertical beside x and y alone, and otherwise measured
}
_DATUMS = {
    "rig": r"r?kb|b?rt|b?df|kelly|rotary|drillfloor",
    "sea": r"ss|[ab]?msl|[ab]?sl|subsea|sea|lat|nh?n|nap|aod|odn|s?nm|bnm",
    "ground": r"b?gl|bgs|ground|gok|b?ml|mudline|seabed|seafloor",
}
_LENGTH = r"m|ft|feet|usft"
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"
_SURFACE = (
    r"(?:well ?head|surface)[ _](?:x|east)",
    r"(?:well ?head|surface)[ _](?:y|north)",
    r"well datum|\b(?:r?kb|rt|kelly bushing|rotary table)\b|datum elevation",
)


@dataclass(frozen=True)
class Meaning:
    kind: str  # a key of _KINDS
    datum: str | None  # a key of _DATUMS: what a depth counts from
    unit: str | None  # if it is joined to the name, as in MDFT


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower())


def _datum(text: str) -> str | None:
    """Such as that of "TVD (m MSL)", "MDRKB" or "SSTVD"."""
    before, after = rf"z?(?:{_LENGTH})?(?:md|tvd|depth)?", rf"(?:tvd|depth)?(?:{_LENGTH})?"
    words = _words(re.sub(r"(?i)sea ?(bed|floor)", r"sea\1", text))
    fits = (name for name, form in _DATUMS.items() if any(re.fullmatch(f"{before}(?:{form}){after}", w) for w in words))
    return next(fits, None)


def meaning_of(heading: Heading) -> Meaning | None:
    """None for a heading that is not known."""
    bare = re.sub(r"\(.*?\)|\[.*?]", " ", heading.name)
    is_local = re.search(r"(?i)[([](?:local|offset|rel)", heading.name)
    for name in dict.fromkeys([f"{heading.above} {bare}", bare]):
        words = _words(name)
        # An ending may be a unit or a datum, so shorter names are tried too.
        for joined in ("".join(words[:count]) for count in range(len(words), 0, -1)):
            if kind := next((kind for kind, form in _KINDS.items() if re.match(form, joined)), None):
                if name != bare and heading.above and kind == _kind_alone(heading.above) != _kind_alone(bare):
                    break  # a title over the names
                unit = re.fullmatch(rf"(?:md|tvd)(?:ss|r?kb|msl|rt)?({_LENGTH})", words[0])
                kind = f"d{kind}" if is_local and kind in ("x", "y") else kind
                if kind in ("z", "depth") and (marked := re.search(r"(?i)tvd|(?<![a-z])m?md", heading.text)):
                    kind = "tvd" if marked[0].lower() == "tvd" else "md"  # as in "Z (TVDSS)"
                datum = _datum(f"{name} {heading.text}")
                is_of_site = kind == "z" and datum in ("rig", "ground")  # as in "Elevation KB"
                return None if is_of_site else Meaning(kind, datum, unit[1] if unit else None)
    return None


def _kind_alone(text: str) -> str | None:
    return next((kind for kind, form in _KINDS.items() if re.match(form, "".join(_words(text)))), None)


def depth_datum(preamble: Sequence[str]) -> str | None:
    """What vertical depths count from, by a line such as "TVD reference: MSL"."""
    lines = [line for line in preamble if re.search(r"(?i)\b(?:tvd|depth)s?\b.*\b(?:ref|datum|below|from|relat)", line)]
    # With a number, a line that speaks of the sea gives some height above it, or the water's depth.
    lines = [line for line in lines if _datum(line) == "rig" or not re.search(r"[1-9]", line)]
    return next(filter(None, map(_datum, sorted(lines, key=lambda line: "tvd" not in line.lower()))), None)


def surface_location(preamble: Sequence[str]) -> list[tuple[float, str | None] | None]:
    """The wellhead's x and y and the rig's elevation, each with its unit, as far as the preamble gives them."""
    found: list[tuple[float, str | None] | None] = []
    for label in _SURFACE:
        form = rf"(?i)(?:{label})([^\d:=@]*)[:=@,;\t ]+({_NUMBER})\s*[([]?({_LENGTH})?(?![\w.])"
        hits = (re.search(form, line) for line in preamble)
        hit = next((each for each in hits if each and not re.search(r"(?i)ground|\bgl\b|\bto\b", each[1])), None)
        in_label = hit and re.search(rf"(?i)[([]({_LENGTH})\b", hit[1])
        found.append((float(hit[2].replace(",", ".")), hit[3] or (in_label[1] if in_label else None)) if hit else None)
    return found
