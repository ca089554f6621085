"""The compiled trackers give the reference's seeds, and keep their guarantees, at every step."""

import pytest
from support import reference
from support.streams import hidden_chain, random_stream, settings_for, step_by_step

from tdn_ray.algorithms.settings import threshold_count

LONGEST = 12
REFERENCES = {
    "sieve": reference.Sieve,
    "basic": lambda k, epsilon: reference.BasicReduction(k, epsilon, LONGEST),
    "hist": reference.HistApprox,
    "greedy": reference.Greedy,
}
CASES = [(1, 0.2), (2, 0.1), (3, 0.2), (4, 0.45), (3, 0.3), (20, 0.2)]


def live_graphs(algorithm, stream):
    network = reference.Network()
    for edges in settings_for(algorithm, stream)[1]:
        network.step([(*edge, float("inf"))[:3] for edge in edges])
        yield network.graph()


def assert_same_seeds(algorithm, stream, plain, **settings):
    answers = step_by_step(algorithm, stream, k=plain.k, epsilon=plain.epsilon, **settings)
    for edges, answer in zip(stream, answers, strict=True):
        assert answer.seeds == plain.step(edges), f"step {answer.step}"
        graph = plain.network.graph()
        assert answer.spread == reference.spread(graph, answer.seeds)
        assert (answer.live_nodes, answer.live_edges) == (len(graph), len(graph.edges))


@pytest.mark.parametrize("algorithm", REFERENCES)
@pytest.mark.parametrize("seed", range(12))
def test_same_seeds(algorithm, seed):
    stream = random_stream(seed, nodes=10 + 4 * seed, longest=LONGEST, widest=1 + seed % 6)
    assert_same_seeds(algorithm, stream, REFERENCES[algorithm](*CASES[seed % len(CASES)]))


@pytest.mark.parametrize("seed", range(4))
def test_same_seeds_unrefined(seed):
    stream = random_stream(seed, nodes=25, longest=30)
    assert_same_seeds("hist", stream, reference.HistApprox(3, 0.3, refine=False), refine=False)


@pytest.mark.parametrize("algorithm", ["sieve", "basic", "hist"])
def test_more_thresholds_than_a_word_has_bits(algorithm):
    assert threshold_count(3, 0.02) > 64
    stream = random_stream(5, steps=18, nodes=20, longest=LONGEST)
    assert_same_seeds(algorithm, stream, REFERENCES[algorithm](3, 0.02))


@pytest.mark.parametrize(("algorithm", "seed"), [("sieve", 0), ("sieve", 1), ("hist", 2)])
def test_a_giant_component_and_reused_bits(algorithm, seed):
    """Delta passes through more thresholds than there are bits, and the pivot comes into play."""
    stream = random_stream(seed, steps=22, nodes=90, longest=LONGEST * 3, widest=14)
    epsilon = 0.03 if algorithm == "sieve" else 0.3
    assert_same_seeds(algorithm, stream, REFERENCES[algorithm](2, epsilon))


@pytest.mark.parametrize("algorithm", REFERENCES)
@pytest.mark.parametrize("seed", range(10))
def test_guarantee_and_upper_bound_against_brute_force(algorithm, seed):
    k, epsilon = CASES[seed % 5]
    stream = random_stream(100 + seed, steps=60, nodes=24, longest=LONGEST)
    answers = step_by_step(algorithm, stream, k=k, epsilon=epsilon)
    for graph, answer in zip(live_graphs(algorithm, stream), answers, strict=True):
        best = reference.optimum(graph, k)
        assert (0.5 - epsilon) * best <= answer.spread <= best <= answer.upper_bound


def test_only_refinement_sees_a_hidden_chain():
    stream = hidden_chain()

    def worst_share(**settings):
        answers = step_by_step("hist", stream, **settings)
        return min(answer.spread / best for answer, best in zip(answers, optima, strict=True))

    # Greedy is optimal here: the graph is disjoint paths.
    optima = [answer.spread for answer in step_by_step("greedy", stream)]
    assert optima[-1] == 300 + 9 * 2
    assert worst_share() >= 0.5 - 0.2
    assert worst_share(refine=False) < 1 / 3 - 0.2


def test_random_draws_distinct_live_nodes_evenly():
    stream = [[("a", "b", 900), ("b", "c", 900), ("d", "e", 900), ("gone", "too", 1)]] + [[]] * 800
    answers = step_by_step("random", stream, k=2)[1:]
    graph = list(live_graphs("random", stream[:2]))[-1]
    assert all(len(set(answer.seeds)) == 2 for answer in answers)
    assert all(answer.spread == reference.spread(graph, answer.seeds) for answer in answers)
    for node in "abcde":
        assert sum(node in answer.seeds for answer in answers) == pytest.approx(320, abs=50)
