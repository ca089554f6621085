"""The interface of a sink, which takes a session's answers, and the simplest sinks.

An *answer* is the seeds that were chosen at one step. A *piece* is some whole steps of the stream,
which a session takes at once.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from tdn_ray.model.answers import Answers
from tdn_ray.model.labels import Label
from tdn_ray.session.live_graph import LiveGraph


@dataclass(frozen=True)
class Ending:
    """The last step of a stream that has ended.

    Under `--by` each group has its own graph and seeds, so `graph` and `seeds` do not apply.
    """

    answers: Answers  # just that step's
    step: int
    graph_of: Callable[[str | None], LiveGraph]  # takes a group's name, or None without `--by`
    earlier_graphs: Callable[[Mapping[str, int]], Iterator[LiveGraph]]  # takes a step by group

    @cached_property
    def graph(self) -> LiveGraph:
        """The live graph of a run without `--by`."""
        return self.graph_of(None)

    @property
    def has_seeds(self) -> bool:
        """Whether any answer at the last step has a seed."""
        return bool(self.answers.records["size"].any())

    @property
    def seeds(self) -> list[Label]:
        return self.answers.last.seeds


class Sink(AbstractContextManager["Sink"]):
    """Takes a session's answers. This base class does nothing with them.

    A sink is a context manager. It opens its files when it is entered, and is exited however the
    run ends. It keeps no graph.
    """

    def write(self, answers: Answers) -> None:
        """Take the next answers.

        This is called after every piece of the stream, even one that gave no answers.
        """

    def finish(self, ending: Ending) -> None:
        """Take the last step. This is called before the sink exits, if the input has ended."""

    def snapshot(self) -> dict[str, Any]:
        """Make all that has been written durable, and return what a checkpoint needs to resume.

        The snapshots of all the sinks are merged, so each must use a key of its own.
        """
        return {}

    def __exit__(self, *exception: Any) -> None:
        pass


class Sinks(Sink):
    """Treats several sinks as one.

    The sinks are called in the order given, and exit in that order too. An `ExitStack` exits in
    reverse, so the last sink is entered first.
    """

    def __init__(self, *sinks: Sink) -> None:
        self._sinks = sinks
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            for sink in reversed(self._sinks):
                exits.enter_context(sink)
            # All have been entered, so keep them open. Had one raised, the others would be exited.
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
        """Return the answers that are waiting, and forget them."""
        taken = self.waiting
        self.waiting = []
        return taken
