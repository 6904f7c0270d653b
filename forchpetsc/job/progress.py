"""Progress: a bar on a terminal, and a few plain lines in a log."""

import sys
import time
from contextlib import suppress
from typing import Any, Self

from ..errors import printable

_QUIET_SECONDS = 60


class Progress:
    """Does nothing unless `shown`, which should hold on one rank only."""

    def __init__(self, shown: bool, title: str = "") -> None:
        self._shown, self._bar = shown, None
        self._tenths, self._printed = 0, time.monotonic()
        self._title = f"{printable(title)}: " if title else ""
        if shown and sys.stderr.isatty():
            from tqdm import tqdm

            domain = "{desc}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(total=1.0, desc=self._title, bar_format=domain, leave=False, smoothing=0.1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def say(self, text: str) -> None:
        text = printable(text)
        if self._bar is not None:
            self._bar.write(text)
        elif self._shown:
            with suppress(OSError):  # a log that cannot be written is no reason to lose a run
                print(text, flush=True)

    def update(self, fraction: float, text: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self._bar.update(min(fraction, 1.0) - self._bar.n)
        elif int(10 * fraction + 1e-9) > self._tenths or time.monotonic() > self._printed + _QUIET_SECONDS:
            self._tenths, self._printed = int(10 * fraction + 1e-9), time.monotonic()
            self.say(f"{self._title}{100 * fraction:3.0f}%  {text}")
