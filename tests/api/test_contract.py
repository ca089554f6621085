"""What every algorithm promises, on every engine."""

import dataclasses

import pyarrow as pa
import pytest
from support import reference
from support.streams import as_input, in_one_run, random_stream, settings_for, step_by_step

from tdn_ray import InputError, RunError, Tracker, to_frame
from tdn_ray.algorithms.registry import ALGORITHMS

STREAM = random_stream(3, steps=70, nodes=30, longest=15)


@pytest.fixture(params=ALGORITHMS)
def algorithm(request):
    return request.param


@pytest.fixture(params=[0, pytest.param(2, marks=pytest.mark.slow)], ids=["in process", "on Ray"])
def workers(request, algorithm):
    if request.param:
        if algorithm == "dim":
            pytest.skip("dim cannot use workers")
        request.getfixturevalue("local_ray")
        request.getfixturevalue("no_actor_fails")
    return request.param


def without(answers, *fields):
    return [dataclasses.replace(answer, **dict.fromkeys(fields)) for answer in answers]


def test_any_split_of_the_input_gives_the_same_answers(algorithm):
    whole = in_one_run(algorithm, STREAM, k=3)
    assert len(whole) > 50
    for size in (1, 7):
        assert in_one_run(algorithm, STREAM, size=size, k=3) == whole


def test_how_often_we_report_changes_no_answer(algorithm):
    by_step = {
        a.step: a for a in without(step_by_step(algorithm, STREAM, k=3), "oracle_calls", "time")
    }
    for every in (1, 3, 16):
        answers = without(in_one_run(algorithm, STREAM, every, k=3), "oracle_calls", "time")
        assert answers == [by_step[answer.step] for answer in answers]
        assert answers[-1].step == len(STREAM)
        live_steps = {step for step, a in by_step.items() if a.live_nodes and step % every == 0}
        assert live_steps <= {answer.step for answer in answers}


def test_a_whole_life_on_each_engine(algorithm, workers):
    settings, stream = settings_for(algorithm, STREAM)
    with Tracker(k=3, **settings, workers=workers) as tracker:
        assert list(tracker.run([])) == []
        assert (tracker.top().step, tracker.top().seeds, tracker.top().spread) == (0, [], 0)
        with pytest.raises(InputError):
            tracker.update([("a", None)])
        *_, answer = answers = list(tracker.run(as_input(stream, size=40), every=4))
        assert answers == in_one_run(algorithm, STREAM, every=4, k=3)
        graph = tracker.to_networkx()
        assert (len(graph), len(graph.edges)) == (answer.live_nodes, answer.live_edges)
        assert tracker.top() == answer
        assert tracker.reached(answer.seeds) == reference.reach(graph, answer.seeds)
        assert tracker.spread([*answer.seeds, "a stranger"]) == answer.spread
        ranked = [seed.label for seed in tracker.ranking()]
        assert sorted(ranked) == sorted(answer.seeds)
        assert ranked == sorted(ranked, key=lambda seed: -reference.spread(graph, [seed]))
        for place, seed in enumerate(tracker.ranking()):
            above = reference.reach(graph, ranked[:place])
            own = reference.reach(graph, [seed.label])
            assert (seed.reach, seed.adds) == (len(own), len(own - above))


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_answers_as_a_frame(library):
    answers = in_one_run("hist", STREAM)
    frame = pa.table(to_frame(iter(answers), library))
    assert frame.to_pylist() == [dataclasses.asdict(answer) for answer in answers]


def test_k_above_the_node_count_and_labels_as_given(algorithm):
    with Tracker(k=1000, algorithm=algorithm) as tracker:
        tracker.update([(1, "1"), ("007", 2**70), ("loop", "loop")])
        assert tracker.top().spread == 4
        assert tracker.reached(tracker.top().seeds) == {1, "1", "007", 2**70}


@pytest.mark.parametrize(
    "bad", [("c", None), ("c", 1.5), ("c", "d", 0), ("c", "d", 99), "cd", ("c",)]
)
def test_a_refused_update_changes_nothing(algorithm, bad):
    settings = {"algorithm": algorithm, "max_lifetime": None if algorithm == "sieve" else 20}
    with Tracker(**settings) as tracker, Tracker(**settings) as undisturbed:
        tracker.update([("a", "b")])
        undisturbed.update([("a", "b")])
        with pytest.raises(InputError):
            tracker.update([("b", "c"), bad])
        tracker.update([("b", "e")])
        undisturbed.update([("b", "e")])
        assert tracker.top() == undisturbed.top()


def test_a_run_ends_when_the_tracker_takes_other_input(algorithm):
    tracker = Tracker(algorithm=algorithm)
    run = tracker.run([("a", "b"), ("b", "c"), ("c", "d")])
    next(run)
    tracker.update([("q", "r")])
    assert set(tracker.to_networkx().edges) == {("a", "b"), ("q", "r")}
    with pytest.raises(RunError, match="has ended"):
        next(run)
