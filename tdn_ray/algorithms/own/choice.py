"""The user's own algorithm: a function that picks seeds afresh for each answer."""

from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from tdn_ray.algorithms.algorithm import CursorAlgorithm
from tdn_ray.algorithms.measured import score_seeds
from tdn_ray.kernels.graph.piece_cursor import PieceCursor, next_answer, without_rankings
from tdn_ray.measures.own.views import LabelledGraph
from tdn_ray.model.constants import NONE
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import from_units
from tdn_ray.model.own_functions import OwnFunction, reporting_errors
from tdn_ray.system.notices import FunctionError

if TYPE_CHECKING:
    import networkx


class OwnChoice(CursorAlgorithm):
    """Shows the function the live graph, and scores the seeds it picks by the run's measure."""

    def _run(self, cursor: PieceCursor) -> None:
        function = self.settings.own_functions["algorithm"]
        unranked = without_rankings(cursor)  # the kernel would rank seeds by reach
        while True:
            due = next_answer(self.store.updater, unranked, oracle_calls=0)
            if due == NONE:
                return
            if not self.store.node_count:
                continue
            labelled = LabelledGraph(self.store.snapshot())
            graph = self._graph_to_show(labelled)
            seeds = _checked_seeds(function, graph, self.settings.k, labelled.view().candidates)
            label_ids = np.array(labelled.ids_of(seeds), np.int32)
            score_seeds(self.settings.measure.on(self.store), cursor, due, label_ids)

    def _graph_to_show(self, labelled: LabelledGraph) -> "networkx.DiGraph[Label]":
        """Return the live graph, in which each node has its weight and says if it may be a seed."""
        graph = labelled.view().to_networkx()
        decimals = self.settings.node_lists.decimals
        rows = labelled.attributes[["label", "weight", "is_candidate"]].tolist()
        for label, weight, is_candidate in rows:
            graph.nodes[label].update(weight=from_units(weight, decimals), candidate=is_candidate)
        return graph


class OwnChoiceWithDetails(OwnChoice):
    """The same, for a measure that needs the chance or the time of every interaction."""

    keeps_repeats = True


def _checked_seeds(
    function: OwnFunction, graph: "networkx.DiGraph[Label]", k: int, candidates: list[Label]
) -> list[Label]:
    """Call the function, and return its seeds. Raise an error if they cannot be an answer."""

    def refusal(what: str, remedy: str) -> FunctionError:
        return FunctionError(f"Your function {function} returned {what}. {remedy}.")

    result = function(graph, k)
    if isinstance(result, str) or not isinstance(result, Iterable):
        raise refusal(f"{result!r:.80}", "Return the seeds, such as in a list")
    with reporting_errors(f"Your function {function} raised an error."):  # a generator runs now
        seeds: list[Any] = list(islice(result, k + 1))
    if len(seeds) > k:
        raise refusal(f"more than k = {k} seeds", "Return at most k")
    allowed = set(candidates)
    for seed in seeds:
        if seed not in graph:
            raise refusal(f"{seed!r:.80}, which is no node of the graph", "Return only nodes")
        if seed not in allowed:
            remedy = "Keep to the nodes whose attribute 'candidate' is true"
            raise refusal(f"{seed!r}, which may not be a seed", remedy)
    if len(set(seeds)) < len(seeds):
        raise refusal("a seed twice", "Return each once")
    if isinstance(result, set | frozenset):  # whose order differs from one process to another
        return [node for node in graph if node in result]
    return seeds
