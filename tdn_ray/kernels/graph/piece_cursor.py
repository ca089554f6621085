"""Playing a piece of the stream into the live graph, step by step."""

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

UPCOMING = fields(arrival=np.int64, answer=np.int64, open=np.bool_)
_NO_RANKINGS, _NO_SEARCH = np.empty((0, 0), RANKED), new_search(0)


@by_reference
class PieceCursor(NamedTuple):
    """A piece being played, with room for its answers."""

    arrivals: Array
    answers: Array
    seeds: Array
    ranked: Array  # it has no rows unless rankings are asked for
    search: Search  # for those
    upcoming: Record  # the first arrival and the first answer still to come


def new_cursor(piece: Piece, most_seeds: int, node_room: int = 0) -> PieceCursor:
    arrivals = for_kernels(piece.arrivals)
    answers = blank_answers(piece.answer_steps)
    seeds = np.zeros((len(answers), most_seeds), np.int32)
    ranked, search = _NO_RANKINGS, _NO_SEARCH
    answers["is_ranked"] = are_ranked = piece.figures.are_ranked(piece.answer_steps)
    if are_ranked is not False:
        ranked, search = np.zeros(seeds.shape, RANKED), new_search(node_room)
    return PieceCursor(arrivals, answers, seeds, ranked, search, new_record(UPCOMING))


def parts_up_to_answers(cursor: PieceCursor) -> Iterator[PieceCursor]:
    """Each but the last ends with a wanted answer. They write into the whole piece's arrays."""
    arrivals, answers, seeds, ranked, search, _ = cursor
    wanted = np.flatnonzero(answers["wanted"])
    arrival_ends = arrivals["born"].searchsorted(answers["step"][wanted], "right")
    cuts = [(0, 0), *zip(arrival_ends, wanted + 1, strict=True), (len(arrivals), len(answers))]
    for (first_arrival, first), (beyond_arrivals, beyond) in pairwise(cuts):
        rows = answers[first:beyond], seeds[first:beyond], ranked[first:beyond]
        yield PieceCursor(
            arrivals[first_arrival:beyond_arrivals], *rows, search, new_record(UPCOMING)
        )


def without_rankings(cursor: PieceCursor) -> PieceCursor:
    """For a player that ranks the seeds by a measure of its own."""
    return cursor._replace(ranked=_NO_RANKINGS)


@inline
def next_step(cursor: PieceCursor) -> int:
    """The next step at which an edge arrives or an answer is due; FOREVER after the last."""
    arrivals, answers, upcoming = cursor.arrivals, cursor.answers, cursor.upcoming
    step = arrivals[upcoming.arrival].born if upcoming.arrival < len(arrivals) else FOREVER
    return min(step, answers[upcoming.answer].step) if upcoming.answer < len(answers) else step


@macro
def arrivals_at(cursor: PieceCursor, step: int) -> Array:
    """The edges of a step that is about to be played."""
    arrivals, beyond = cursor.arrivals, cursor.upcoming.arrival
    while beyond < len(arrivals) and arrivals[beyond].born == step:
        beyond += 1
    return arrivals[cursor.upcoming.arrival : beyond]


@entry
def play_until(updater: GraphUpdater, cursor: PieceCursor, step: int) -> int:
    """Bring the graph to `step`. Returns where the edges of that step begin in the log."""
    arrivals, upcoming, counts = cursor.arrivals, cursor.upcoming, updater.graph.counts
    first_fresh = counts.logged
    while upcoming.arrival < len(arrivals) and arrivals[upcoming.arrival].born <= step:
        arrival = arrivals[upcoming.arrival]
        if arrival.born > counts.now:
            tick(updater, arrival.born)
            first_fresh = counts.logged
        source, target = join(updater, arrival.source), join(updater, arrival.target)
        add_edge(updater, source, target, arrival.born, arrival.expiry)
        upcoming.arrival += 1
    if step > counts.now:
        tick(updater, step)
        first_fresh = counts.logged
    return first_fresh


@inline
def due_answer(updater: GraphUpdater, cursor: PieceCursor) -> int:
    """The answer that is due at the graph's step, or NONE."""
    index, answers = cursor.upcoming.answer, cursor.answers
    due = index < len(answers) and answers[index].step == updater.graph.counts.now
    return index if due else NONE


@inline
def close_answer(updater: GraphUpdater, cursor: PieceCursor, oracle_calls: int) -> None:
    answer, counts = cursor.answers[cursor.upcoming.answer], updater.graph.counts
    answer.live_nodes, answer.live_edges = counts.nodes, counts.pairs
    answer.oracle_calls = oracle_calls
    if answer.is_ranked and len(cursor.ranked):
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
def next_wanted_answer(updater: GraphUpdater, cursor: PieceCursor, oracle_calls: int) -> int:
    """For trackers that work at answers only: close the last one and play on to the next.

    Returns NONE once the whole piece is played.
    """
    if cursor.upcoming.open:
        close_answer(updater, cursor, oracle_calls)
    cursor.upcoming.open = False
    while next_step(cursor) != FOREVER:
        play_until(updater, cursor, next_step(cursor))
        index = due_answer(updater, cursor)
        if index != NONE:
            if cursor.answers[index].wanted:
                cursor.upcoming.open = True
                return index
            close_answer(updater, cursor, oracle_calls)
    return NONE
