"""What takes a session's answers."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from tdn_ray.model.answers import Answers
from tdn_ray.model.labels import Label
from tdn_ray.session.live_graph import LiveGraph


@dataclass(frozen=True)
class Ending:
    """The last step of a stream that has ended. Under `--by` it has no one `graph` or `seeds`."""

    answers: Answers  # just that step's
    step: int
    graph_of: Callable[[str | None], LiveGraph]  # a group

    @cached_property
    def graph(self) -> LiveGraph:
        return self.graph_of(None)

    @property
    def has_seeds(self) -> bool:
        return bool(self.answers.records["size"].any())

    @property
    def seeds(self) -> list[Label]:
        return self.answers.last.seeds


class Sink(AbstractContextManager["Sink"]):
    """This one does nothing. A sink opens its files on entering, and keeps no graph.

    It is left however the run ends, and `finish` comes before that only if the input has ended.
    """

    def write(self, answers: Answers) -> None:
        """It is called after every piece, so there may be no answers."""

    def finish(self, ending: Ending) -> None:
        pass

    def snapshot(self) -> dict[str, Any]:
        """Make all that it has written durable, and say how to go on, under a key of its own."""
        return {}

    def __exit__(self, *exception: Any) -> None:
        pass


class Sinks(Sink):
    """Several sinks as one. They are entered from the last, and otherwise taken from the first."""

    def __init__(self, *sinks: Sink) -> None:
        self._sinks, self._exits = sinks, ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            for sink in reversed(self._sinks):
                exits.enter_context(sink)
            self._exits = exits.pop_all()
        return self

    def write(self, answers: Answers) -> None:
        for sink in self._sinks:
            sink.write(answers)

    def finish(self, ending: Ending) -> None:
        for sink in self._sinks:
            sink.finish(ending)

    def snapshot(self) -> dict[str, Any]:
        return {key: value for sink in self._sinks for key, value in sink.snapshot().items()}

    def __exit__(self, *exception: Any) -> None:
        self._exits.__exit__(*exception)


class Collected(Sink):
    """Keeps answers until a program takes them."""

    def __init__(self) -> None:
        self.waiting: list[Answers] = []

    def write(self, answers: Answers) -> None:
        self.waiting += [answers] if answers else []

    def take(self) -> list[Answers]:
        taken, self.waiting = self.waiting, []
        return taken
