"""The user's own functions in actors, which cannot import them."""

import json
import threading

import pytest
from support.actors import kill_a_worker, kill_the_coordinator
from support.inside import engine_of
from support.objectives import busiest, closeness, reach
from support.streams import as_input, in_one_run, random_stream, settings_for

import tdn_ray
from tdn_ray import FunctionError, Tracker

pytestmark = pytest.mark.usefixtures("local_ray")
STREAM = random_stream(6, steps=40, nodes=20, longest=10, widest=5)


@pytest.mark.slow
@pytest.mark.usefixtures("no_actor_fails")
@pytest.mark.parametrize(
    ("algorithm", "execution"),
    [
        ("hist", {}),
        ("hist", {"shards": 2}),
        ("hist", {"placement": "replicated"}),
        ("basic", {}),
        ("basic", {"placement": "replicated"}),
        ("sieve", {}),
        ("greedy", {}),
        (busiest, {}),
    ],
)
def test_answers_are_those_in_process(algorithm, execution):
    expected = in_one_run(algorithm, STREAM, k=3, objective=closeness)
    on_ray = in_one_run(algorithm, STREAM, k=3, objective=closeness, workers=2, **execution)
    assert on_ray == expected


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["hist", "basic", "sieve"])
def test_dedicated_answers_are_those_in_process(algorithm):
    stream = random_stream(1, steps=20, longest=3)
    settings = {"k": 2, "longest": 3, "objective": closeness}
    expected = in_one_run(algorithm, stream, **settings)
    assert in_one_run(algorithm, stream, placement="dedicated", **settings) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "objective", "kill"),
    [
        ("hist", closeness, kill_a_worker),
        ("sieve", closeness, kill_the_coordinator),
        ("basic", None, kill_a_worker),
    ],
)
def test_a_killed_actor_changes_no_answer(algorithm, objective, kill):
    expected = in_one_run(algorithm, STREAM, k=3, objective=objective)
    settings, stream = settings_for(algorithm, STREAM)
    with Tracker(k=3, objective=objective, workers=2, placement="packed", **settings) as tracker:
        answers = []
        for answer in tracker.run(as_input(stream, size=10)):
            answers.append(answer)
            if len(answers) == 2:
                kill(engine_of(tracker))
        assert engine_of(tracker).recoveries >= 1
    assert answers == expected


@pytest.mark.slow
@pytest.mark.usefixtures("no_actor_fails")
@pytest.mark.parametrize("failure", [KeyError, SystemExit])
def test_an_error_in_an_actor_has_the_users_traceback_and_is_not_retried(failure):
    def fails_late(graph, seeds):
        if "late" in graph:
            raise failure("no such account")
        return len(seeds)

    rows = [(f"a{n}", "b", n // 200) for n in range(600)] + [("late", "b", 9)]
    expected = rf"(?s)in fails_late\n +raise failure.*{failure.__name__}: .?no such account"
    with (
        Tracker(k=1, step=1, lifetime="window:1", objective=fails_late, workers=2) as tracker,
        pytest.raises(FunctionError, match=expected),
    ):
        list(tracker.run(rows))


@pytest.mark.slow
def test_a_function_that_cannot_be_sent_is_refused_with_the_reason():
    lock = threading.Lock()

    def locked(graph, seeds):
        with lock:
            return len(seeds)

    with pytest.raises(FunctionError, match=r"cannot be sent to another process.*lock"):
        Tracker(objective=locked, workers=2)


@pytest.mark.usefixtures("no_actor_fails")
def test_a_file_may_have_neighbours_classes_and_caches(tmp_path):
    (tmp_path / "prices_for_test.py").write_text("PRICES = {'a': 5}\n")
    (tmp_path / "own.py").write_text(
        "import dataclasses, functools\n"
        "import prices_for_test\n"
        "@functools.cache\n"
        "def price(node):\n"
        "    return prices_for_test.PRICES.get(node, 1)\n"
        "@dataclasses.dataclass\n"
        "class Worth:\n"
        "    factor: int\n"
        "    def __call__(self, graph, seeds):\n"
        "        return self.factor * sum(map(price, seeds))\n"
        "worth = Worth(2)\n"
    )
    with Tracker(k=1, objective=f"{tmp_path}/own.py:worth", workers=2) as tracker:
        tracker.update([("b", "a")])
        assert (tracker.top().seeds, tracker.top().spread) == (["a"], 10)


def test_scale_takes_both_kinds_of_function(tmp_path):
    rows = [(number % 7, number % 11, number) for number in range(30)]
    options = {"workers": 2, "lifetime": "window:9", "output": tmp_path}
    alone, on_ray = tdn_ray.scale(rows, objective=reach, algorithm=busiest, **options)
    assert on_ray["answers_digest"] == alone["answers_digest"]
    assert json.loads((tmp_path / "scale.json").read_text())["settings"]["algorithm"] == "busiest()"
