"""Each group's answers are those of a tracker of its own."""

import pickle
from dataclasses import replace
from itertools import combinations

import networkx as nx
import pytest
from support.detailed import mean_spread, spread_in_time
from support.groups import READING, TAGS, as_table, parsed, rows_of, tagged_rows, written
from support.reference import Measure

from tdn_ray import InputError, RunError, SettingsError, Tracker, read_interactions, to_frame, top
from tdn_ray.engines import capacity
from tdn_ray.engines.groups import host
from tdn_ray.engines.groups.host import GroupHost

GREEDY = {"algorithm": "greedy", "k": 2}
WEIGHTS = {"n1": 5, "n2": 0, "n3": 2.5}
MEASURES = {
    "reach": {"lifetime": "window:9"},
    "hops": {"lifetime": "window:9", "hops": 2, "weights": WEIGHTS, "exclude": ["n0", "n4"]},
    "undirected": {"lifetime": "column", "hops": 1, "undirected": True, "weights": WEIGHTS},
    "fade": {"lifetime": "fade:1.7", "chance_column": "chance"},
    "in time": {"lifetime": "column", "time_respecting": True, "certify": True},
    "projected": {"lifetime": "window:9", "project": 4, "hops": 2},
}


@pytest.fixture(autouse=True)
def tiny_limits(monkeypatch, tmp_path):
    """So that groups get trackers of their own, and lose them again."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(host, "LARGE_GROUP", 20)
    monkeypatch.setattr(host, "SMALL_GROUP", 10)
    monkeypatch.setattr(GroupHost, "largest_piece", 12)


def live_at(time, rows):
    return [row for row in rows if row.time <= time < row.time + row.lifetime]


def essentials(records, last_time):
    left_out = {"step", "oracle_calls", "group"}
    return [
        {name: value for name, value in record.items() if name not in left_out}
        for record in records
        if record.get("live_nodes", 1) and record["time"] <= last_time
    ]


@pytest.mark.parametrize("per_seed", [False, True])
@pytest.mark.parametrize("measure", MEASURES)
def test_greedy_answers_as_it_does_with_where(measure, per_seed):
    rows, options = tagged_rows(measure), GREEDY | MEASURES[measure] | {"per_seed": per_seed}
    table = as_table(rows) | {"tags": [row.tags.split("|") for row in rows]}
    records = parsed(written(table, by="tags", step=1, **options))
    for group in ("big", "mid", "=7"):
        alone = parsed(written(table, where={"tags": group}, step=1, **options))
        own, last_time = [each for each in records if each["group"] == group], alone[-1]["time"]
        assert essentials(own, last_time) == essentials(alone, last_time)
        assert len(own) > 5


@pytest.mark.parametrize("algorithm", ["hist", "basic", "anchored", "greedy", "sieve"])
def test_spreads_are_exact_and_keep_the_guarantee(algorithm):
    rows = tagged_rows(algorithm, 150, nodes=9)
    options = {"lifetime": "column", "max_lifetime": 15}
    if algorithm == "sieve":
        rows, options = [row._replace(lifetime=10**6) for row in rows], {}
    records = parsed(written(as_table(rows), algorithm=algorithm, k=2, **READING, **options))
    for record in records:
        graph = nx.DiGraph(x[:2] for x in live_at(record["time"], rows_of(record["group"], rows)))
        assert (record["live_nodes"], record["live_edges"]) == (len(graph), graph.size())
        assert record["spread"] == Measure().spread(graph, record["seeds"])
        best = max((Measure().spread(graph, pair) for pair in combinations(graph, 2)), default=0)
        assert 0.3 * best <= record["spread"] <= best <= record["upper_bound"]
    assert len(records) > 100


def test_the_other_measures_are_exact_too():
    rows, options = tagged_rows(1, 150), GREEDY | READING | {"lifetime": "column", "hops": 2}
    for measure, reference in (
        ({"chance_column": "chance"}, mean_spread),
        ({"time_respecting": True}, spread_in_time),
    ):
        for record in parsed(written(as_table(rows), **options, **measure)):
            live = live_at(record["time"], rows_of(record["group"], rows))
            expected = reference(live, record["seeds"], Measure(hops=2))
            assert record["spread"] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("algorithm", ["greedy", "anchored"])
@pytest.mark.parametrize("every", [1, 7])
def test_which_records_a_step_has(algorithm, every):
    rows = tagged_rows(every)
    options = READING | {"lifetime": "column", "algorithm": algorithm, "every": every}
    records, expected, before = parsed(written(as_table(rows), **options)), [], set()
    for step in sorted({*range(every, rows[-1].time, every), rows[-1].time}):
        live = {tag for row in live_at(step, rows) for tag in row.tags.split("|")}
        expected += [(step, group, group in live) for group in sorted(live | before)]
        before = live
    assert [(each["step"], each["group"], each["spread"] > 0) for each in records] == expected
    assert not all(is_live for *_, is_live in expected)


def test_steps_and_drawn_lifetimes_are_those_of_the_whole_stream():
    table = as_table([row._replace(tags="a|b|a") for row in tagged_rows(2)])
    options = GREEDY | {"batch": 3, "lifetime": "geometric:0.1", "seed": 5}
    whole = parsed(written(table, **options))
    grouped = parsed(written(table, by="tags", split_groups="|", **options))
    assert [each["group"] for each in grouped] == ["a", "b"] * len(whole)
    assert grouped[1::2] == [
        x | {"group": "b", "oracle_calls": 2 * x["oracle_calls"]} for x in whole
    ]


@pytest.mark.parametrize("algorithm", ["hist", "anchored", "greedy", "random"])
def test_no_byte_depends_on_pieces_or_on_where_a_group_is_kept(algorithm, monkeypatch):
    table = as_table(tagged_rows(3))
    options = READING | {"algorithm": algorithm, "k": 3, "lifetime": "column", "every": 3}
    expected = written(table, **options)
    for large, small, piece in ((2048, 256, 4), (0, 0, 1000), (6, 5, 7)):
        monkeypatch.setattr(host, "LARGE_GROUP", large)
        monkeypatch.setattr(host, "SMALL_GROUP", small)
        monkeypatch.setattr(GroupHost, "largest_piece", piece)
        assert written(table, **options) == expected


@pytest.mark.parametrize("options", [{"algorithm": "hist"}, {"chance": 0.3, "weights": WEIGHTS}])
def test_events_give_the_answers_of_a_run_across_saves_and_questions(options):
    rows, options = tagged_rows(4, 150), READING | options | {"k": 2, "lifetime": "column"}
    tracker, answers = Tracker(**options), []
    for number, row in enumerate(rows):
        answers += tracker.add(*row[:4], group=row.tags if number % 2 else row.tags.split("|"))
        if number % 17 == 0:
            tracker = pickle.loads(pickle.dumps(tracker))
            assert set(tracker.groups()) <= set(TAGS)
    assert answers + tracker.advance() == list(Tracker(**options).run(as_table(rows)))


def test_questions_inside_a_run_are_about_the_answer_in_hand():
    rows, tracker = tagged_rows(5, 120), Tracker(**GREEDY, **READING, lifetime="column")
    for answer in tracker.run(as_table(rows), every=4):
        live, group = live_at(answer.time, rows_of(answer.group, rows)), answer.group
        assert set(tracker.to_networkx(group=group).edges) == {row[:2] for row in live}
        assert tracker.spread(answer.seeds, group=group) == answer.spread
        assert sum(seed.adds for seed in tracker.ranking(group=group)) == answer.spread
        assert tracker.top(group=group) == answer


def test_a_tracker_asks_for_a_group_where_it_needs_one():
    tracker = Tracker(by="topic", k=1, algorithm="greedy", lifetime="window:1")
    tracker.update({"physics": [("a", "b"), ("b", "c")], 7: [("c", "a")]})
    physics = tracker.top(group="physics", certify=True)
    assert (physics.seeds, physics.upper_bound, tracker.top(group=7).group) == (["a"], 3, "7")
    assert tracker.explain("c", group="physics").paths == {"a": ["a", "b", "c"]}
    nothing = {"seeds": [], "spread": 0, "upper_bound": 0, "live_nodes": 0, "live_edges": 0}
    assert tracker.top(group="art") == replace(physics, group="art", **nothing)
    for call, complaint in (
        (tracker.top, "Say which"),
        (lambda: tracker.spread(["a"]), "Say which"),
        (lambda: tracker.add("a", "b", 1), "no group"),
        (lambda: tracker.add("a", "b", 1, group=1.5), "not a group"),
        (lambda: tracker.update([("a", "b")]), "Give each its edges"),
        (lambda: Tracker().add("a", "b", 1, group="art"), "has no groups"),
        (lambda: Tracker().top(group="art"), "has no groups"),
    ):
        with pytest.raises(InputError, match=complaint):
            call()
    with pytest.raises(SettingsError, match="the tracker has none"):
        Tracker().run(read_interactions(as_table(tagged_rows(0)), by="tags"))
    tracker.update({"e\u0301 ": [("a", "b")]})
    assert tracker.top(group="é").seeds == ["a"]
    tracker.update([])
    assert tracker.groups() == []


def test_frames_have_the_group():
    table = {"source": [1, 1, 2], "target": [2, 3, 1], "kind": [5, 5, 6]}
    frame = top(table, by="kind", k=1)
    assert list(zip(frame["group"], frame["seed"], strict=True)) == [("5", 1), ("6", 2)]
    answers = list(Tracker(by="kind", batch=3).run(table))
    assert list(to_frame(answers)["group"]) == list(to_frame(answers, per_seed=True)["group"])


def test_groups_that_have_ended_take_no_room():
    rows = [("a", "b", time, f"group {time}") for time in range(20_000)]
    tracker = Tracker(by=4, algorithm="greedy", lifetime="window:1", batch=100)
    assert sum(bool(answer.seeds) for answer in tracker.run(rows, every=50)) == 400
    assert len(pickle.dumps(tracker)) < 15_000


def test_sieves_refuse_more_groups_than_would_fit(monkeypatch):
    monkeypatch.setattr(capacity, "available_bytes", lambda: 50_000_000)
    rows = [("a", "b", time, f"group {time}") for time in range(300)]
    with pytest.raises(SettingsError, match=r"300 groups are live at once.*--algorithm greedy"):
        written(rows, by=4, lifetime="infinite", every="last")
    for algorithm in ("hist", "anchored"):
        assert (
            len(parsed(written(rows, by=4, lifetime="window:3", every="last", algorithm=algorithm)))
            == 3
        )
    burst = [(*row[:2], 0, row[3]) for row in rows] + [("a", "b", 99, "x"), ("a", "b", 100, "x")]
    with pytest.raises(SettingsError, match="groups are live at once"):
        written(burst, by=4, step=1, lifetime="window:5")
    with pytest.raises(RunError, match="128 groups are live at once"):
        written(iter(rows), by=4, lifetime="infinite", every="last")
