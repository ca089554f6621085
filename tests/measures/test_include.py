"""`include`: the next k seeds are those that add most to the ones that the user has."""

import itertools
import math
import random
from pathlib import Path

import networkx as nx
import pytest
from support import detailed, groups, reference
from support.command import tdn_ray

from tdn_ray import InputError, SettingsError, Tracker, compare, track

K = 2
MEASURES = {
    "reach": {},
    "two hops": {"hops": 2},
    "by chance": {"hops": 2, "chance_column": "chance"},
    "in time order": {"time_respecting": True},
}
STEPS = {"k": K, "step": 1, "lifetime": "column"}


def spread_by_reference(name, rows, seeds, measure):
    if name == "by chance":
        return detailed.mean_spread(rows, seeds, measure)
    if name == "in time order":
        return detailed.spread_in_time(rows, seeds, measure)
    return measure.spread(nx.DiGraph(row[:2] for row in rows), seeds)


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("seed", range(6))
def test_against_brute_force(name, seed):
    rng = random.Random(seed)
    rows = detailed.random_rows(seed, count=70, nodes=14, longest=6)
    nodes = sorted(detailed.nodes_in(rows))
    *included, excluded = rng.sample(nodes, 4)
    weights = {node: rng.randrange(4) for node in nodes} if seed % 2 else None
    measure = reference.Measure(MEASURES[name].get("hops"), weights)
    certify = name != "by chance" and seed > 2
    options = {"include": included, "exclude": [excluded], "weights": weights, "certify": certify}
    answers = Tracker(**STEPS, **MEASURES[name], **options).run(detailed.as_table(rows))

    for answer in answers:
        live = [row for row in rows if row.time <= answer.time < row.time + row.lifetime]
        given = detailed.nodes_in(live) & set(included)
        others = detailed.nodes_in(live) - given - {excluded}

        def spread(more, live=live, given=given):
            return spread_by_reference(name, live, given | set(more), measure)

        assert set(answer.seeds[: len(given)]) == given
        picks = answer.seeds[len(given) :]
        assert len(picks) <= K
        assert set(picks) <= others
        assert answer.spread == pytest.approx(spread(picks), abs=1e-6)
        for count in range(min(len(picks) + 1, K)):
            best = max((spread([*picks[:count], node]) for node in others), default=spread(()))
            assert spread(picks[: count + 1]) == pytest.approx(best, abs=1e-6)
        optimum = max(map(spread, itertools.combinations(others, min(K, len(others)))))
        assert answer.upper_bound >= optimum - 1e-6
        assert answer.spread - spread(()) >= (1 - 1 / math.e) * (optimum - spread(())) - 1e-6


def test_the_tight_bound_is_for_the_same_question():
    tracker = Tracker(k=2, include=["own"])
    fans = [(hub, fan) for hub in ("own", "copy") for fan in range(20)]
    tracker.update([*fans, *((hub, fan) for hub in "ab" for fan in "wxyz"), ("c", 30), ("d", 31)])
    assert tracker.top().seeds == ["own", "a", "c"]
    assert tracker.top().spread == tracker.top(certify=True).upper_bound == 28
    assert tracker.top().upper_bound > 28
    assert tracker.spread(["own"]) == 21


def test_many_are_included():
    tracker = Tracker(k=1, include=range(200), chance=1)
    tracker.update([*((node, f"fan {node}") for node in range(200)), ("new", "x")])
    assert (len(tracker.top().seeds), tracker.top().spread) == (201, 402)


@pytest.mark.slow
@pytest.mark.parametrize("name", MEASURES)
def test_workers_and_a_resume_give_the_same_bytes(name, folder, local_ray, no_actor_fails):
    rows = detailed.random_rows(3, count=400, nodes=30)
    options = {**STEPS, **MEASURES[name], "include": ["n3", "n4"], "per_seed": True}
    path = detailed.write_rows(folder / "rows.csv", rows)
    track(path, output="alone.csv", audience="alone.tsv", **options)
    options |= {"output": "shared.csv", "audience": "shared.tsv", "checkpoint": "saved"}
    track(path, limit=150, **options)
    track(path, workers=2, **options)
    for extension in ("csv", "tsv"):
        assert Path(f"shared.{extension}").read_bytes() == Path(f"alone.{extension}").read_bytes()
    with pytest.raises(SettingsError, match="other --include"):
        track(path, **options | {"include": ["n3"]})


@pytest.mark.parametrize("measure", [{}, {"chance": 0.5}])
def test_each_group_answers_as_it_would_alone(measure):
    rows = groups.tagged_rows(2, 150)
    options = {**STEPS, **measure, "include": ["n1"]}
    tracker = Tracker(by="tags", split_groups="|", **options)
    answers = [each for each in tracker.run(groups.as_table(rows)) if each.group == "mid"]
    alone = Tracker(**options).run(groups.as_table(groups.rows_of("mid", rows)))
    expected = {each.time: (each.seeds, each.spread) for each in alone if each.seeds}
    found = {each.time: (each.seeds, each.spread) for each in answers}
    assert expected.items() <= found.items()


def test_the_table_marks_them(folder):
    Path("own.txt").write_text("ivy\n")
    Path("rows.csv").write_text("ivy,a,1\nivy,b,2\njo,a,3\njo,b,4\nkim,c,5\n")
    printed = tdn_ray("track", "rows.csv", "-k", 1, "--include", "own.txt").stdout
    assert "With the included nodes, no node reaches more than 5." in printed
    assert [line.split()[1:3] for line in printed.splitlines()[5:7]] == [
        ["ivy", "(included)"],
        ["kim", "1"],
    ]


def test_the_largest_audiences_start_from_them_too():
    rows = [("own", f"fan {row}", row) for row in range(30)]
    scores = compare(rows, predict=10, k=1, include=["own"])
    assert {row["mean"] for row in scores} == {5}


def test_what_does_not_go_with_it():
    with pytest.raises(SettingsError, match="--algorithm greedy"):
        Tracker(algorithm="hist", include=["a"])
    with pytest.raises(InputError, match="'a' is in both"):
        Tracker(include=["a"], exclude=["a"])
