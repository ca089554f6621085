"""Trying the user's objective on a stream's first graphs, to see if it keeps to its rules.

It must be 0 for no seeds, monotone and submodular, and must not fall as edges are added. A check
can find a counter-example, but cannot prove that there is none.
"""

import random
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice

from tdn_ray.measures.own.oracle import Oracle
from tdn_ray.measures.own.views import View
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label
from tdn_ray.model.own_functions import OwnFunction

_ROWS_AT_CHECKS = (1, 2, 3, 4, 6, 8, 16, 32, 64, 128, 256, 512)
_SAMPLE_SIZE = 4  # nodes. Every set of those is tried.


class SpotChecks:
    """Checks the function on the live graph after each of a few numbers of rows."""

    def __init__(self, function: OwnFunction) -> None:
        self._function = function
        self._row_count = 0
        self._expiries: dict[tuple[Label, Label], int] = {}  # of each pair so far
        self._random = random.Random(0)

    def take(self, rows: Interactions, arrivals: Array) -> None:
        """Take the stream's next rows, with their steps and expiries. Raise if a check fails."""
        wanted = _ROWS_AT_CHECKS[-1] - self._row_count
        if not (wanted and rows):
            return
        rows = rows[:wanted]
        lives = arrivals[["born", "expiry"]][:wanted].tolist()
        for source, target, (step, expiry) in zip(rows.source, rows.target, lives, strict=True):
            pairs = [(source, target), (target, source)] if rows.undirected else [(source, target)]
            for pair in pairs:
                self._expiries[pair] = max(expiry, self._expiries.get(pair, 0))
            self._row_count += 1
            if self._row_count in _ROWS_AT_CHECKS:
                self._check([pair for pair, last in self._expiries.items() if last >= step])

    def _check(self, pairs: list[tuple[Label, Label]]) -> None:
        """Check around the node that most edges point to, and around one drawn at random."""
        oracle = self._oracle_on(pairs)
        oracle.check_zero_for_no_seeds()
        graph = oracle.graph
        _, drawn_target = self._random.choice(pairs)
        for centre in dict.fromkeys([max(graph, key=graph.in_degree), drawn_target]):
            sample = self._nodes_near(centre, oracle)
            _check_gains(oracle, sample)
            dropped = self._random.choice([pair for pair in pairs if pair[1] == centre])
            smaller = self._oracle_on([pair for pair in pairs if pair != dropped])
            remaining = [node for node in sample if node in smaller.graph]
            for seeds in [*combinations(remaining, 1), remaining]:
                oracle.check_not_below(smaller, seeds)

    def _oracle_on(self, pairs: list[tuple[Label, Label]]) -> Oracle:
        nodes = list(dict.fromkeys(node for pair in pairs for node in pair))
        return Oracle(self._function, View(nodes, candidates=nodes, pairs=pairs))

    def _nodes_near(self, centre: Label, oracle: Oracle) -> list[Label]:
        """Return a few nodes whose influence is likely to meet at the centre, and some others."""
        graph = oracle.graph
        sources = self._shuffled(graph.predecessors(centre))[:2]
        behind = self._shuffled(node for each in sources for node in graph.predecessors(each))[:1]
        nodes = dict.fromkeys([*sources, *behind, centre, *self._shuffled(graph)])
        return list(islice(nodes, _SAMPLE_SIZE))

    def _shuffled(self, nodes: Iterable[Label]) -> list[Label]:
        shuffled = list(nodes)
        self._random.shuffle(shuffled)
        return shuffled


def _check_gains(oracle: Oracle, sample: list[Label]) -> None:
    """Check each node's gain over each set of the others, and over that set with one node less."""
    for node in sample:
        others = [other for other in sample if other != node]
        for seeds in _subsets(others):
            for fewer in combinations(seeds, len(seeds) - 1):
                oracle.gain(node, seeds, fewer)  # which raises if a rule is broken


def _subsets(nodes: Sequence[Label]) -> Iterator[tuple[Label, ...]]:
    """Yield each set of one or more of these nodes, the smallest first."""
    for size in range(1, len(nodes) + 1):
        yield from combinations(nodes, size)
