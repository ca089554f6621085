"""The last finished answer and the recent past, kept for the server's thread to read."""

import time
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.model.answers import Answers, Groups, Rankings
from tdn_ray.model.arrays import Array, starts_of
from tdn_ray.model.interactions import timestamp_column
from tdn_ray.model.pieces import ANSWER, RANKED, pack_records, unpack_records
from tdn_ray.session.session import NO_ANSWERS
from tdn_ray.sinks.records.events import EventSink
from tdn_ray.sinks.sink import Sink

HISTORY = 720  # answers
GROUPS_LISTED = 100  # only these have a history


class Latest(NamedTuple):
    """Nothing in it ever changes, so it is read with no lock."""

    answers: Answers = NO_ANSWERS  # at the last step, with their rankings
    answered_at: float | None = None  # in seconds since 1970, so that it outlasts a restart
    histories: dict[str | None, Array] = {}  # noqa: RUF012 (by group: rows of time and spread)
    has_dates: bool = False  # if so, those times are milliseconds since 1970, and if not, steps
    events: tuple[str, ...] = ()  # as JSON


class LatestSink(Sink):
    def __init__(self, events: EventSink, stored: dict[str, Any] | None) -> None:
        """It must be given answers after `events` is."""
        self._events, self.latest = events, Latest()
        if stored:
            histories = {name: np.reshape(points, (-1, 2)) for name, points in stored["histories"]}
            times = stored["answered_at"], histories, stored["has_dates"]
            self.latest = Latest(_decoded(stored["answers"]), *times, (*events.recent,))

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
        self.latest = Latest(last, time.time(), histories, has_dates, (*self._events.recent,))

    def snapshot(self) -> dict[str, Any]:
        answers, answered_at, histories, has_dates, _ = self.latest
        if not answers:
            return {}
        return {
            "latest": {
                "answers": _encoded(answers),
                "answered_at": answered_at,
                "histories": [[name, points.tolist()] for name, points in histories.items()],
                "has_dates": has_dates,
            }
        }


def _encoded(answers: Answers) -> dict[str, Any]:
    """They must be those of one step. Their seeds are stored in rank."""
    _, ranks, seeds, members = answers.ranked_seeds()
    seeds["place"] = ranks
    return {
        "records": pack_records(answers.records),
        "time": None if answers.times is None else answers.times[0].item(),
        "has_dates": answers.has_dates,
        "tick": answers.tick and str(answers.tick),
        "decimals": [answers.decimals, answers.direct_decimals],
        "seeds": [str(answers.labels[each]) for each in members.tolist()],
        "ranked": pack_records(seeds),
        "groups": answers.groups and answers.group_names(),
    }


def _decoded(stored: dict[str, Any]) -> Answers:
    records, seeds = unpack_records(stored["records"], ANSWER), stored["seeds"]
    rows, starts = np.arange(len(records)), starts_of(records["size"])
    times = None if stored["time"] is None else np.full(len(records), stored["time"])
    sets = rows, starts, np.arange(len(seeds))
    return Answers(
        records,
        times,
        stored["has_dates"],
        *sets,
        seeds,
        decimals=stored["decimals"][0],
        direct_decimals=stored["decimals"][1],
        tick=stored["tick"] and Fraction(stored["tick"]),
        ranked=Rankings(unpack_records(stored["ranked"], RANKED), starts[:-1]),
        groups=stored["groups"] and Groups(stored["groups"], rows),
    )


def _points(answers: Answers) -> tuple[Array, bool]:
    times, has_dates = answers.records["step"], False
    if answers.times is not None:
        dates = timestamp_column(answers.times, answers.has_dates, answers.tick)
        if has_dates := not dates.null_count:
            times = dates.cast("int64").to_numpy() / 1000
    return np.column_stack((times, answers.records["spread"] / 10**answers.decimals)), has_dates
