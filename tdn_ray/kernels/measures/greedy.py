"""Lazy greedy on any objective, with a proven bound on the optimum.

An *objective* gives the spread of seeds, and each node's *gain*: what the node would add to them.
The *shortlist* finds the node with the largest gain, and holds the seeds in its `picks`. *Included*
nodes are those that the user makes seeds, in addition to greedy's k. A `tally` counts the gains
that are measured, which are the *oracle calls*.
"""

import math

from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.kernels.graph.adjacency import Graph, GraphUpdater
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer
from tdn_ray.kernels.measures.objective import (
    Objective,
    Sorter,
    TrackedObjective,
    load,
    rank,
)
from tdn_ray.kernels.measures.shortlist import (
    Shortlist,
    bring_best_to_top,
    largest_gains,
    pick_top,
    start_shortlist,
)
from tdn_ray.model.arrays import Array, Record
from tdn_ray.model.constants import NONE

_ROUNDING_MARGIN = 1 + 1e-12  # a bound is raised by this factor, to cover the rounding of long sums
_WHOLE_SLACK = 1e-3  # then lowered by this, so that rounding up leaves a whole bound as it was


@entry
def answer_greedily(
    objective: TrackedObjective,
    shortlist: Shortlist,
    sorter: Sorter,
    k: int,
    updater: GraphUpdater,
    details: Array,
    cursor: PieceCursor,
    ranked: Array,
    tally: Record,
) -> None:
    """Play a piece, and give each answer by greedy.

    `details` has each edge's chance and time. The rankings go in `ranked`, with a row for each
    answer. The cursor's own `ranked` must be empty, or the cursor would rank by plain reach.
    """
    while next_answer(updater, cursor, tally.oracle_calls) != NONE:
        index = cursor.upcoming.answer
        load(objective, updater.graph, details)
        give_answer(objective, shortlist, k, updater.graph, cursor, tally)
        answer = cursor.answers[index]
        if answer.is_ranked:
            rank(objective, sorter, shortlist.picks[: answer.size], ranked[index])


@entry
def give_answer(
    objective: Objective,
    shortlist: Shortlist,
    k: int,
    graph: Graph,
    cursor: PieceCursor,
    tally: Record,
) -> None:
    """Fill in the answer that is due, with any included nodes and then greedy's k picks."""
    index = cursor.upcoming.answer
    total_weight = graph.counts.weight
    bound = _pick_seeds(objective, shortlist, k, float(total_weight), tally)
    picks = shortlist.picks[: shortlist.counts.seeds]
    for place in range(len(picks)):
        slot = objective.network.slots[picks[place]]
        cursor.seeds[index, place] = graph.nodes[slot].label_id

    answer = cursor.answers[index]
    answer.size = len(picks)
    answer.spread = objective.scalars.spread
    answer.score = answer.spread
    # Keep the bound between the spread and the total weight.
    upper_bound = min(total_weight, math.ceil(bound * _ROUNDING_MARGIN - _WHOLE_SLACK))
    answer.upper_bound = max(answer.spread, upper_bound)


@entry
def best_alone(objective: Objective, shortlist: Shortlist, k: int, tally: Record) -> int:
    """Put the k nodes with the largest spreads of their own in `shortlist.best`.

    Return how many there are, which is fewer if too few candidates have any spread.
    """
    objective.clear()
    start_shortlist(objective, shortlist, k)
    largest_gains(objective, shortlist, k, enough=math.inf, tally=tally)
    return shortlist.counts.best


@inline
def _pick_seeds(
    objective: Objective, shortlist: Shortlist, k: int, total_weight: float, tally: Record
) -> float:
    """Put the included nodes and up to k more in `shortlist.picks`. Return a bound on the optimum.

    For any seeds, the optimum is at most their spread plus the sum of the k largest gains. That
    sum is worked out before the first pick and after the last. In between, k times the largest
    gain stands for it. The lowest of all these bounds is returned.
    """
    counts = shortlist.counts
    scalars = objective.scalars
    included_count = objective.network.counts.included
    objective.clear()
    if included_count:
        for place in range(included_count):
            shortlist.picks[place] = objective.network.included[place]
        objective.add_seeds(shortlist.picks[:included_count])
        scalars.work = 0  # adding them is no part of the search for the first pick
    start_shortlist(objective, shortlist, k)
    counts.seeds = included_count

    first_gain_sum = largest_gains(objective, shortlist, k, enough=total_weight, tally=tally)
    bound = min(total_weight, scalars.spread + first_gain_sum)
    while counts.seeds < included_count + k and bring_best_to_top(objective, shortlist, tally):
        gain = -shortlist.entries[0].key  # the heap's keys are negated
        bound = min(bound, scalars.spread + k * float(gain))
        pick_top(objective, shortlist)

    gap = max(bound - scalars.spread, 0.0)  # gains that sum to more cannot lower the bound
    last_gain_sum = largest_gains(objective, shortlist, k, enough=gap, tally=tally)
    return min(bound, scalars.spread + last_gain_sum)
