"""The last finished answer and the recent past, kept for the server's thread to read.

A "history" is a row of (time, spread) for each recent answer. There is one for each of the largest
groups, or a single one under the group None if the run has no groups.
"""

import time
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.model.answers import Answers, Groups, Rankings
from tdn_ray.model.arrays import Array, starts_of
from tdn_ray.model.pieces import ANSWER, RANKED, pack_records, unpack_records
from tdn_ray.model.times import timestamp_column
from tdn_ray.session.session import NO_ANSWERS
from tdn_ray.sinks.sink import Sink

GROUPS_LISTED = 100  # only these have a history
_ANSWERS_IN_A_HISTORY = 720
_NO_HISTORY = np.empty((0, 2))


class Latest(NamedTuple):
    """What the server knows of the run. Nothing in it ever changes, so it is read with no lock."""

    answers: Answers = NO_ANSWERS  # at the last step, with their rankings
    answered_at: float | None = None  # in seconds since 1970, so that it outlasts a restart
    histories: dict[str | None, Array] = {}  # noqa: RUF012 (by group: rows of time and spread)
    has_dates: bool = False  # if so, those times are milliseconds since 1970, and if not, steps


class LatestSink(Sink):
    """Replaces its `latest` with each new step."""

    def __init__(self, stored: dict[str, Any] | None) -> None:
        """`stored` is its snapshot, if the run is resumed."""
        self.latest = Latest()
        if stored:
            histories = {group: np.reshape(rows, (-1, 2)) for group, rows in stored["histories"]}
            self.latest = Latest(
                answers=_decoded(stored["answers"]),
                answered_at=stored["answered_at"],
                histories=histories,
                has_dates=stored["has_dates"],
            )

    def write(self, answers: Answers) -> None:
        if not answers:
            return
        last_step = answers.at_step(answers.records["step"][-1])
        histories = {}
        has_dates = False
        for group in _listed_groups(last_step):
            own_answers = answers if group is None else answers.of_group(group)
            new_rows, has_dates = _history_rows(own_answers[-_ANSWERS_IN_A_HISTORY:])
            old_rows = self.latest.histories.get(group, _NO_HISTORY)
            histories[group] = np.concatenate((old_rows, new_rows))[-_ANSWERS_IN_A_HISTORY:]
        self.latest = Latest(last_step, time.time(), histories, has_dates)

    def snapshot(self) -> dict[str, Any]:
        latest = self.latest
        if not latest.answers:
            return {}
        stored = {
            "answers": _encoded(latest.answers),
            "answered_at": latest.answered_at,
            "histories": [[group, rows.tolist()] for group, rows in latest.histories.items()],
            "has_dates": latest.has_dates,
        }
        return {"latest": stored}


def _listed_groups(answers: Answers) -> list[str] | list[None]:
    """Return the largest groups among one step's answers, or just None if there are no groups."""
    if not answers.groups:
        return [None]
    return answers.largest_first()[:GROUPS_LISTED].group_names()


def _history_rows(answers: Answers) -> tuple[Array, bool]:
    """Return a row of time and spread for each answer, and whether the times are dates.

    Dates are in milliseconds since 1970. If there are no dates, the steps serve as the times.
    """
    spreads = answers.records["spread"] / 10**answers.decimals
    if answers.times is not None:
        dates = timestamp_column(answers.times, answers.has_dates, answers.tick)
        if not dates.null_count:  # a time that cannot be read as a date is null
            milliseconds = dates.cast("int64").to_numpy() / 1000
            return np.column_stack((milliseconds, spreads)), True
    return np.column_stack((answers.records["step"], spreads)), False


def _encoded(answers: Answers) -> dict[str, Any]:
    """Return the ranked answers of one step as a checkpoint holds them."""
    ranked = answers.ranked_seeds()
    # A seed's `place` is its position in its answer's list of seeds. The lists below are stored in
    # order of rank, so each seed's place becomes its rank.
    ranked.seeds["place"] = ranked.ranks
    return {
        "records": pack_records(answers.records),
        "time": None if answers.times is None else answers.times[0].item(),
        "has_dates": answers.has_dates,
        "tick": str(answers.tick) if answers.tick else None,
        "decimals": [answers.decimals, answers.direct_decimals],
        "seeds": [str(answers.labels[member]) for member in ranked.members.tolist()],
        "ranked": pack_records(ranked.seeds),
        "groups": answers.group_names() if answers.groups else None,
    }


def _decoded(stored: dict[str, Any]) -> Answers:
    """Undo `_encoded`.

    `Answers` lets its answers share sets of seeds, labels and groups, by index. Here nothing is
    shared: answer `i` has set `i` and group `i`, and seed `j` of all the sets has label `j`.
    """
    records = unpack_records(stored["records"], ANSWER)
    rows = np.arange(len(records))
    starts = starts_of(records["size"])
    decimals, direct_decimals = stored["decimals"]
    return Answers(
        records=records,
        times=None if stored["time"] is None else np.full(len(records), stored["time"]),
        has_dates=stored["has_dates"],
        set_of_answer=rows,
        set_starts=starts,
        members=np.arange(len(stored["seeds"])),
        labels=stored["seeds"],
        decimals=decimals,
        direct_decimals=direct_decimals,
        tick=Fraction(stored["tick"]) if stored["tick"] else None,
        ranked=Rankings(unpack_records(stored["ranked"], RANKED), starts[:-1]),
        groups=Groups(stored["groups"], rows) if stored["groups"] else None,
    )
