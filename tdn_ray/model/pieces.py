"""Pieces: the parts of a stream that engines take, and the answers that they give back."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array, fields
from tdn_ray.model.constants import FOREVER, NONE

ARRIVAL = fields(born=np.int64, expiry=np.int64, source=np.int32, target=np.int32)
# What some measures need of each interaction. Only for those do edges have these fields too.
DETAILS = fields(
    chance=np.float64,
    half_life=np.float64,  # of that, in steps; 0 if it does not fade
    whole_time=np.int64,
    time_fraction=np.float64,  # NaN if it has no time, and so ties with no other
)
# What the measure says of a node. Under the plain measure there are no such records.
ATTRIBUTES = fields(weight=np.int64, label_id=np.int32, is_candidate=np.bool_, is_included=np.bool_)
NO_ATTRIBUTES = np.empty(0, ATTRIBUTES)
ANSWER = fields(
    step=np.int64,
    score=np.int64,  # the value by which the set was chosen; NONE until one is
    threshold=np.int64,  # its threshold's index: the higher wins a tie
    size=np.int64,
    spread=np.int64,
    upper_bound=np.int64,  # FOREVER where none is proven
    live_nodes=np.int64,
    live_edges=np.int64,
    oracle_calls=np.int64,  # since the start of the piece
    wanted=np.bool_,  # false where another actor gives this answer
    is_ranked=np.bool_,  # it comes with each seed's own figures
)
# A seed in a ranking. `place` is its place in the answer's seeds.
RANKED = fields(place=np.int64, direct=np.int64, reach=np.int64, adds=np.int64)

_SAMPLING_BITS = 10
_BLANK_ANSWER = np.zeros(1, ANSWER)
_BLANK_ANSWER[["score", "threshold", "upper_bound", "wanted"]] = NONE, NONE, FOREVER, True


class Figures(NamedTuple):
    """What is asked for with the answers, because it needs the graph as it was at each."""

    rankings: bool = False  # each seed's own figures, for every answer
    drawings: bool = False  # of the best answers
    sample_of: int = 0  # rankings for a sample of the answers, which are so many steps apart
    ranks_latest: bool = False  # a ranking for the last answer of each piece
    latest: int = 0  # its step, once there is a piece

    def for_piece(self, steps: Array) -> "Figures":
        return self._replace(latest=int(steps[-1])) if self.ranks_latest and len(steps) else self

    def are_ranked(self, steps: Array) -> Array | bool:
        if self.rankings or not (self.sample_of or self.latest):
            return self.rankings
        earlier = np.maximum(steps - self.sample_of, 0)
        return (sampling_span(steps) != sampling_span(earlier)) | (steps == self.latest)


def sampling_span(steps: Array) -> Array:
    """The first step of each one's span. However long a run is, it is 512 or more of its last."""
    coarseness = np.maximum(np.frexp(steps)[1] - _SAMPLING_BITS, 0)
    return steps >> coarseness << coarseness


class Piece(NamedTuple):
    """Whole steps' edges, between label ids, and the steps at which an answer is due."""

    arrivals: Array
    answer_steps: Array
    attributes: Array = NO_ATTRIBUTES  # of the edges' ends
    figures: Figures = Figures()

    @property
    def size(self) -> int:
        return max(len(self.arrivals), len(self.answer_steps))

    @property
    def last_step(self) -> int:
        """Where the clock stands once it is played; 0 if it is empty."""
        return int(max([0, *self.arrivals["born"][-1:], *self.answer_steps[-1:]]))

    def without_answers(self) -> "Piece":
        return self._replace(answer_steps=self.answer_steps[:0])


class Outcome(NamedTuple):
    """A piece's answers. Row `i` of `seeds` starts with the `answers[i].size` label ids."""

    answers: Array
    seeds: Array
    oracle_calls: int
    traversals: int
    ranked: Array | None = None  # if answer `i` is ranked, its row has a RANKED for each of those


