"""Playing a piece of the stream into the live graph, step by step.

A *piece* is the edges of some whole steps, with the steps at which answers are to be given.

An answer is *due* when the graph stands at its step. The algorithm then fills in its seeds and
their spread, and *closes* it. That adds the figures that every answer has, and moves on to the
next.

A *ranking* gives each seed's own figures, such as its reach. *Oracle calls* are the gains and
spreads that the algorithm has evaluated so far in the piece.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, macro
from tdn_ray.kernels.graph.adjacency import GraphUpdater, add_edge, join, tick
from tdn_ray.kernels.graph.search import Search, new_search, rank
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.pieces import RANKED, Piece, blank_answers, for_kernels

UPCOMING = fields(
    arrival=np.int64,  # the index of the first arrival that has not been played
    answer=np.int64,  # the index of the first answer that has not been closed
    is_answer_open=np.bool_,  # whether `next_answer` has handed that answer out
)
_NO_RANKINGS = np.empty((0, 0), RANKED)
_NO_SEARCH = new_search(0)


@by_reference
class PieceCursor(NamedTuple):
    """A piece being played, with room for its answers. Arrivals and answers are in step order."""

    arrivals: Array
    answers: Array
    seeds: Array  # by answer: a row that starts with its seeds' label ids
    ranked: Array  # by answer: a row of RANKED. It has no rows unless rankings are asked for.
    search: Search  # for the rankings
    upcoming: Record


def new_cursor(piece: Piece, most_seeds: int, node_room: int = 0) -> PieceCursor:
    """Return a cursor at the start of a piece. Only rankings need the graph's `node_room`."""
    answers = blank_answers(piece.answer_steps)
    seeds = np.zeros((len(answers), most_seeds), np.int32)
    are_ranked = piece.figures.are_ranked(piece.answer_steps)  # one flag, or one for each answer
    answers["is_ranked"] = are_ranked
    ranks_nothing = are_ranked is False  # an array of flags always gets room for rankings
    if ranks_nothing:
        ranked = _NO_RANKINGS
        search = _NO_SEARCH
    else:
        ranked = np.zeros(seeds.shape, RANKED)
        search = new_search(node_room)
    arrivals = for_kernels(piece.arrivals)
    return PieceCursor(arrivals, answers, seeds, ranked, search, new_record(UPCOMING))


def parts_up_to_answers(cursor: PieceCursor) -> Iterator[PieceCursor]:
    """Yield cursors for the parts of a piece, of which each but the last ends at an answer.

    The cursors write into the whole piece's arrays.
    """
    # Cut the arrivals after each answer's step, and the answers after its row.
    arrival_ends = cursor.arrivals["born"].searchsorted(cursor.answers["step"], "right")
    arrival_ranges = pairwise([0, *arrival_ends, len(cursor.arrivals)])
    answer_count = len(cursor.answers)
    answer_ranges = pairwise([*range(answer_count + 1), answer_count])
    for arrival_range, answer_range in zip(arrival_ranges, answer_ranges, strict=True):
        rows = slice(*answer_range)
        yield PieceCursor(
            arrivals=cursor.arrivals[slice(*arrival_range)],
            answers=cursor.answers[rows],
            seeds=cursor.seeds[rows],
            ranked=cursor.ranked[rows],
            search=cursor.search,
            upcoming=new_record(UPCOMING),
        )


def without_rankings(cursor: PieceCursor) -> PieceCursor:
    """Return a cursor that ranks no seeds, for a caller that ranks them by a measure of its own."""
    return cursor._replace(ranked=_NO_RANKINGS)


@inline
def next_step(cursor: PieceCursor) -> int:
    """Return the next step at which an edge arrives or an answer is due, or else FOREVER."""
    upcoming = cursor.upcoming
    step = FOREVER
    if upcoming.arrival < len(cursor.arrivals):
        step = cursor.arrivals[upcoming.arrival].born
    if upcoming.answer < len(cursor.answers):
        step = min(step, cursor.answers[upcoming.answer].step)
    return step


@macro
def arrivals_at(cursor: PieceCursor, step: int) -> Array:
    """Return the edges of a step that is about to be played."""
    arrivals = cursor.arrivals
    first = cursor.upcoming.arrival
    end = first
    while end < len(arrivals) and arrivals[end].born == step:
        end += 1
    return arrivals[first:end]


@entry
def play_until(updater: GraphUpdater, cursor: PieceCursor, step: int) -> int:
    """Add the arrivals up to and including `step`, and move the graph's clock to that step.

    The cursor moves past those arrivals, and edges that expire on the way are removed. Return the
    index in the graph's array of edges at which the edges added at `step` begin.
    """
    arrivals = cursor.arrivals
    upcoming = cursor.upcoming
    counts = updater.graph.counts
    first_of_step = counts.logged
    while upcoming.arrival < len(arrivals) and arrivals[upcoming.arrival].born <= step:
        arrival = arrivals[upcoming.arrival]
        if arrival.born > counts.now:
            tick(updater, arrival.born)
            first_of_step = counts.logged
        source = join(updater, arrival.source)
        target = join(updater, arrival.target)
        add_edge(updater, source, target, arrival.born, arrival.expiry)
        upcoming.arrival += 1
    if step > counts.now:  # no edge arrived at `step` itself
        tick(updater, step)
        first_of_step = counts.logged
    return first_of_step


@inline
def due_answer(updater: GraphUpdater, cursor: PieceCursor) -> int:
    """Return the index of the answer that is due at the graph's step, or NONE."""
    index = cursor.upcoming.answer
    if index < len(cursor.answers) and cursor.answers[index].step == updater.graph.counts.now:
        return index
    return NONE


@inline
def close_answer(updater: GraphUpdater, cursor: PieceCursor, oracle_calls: int) -> None:
    """Give the answer that is due its counts and any ranking, and move on to the next."""
    answer = cursor.answers[cursor.upcoming.answer]
    counts = updater.graph.counts
    answer.live_nodes = counts.nodes
    answer.live_edges = counts.pairs
    answer.oracle_calls = oracle_calls
    if answer.is_ranked and len(cursor.ranked):  # `without_rankings` leaves `ranked` with no rows
        rank_answer(updater, cursor)
    cursor.upcoming.answer += 1


@entry
def rank_answer(updater: GraphUpdater, cursor: PieceCursor) -> None:
    """Work out each seed's own figures, while the graph still stands at the answer that is due."""
    index = cursor.upcoming.answer
    nodes = cursor.search.seeds[: cursor.answers[index].size]
    for place in range(len(nodes)):
        nodes[place] = updater.node_of_id[cursor.seeds[index, place]]
    rank(updater.graph, cursor.search, nodes, cursor.ranked[index])


@entry
def next_answer(updater: GraphUpdater, cursor: PieceCursor, oracle_calls: int) -> int:
    """Close the answer last returned, play on to the next one, and return its index.

    Return NONE once the whole piece is played. This is for algorithms that work only at answers.
    """
    if cursor.upcoming.is_answer_open:
        close_answer(updater, cursor, oracle_calls)
    cursor.upcoming.is_answer_open = False
    while next_step(cursor) != FOREVER:
        play_until(updater, cursor, next_step(cursor))
        index = due_answer(updater, cursor)
        if index != NONE:  # otherwise the step has arrivals, but no answer
            cursor.upcoming.is_answer_open = True
            return index
    return NONE
