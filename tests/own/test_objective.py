"""The user's own objective, in one process."""

import copy
import itertools
import math
import pickle

import networkx as nx
import pytest
from support import reference
from support.objectives import breadth, capped, closeness, faint, reach, with_teams
from support.streams import as_input, in_one_run, random_stream, settings_for, step_by_step

import tdn_ray
from tdn_ray import FunctionError, RunError, SettingsError, Tracker

LONGEST = 8
REFERENCES = {
    "sieve": reference.Sieve,
    "basic": lambda k, epsilon: reference.BasicReduction(k, epsilon, LONGEST),
    "hist": reference.HistApprox,
    "greedy": reference.Greedy,
}
CASES = [(1, 0.2), (2, 0.1), (3, 0.2), (4, 0.45), (3, 0.3)]


def live_graphs(algorithm, stream):
    network = reference.Network()
    for edges in settings_for(algorithm, stream)[1]:
        network.step([(*edge, math.inf)[:3] for edge in edges])
        yield network.graph()


@pytest.mark.parametrize("algorithm", REFERENCES)
@pytest.mark.parametrize("seed", range(5))
def test_reach_as_an_objective_picks_what_the_reference_picks(algorithm, seed):
    k, epsilon = CASES[seed]
    stream = random_stream(seed, nodes=10 + 6 * seed, longest=LONGEST, widest=2 + seed)
    plain = REFERENCES[algorithm](k, epsilon)
    answers = step_by_step(algorithm, stream, k=k, epsilon=epsilon, objective=reach)
    for edges, answer in zip(stream, answers, strict=True):
        assert answer.seeds == plain.step(edges), f"step {answer.step}"
        assert answer.spread == reference.spread(plain.network.graph(), answer.seeds)


def test_unrefined_hist_picks_what_the_reference_picks():
    stream = random_stream(3, nodes=25, longest=30)
    plain = reference.HistApprox(3, 0.3, refine=False)
    answers = step_by_step("hist", stream, k=3, epsilon=0.3, refine=False, objective=reach)
    for edges, answer in zip(stream, answers, strict=True):
        assert answer.seeds == plain.step(edges)
        assert answer.spread == reference.spread(plain.network.graph(), answer.seeds)


@pytest.mark.parametrize("algorithm", REFERENCES)
@pytest.mark.parametrize("objective", [closeness, breadth, faint, capped])
def test_brute_force_confirms_the_guarantee_and_the_bound(algorithm, objective):
    k, epsilon = 3, 0.1
    stream = with_teams(random_stream(7, steps=25, nodes=11, longest=LONGEST))
    answers = step_by_step(algorithm, stream, k=k, epsilon=epsilon, objective=objective)
    share = 1 - 1 / math.e if algorithm == "greedy" else 0.5 - epsilon
    for graph, answer in zip(live_graphs(algorithm, stream), answers, strict=True):
        choices = itertools.combinations(graph, min(k, len(graph)))
        best = max(objective(graph, frozenset(seeds)) for seeds in choices)
        assert answer.spread == pytest.approx(objective(graph, frozenset(answer.seeds)), abs=1e-6)
        assert answer.spread >= share * best
        assert answer.upper_bound >= round(best, 6)


def test_the_examples_by_hand():
    graph = nx.DiGraph([("a/1", "a/2"), ("a/2", "a/3"), ("a/3", "a/4"), ("a/1", "b/1")])
    assert closeness(graph, frozenset(["a/1"])) == 1 + 2 / 2 + 1 / 4 + 1 / 8
    assert breadth(graph, frozenset(["a/1"])) == 2 + 1


@pytest.mark.parametrize("algorithm", REFERENCES)
def test_answers_depend_neither_on_pieces_nor_on_a_save(algorithm, tmp_path):
    stream = random_stream(2, steps=30, longest=LONGEST)
    expected = in_one_run(algorithm, stream, k=2, objective=closeness)
    settings, steps = settings_for(algorithm, stream)
    tracker = Tracker(k=2, objective=closeness, **settings)
    by_step = {}
    for edges in steps:
        tracker.update(edges)
        by_step[tracker.top().step] = tracker.top()
        tracker.save(tmp_path / "saved")
        tracker = Tracker.load(tmp_path / "saved", objective=closeness)
    for answer in expected:
        theirs = by_step[answer.step]
        assert (theirs.seeds, theirs.spread) == (answer.seeds, answer.spread)
        assert (theirs.upper_bound, theirs.oracle_calls) == (
            answer.upper_bound,
            answer.oracle_calls,
        )


