"""Under hops, weights and candidates, trackers give the reference's seeds and keep their bounds."""

import pytest
from support import reference
from support.measures import NAMES, measures
from support.streams import in_one_run, random_stream, settings_for, step_by_step

from tdn_ray import Tracker

LONGEST = 8
REFERENCES = {
    "sieve": reference.Sieve,
    "basic": lambda k, epsilon, measure: reference.BasicReduction(k, epsilon, LONGEST, measure),
    "hist": reference.HistApprox,
    "greedy": reference.Greedy,
}


def in_units(amount, measure):
    return round(amount * measure.scale)


def with_graphs(algorithm, stream, answers):
    network = reference.Network()
    for edges, answer in zip(settings_for(algorithm, stream)[1], answers, strict=True):
        network.step([(*edge, float("inf"))[:3] for edge in edges])
        yield network.graph(), answer


def assert_exact(answer, graph, measure):
    assert len(set(answer.seeds)) == len(answer.seeds)
    assert all(map(measure.allows, answer.seeds))
    assert in_units(answer.spread, measure) == measure.spread(graph, answer.seeds)
    assert (answer.live_nodes, answer.live_edges) == (len(graph), len(graph.edges))


@pytest.mark.parametrize("algorithm", REFERENCES)
@pytest.mark.parametrize("name", NAMES)
def test_same_seeds_as_the_reference(algorithm, name):
    seed = NAMES.index(name)
    k, epsilon, nodes = 1 + seed % 4, (0.2, 0.35, 0.1)[seed % 3], 14 + 2 * seed
    stream = random_stream(seed, steps=30, nodes=nodes, longest=LONGEST, widest=3 + seed % 5)
    options = measures(nodes, seed)[name]
    plain = REFERENCES[algorithm](k, epsilon, reference.Measure(**options))
    answers = step_by_step(algorithm, stream, k=k, epsilon=epsilon, **options)
    for edges, answer in zip(stream, answers, strict=True):
        assert answer.seeds == plain.step(edges), f"step {answer.step}"
        assert_exact(answer, plain.network.graph(), plain.measure)


@pytest.mark.parametrize("name", NAMES)
def test_same_seeds_with_a_giant_component(name):
    """Bounds are given up and made afresh, and the pivot need not be a candidate."""
    stream = random_stream(NAMES.index(name), steps=14, nodes=70, widest=22)
    options = measures(70, 1)[name]
    plain = reference.Sieve(2, 0.1, reference.Measure(**options))
    answers = step_by_step("sieve", stream, k=2, epsilon=0.1, **options)
    assert [answer.seeds for answer in answers] == [plain.step(edges) for edges in stream]


@pytest.mark.parametrize("algorithm", [*REFERENCES, "anchored"])
@pytest.mark.parametrize("name", NAMES)
def test_guarantee_and_upper_bound_against_brute_force(algorithm, name):
    seed = NAMES.index(name)
    k, epsilon, options = 1 + seed % 3, (0.05, 0.2, 0.4)[seed // 4], measures(18, seed)[name]
    stream = random_stream(50 + seed, nodes=18, longest=LONGEST)
    measure = reference.Measure(**options)
    answers = step_by_step(algorithm, stream, k=k, epsilon=epsilon, **options)
    for graph, answer in with_graphs(algorithm, stream, answers):
        assert_exact(answer, graph, measure)
        spread, best = in_units(answer.spread, measure), measure.optimum(graph, k)
        assert (0.5 - epsilon) * best <= spread <= best <= in_units(answer.upper_bound, measure)


@pytest.mark.parametrize("name", NAMES)
def test_anchored_in_long_blocks(name):
    """The graph outgrows its first room while changes wait to be undone."""
    stream = random_stream(3, steps=2500, nodes=1500, longest=4000, widest=1)
    options = measures(1500)[name]
    measure, answers = reference.Measure(**options), in_one_run("anchored", stream, k=3, **options)
    assert in_one_run("anchored", stream, size=37, k=3, **options) == answers
    greedy = in_one_run("greedy", stream, k=3, **options)
    for ours, theirs in zip(answers, greedy, strict=True):
        assert 0.3 * theirs.spread <= ours.spread <= theirs.upper_bound
        assert theirs.spread <= ours.upper_bound
    network, by_step = reference.Network(), {answer.step: answer for answer in answers}
    for step, edges in enumerate(stream[:3000], 1):
        network.step(edges)
        if step % 97 == 0 and step in by_step:
            assert_exact(by_step[step], network.graph(), measure)


@pytest.mark.parametrize("algorithm", ["random", "imm", "tim", "dim"])
def test_baselines_keep_to_the_candidates_and_are_scored_by_the_measure(algorithm, caplog):
    stream, options = random_stream(2, steps=15, nodes=16), measures(16)["three hops, uneven"]
    measure, answers = reference.Measure(**options), step_by_step(algorithm, stream, k=3, **options)
    for graph, answer in with_graphs(algorithm, stream, answers):
        assert_exact(answer, graph, measure)
        assert len(answer.seeds) == min(3, sum(map(measure.allows, graph)))
    assert caplog.text.count("does not optimise") == (algorithm != "random")


@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
def test_a_measure_that_changes_nothing_gives_the_same_seeds(algorithm):
    stream = random_stream(4, steps=200, nodes=30, longest=40)
    plain = [answer.seeds for answer in in_one_run(algorithm, stream, k=3)]
    for options in ({"hops": 30}, {"weights": {"n1": 1.0}, "exclude": ["a stranger"]}):
        assert [answer.seeds for answer in in_one_run(algorithm, stream, k=3, **options)] == plain


@pytest.mark.parametrize("algorithm", ["hist", "anchored", "greedy"])
def test_the_largest_weights_do_not_overflow(algorithm):
    tracker = Tracker(1000, algorithm=algorithm, weights={"b": 10**17}, default_weight=10**9)
    tracker.update([("a", "b"), ("c", "d")])
    answer = tracker.top()
    assert 10**17 + 10**9 <= answer.spread <= answer.upper_bound == 10**17 + 3 * 10**9
