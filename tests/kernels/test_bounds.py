"""Bounds only ever spare work: on graphs with hubs and giant components, no gain is missed."""

import pickle

import networkx as nx
import numpy as np
import pytest
from support import shapes
from support.inside import algorithm_of, labels_in, session_of
from support.streams import random_stream, without_lifetimes

from tdn_ray import Tracker
from tdn_ray.kernels.sieve.state import HAS_CREDIT


def check_invariant(tracker, k, epsilon, hops=None):
    graph, session = tracker.to_networkx(), session_of(tracker)
    reach = {node: set(nx.single_source_shortest_path(graph, node, hops)) for node in graph}
    delta = max(map(len, reach.values()))
    [instance] = session.engine.snapshot().state["instances"]
    in_range = [i for i in range(200) if delta <= (1 + epsilon) ** i <= 2 * k * delta]
    assert [index for index, _ in instance["sets"]] == in_range
    for index, seeds in instance["sets"]:
        labels = labels_in(session).decode(np.array(seeds, int))
        covered = set().union(*(reach[seed] for seed in labels))
        gain = max(len(nodes - covered) for nodes in reach.values())
        assert len(seeds) == k or gain < (1 + epsilon) ** index / (2 * k)


@pytest.mark.parametrize("seed", range(6))
def test_the_sieves_invariant_on_larger_graphs(seed):
    k, epsilon = 2 + 3 * seed, 0.1
    stream = without_lifetimes(random_stream(seed, steps=150, nodes=250, widest=1 + 2 * seed))
    with Tracker(k, epsilon, algorithm="sieve") as tracker:
        for edges in filter(None, stream):
            tracker.update(edges)
            if not session_of(tracker).position.step % 4:
                check_invariant(tracker, k, epsilon)


@pytest.mark.parametrize("hops", [None, 2])
@pytest.mark.parametrize(("k", "crossing"), [(1, 0), (2, 0.001), (5, 0.002)])
def test_a_hubs_credit_changes_no_answer(k, crossing, hops):
    """A tracker that has just been loaded has no credit, and its bounds are fresh."""
    rows, had_credit = shapes.lists(2400, 4, crossing, seed=k), False
    steady, reloaded = (Tracker(k, 0.1, algorithm="sieve", hops=hops) for _ in range(2))
    for first in range(0, len(rows), 6):
        for tracker in (steady, reloaded):
            tracker.update(rows[first : first + 6])
        assert steady.top() == reloaded.top()
        reloaded = pickle.loads(pickle.dumps(reloaded))
        heads = algorithm_of(steady).workspace.pool.heads
        had_credit |= bool(heads["used"][0] & HAS_CREDIT)
    assert had_credit
    check_invariant(steady, k, 0.1, hops)


@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
@pytest.mark.parametrize(("crossing", "hops"), [(0, None), (0.02, None), (0, 2), (0.02, 2)])
def test_around_hubs_answers_do_not_depend_on_how_often_they_are_given(algorithm, crossing, hops):
    rows = shapes.lists(8000, 4, crossing)
    settings = {"k": 2, "lifetime": "window:3000", "hops": hops}
    often, seldom = (
        [(each.seeds, each.spread) for each in tracker.run(rows, every=every)]
        for every in (1, 37)
        for tracker in [Tracker(algorithm=algorithm, **settings)]
    )
    assert often[36::37] == seldom[: len(often) // 37]
