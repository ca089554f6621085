"""The user's own algorithm."""

import pytest
from support import reference
from support.objectives import busiest, closeness
from support.streams import random_stream, step_by_step

import tdn_ray
from tdn_ray import FunctionError, SettingsError, Tracker

EDGES = [("a", "b"), ("b", "c"), ("b", "d"), ("e", "a")]


def test_it_sees_the_live_graph_eldest_first_and_is_scored_by_reach():
    stream = random_stream(3)
    network = reference.Network()
    for edges, answer in zip(stream, step_by_step(busiest, stream, k=2), strict=True):
        network.step(edges)
        graph = network.graph()
        by_degree = sorted(graph, key=lambda node: (-graph.out_degree(node), network.rank[node]))
        assert answer.seeds == by_degree[:2]
        assert answer.spread == reference.spread(graph, answer.seeds)


@pytest.mark.parametrize(
    ("measure", "spread"),
    [
        ({}, 3),
        ({"weights": {"c": 2.5}}, 4.5),
        ({"chance": 0.5}, 2.25),  # b -> c comes twice
        ({"time_respecting": True}, 3),
        ({"objective": closeness}, 2),
    ],
)
def test_it_is_scored_by_the_runs_measure(measure, spread):
    tracker = Tracker(k=1, algorithm=busiest, lifetime="window:9", **measure)
    rows = [(*edge, time) for time, edge in enumerate([*EDGES, ("b", "c")])]
    *_, record = tracker.run(rows, per_seed=True)
    assert (record.seed, record.reach, record.spread) == ("b", spread, spread)
    assert tracker.top().upper_bound is None


def test_nodes_have_their_weights_and_say_if_they_are_candidates():
    def heaviest(graph, k):
        candidates = [node for node, allowed in graph.nodes(data="candidate") if allowed]
        yield max(candidates, key=lambda node: graph.nodes[node]["weight"])

    tracker = Tracker(algorithm=heaviest, weights={"c": 9, "d": 2.5}, exclude=["c"])
    tracker.update(EDGES)
    assert tracker.top().seeds == ["d"]


def test_a_set_of_seeds_comes_in_a_fixed_order():
    tracker = Tracker(algorithm=lambda graph, k: set(graph))
    tracker.update(EDGES)
    assert tracker.top().seeds == list("abcde")


@pytest.mark.parametrize(
    ("result", "complaint"),
    [
        (None, "returned None"),
        ("a", "returned 'a'. Return the seeds"),
        (["a", "b", "c"], "more than k = 2"),
        (["z"], "'z', which is no node"),
        ([["a"]], "which is no node"),
        (["a", "a"], "a seed twice"),
        (["e"], "'e', which may not be a seed"),
        ((1 / 0 for _ in "a"), "ZeroDivisionError"),
    ],
)
def test_seeds_that_cannot_be_an_answer_are_refused(result, complaint):
    tracker = Tracker(k=2, algorithm=lambda graph, k: result, exclude=["e"])
    tracker.update(EDGES)
    with pytest.raises(FunctionError, match=complaint):
        tracker.top()


def test_a_checkpoint_has_only_its_name(tmp_path):
    def greedy(graph, k):  # not to be taken for the built-in one
        return ["c"]

    tracker = Tracker(algorithm=greedy)
    tracker.update(EDGES)
    tracker.save(tmp_path / "saved")
    with pytest.raises(SettingsError, match="algorithm=greedy"):
        Tracker.load(tmp_path / "saved")
    assert Tracker.load(tmp_path / "saved", algorithm=greedy).top().seeds == ["c"]


def test_compare_puts_it_beside_the_others():
    rows = [(*edge, 1) for edge in EDGES]
    algorithms = ["hist", busiest, lambda graph, k: graph.nodes & {"c"}, lambda graph, k: []]
    results = tdn_ray.compare(rows, k=1, step=1, algorithms=algorithms)
    qualities = {row["algorithm"]: row["mean_quality"] for row in results}
    assert qualities == {"greedy": 1, "hist": 1, "busiest": 0.6, "<lambda>": 0.2, "<lambda> 4": 0}
    counted = [row["algorithm"] for row in results if row["oracle_calls"] is not None]
    assert counted == ["greedy", "hist"]
