"""Pieces, which are the parts of a stream that engines take, and the outcomes that they give back.

Both are made of arrays of records. A node is named by its *label id*, the small integer that stands
for its label. Spreads and weights are whole numbers of the measure's unit.

An *engine* plays a piece into the live graph, and may share the work among Ray's *actors*. A sieve
algorithm keeps a set of seeds for each of several *thresholds*, and answers with the best set. The
*plain measure* is the one in which the user gives no lists of nodes. *Oracle calls* are evaluations
of a gain or a spread.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array, fields, writeable
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.instances import best_of_shards, by_answer

# An edge that joins the graph.
ARRIVAL = fields(
    born=np.int64,  # the step at which it arrives
    expiry=np.int64,  # the last step at which it is live
    source=np.int32,
    target=np.int32,
)
# What some measures need to know of each interaction. Only their edges have these fields too.
DETAILS = fields(
    chance=np.float64,  # that it passes influence on
    half_life=np.float64,  # the steps in which the chance halves; 0 if it does not fade
    whole_time=np.int64,  # its time is the sum of this and the fraction
    time_fraction=np.float64,  # NaN if it has no time, and so ties with no other
)
# What the user's lists say of a node. Under the plain measure there are no such records.
ATTRIBUTES = fields(
    weight=np.int64,
    label_id=np.int32,
    is_candidate=np.bool_,  # it may be a seed
    is_included=np.bool_,  # it is a seed already
)
NO_ATTRIBUTES = np.empty(0, ATTRIBUTES)
# The same with each node's label, which a user's own function needs. No kernel takes these.
LABELLED_ATTRIBUTES = np.dtype(
    [*((name, ATTRIBUTES[name]) for name in ATTRIBUTES.names or ()), ("label", object)]
)
# An answer, without its seeds.
ANSWER = fields(
    step=np.int64,
    score=np.int64,  # the value by which the set of seeds was chosen; NONE until one is
    threshold=np.int64,  # the index of that set's threshold: the higher wins a tie
    size=np.int64,  # the number of seeds
    spread=np.int64,
    upper_bound=np.int64,  # FOREVER where none is proven
    live_nodes=np.int64,
    live_edges=np.int64,
    oracle_calls=np.int64,  # since the start of the piece
    is_ranked=np.bool_,  # it comes with each seed's own figures
)
# A seed in a ranking. Its figures are those of a `RankedSeed`.
RANKED = fields(
    place=np.int64,  # among the answer's seeds
    direct=np.int64,
    reach=np.int64,
    adds=np.int64,
)

_SAMPLING_BITS = 10  # the steps in a sampling span agree in this many leading bits

_BLANK_ANSWER = np.zeros(1, ANSWER)
_BLANK_ANSWER["score"] = NONE
_BLANK_ANSWER["threshold"] = NONE
_BLANK_ANSWER["upper_bound"] = FOREVER


class Figures(NamedTuple):
    """The extras that are to come with answers, since they need the graph as it was at each.

    To *rank* an answer is to work out each of its seeds' own figures.

    Attributes:
        rankings: whether to rank every answer.
        drawings: whether to draw the best answers.
        sample_every: the steps from one answer to the next, if a sample of the answers is to be
            ranked; otherwise 0. The sample has the first answer in each `sampling_span`.
        ranks_latest: whether to rank the last answer of each piece.
        latest: the step of that answer, once `for_piece` has set it; otherwise 0.
        instances: whether to list the algorithm's instances at every answer.
    """

    rankings: bool = False
    drawings: bool = False
    sample_every: int = 0
    ranks_latest: bool = False
    latest: int = 0
    instances: bool = False

    def for_piece(self, steps: Array) -> "Figures":
        """Return the figures for a piece that has answers at these steps."""
        if self.ranks_latest and len(steps):
            return self._replace(latest=int(steps[-1]))
        return self

    def are_ranked(self, steps: Array) -> Array | bool:
        """Return whether the answer at each step is ranked, or one bool that holds for all."""
        if self.rankings:
            return True
        if not self.sample_every and not self.latest:
            return False
        # An answer is in the sample if the answer before it lies in another span. With no sample,
        # `sample_every` is 0, so each step is compared with itself and none is chosen.
        previous_steps = np.maximum(steps - self.sample_every, 0)
        are_first_in_span = sampling_span(steps) != sampling_span(previous_steps)
        return are_first_in_span | (steps == self.latest)


def sampling_span(steps: Array) -> Array:
    """Return the first step of the span in which each of these steps lies.

    A *span* is consecutive steps, from which a sample takes one answer. Each of the first 1,023
    steps is a span by itself. After those, spans double in length whenever the step doubles, so a
    run is always at least 512 times as long as its last span.
    """
    _, bit_lengths = np.frexp(steps)  # an integer's binary exponent is its number of bits
    dropped_bits = np.maximum(bit_lengths - _SAMPLING_BITS, 0)
    return (steps >> dropped_bits) << dropped_bits


class Piece(NamedTuple):
    """A part of the stream for an engine to play: the edges of some whole steps.

    Attributes:
        arrivals: an ARRIVAL for each edge, in order of step.
        answer_steps: the steps at which an answer is due, in order.
        attributes: the ATTRIBUTES of the edges' ends. There are none under the plain measure,
            unless a user's own function needs labels.
        figures: the extras that are to come with the answers.
    """

    arrivals: Array
    answer_steps: Array
    attributes: Array = NO_ATTRIBUTES
    figures: Figures = Figures()

    @property
    def edge_count(self) -> int:
        return len(self.arrivals)

    @property
    def size(self) -> int:
        """The number of its edges or of its answers, whichever is more."""
        return max(len(self.arrivals), len(self.answer_steps))

    @property
    def last_step(self) -> int:
        """The step at which the graph stands once the piece is played; 0 if the piece is empty."""
        last_arrival = self.arrivals["born"][-1] if len(self.arrivals) else 0
        last_answer = self.answer_steps[-1] if len(self.answer_steps) else 0
        return int(max(last_arrival, last_answer))

    def without_answers(self) -> "Piece":
        return self._replace(answer_steps=self.answer_steps[:0])


class Outcome(NamedTuple):
    """What an engine gives back for a piece: its answers, and the work that they took.

    Attributes:
        answers: an ANSWER for each of the piece's answer steps.
        seeds: a row for each answer, which begins with the label ids of its `size` seeds.
        oracle_calls: how many gains and spreads were evaluated in the whole piece.
        traversals: how many searches of the graph were made in the whole piece.
        ranked: a row for each answer. If the answer is ranked, the row begins with a RANKED for
            each seed. None if no rankings were asked for.
        instances: for each answer, an array of INSTANCE. None if they were not asked for.
    """

    answers: Array
    seeds: Array
    oracle_calls: int
    traversals: int
    ranked: Array | None = None
    instances: Array | None = None


NO_OUTCOME = Outcome(
    answers=np.empty(0, ANSWER), seeds=np.empty((0, 0), np.int32), oracle_calls=0, traversals=0
)


def blank_answers(steps: Array) -> Array:
    """Return an ANSWER for each step, with no seeds yet."""
    answers = _BLANK_ANSWER.repeat(len(steps))
    answers["step"] = steps
    return answers


def merge(outcomes: Sequence[Outcome]) -> Outcome:
    """Combine the outcomes of one piece from the actors that shared it.

    Each answer gets the best set of seeds, the lowest upper bound, and the sum of the calls.
    """
    if not outcomes:
        return NO_OUTCOME
    if len(outcomes) == 1:
        return outcomes[0]

    answers = outcomes[0].answers.copy()
    # The loop below goes through the first outcome too. So start with no score and no calls.
    answers["score"] = NONE
    answers["oracle_calls"] = 0
    most_seeds = max(outcome.seeds.shape[1] for outcome in outcomes)
    seeds = np.zeros((len(answers), most_seeds), np.int32)
    ranked = None
    if any(outcome.ranked is not None for outcome in outcomes):
        ranked = np.zeros(seeds.shape, RANKED)

    for outcome in outcomes:
        rivals = outcome.answers
        width = outcome.seeds.shape[1]
        wins = _are_better(rivals, answers)  # a mask of the answers that take this outcome's seeds
        for name in ("score", "threshold", "size", "spread"):
            np.copyto(answers[name], rivals[name], where=wins)
        np.copyto(seeds[:, :width], outcome.seeds, where=wins[:, None])
        if ranked is not None and outcome.ranked is not None:
            ranked[wins, :width] = outcome.ranked[wins]
        answers["upper_bound"] = np.minimum(answers["upper_bound"], rivals["upper_bound"])
        answers["oracle_calls"] += rivals["oracle_calls"]

    oracle_calls = sum(outcome.oracle_calls for outcome in outcomes)
    traversals = sum(outcome.traversals for outcome in outcomes)
    return Outcome(answers, seeds, oracle_calls, traversals, ranked, _merged_instances(outcomes))


def _merged_instances(outcomes: Sequence[Outcome]) -> Array | None:
    lists = [outcome.instances for outcome in outcomes if outcome.instances is not None]
    if not lists:
        return None
    return by_answer(best_of_shards(shards) for shards in zip(*lists, strict=True))


def _are_better(rivals: Array, answers: Array) -> Array:
    """Return where a rival has the higher score, or the same score and the higher threshold."""
    scores_more = rivals["score"] > answers["score"]
    is_tied = rivals["score"] == answers["score"]
    return scores_more | (is_tied & (rivals["threshold"] > answers["threshold"]))


@cache
def edge_layout(layout: np.dtype[Any], has_details: bool) -> np.dtype[Any]:
    """Return the type of an edge's record: `layout`, followed by DETAILS if the edge has those."""
    if not has_details:
        return layout
    return np.dtype(layout.descr + DETAILS.descr, align=True)


