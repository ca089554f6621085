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
    """Assert that a sieve has the paper's thresholds, and that no set with room refuses a gain."""
    graph = tracker.to_networkx()
    session = session_of(tracker)
    reach = {node: set(nx.single_source_shortest_path(graph, node, hops)) for node in graph}
    delta = max(map(len, reach.values()))
    [instance] = session.engine.snapshot().state["instances"]
    in_range = [i for i in range(200) if delta <= (1 + epsilon) ** i <= 2 * k * delta]
    assert [index for index, _ in instance["sets"]] == in_range
    for index, seeds in instance["sets"]:
        labels = labels_in(session).decode(np.array(seeds, int))
        covered = set().union(*(reach[seed] for seed in labels))
        largest_gain = max(len(nodes - covered) for nodes in reach.values())
        threshold = (1 + epsilon) ** index / (2 * k)
        assert len(seeds) == k or largest_gain < threshold


@pytest.mark.parametrize("seed", range(6))
def test_the_sieves_invariant_on_larger_graphs(seed):
    k = 2 + 3 * seed
    epsilon = 0.1
    stream = without_lifetimes(random_stream(seed, steps=150, nodes=250, widest=1 + 2 * seed))
    with Tracker(k, epsilon, algorithm="sieve") as tracker:
        for edges in stream:
            if not edges:
                continue
            tracker.update(edges)
            if session_of(tracker).position.step % 4 == 0:
                check_invariant(tracker, k, epsilon)


@pytest.mark.slow
@pytest.mark.parametrize("hops", [None, 2])
@pytest.mark.parametrize(("k", "crossing"), [(1, 0), (2, 0.001), (5, 0.002)])
def test_a_hubs_credit_changes_no_answer(k, crossing, hops):
    """A tracker that has just been loaded has no credit, and its bounds are fresh."""
    rows = shapes.lists(2400, hubs=4, crossing=crossing, seed=k)
    epsilon = 0.1
    steady = Tracker(k, epsilon, algorithm="sieve", hops=hops)
    reloaded = Tracker(k, epsilon, algorithm="sieve", hops=hops)
    had_credit = False
    for first in range(0, len(rows), 6):
        for tracker in (steady, reloaded):
            tracker.update(rows[first : first + 6])
        assert steady.top() == reloaded.top()
        reloaded = pickle.loads(pickle.dumps(reloaded))
        head = algorithm_of(steady).workspace.pool.heads[0]
        if head["used_bits"] & HAS_CREDIT:
            had_credit = True
    assert had_credit
    check_invariant(steady, k, epsilon, hops)


@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
@pytest.mark.parametrize(("crossing", "hops"), [(0, None), (0.02, None), (0, 2), (0.02, 2)])
def test_around_hubs_answers_do_not_depend_on_how_often_they_are_given(algorithm, crossing, hops):
    rows = shapes.lists(8000, hubs=4, crossing=crossing)

    def answers(every):
        tracker = Tracker(k=2, algorithm=algorithm, lifetime="window:3000", hops=hops)
        return [(answer.seeds, answer.spread) for answer in tracker.run(rows, every=every)]

    interval = 37
    at_intervals = answers(every=1)[interval - 1 :: interval]
    seldom = answers(every=interval)  # it may have one more answer, for the last step
    assert at_intervals == seldom[: len(at_intervals)]
