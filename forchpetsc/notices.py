"""Doubts that do not stop a run: each is printed once, and listed in the summary."""

from collections.abc import Callable, Iterable


class Notices(list[str]):
    """In the order in which they arose. Every rank must add the same ones, since each returns the same summary."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._by_topic: dict[str, str] = {}
        self._report: Callable[[str], None] | None = None
        self.extend(texts)

    def add(self, key: str, text: str) -> None:
        """One about a key of the case."""
        self.note(f"{key}: {text}")

    def note(self, text: str | None, topic: str | None = None) -> None:
        """None adds nothing. Give a `topic` to a doubt whose wording changes from step to step: the first stands."""
        if text and (topic or text) not in self._by_topic:
            self._by_topic[topic or text] = text
            self.append(text)
            if self._report:
                self._report(text)

    def merge(self, other: "Notices", but: str) -> None:
        """Add another run's on every topic `but` one."""
        for topic, text in other._by_topic.items():
            self.note(None if topic == but else text, topic)

    def extend(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.note(text)

    def __reduce__(self) -> tuple[type, tuple[list[str]]]:
        return Notices, (list(self),)

    def report_to(self, report: Callable[[str], None]) -> None:
        """Pass on the notices so far, and each later one as it comes."""
        self._report = report
        for text in self:
            report(text)
