"""The interface of a sink, which takes a session's answers, and the simplest sinks."""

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
    graph_of: Callable[[str | None], LiveGraph]  # given a group, or None if there are none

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
    """Takes a session's answers. This base class does nothing with them.

    A sink opens its files when it is entered, and keeps no graph. It is left however the run ends.
    """

    def write(self, answers: Answers) -> None:
        """Take the next answers. It is called after every piece, so there may be none."""

    def finish(self, ending: Ending) -> None:
        """Take the last step. It is called before the sink is left, if the input has ended."""

    def snapshot(self) -> dict[str, Any]:
        """Make all that it has written durable, and say how to go on, under a key of its own."""
        return {}

    def __exit__(self, *exception: Any) -> None:
        pass


class Sinks(Sink):
    """Treats several sinks as one.

    They are called in their order, and left in it too. So they are entered from the last.
    """

    def __init__(self, *sinks: Sink) -> None:
        self._sinks = sinks
        self._exits = ExitStack()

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
        snapshots: dict[str, Any] = {}
        for sink in self._sinks:
            snapshots.update(sink.snapshot())
        return snapshots

    def __exit__(self, *exception: Any) -> None:
        self._exits.__exit__(*exception)


class Collected(Sink):
    """Keeps answers until a program takes them."""

    def __init__(self) -> None:
        self.waiting: list[Answers] = []

    def write(self, answers: Answers) -> None:
        if answers:
            self.waiting.append(answers)

    def take(self) -> list[Answers]:
        taken = self.waiting
        self.waiting = []
        return taken