def has_details(edges: Array) -> bool:
    return "chance" in _field_names(edges.dtype)


def copy_details(target: Array, source: Array) -> None:
    """Copy the fields of DETAILS from one array of edges to another, if the source has them."""
    if has_details(source):
        for name in _field_names(DETAILS):
            target[name] = source[name]


def with_labels(attributes: Array, label_ids: Array, labels: Sequence[object]) -> Array:
    """Return some nodes' attributes with their labels. With no `attributes`, they are plain."""
    labelled = np.zeros(len(label_ids), LABELLED_ATTRIBUTES)
    if len(attributes):
        labelled[list(_field_names(ATTRIBUTES))] = without_labels(attributes)
    else:
        labelled["weight"] = 1
        labelled["is_candidate"] = True
    labelled["label_id"] = label_ids
    labelled["label"] = np.array(labels, object)
    return labelled


def has_labels(attributes: Array) -> bool:
    return "label" in _field_names(attributes.dtype)


def without_labels(attributes: Array) -> Array:
    if not has_labels(attributes):
        return attributes
    return attributes[list(_field_names(ATTRIBUTES))].astype(ATTRIBUTES)


def for_kernels(arrivals: Array) -> Array:
    """Return these arrivals as kernels take them: without details, contiguous and writeable.

    numba would compile again for details, and for the read-only arrays that Ray gives.
    """
    if has_details(arrivals):
        plain_fields = list(_field_names(ARRIVAL))
        return arrivals[plain_fields].astype(ARRIVAL)
    return writeable(arrivals)


