"""Sizes far above real use. Beyond them a case is refused at once, since it would exhaust the memory or the disk."""

import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError

MOST_STEPS = 10_000_000  # the history is kept in memory
MOST_SNAPSHOTS = 1_000_000
MOST_PROBES = 10_000
MOST_KEY_PARTS = 32

# Strings and comments, which may hold any dots; or else a dot or the end of a key.
_TOKEN = re.compile(
    r'''"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#[^\n]*|([.=,\n])''', re.DOTALL
)


def refuse_deep_keys(toml: str) -> None:
    """Before the TOML parser sees them, whose memory grows with the square of a dotted key's depth."""
    dots = 0
    for mark in filter(None, _TOKEN.findall(toml)):
        dots = dots + 1 if mark == "." else 0
        if dots >= MOST_KEY_PARTS:
            raise ValueError(f"a dotted key is nested too deeply, with more than {MOST_KEY_PARTS} parts")


def refuse_many_probes(document: Mapping[str, Any]) -> None:
    if isinstance(probes := document.get("probe"), list) and len(probes) > MOST_PROBES:
        raise InputError(
            f"probe: there are {len(probes):,}, and the limit is {MOST_PROBES:,}. Read the stored fields instead."
        )


def refuse_short_interval(key: str, interval: float | None, end: float, most: int, things: str) -> None:
    if interval is not None and interval * most < end * (1 - 1e-12):
        raise InputError(f"{key}: makes more than {most:,} {things}, which is the limit. Check its size and unit.")
