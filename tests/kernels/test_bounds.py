"""Bounds only ever spare work: on graphs with hubs and giant components, no gain is missed."""

import networkx as nx
import numpy as np
import pytest
from support.streams import random_stream, without_lifetimes

from tdn_ray import Tracker


@pytest.mark.parametrize("seed", range(6))
def test_the_sieves_invariant_on_larger_graphs(seed):
    k, epsilon = 2 + 3 * seed, 0.1
    stream = without_lifetimes(random_stream(seed, steps=150, nodes=250, widest=1 + 2 * seed))
    with Tracker(k, epsilon, algorithm="sieve") as tracker:
        session = tracker._session
        for edges in filter(None, stream):
            tracker.update(edges)
            graph = tracker.to_networkx()
            if session.position.step % 4:
                continue
            reach = {node: nx.descendants(graph, node) | {node} for node in graph}
            delta = max(map(len, reach.values()))
            [instance] = session.engine.snapshot().state["instances"]
            in_range = [i for i in range(200) if delta <= (1 + epsilon) ** i <= 2 * k * delta]
            assert [index for index, _ in instance["sets"]] == in_range
            for index, seeds in instance["sets"]:
                covered = set().union(
                    *(reach[seed] for seed in session.labels.decode(np.array(seeds, int)))
                )
                gain = max(len(nodes - covered) for nodes in reach.values())
                assert len(seeds) == k or gain < (1 + epsilon) ** index / (2 * k)