def times_in(details: Array) -> list[float | None]:
    """Return each edge's time, or None if it has none. A whole time is an int."""
    wholes = details["whole_time"].tolist()
    fractions = details["time_fraction"].tolist()
    times: list[float | None] = []
    for whole, fraction in zip(wholes, fractions, strict=True):
        if math.isnan(fraction):
            times.append(None)
        elif fraction:
            times.append(whole + fraction)
        else:
            times.append(whole)
    return times


def arrival_steps(arrivals: Array) -> int:
    """Count the distinct steps at which these edges arrive."""
    return int(np.count_nonzero(np.diff(arrivals["born"], prepend=NONE)))


def id_count(edges: Array) -> int:
    """Return one more than the highest label id in these edges, or 0 if there are no edges."""
    higher_ends = np.maximum(edges["source"], edges["target"])
    return int(higher_ends.max(initial=NONE)) + 1


def pack_records(records: Array) -> dict[str, bytes]:
    """Return records as a checkpoint stores them: each field's values together, little-endian."""
    stored = {}
    for name in _field_names(records.dtype):
        little_endian = records.dtype[name].newbyteorder("<")
        stored[name] = records[name].astype(little_endian).tobytes()
    return stored


def unpack_records(stored: dict[str, bytes], layout: np.dtype[Any]) -> Array:
    """Undo `pack_records`. A field that an earlier version did not store is 0."""
    columns = {
        name: np.frombuffer(stored[name], layout[name].newbyteorder("<"))
        for name in _field_names(layout)
        if name in stored
    }
    count = min(len(values) for values in columns.values())
    records = np.zeros(count, layout)
    for name, values in columns.items():
        records[name] = values
    return records


def unpack_edges(stored: dict[str, bytes]) -> Array:
    """Undo `pack_records` for arrivals, which may have details."""
    return unpack_records(stored, edge_layout(ARRIVAL, has_details="chance" in stored))


def _field_names(layout: np.dtype[Any]) -> tuple[str, ...]:
    return layout.names or ()
