"""Spans, each of which says that some process did something for a while, and keeping a run's.

The *driver* reads the stream. On Ray, a *coordinator* may direct the *actors* that do the tasks.
"""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TypeAlias

DRIVER = "driver"
COORDINATOR = "coordinator"

# The kinds of span.
READING = "reading"
TASK = "task"
TRANSFER = "transfer"
BARRIER = "barrier"
WAITING = "waiting"
WRITING = "writing"
ROUTING = "routing"
RECOVERY = "recovery"

# The expiry of an instance and the number of a shard. Either is None if a task has them all.
Subject: TypeAlias = tuple[int | None, int | tuple[int, ...] | None]
# A span's process, kind, name, start, end and subject. The times are seconds since 1970, by the
# clock of the process's machine. It is a plain tuple, which is quick to make and to pickle.
Span: TypeAlias = tuple[str, str, str, float, float, Subject | None]
_KIND = 1  # its place in a span

MOST_SPANS = 60_000  # in a trace: half from the start of the run, and half from its end
_MOST_RECOVERIES = 1000
_UNTIMED = nullcontext()


def actor_name(number: int) -> str:
    return f"actor {number}"


class SpanSink:
    """Takes a run's spans. This base class drops them, at next to no cost."""

    def add(self, spans: Iterable[Span]) -> None:
        """Take some spans. They come roughly in order of time."""

    def timing(self, kind: str, name: str) -> AbstractContextManager[None]:
        """Return a context that adds a span for what the driver does in it."""
        return _UNTIMED


class Trace(SpanSink):
    """Keeps a run's first spans and its last, and the recoveries in between."""

    def __init__(self) -> None:
        self.started = time.time()
        self.first: list[Span] = []
        self.last: deque[Span] = deque(maxlen=MOST_SPANS // 2)
        self.recoveries: deque[Span] = deque(maxlen=_MOST_RECOVERIES)
        self._count = 0

    @property
    def left_out(self) -> int:
        return self._count - len(self.first) - len(self.last) - len(self.recoveries)

    def add(self, spans: Iterable[Span]) -> None:
        for span in spans:
            self._count += 1
            if span[_KIND] == RECOVERY:
                self.recoveries.append(span)
            elif len(self.first) < MOST_SPANS // 2:
                self.first.append(span)
            else:
                self.last.append(span)

    @contextmanager
    def timing(self, kind: str, name: str) -> Iterator[None]:
        start = time.time()
        try:
            yield
        finally:
            self.add([(DRIVER, kind, name, start, time.time(), None)])
