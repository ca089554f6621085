"""The last finished answer and the recent past, kept for the server's thread to read."""

import time
from typing import NamedTuple

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import timestamp_column
from tdn_ray.session.session import NO_ANSWERS
from tdn_ray.sinks.records.events import EventSink
from tdn_ray.sinks.sink import Sink

HISTORY = 720  # answers
GROUPS_LISTED = 100  # only these have a history


class Latest(NamedTuple):
    """Nothing in it ever changes, so it is read with no lock."""

    answers: Answers = NO_ANSWERS  # at the last step, with their rankings
    answered_at: float | None = None  # by `time.monotonic`
    histories: dict[str | None, Array] = {}  # noqa: RUF012 (by group: rows of time and spread)
    has_dates: bool = False  # if so, those times are milliseconds since 1970, and if not, steps
    events: tuple[str, ...] = ()  # as JSON


class LatestSink(Sink):
    def __init__(self, events: EventSink) -> None:
        """It must be given answers after `events` is."""
        self._events, self.latest = events, Latest()

    def write(self, answers: Answers) -> None:
        if not answers:
            return
        last, histories, has_dates = answers.at_step(answers.records["step"][-1]), {}, False
        for group in last.largest_first()[:GROUPS_LISTED].group_names() if last.groups else [None]:
            points, has_dates = _points(
                (answers if group is None else answers.of_group(group))[-HISTORY:]
            )
            histories[group] = np.concatenate(
                (self.latest.histories.get(group, points[:0]), points)
            )[-HISTORY:]
        self.latest = Latest(last, time.monotonic(), histories, has_dates, (*self._events.recent,))


def _points(answers: Answers) -> tuple[Array, bool]:
    times, has_dates = answers.records["step"], False
    if answers.times is not None:
        dates = timestamp_column(answers.times, answers.has_dates, answers.tick)
        if has_dates := not dates.null_count:
            times = dates.cast("int64").to_numpy() / 1000
    return np.column_stack((times, answers.records["spread"] / 10**answers.decimals)), has_dates
