"""An objective that takes a millisecond of processor time, whatever the graph."""

import time

import networkx as nx

SECONDS = 0.001


def closeness(graph: "nx.DiGraph[str]", seeds: frozenset[str]) -> float:
    """Count each node half as much for each hop from the nearest seed, and then use up the time."""
    deadline = time.thread_time() + SECONDS
    layers = nx.bfs_layers(graph, list(seeds))
    value = sum(len(nodes) / 2**hops for hops, nodes in enumerate(layers))
    while time.thread_time() < deadline:
        pass
    return value
