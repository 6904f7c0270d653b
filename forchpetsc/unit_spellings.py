"""Units as the field spells them, rewritten for pint, which lacks many and reads some otherwise."""

import re

from .errors import InputError

DEFINITIONS = (
    "pound_mole = 453.59237 * mole",
    "weight_of_water = 9806.65 * pascal / meter",  # releases of pint differ in the heads of water that they know
    "international_acre_foot = 43560 * cubic_foot",
    # An ideal gas at 0 °C and 101325 Pa (DIN 1343). It is an amount, so that no case's standard conditions change it.
    f"normal_cubic_meter = {101325 / (8.31446261815324 * 273.15)!r} * mole",
)


def _table(meanings: dict[str, str]) -> dict[str, str]:
    return {spelling: meaning for spellings, meaning in meanings.items() for spelling in spellings.split()}


_EXACT = _table(
    {
        "mD md": "millidarcy",
        "uD µD μD": "microdarcy",
        "nD": "nanodarcy",
        "D": "darcy",
        "cp": "centipoise",
        "Nl NL": "millinormal_cubic_meter",
        "mln Nml NmL": "micronormal_cubic_meter",
        "°C ºC ℃": "degC",
        "°F ºF": "degF",
        "°R": "degR",
        "%": "percent",
        "Std": "hour",
    }
)
# These mean the same in any letter case.
_CASELESS = _table(
    {
        "darcy darcies darcys": "darcy",
        "psi psia psid": "psi",
        "bar bara barsa bard": "bar",
        "kpa kpaa kpad": "kPa",
        "torr": "torr",
        "sm3 scm rm3 cum": "(meter**3)",
        "ksm3 kscm e3m3": "(kilometer*meter**2)",
        "mmsm3 mmscm e6m3": "(megameter*meter**2)",
        "gsm3 bcm bscm": "(gigameter*meter**2)",
        "nlpm": "(millinormal_cubic_meter/minute)",
        "cmh": "(meter**3/hour)",
        "cmd scmd": "(meter**3/day)",
        "gpm usgpm": "(gallon/minute)",
        "igpm": "(imperial_gallon/minute)",
        "gph": "(gallon/hour)",
        "gpd": "(gallon/day)",
        "mgd": "(megagallon/day)",
        "cfs cusec cusecs": "(cubic_foot/second)",
        "cfm scfm": "(cubic_foot/minute)",
        "cfh scfh": "(cubic_foot/hour)",
        "scc": "cubic_centimeter",
        "sccm ccm": "(cubic_centimeter/minute)",
        "lps": "(liter/second)",
        "lpm slpm slm": "(liter/minute)",
        "lph": "(liter/hour)",
        "acreft af": "international_acre_foot",
        "afy": "(international_acre_foot/year)",
        "lbm": "pound",
        "lbmol": "pound_mole",
        "mh2o mws mce mca mwk": "(meter*weight_of_water)",
        "cmh2o cmws cmce cmwk": "centimeter_H2O",
        "mmh2o mmws mmce mmca": "(millimeter*weight_of_water)",
        "inh2o": "(inch*weight_of_water)",
        "fth2o": "foot_H2O",
        "usft ftus": "survey_foot",
        # In German, French, Spanish, Portuguese, Italian and Dutch.
        "sek sekunde sekunden seconde secondes segundo segundos seg secondi seconden": "second",
        "minuten minuto minutos minuti": "minute",
        "stunde stunden heure heures hora horas uur uren": "hour",
        "tage tagen jour jours dia dias día días giorno giorni dagen": "day",
        "metern mètre mètres metro metros metri": "meter",
        "zentimeter centimètres centímetros centimetros centimetri": "centimeter",
        "pies pieds pés fuß": "foot",
        "litro litros litri": "liter",
    }
)
# In the oilfield M is a thousand, MM a million, and a barrel has 42 gallons.
_OILFIELD = re.compile(r"(|k|m|mm|b)(?:(bbls?|barrels?|stb|rb)|(s?cf))(d|pd)?|(|k|m|mm)b[owfl]?pd", re.IGNORECASE)
_OILFIELD_PREFIXES = {"": "", "k": "kilo", "m": "kilo", "mm": "mega", "b": "giga"}
# Tried only on a unit that makes no sense as it is written, such as M3/DAY or Feet.
_RECASED = {
    name.lower(): name
    for names in (
        "s sec secs second seconds min mins minute minutes h hr hrs hour hours day days week weeks yr year years",
        "m cm km meter meters metre metres ft foot feet in inch inches",
        "L liter liters litre litres cc gal gallon gallons g kg t tonne tonnes lb lbs mol kmol",
        "Pa hPa atm mmHg inHg cP K degC degF degR millidarcy per",
    )
    for name in names.split()
} | _table({"d": "day", "y": "year", "md": "millidarcy", "c": "degC", "f": "degF", "r": "degR"})
_RECASED_PREFIXES = {"MM": "mm", "MS": "ms", "MBAR": "mbar", "mBar": "mbar"}

