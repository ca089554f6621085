"""Two objectives and an algorithm of one's own, for `--objective` and `--algorithm`."""

import math
from collections import Counter

import networkx as nx


def closeness(graph: nx.DiGraph, seeds: frozenset[str]) -> float:
    """A seed counts 1. Any other node counts half as much for each hop from the nearest seed."""
    layers = nx.bfs_layers(graph, list(seeds))
    return sum(len(nodes) / 2**hops for hops, nodes in enumerate(layers))


def breadth(graph: nx.DiGraph, seeds: frozenset[str]) -> float:
    """Reach as many teams as possible: each further member of a team counts for less.

    A label begins with its team, as in "sales/ada".
    """
    reached = set(seeds).union(*(nx.descendants(graph, seed) for seed in seeds))
    members_of_team = Counter(label.partition("/")[0] for label in reached)
    return sum(math.sqrt(members) for members in members_of_team.values())


def busiest(graph: nx.DiGraph, k: int) -> list[str]:
    """Pick the k nodes with the largest direct audiences."""
    return sorted(graph, key=graph.out_degree, reverse=True)[:k]
