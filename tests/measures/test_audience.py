"""Who is reached, with what chance, and by which seed."""

import csv
from collections import defaultdict
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest
from support import detailed, reference

from tdn_ray import SettingsError, Tracker, to_frame, track

WEIGHTS = {"n1": 2.5, "n2": 0}
EDGES = [("=a", "b"), ("=a", "c"), ("b", "c"), ("x", "y")]


def chance_of(node, rows, seeds, hops):
    """It is the mean spread, if that node alone has a weight."""
    return detailed.mean_spread(rows, seeds, reference.Measure(hops, {node: 1}, default_weight=0))


@pytest.mark.parametrize("hops", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_chances_against_the_reference(hops, seed):
    rows = detailed.random_rows(seed, count=60, nodes=25)
    tracker = Tracker(k=3, hops=hops, chance="column", lifetime="infinite", weights=WEIGHTS)
    tracker.update([(*row[:2], None, row.chance) for row in rows])
    seeds = tracker.top().seeds
    audience = tracker.audience()

    expected = {node: chance_of(node, rows, seeds, hops) for node in detailed.nodes_in(rows)}
    expected = {node: chance for node, chance in expected.items() if chance}
    assert {each.node: each.chance for each in audience} == pytest.approx(expected)
    assert [each.chance for each in audience] == sorted(each.chance for each in audience)[::-1]
    for node, _, likeliest in audience:
        alone = {each: chance_of(node, rows, [each], hops) for each in seeds}
        assert alone[likeliest] == pytest.approx(max(alone.values()))
    total = sum(each.chance * WEIGHTS.get(each.node, 1) for each in audience)
    assert total == pytest.approx(tracker.top().spread, abs=1e-6)


@pytest.mark.parametrize("measure", [{}, {"hops": 1}, {"time_respecting": True}])
@pytest.mark.parametrize("seed", range(4))
def test_with_no_chance_it_is_the_highest_seed_that_reaches_a_node(measure, seed):
    rows = detailed.random_rows(seed, count=40, nodes=30)
    tracker = Tracker(k=3, algorithm="greedy", lifetime="infinite", step=1, **measure)
    list(tracker.run([row[:3] for row in rows]))
    ranked = [each.label for each in tracker.ranking()]
    expected = {}
    for each in ranked[::-1]:
        if "time_respecting" in measure:
            reached = detailed.reached_in_time(rows, [each])
        else:
            reached = reference.Measure(**measure).reach(nx.DiGraph(x[:2] for x in rows), [each])
        expected |= dict.fromkeys(reached, each)
    expected |= {each: each for each in ranked}
    assert set(tracker.audience()) == {(node, 1, by) for node, by in expected.items()}


def test_a_tiny_chance_keeps_its_digits():
    tracker = Tracker(k=1, chance=1e-10)
    tracker.update([("a", "b"), ("b", "c")])
    assert [each.chance for each in tracker.audience()] == [1, 1e-10, 1e-20]


@pytest.mark.parametrize(
    ("name", "read", "first"),
    [
        ("a.csv", pd.read_csv, "'=a"),
        ("a.tsv", lambda path: pd.read_csv(path, sep="\t"), "'=a"),
        ("a.jsonl", lambda path: pd.read_json(path, lines=True), "=a"),
        ("a.parquet", pd.read_parquet, "=a"),
    ],
)
def test_files(name, read, first, tmp_path):
    track(EDGES, k=1, chance=0.5, lifetime="infinite", audience=tmp_path / name)
    assert read(tmp_path / name).to_dict("list") == {
        "node": [first, "c", "b"],
        "chance": [1, 0.625, 0.5],
        "seed": [first] * 3,
    }


@pytest.mark.parametrize("measure", [{}, {"chance": 0.5}])
@pytest.mark.parametrize(
    ("name", "read"), [("g.gexf", nx.read_gexf), ("g.graphml", nx.read_graphml)]
)
def test_a_graph_files_chances_add_up_to_the_spread(measure, name, read, tmp_path):
    run = track(EDGES, k=1, lifetime="infinite", graph=tmp_path / name, **measure)
    chances = dict(read(tmp_path / name).nodes(data="chance"))
    assert sum(chances.values()) == run.answer.spread
    assert chances["x"] == 0


def test_each_group_has_its_own(tmp_path):
    rows = {"u": ["a", "a", "b"], "v": ["b", "c", "a"], "tag": ["big", "big", "small"]}
    track(rows, by="tag", k=1, lifetime="infinite", audience=tmp_path / "a.csv")
    reached = defaultdict(list)
    for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines()):
        reached[row["group"], row["seed"]].append(row["node"])
    assert reached == {("big", "a"): ["a", "b", "c"], ("small", "b"): ["b", "a"]}


def test_nobody_is_reached(tmp_path):
    assert list(to_frame(Tracker().audience())) == ["node", "chance", "seed"]
    track([("a", "b")], candidates=["z"], audience=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "node,chance,seed\n"


@pytest.mark.parametrize("name", ["in.csv", "out.csv", "a.xlsx"])
def test_names_that_are_refused(name, folder):
    before = Path("in.csv").read_bytes()
    with pytest.raises(SettingsError, match=r"overwrite|would hold CSV"):
        track("in.csv", output="out.csv", audience=name)
    assert Path("in.csv").read_bytes() == before
