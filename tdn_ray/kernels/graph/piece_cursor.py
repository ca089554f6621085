"""Playing a piece of the stream into the live graph, step by step."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.jit import entry, inline, macro
from tdn_ray.kernels.graph.adjacency import Network, add_edge, join, tick
from tdn_ray.model.arrays import Array, Record, fields, new_record
from tdn_ray.model.pieces import Piece, blank_reports
from tdn_ray.model.sentinels import FOREVER, NONE

CURSOR = fields(arrival=np.int64, report=np.int64, open=np.bool_)


@by_reference
class Playback(NamedTuple):
    """A piece being played, with room for its answers."""

    arrivals: Array
    reports: Array
    seeds: Array
    cursor: Record  # the first arrival and the first report still to come


def start_playback(piece: Piece, most_seeds: int) -> Playback:
    # Arrays from Ray's object store are read-only, which numba would compile for separately.
    arrivals = np.require(piece.arrivals, requirements=["C", "A", "W"])
    reports = blank_reports(piece.report_steps)
    seeds = np.zeros((len(reports), most_seeds), np.int32)
    return Playback(arrivals, reports, seeds, new_record(CURSOR))


@inline
def next_step(playback: Playback) -> int:
    """The next step at which an edge arrives or a report is due; FOREVER after the last."""
    arrivals, reports, cursor = playback.arrivals, playback.reports, playback.cursor
    step = arrivals[cursor.arrival].born if cursor.arrival < len(arrivals) else FOREVER
    return min(step, reports[cursor.report].step) if cursor.report < len(reports) else step


@macro
def arrivals_at(playback: Playback, step: int) -> Array:
    """The edges of a step that is about to be played."""
    arrivals, beyond = playback.arrivals, playback.cursor.arrival
    while beyond < len(arrivals) and arrivals[beyond].born == step:
        beyond += 1
    return arrivals[playback.cursor.arrival : beyond]


@entry
def play_until(network: Network, playback: Playback, step: int) -> int:
    """Bring the graph to `step`. Returns where the edges of that step begin in the log."""
    arrivals, cursor, counts = playback.arrivals, playback.cursor, network.graph.counts
    first_fresh = counts.logged
    while cursor.arrival < len(arrivals) and arrivals[cursor.arrival].born <= step:
        arrival = arrivals[cursor.arrival]
        if arrival.born > counts.now:
            tick(network, arrival.born)
            first_fresh = counts.logged
        source, target = join(network, arrival.source), join(network, arrival.target)
        add_edge(network, source, target, arrival.born, arrival.expiry)
        cursor.arrival += 1
    if step > counts.now:
        tick(network, step)
        first_fresh = counts.logged
    return first_fresh


@inline
def due_report(network: Network, playback: Playback) -> int:
    """The report that is due at the graph's step, or NONE."""
    index, reports = playback.cursor.report, playback.reports
    due = index < len(reports) and reports[index].step == network.graph.counts.now
    return index if due else NONE


@inline
def close_report(network: Network, playback: Playback, oracle_calls: int) -> None:
    report, counts = playback.reports[playback.cursor.report], network.graph.counts
    report.live_nodes, report.live_edges = counts.nodes, counts.pairs
    report.oracle_calls = oracle_calls
    playback.cursor.report += 1


@entry
def next_wanted_report(network: Network, playback: Playback, oracle_calls: int) -> int:
    """For trackers that work at reports only: close the last one and play on to the next.

    Returns NONE once the whole piece is played.
    """
    if playback.cursor.open:
        close_report(network, playback, oracle_calls)
    playback.cursor.open = False
    while next_step(playback) != FOREVER:
        play_until(network, playback, next_step(playback))
        index = due_report(network, playback)
        if index != NONE:
            if playback.reports[index].wanted:
                playback.cursor.open = True
                return index
            close_report(network, playback, oracle_calls)
    return NONE
