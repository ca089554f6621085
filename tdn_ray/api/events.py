"""`SeedEvents`: what `--events` writes, for programs."""

from collections.abc import Iterable
from typing import Any

from tdn_ray.api.frames import as_datetimes
from tdn_ray.model.answers import Answer
from tdn_ray.model.seed_events import Rosters, SeedEvent
from tdn_ray.system.signals import signals_deferred

_ANSWERS_AT_A_TIME = 256  # deferring signals takes longer than reading one answer


class SeedEvents:
    """Tells who enters the seeds and who leaves them, from one stream's answers.

    A node has entered once it is a seed in `hold` answers in a row, and has left once it is out of
    as many. To carry on after a restart, pickle this along with the tracker.

    >>> from tdn_ray import Tracker
    >>> tracker, events = Tracker(k=1, lifetime="window:1"), SeedEvents()
    >>> for row in [("ada", "bob", 1), ("cy", "di", 2)]:
    ...     print([(each.event, each.seed) for each in events.after(tracker.add(*row))])
    [('entered', 'ada')]
    [('left', 'ada'), ('entered', 'cy')]
    """

    def __init__(self, hold: int = 1) -> None:
        self._rosters = Rosters(hold)  # for each group, the nodes that count as having entered
        # Between calls these are empty, unless the last call raised.
        self._steps_taken: dict[str | None, int] = {}  # the step of each group's latest answer
        self._unread: list[tuple[str | None, Answer]] = []  # taken, and not yet in the rosters
        self._undelivered: list[SeedEvent] = []

    def after(self, answers: Iterable[Answer]) -> list[SeedEvent]:
        """Take the next answers, and return the events that they settle.

        If it is interrupted, give it those answers again. None of them counts twice.
        """
        taken_before = dict(self._steps_taken)  # empty, unless the last call was interrupted
        for answer in answers:
            group = getattr(answer, "group", None)
            if answer.step <= taken_before.get(group, -1):  # the interrupted call took it
                continue
            # These two statements are a *straight run*: no signal's handler can run between them
            # (see `system/signals.py`).
            self._steps_taken[group] = answer.step
            self._unread.append((group, answer))
            if len(self._unread) >= _ANSWERS_AT_A_TIME:
                self._read_answers()
        if self._unread:
            self._read_answers()
        # A straight run to the return, so that no event is cleared without being returned.
        events = self._undelivered
        self._undelivered = []
        self._steps_taken = {}
        return events

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. One from an earlier release has only the rosters."""
        SeedEvents.__init__(self)
        vars(self).update(state)

    def _read_answers(self) -> None:
        """Turn all the unread answers into undelivered events, with no signal in between."""
        with signals_deferred():
            unread = self._unread
            self._unread = []
            for group, answer in unread:
                self._read_answer(group, answer)

    def _read_answer(self, group: str | None, answer: Answer) -> None:
        """Bring the group's roster up to date, and queue an event for each change to it."""
        is_live = answer.live_nodes > 0
        changes = self._rosters.changes(group, answer.seeds, count=1, is_live=is_live)
        for _, event, seed in changes:
            dates = as_datetimes([answer.time])  # None if the time does not look like a date
            date = dates[0] if dates else None
            self._undelivered.append(SeedEvent(answer.step, answer.time, date, event, seed, group))
