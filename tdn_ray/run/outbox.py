"""The answers of `Tracker.add` and `advance`, from when they are made until a call returns them.

A *straight run* is some statements with no call and no loop. No signal handler or other thread can
run between them (see `system/signals.py`), so they need no lock.
"""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import asdict
from datetime import datetime, timedelta
from itertools import chain
from threading import get_ident
from typing import Any, TypeVar

from tdn_ray.model.answers import Answer, GroupAnswer
from tdn_ray.model.times import EPOCH
from tdn_ray.sinks.sink import Sink
from tdn_ray.sources.events.values import as_ticks

_KEY = "undelivered"

Argument = TypeVar("Argument")


class Outbox(Sink):
    """Keeps each answer until a call has returned it. A call that raises takes none away."""

    def __init__(self, lock: AbstractContextManager[Any]) -> None:
        self._lock = lock
        self._waiting: list[Answer] = []
        # By thread: the answers of a call that is about to return, which no other thread may take.
        self._claimed: dict[int, list[Answer]] = {}
        # True once a call has raised, perhaps before all its steps had given their answers. The
        # tracker clears this flag when it has caught up on those steps.
        self.may_lack_answers = False

    def write(self, answers: Iterable[Answer]) -> None:
        self._waiting += answers

    def answers_after(self, action: Callable[[Argument], None], argument: Argument) -> list[Answer]:
        """Call `action` under the lock, and then hand over all the answers that are waiting.

        `action` is given `argument`, and writes its answers to this outbox.

        No answer may be lost if a signal handler raises, as one can when the lock is released. So
        the answers are *claimed* for this thread under the lock, and taken only after its release.
        An exception in between gives them back. Claiming, giving back and taking are each a
        straight run. For the same reason, callers must return the result with no further call.
        """
        thread = get_ident()
        try:
            with self._lock:
                action(argument)
                if thread in self._claimed:  # a handler made this call, within an outer call
                    self._claimed[thread] += self._waiting
                elif self._waiting:
                    self._claimed[thread] = self._waiting
                else:
                    return []
                self._waiting = []
        except BaseException:
            self.may_lack_answers = True
            if thread in self._claimed:
                self._waiting[:0] = self._claimed[thread]  # in front, since they are the oldest
                del self._claimed[thread]
            raise
        if thread not in self._claimed:  # a call from a handler has returned this call's answers
            return []
        answers = self._claimed[thread]
        del self._claimed[thread]
        return answers

    def snapshot(self) -> dict[str, Any]:
        """Return the answers that no call has returned yet, for a checkpoint."""
        # The two copies are a straight run, as threads take or give back claims without the lock.
        claimed = {**self._claimed}
        waiting = self._waiting[:]
        undelivered = [*chain(*claimed.values()), *waiting]
        if not undelivered:
            return {}
        return {_KEY: [_encode_answer(answer) for answer in undelivered]}

    def restore(self, sinks: dict[str, Any]) -> None:
        """Load the answers that `snapshot` saved. `sinks` is that part of a checkpoint."""
        self._waiting = [_decode_answer(stored) for stored in sinks.get(_KEY, [])]


def _encode_answer(answer: Answer) -> dict[str, Any]:
    """Return an answer's fields for a checkpoint, with a date as microseconds since 1970."""
    stored = asdict(answer)
    stored["is_date"] = isinstance(answer.time, datetime)
    if stored["is_date"]:
        stored["time"], _ = as_ticks(answer.time)
    return stored


def _decode_answer(stored: dict[str, Any]) -> Answer:
    fields = dict(stored)
    if fields.pop("is_date"):
        fields["time"] = EPOCH + timedelta(microseconds=fields["time"])
    if "group" in fields:
        return GroupAnswer(**fields)
    return Answer(**fields)
