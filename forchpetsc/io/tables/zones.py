"""Time zones, as loggers name them in a cell, a heading or a line above the table."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone, tzinfo

from ...errors import InputError

# Hours ahead of UTC. Some abbreviations serve several zones.
_HOURS: dict[str, tuple[float, ...]] = {
    name: hours
    for names, hours in {
        "Z UT UTC GMT WET": (0,),
        "CET MEZ WEST WAT": (1,),
        "CEST MESZ EET SAST": (2,),
        "EEST MSK EAT": (3,),
        "AWST HKT SGT": (8,),
        "JST KST": (9,),
        "ACST": (9.5,),
        "AEST": (10,),
        "ACDT": (10.5,),
        "AEDT": (11,),
        "NZST": (12,),
        "NZDT": (13,),
        "NDT": (-2.5,),
        "ADT BRT": (-3,),
        "NST": (-3.5,),
        "EDT": (-4,),
        "CDT": (-5,),
        "MDT": (-6,),
        "MST PDT": (-7,),
        "AKDT": (-8,),
        "AKST": (-9,),
        "HST": (-10,),
        "AST": (-4, 3),
        "BST": (1, 6),
        "CST": (-6, 8, 9.5),
        "EST": (-5, 10),
        "IST": (5.5, 1, 2),
        "PST": (-8, 8),
    }.items()
    for name in names.split()
}
_OFFSET = r"[-+\u2212]\s?\d\d?(?:[:.]?\d\d(?::00)?|\.5)?"
ZONE = rf"(?:UTC?|GMT)\s*{_OFFSET}|{_OFFSET}|{'|'.join(sorted(_HOURS, key=len, reverse=True))}"
_REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
_IN_WORDS = r"(?:Eastern|Central|Mountain|Pacific|Atlantic) (?:Standard|Daylight) Time"
# The most definite first, as in "Central Time (UTC-06:00)".
_FORMS = (
    _REGION,
    _IN_WORDS,
    rf"(?i:UTC?|GMT)[\s_]*{_OFFSET}(?!\d)",
    rf"(?:{'|'.join(name for name in _HOURS if len(name) > 2)}|utc|gmt)(?![A-Za-z])",
    r"(?<![\d:])[-+]\d\d?:?\d\d(?::00)?(?![\d:-])",
)
_LABEL = re.compile(
    r"(?i)(?:time|utc|gmt)[ _-]?(?:zone|offset)|\btz\b|zeitzone|tijdzone|fuseau|[hf]uso (?:h?or)|zona horaria"
    r"|\btime(?:s|stamps?)? (?:are |is |given |recorded )*in (?=(?-i:[A-Z]{3}))"
)


def zone_of(text: str, near: datetime | None = None) -> tzinfo | None:
    """The zone that a heading or a cell names. Of several with one abbreviation, the nearest to that of `near`."""
    found = next(filter(None, (re.search(rf"(?<![A-Za-z]){form}", text) for form in _FORMS)), None)
    name = found[0] if found else text.strip()
    if re.fullmatch(_REGION, name):
        from zoneinfo import ZoneInfo

        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            return None
    name = "".join(word[0] for word in name.split()) if re.fullmatch(_IN_WORDS, name) else name.upper()
    if name in _HOURS:
        offset = near.utcoffset() if near else None
        own = _HOURS[name][0] if offset is None else offset.total_seconds() / 3600
        hours = min(_HOURS[name], key=lambda each: abs(each - own))
    elif parts := re.fullmatch(r"(?:UTC?|GMT)?[\s_]*([-+\u2212])\s?(\d\d??)(?:[:.]?([0-5]\d)(?::00)?|(\.5))?", name):
        minutes = 30 if parts[4] or name.endswith(".50") else int(parts[3] or 0)
        hours = (1 if parts[1] == "+" else -1) * (int(parts[2]) + minutes / 60)
    else:
        return None
    return timezone(timedelta(hours=hours)) if abs(hours) <= 14 else None


def stated_zone(heading: str, preamble: Iterable[str], start: datetime | None) -> tzinfo | None:
    """The zone of a whole table. A line with a time of its own, such as that of the export, does not count."""
    unread = heading if re.search(r"(?i)(?:UTC|GMT)[\s_]*\d", heading) else None  # the offset has lost its sign
    if not unread and (zone := zone_of(heading, start)):
        return zone
    for line in preamble:
        if label := _LABEL.search(line):
            if zone := zone_of(line[label.end() :].strip(' \t:=,;"'), start):
                return zone
            unread = line.strip()
        elif re.search(rf"(?:UTC|GMT)\s*{_OFFSET}", line) and not re.search(r"\d{4}\W\d|\d\W\d{4}", line):
            return zone_of(line, start)
    if unread and start and start.tzinfo:
        raise InputError(
            f"cannot read the time zone in {unread[:60]!r}. Write it like UTC-05:00, or give `start` by the logger's "
            "clock, with no offset."
        )
    return None