def test_the_function_sees_labels_although_their_ids_are_recycled():
    def is_even(graph, seeds):
        return sum(seed % 2 == 0 for seed in seeds)

    rows = [(2 * number, 2 * number + 1, number) for number in range(3000)]
    tracker = Tracker(k=1, algorithm="greedy", lifetime="window:1", objective=is_even)
    assert [answer.seeds for answer in tracker.run(rows)] == [[source] for source, _, _ in rows]


def test_each_seed_has_its_own_figures():
    rows = [("a", "b", 1), ("b", "c", 1), ("d", "b", 1), ("d", "e", 1)]
    for algorithm in ("hist", "basic", "greedy"):
        tracker = Tracker(
            k=2, step=1, lifetime="window:5", algorithm=algorithm, objective=closeness
        )
        records = [(r.seed, r.direct, r.reach, r.adds) for r in tracker.run(rows, per_seed=True)]
        assert records == [(s.label, s.direct, s.reach, s.adds) for s in tracker.ranking()]
        assert records[0] == ("d", 2, 2.25, 2.25) or algorithm != "greedy"
        assert sum(adds for *_, adds in records) == tracker.top().spread
        assert tracker.spread(["a", "a stranger"]) == 1.75
        assert tracker.explain("c").reach == 1


def test_lists_of_seeds_are_kept_to():
    edges = [("a", "b"), ("b", "c"), ("d", "e")]
    for algorithm in ("hist", "greedy"):
        tracker = Tracker(k=1, algorithm=algorithm, objective=reach, exclude=["a", "b"])
        tracker.update(edges)
        assert tracker.top().seeds == ["d"]
    tracker = Tracker(k=1, objective=reach, include=["b"])
    tracker.update(edges)
    assert (tracker.top().seeds, tracker.top().spread) == (["b", "d"], 4)


@pytest.mark.parametrize("algorithm", ["hist", "greedy"])
def test_each_group_has_its_own_graph(algorithm):
    tracker = Tracker(
        k=1, algorithm=algorithm, objective=closeness, by="topic", lifetime="infinite"
    )
    tracker.update({"x": [("a", "b"), ("b", "c")], "y": [("c", "a"), ("c", "b")]})
    for twin in (tracker, copy.deepcopy(tracker)):
        assert [twin.top(group=name).spread for name in "xy"] == [1.75, 2]
        assert twin.spread(["b"], group="x") == 1.5


def squared(graph, seeds):
    return reach(graph, seeds) ** 2


def needs_two_seeds(graph, seeds):
    return len(seeds) + sum(len(seeds.intersection(graph.pred[node])) > 1 for node in graph)


def others_only(graph, seeds):
    return len({target for seed in seeds for target in graph[seed]} - seeds)


def share_reached(graph, seeds):
    return reach(graph, seeds) / len(graph)


@pytest.mark.parametrize(
    ("objective", "complaint"),
    [
        (lambda graph, seeds: 1 + len(seeds), "is not 0 for no seeds: it gives 1"),
        (squared, "is not submodular"),
        (needs_two_seeds, r"is not submodular: '\w+' adds 1 to .* but 2 to the larger set"),
        (others_only, "is not monotone"),
        (share_reached, r"falls as edges are added: .* also has '\w+' -> '\w+'"),
        (lambda graph, seeds: math.nan, "returned nan"),
        (lambda graph, seeds: -len(seeds), "returned -1"),
        (lambda graph, seeds: None, "returned None"),
    ],
)
def test_a_function_that_breaks_a_rule_is_stopped_with_a_counter_example(objective, complaint):
    stream = random_stream(1, longest=40)
    with pytest.raises(FunctionError, match=complaint):
        in_one_run("hist", stream, k=1, objective=objective)


