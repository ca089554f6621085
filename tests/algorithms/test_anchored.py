"""The anchored tracker, on graphs large enough to have blocks of many steps."""

import random

import pytest
from support import reference, shapes
from support.streams import hidden_chain, in_one_run, random_stream, step_by_step

from tdn_ray import Tracker
from tdn_ray.algorithms.blocks import SMALL_GRAPH


def ballast(life):
    """Many long-lived edges that one seed covers. They make blocks long, and OPT stays cheap."""
    clique = range(int((12 * SMALL_GRAPH) ** 0.5))
    return [(f"c{i}", f"c{j}", life) for i in clique for j in clique if i != j]


def assert_proven(stream, k, epsilon, every=1):
    network, answers = reference.Network(), step_by_step("anchored", stream, k=k, epsilon=epsilon)
    for edges, answer in zip(stream, answers, strict=True):
        network.step(edges)
        if answer.step % every == 0:
            graph = network.graph()
            assert len(set(answer.seeds)) == len(answer.seeds) <= k
            assert answer.spread == reference.spread(graph, answer.seeds)
            best = reference.optimum(graph, k)
            assert (0.5 - epsilon) * best <= answer.spread <= best <= answer.upper_bound
    return answers


@pytest.mark.parametrize("seed", range(8))
def test_bounds_against_brute_force(seed):
    stream = random_stream(seed, steps=60, nodes=24, longest=25, widest=3)
    stream[0] += ballast(10_000) if seed % 4 else []
    assert_proven(stream, k=1 + seed % 4, epsilon=(0.05, 0.2, 0.4)[seed % 3])


def test_a_hidden_chain():
    stream = hidden_chain()
    optima = [answer.spread for answer in step_by_step("greedy", stream)]
    for answer, best in zip(step_by_step("anchored", stream), optima, strict=True):
        assert (0.5 - 0.2) * best <= answer.spread <= best <= answer.upper_bound


def test_greedy_steps_in_when_every_sieve_is_outgrown():
    """In mid-block, twelve stars are chained. The eldest of them fill every set at once."""
    stars = [(f"s{i}", f"s{i}-{j}", 999) for i in range(12) for j in range(40)]
    stream = [stars, [(f"s{i + 1}", f"s{i}", 5) for i in range(11)]]
    assert assert_proven(stream, k=1, epsilon=0.2)[-1].seeds == ["s11"]


def test_a_burst_after_a_long_silence():
    rng = random.Random(1)
    burst = [[(f"b{rng.randrange(9)}", f"n{rng.randrange(300)}", 400)] for _ in range(200)]
    stream = [ballast(10**9), *[[]] * 300, *burst]
    answers = assert_proven(stream, k=3, epsilon=0.2, every=20)
    assert answers[-1].spread >= 0.9 * step_by_step("greedy", stream, k=3)[-1].spread


def test_answers_do_not_depend_on_how_they_are_asked_for():
    stream = random_stream(7, steps=4000, nodes=900, longest=1500, widest=1)
    whole = in_one_run("anchored", stream, k=4)
    assert in_one_run("anchored", stream, k=4, size=97) == whole
    expected = {answer.step: (answer.seeds, answer.upper_bound) for answer in whole}
    updated = [
        answer for answer in step_by_step("anchored", stream, k=4) if answer.step in expected
    ]
    for answers in (updated, *(in_one_run("anchored", stream, n, k=4) for n in (3, 50))):
        assert all((a.seeds, a.upper_bound) == expected[a.step] for a in answers if a.spread)
    assert [answer.oracle_calls for answer in updated] == [answer.oracle_calls for answer in whole]
    greedy = in_one_run("greedy", stream, k=4)
    assert whole[-1].oracle_calls < greedy[-1].oracle_calls / 3
    assert sum(a.spread for a in whole) > 0.97 * sum(a.spread for a in greedy)


def test_where_greedy_has_seen_every_edge_its_bound_is_used():
    rows = shapes.lists(6000, hubs=30, crossing=0.02)
    settings = {"k": 5, "batch": 1000, "lifetime": "window:1"}
    ours, greedys = (
        [each.upper_bound for each in Tracker(algorithm=name, **settings).run(rows)]
        for name in ("anchored", "greedy")
    )
    assert all(our <= their for our, their in zip(ours, greedys, strict=True))
