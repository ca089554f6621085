"""The questions that an input raises. The user gets them all at once, before any results.

A *question* is a doubt about what the input means, such as whether its dates have the day first. It
is raised as an `InputError`, whose message says which option settles it.
"""

from tdn_ray.system.notices import InputError


class Questions:
    """Collects one question on each topic. Under `--literal` it collects none."""

    def __init__(self, asks: bool) -> None:
        self.asks = asks
        self._by_topic: dict[str, str] = {}

    def __bool__(self) -> bool:
        return bool(self._by_topic)

    def is_open_to(self, topic: str) -> bool:
        """Return whether a question on this topic would be collected."""
        return self.asks and topic not in self._by_topic

    def add(self, topic: str, question: str) -> None:
        """Keep a question, unless its topic has one already or none are being collected."""
        if self.is_open_to(topic):
            self._by_topic[topic] = question

    def error(self, *faults: str) -> InputError:
        """Return one error that states these `faults`, and then all the questions.

        A fault is a message about something that is surely wrong, such as a bad row.
        """
        parts = [*faults, *self._by_topic.values()]
        if len(parts) == 1:
            return InputError(parts[0])
        numbered = (f"({number}) {part}" for number, part in enumerate(parts, 1))
        return InputError(f"There are {len(parts)} things to settle. {' '.join(numbered)}")

    def raise_any(self) -> None:
        if self:
            raise self.error()