def test_a_rule_that_is_broken_only_later_is_still_noticed():
    def turns_bad(graph, seeds):
        return squared(graph, seeds) if "late" in graph else reach(graph, seeds)

    tracker = Tracker(k=2, algorithm="greedy", lifetime="window:3", objective=turns_bad)
    list(tracker.run([(f"a{n}", f"b{n}") for n in range(600)], every=600))
    tracker.update([("late", "news")])
    with pytest.raises(FunctionError, match="is not submodular"):
        tracker.top()


def test_an_error_comes_with_the_users_traceback_and_ends_the_tracker():
    def mutates(graph, seeds):
        graph.remove_node("a")

    tracker = Tracker(objective=mutates)
    with pytest.raises(
        FunctionError, match=r'(?s)in mutates\n +graph.remove_node\("a"\)'
    ) as caught:
        tracker.update([("a", "b")])
    assert isinstance(caught.value.__cause__, nx.NetworkXError)
    assert "tdn_ray/" not in str(caught.value)
    with pytest.raises(RunError, match="cannot go on"):
        tracker.top()


def test_loading_runs_nothing_and_asks_for_the_function(tmp_path):
    code = tmp_path / "own.py"
    ran = tmp_path / "ran"
    code.write_text(f"open({str(ran)!r}, 'w').close()\ndef size(graph, seeds): return len(seeds)\n")
    tracker = Tracker(objective=f"{code}:size")
    tracker.update([("a", "b")])
    tracker.save(tmp_path / "saved")
    assert b"return len" not in (tmp_path / "saved").read_bytes()
    assert str(code).encode() not in (tmp_path / "saved").read_bytes()
    ran.unlink()
    with pytest.raises(SettingsError, match=r"Tracker.load\(path, objective=size\)"):
        Tracker.load(tmp_path / "saved")
    assert not ran.exists()
    with pytest.raises(SettingsError, match=r"objective size\(\) \(now reach\(\)\)"):
        Tracker.load(tmp_path / "saved", objective=reach)

    def size(graph, seeds):
        return 2 * len(seeds)

    with pytest.raises(FunctionError, match="has changed"):
        Tracker.load(tmp_path / "saved", objective=size)
    assert Tracker.load(tmp_path / "saved", objective=f"{code}:size").top() == tracker.top()
    assert pickle.loads(pickle.dumps(tracker)).top() == tracker.top()


def test_a_plain_checkpoint_takes_no_objective(tmp_path):
    Tracker().save(tmp_path / "saved")
    with pytest.raises(SettingsError, match="made with objective None"):
        Tracker.load(tmp_path / "saved", objective=reach)


@pytest.mark.parametrize(
    "options",
    [
        {"hops": 2},
        {"chance": 0.1},
        {"lifetime": "fade:5"},
        {"time_respecting": True},
        {"weights": {"a": 2}},
        {"certify": True},
        {"algorithm": "anchored"},
    ],
)
def test_options_that_would_be_ignored_are_refused(options):
    with pytest.raises(SettingsError, match="objective"):
        Tracker(objective=reach, **options)


def test_there_is_no_audience_to_list():
    tracker = Tracker(objective=reach)
    tracker.update([("a", "b")])
    for question in (tracker.audience, lambda: tracker.reached(["a"])):
        with pytest.raises(SettingsError, match="gives only a number"):
            question()
    assert tracker.to_networkx(seeds=True).nodes["a"]["seed"]


def test_compare_scores_every_algorithm_by_the_objective():
    settings, stream = settings_for("hist", random_stream(4, steps=25))
    del settings["algorithm"]
    rows = [(*edge[:2], time) for time, step in enumerate(stream) for edge in step]
    results = tdn_ray.compare(rows, k=2, step=1, lifetime="window:6", objective=closeness)
    assert [row["algorithm"] for row in results] == ["greedy", "hist", "random"]
    _, hist, random = results
    assert random["mean_quality"] < hist["mean_quality"] <= 1.05
    assert hist["settings"]["objective"] == "closeness()"


def test_asking_in_the_middle_of_a_run_changes_nothing():
    stream = random_stream(5, steps=20)
    settings, _ = settings_for("hist", stream)
    tracker = Tracker(k=2, objective=closeness, **settings)
    for answer in tracker.run(as_input(stream)):
        assert tracker.spread(answer.seeds) == answer.spread