@cache
def edge_layout(layout: np.dtype[Any], has_details: bool) -> np.dtype[Any]:
    return np.dtype(layout.descr + DETAILS.descr, align=True) if has_details else layout


def has_details(edges: Array) -> bool:
    return "chance" in (edges.dtype.names or ())


def copy_details(target: Array, source: Array) -> None:
    for name in DETAILS.names or () if has_details(source) else ():
        target[name] = source[name]


def pack_records(records: Array) -> dict[str, bytes]:
    """As a checkpoint stores them: each field's values together, with their low bytes first."""
    columns = {name: records[name] for name in records.dtype.names or ()}
    return {name: x.astype(x.dtype.newbyteorder("<")).tobytes() for name, x in columns.items()}


def unpack_records(stored: dict[str, bytes], layout: np.dtype[Any]) -> Array:
    """Undo `pack_records`. A field that an earlier version did not store is 0."""
    names = [name for name in layout.names or () if name in stored]
    columns = {x: np.frombuffer(stored[x], layout[x].newbyteorder("<")) for x in names}
    records = np.zeros(min(map(len, columns.values())), layout)
    for name, values in columns.items():
        records[name] = values
    return records


def unpack_edges(stored: dict[str, bytes]) -> Array:
    return unpack_records(stored, edge_layout(ARRIVAL, "chance" in stored))


def for_kernels(arrivals: Array) -> Array:
    """numba would compile again for details, and for the read-only arrays that Ray gives."""
    if has_details(arrivals):
        return arrivals[list(ARRIVAL.names or ())].astype(ARRIVAL)
    return arrivals if arrivals.flags.carray else arrivals.copy()


def times_in(details: Array) -> list[float | None]:
    parts = zip(details["whole_time"].tolist(), details["time_fraction"].tolist(), strict=True)
    return [None if math.isnan(part) else whole + part if part else whole for whole, part in parts]


def arrival_steps(arrivals: Array) -> int:
    """At how many steps these edges arrive."""
    return int(np.count_nonzero(np.diff(arrivals["born"], prepend=NONE)))


def id_count(edges: Array) -> int:
    """Every label id in these edges is below this."""
    return int(np.maximum(edges["source"], edges["target"]).max(initial=NONE)) + 1


def blank_answers(steps: Array) -> Array:
    answers = _BLANK_ANSWER.repeat(len(steps))
    answers["step"] = steps
    return answers


NO_OUTCOME = Outcome(np.empty(0, ANSWER), np.empty((0, 0), np.int32), 0, 0)


def merge(outcomes: Sequence[Outcome]) -> Outcome:
    """Combine the outcomes of one piece from the actors that shared it: the best set wins."""
    if len(outcomes) < 2:
        return outcomes[0] if outcomes else NO_OUTCOME
    answers = outcomes[0].answers.copy()
    seeds = np.zeros((len(answers), max(each.seeds.shape[1] for each in outcomes)), np.int32)
    is_ranked = any(each.ranked is not None for each in outcomes)
    ranked = np.zeros(seeds.shape, RANKED) if is_ranked else None
    answers["score"], answers["oracle_calls"] = NONE, 0
    for outcome in outcomes:
        rival = outcome.answers
        wins = (rival["score"] > answers["score"]) | (
            (rival["score"] == answers["score"]) & (rival["threshold"] > answers["threshold"])
        )
        for name in ("score", "threshold", "size", "spread"):
            np.copyto(answers[name], rival[name], where=wins)
        np.copyto(seeds[:, : outcome.seeds.shape[1]], outcome.seeds, where=wins[:, None])
        if ranked is not None and outcome.ranked is not None:
            ranked[wins, : outcome.seeds.shape[1]] = outcome.ranked[wins]
        answers["upper_bound"] = np.minimum(answers["upper_bound"], rival["upper_bound"])
        answers["oracle_calls"] += rival["oracle_calls"]
    calls = sum(outcome.oracle_calls for outcome in outcomes)
    return Outcome(answers, seeds, calls, sum(outcome.traversals for outcome in outcomes), ranked)