_PHRASES = (
    (r"(?i)\b(in|ft|[cm]?m)[ .]{0,2}(?:H2O|H₂O|w\.?[cg]\b\.?|of water)", r"\1H2O"),
    (r"(?i)\b(?:acre|ac)[-. ]?(?:ft|feet|foot)\b", "acreft"),
    (r"(?i)(?<![a-z])((?:k|m|mm|g)?s|n|r)m\s*(?:\^|\*\*)?\s*3", r"\1m3"),
    (r"(?i)\bdeg[. ]+([CFR])\b", r"deg\1"),
    (r"(?i)\bcu\.? ?(ft|m)\b", r"\1^3"),
    (r"\b(?:MMm|MMM)\^?3|\b10\^?6 ?S?m\^?3", "e6m3"),
    (r"\b10\^?3 ?S?m\^?3", "e3m3"),
)
_TWO_SENSES = (
    (
        r"(?<!\w)(?:M[Ss]?[mM]\s*(?:\^|\*\*)?\s*3|(?i:msm3|ms?cmd?\b))",
        "a thousand cubic metres or a million. Write e3m3 or e6m3",
    ),
    (r"\bm(?:bbls?|b[owfl]?pd)\b", "a thousand barrels or a million. Write kbbl or MMbbl, or kbpd or MMbpd"),
    (r"\b(?:mt|MT)\b", "a tonne or a million tonnes. Write t or Mt"),
)
# These keep their meaning in SI or in the United States, though some use them otherwise.
_USUAL_SENSES = {
    "Mgal": "a million US gallons. For a thousand, write kgal",
    "Mlb": "a million pounds. For a thousand, write klb",
    "ton": "the short ton of 2,000 lb. For 1,000 kg, write t",
    "tons": "short tons of 2,000 lb. For 1,000 kg, write t",
}
_GAUGE = re.compile(r"(?i)\b(psi|m?bar|[km]?pa)[ _]?(?:g\b|\(g\)|gauge)")

LONGEST = 80
_POWER = r"[-+]?\d{1,2}(?:\.\d{1,17})?(?:e-\d\d)?"
_TOKEN = re.compile(
    rf"\s*(?:(?P<name>(?i:(?:k|mm|g)?sm3|rm3|e[36]m3)|N[mM]3|[°%℃]?[^\W\d]+(?:2[Oo])?|[%℃]|\))"
    rf"(?:\s*(?:\^|\*\*)\s*(?:(?P<power>{_POWER})|"
    rf"\((?P<bracketed>{_POWER})\))|(?P<suffix>-?\d))?(?!\d)|(?P<sign>[*/(·⋅.]|1(?=\s*/)))"
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212", "0123456789--")


def without_gauge(unit: str) -> str:
    """psi for psig, and so on."""
    return _GAUGE.sub(r"\1", unit)


def second_sense(unit: str) -> str | None:
    """A sentence on how the unit is taken, if some would mean another."""
    names = [name for name in re.findall(r"\w+", unit) if name in _USUAL_SENSES]
    return f"{names[0]} is taken as {_USUAL_SENSES[names[0]]}." if names else None


def states_its_conditions(unit: str) -> bool:
    """Whether a volume is the oilfield's standard one, as in Sm3 or MMscfd, and so surely no actual volume."""
    return re.search(r"(?i)sm\^?[3³]|sc[fm]|mcf|bcf|e[36]m3", unit) is not None


def _meaning(name: str, after_slash: bool) -> str:
    if name in ("D", "Tag", "j", "dag") and after_slash:
        return "day"
    if name in ("Nm3", "NM3"):
        return "normal_cubic_meter"
    if name not in _EXACT and (found := _OILFIELD.fullmatch(name)):
        prefix = _OILFIELD_PREFIXES[(found[1] or found[5] or "").lower()]
        volume = prefix + ("cubic_foot" if found[3] else "oil_barrel")
        return f"({volume}/day)" if found[4] or found[5] is not None else volume
    return _EXACT.get(name) or _CASELESS.get(name.lower(), name)


def _recased(name: str, rest: str) -> str:
    """Letter case tells milli from mega, so there what follows the name must decide."""
    if name.lower() == "mpa" and name not in ("mPa", "MPa"):
        return "mPa" if re.match(r"(?i)[\s.*·⋅]+s", rest) else "MPa"
    if name == "ML":
        if not re.match(r"(?i)\s*(?:/|per)\s*(?:s|min|h)", rest):
            raise InputError("ML may be millilitres or megalitres here. Write mL or ML, and the rest in lower case.")
        return "mL"
    return _RECASED_PREFIXES.get(name) or _RECASED.get(name.lower(), name)


def spelt_for_pint(unit: str, recase: bool = False) -> str:
    """Rebuild the unit from names, products and small powers, so that it can hold no other arithmetic."""
    unreadable = InputError(f"cannot read the unit {unit[:LONGEST]!r}. Write it like 'm^3/day' or '1/Pa'.")
    text = unit.translate(_SUPERSCRIPTS).strip()
    if len(text) > LONGEST:
        raise unreadable
    if gauge := _GAUGE.search(text):
        raise InputError(f"{gauge[0]} is a gauge pressure. Add the atmosphere's and give it in {gauge[1]}.")
    for phrase, name in _PHRASES:
        text = re.sub(phrase, name, text)
    for pattern, senses in _TWO_SENSES:
        if found := re.search(pattern, text):
            raise InputError(f"{found[0]} has two senses in the field: {senses}.")
    parts: list[str] = []
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise unreadable
        position = token.end()
        name, power = token["name"], token["power"] or token["bracketed"] or token["suffix"]
        if name is None:
            parts.append("*" if token["sign"] in "·⋅." else token["sign"])
        else:
            name = _meaning(_recased(name, text[position:]) if recase else name, parts[-1:] == ["/"])
            parts.append(f"{name}**({float(power)})" if power else name)
    if parts[:1] == ["*"]:
        del parts[0]
    return " ".join(["1", *parts] if parts[:1] == ["/"] else parts)
