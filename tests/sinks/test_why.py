"""Each seed's own figures, explanations and graph files, checked against networkx."""

import csv
import json

import networkx as nx
import pandas as pd
import pytest
from support import reference
from support.measures import measures
from support.streams import random_stream, write_stream

import tdn_ray
from tdn_ray import SettingsError, Tracker, to_frame

STREAM = random_stream(8, steps=60, nodes=30, longest=25)
BY_COLUMN = {"step": 1, "lifetime": "column", "k": 4}
MEASURES = [{}, measures(30)["everything"], measures(30)["fractions"]]


def ranked(graph, seeds, measure):
    """Yield (seed, direct, reach, adds) for each seed, in rank."""
    above = []
    for seed in sorted(seeds, key=lambda seed: -measure.spread(graph, [seed])):
        adds = measure.spread(graph, [*above, seed]) - measure.spread(graph, above)
        reach = measure.spread(graph, [seed])
        yield seed, graph.out_degree(seed), reach / measure.scale, adds / measure.scale
        above.append(seed)


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("options", MEASURES)
@pytest.mark.parametrize("algorithm", ["hist", "random"])
def test_per_seed_records(algorithm, options, tmp_path):
    source = write_stream(tmp_path / "in.csv", STREAM)
    settings = BY_COLUMN | options
    tdn_ray.track(source, algorithm=algorithm, output=tmp_path / "all.jsonl", **settings)
    for name in ("seeds.jsonl", "seeds.csv"):
        tdn_ray.track(
            source, algorithm=algorithm, output=tmp_path / name, per_seed=True, **settings
        )
    network = reference.Network()
    measure = reference.Measure(**options)
    expected = []
    answers = {answer["step"]: answer for answer in json_lines(tmp_path / "all.jsonl")}
    for step, edges in enumerate(STREAM, 1):
        network.step(edges)
        seeds = answers[step]["seeds"] if step in answers else []
        for rank, figures in enumerate(ranked(network.graph(), seeds, measure), 1):
            expected.append((step, step, None, rank, *figures, answers[step]["spread"]))
    records = json_lines(tmp_path / "seeds.jsonl")
    assert " ".join(records[0]) == "step time date rank seed direct reach adds spread"
    assert [tuple(record.values()) for record in records] == expected
    frames = pd.read_csv(tmp_path / "seeds.csv"), pd.DataFrame(records)
    pd.testing.assert_frame_equal(*(frame.drop(columns="date") for frame in frames))


@pytest.mark.parametrize(
    ("time", "date"),
    [
        ("1700000000", "2023-11-14T22:13:20Z"),
        ("1700000000.25", "2023-11-14T22:13:20.250000Z"),
        ("1700000000123456789", "2023-11-14T22:13:20.123456Z"),
        ("2024-03-31T02:30+02:00", "2024-03-31T00:30:00Z"),
        ("17", None),
    ],
)
def test_the_date_of_a_record(time, date, tmp_path):
    (tmp_path / "in.csv").write_text(f"source,target,time\na,b,{time}\n")
    tdn_ray.track(tmp_path / "in.csv", output=tmp_path / "out.jsonl", per_seed=True)
    assert [record["date"] for record in json_lines(tmp_path / "out.jsonl")] == [date]


def test_no_seed_becomes_a_formula(tmp_path):
    cells = {"=1+1": "'=1+1", "@al": "'@al", "-5": "-5", "-A1": "'-A1", "'x": "''x", 'a,"b': 'a,"b'}
    edges = [(label, f"{label} too", 1) for label in cells]
    options = {"step": 1, "algorithm": "greedy", "per_seed": True, "literal": True}
    tdn_ray.track(edges, output=tmp_path / "out.csv", **options)
    with (tmp_path / "out.csv").open() as file:
        assert [row["seed"] for row in csv.DictReader(file)] == list(cells.values())


@pytest.mark.parametrize("options", MEASURES)
def test_a_trackers_questions_use_its_measure(options):
    tracker = Tracker(**BY_COLUMN, **options)
    measure = reference.Measure(**options)
    for edges in filter(None, STREAM):
        tracker.update(edges)
    graph = tracker.to_networkx(seeds=True)
    seeds = tracker.top().seeds
    ranking = list(ranked(graph, seeds, measure))
    frame = to_frame(tracker.ranking())
    assert list(frame.itertuples(index=False)) == [(n, *row) for n, row in enumerate(ranking, 1)]
    assert len(graph) > 15
    for node, marks in graph.nodes(data=True):
        reachers = [seed for seed, *_ in ranking if node in measure.reach(graph, [seed])]
        assert marks == {"seed": node in seeds, "reached_by": next(iter(reachers), None)}
        assert tracker.reached([node]) == measure.reach(graph, [node])
        why = tracker.explain(node)
        assert why.reach == tracker.spread([node]) == measure.spread(graph, [node]) / measure.scale
        gain = measure.spread(graph, [*seeds, node]) - measure.spread(graph, seeds)
        assert (why.direct, why.adds) == (graph.out_degree(node), gain / measure.scale)
        assert (why.is_seed, why.is_candidate) == (node in seeds, measure.allows(node))
        assert list(why.paths) == [seed for seed in reachers if seed != node]
        for seed, path in why.paths.items():
            assert path in nx.all_shortest_paths(graph, seed, node)
    assert not tracker.explain("a stranger").is_live


def test_explain_follows_the_table_and_stays_out_of_records(capsys):
    edges = [(1, 2), (2, 3), (3, 4)]
    tdn_ray.track(edges, k=1, explain="3")
    table, explanation = capsys.readouterr().out.split("\n\n3: ")
    assert " ".join(table.split()).endswith("rank seed direct reaches adds 1 1 1 4 4")
    assert explanation.splitlines() == [
        "direct 1, reach 2.",
        "It is not a seed. It would add 0 to the seeds' spread.",
        "Seed 1 reaches it in 2 hops: 1 -> 2 -> 3",
    ]
    tdn_ray.track(edges, k=1, hops=1, explain=4, format="jsonl")
    records, notices = capsys.readouterr()
    assert [json.loads(line)["step"] for line in records.splitlines()] == [1, 2, 3]
    assert "No seed reaches it within 1 hop." in notices


@pytest.mark.parametrize(
    ("name", "read"), [("g.gexf", nx.read_gexf), ("g.graphml", nx.read_graphml)]
)
def test_graph_files(name, read, tmp_path):
    edges = [("<a>&", "b\x07"), ("b\x07", 7), ("7", "z")]
    options = {"k": 1, "algorithm": "greedy", "lifetime": "infinite", "literal": True}
    tdn_ray.track(edges, graph=tmp_path / name, **options)
    graph = read(tmp_path / name)
    assert set(graph.edges) == {("<a>&", "b\\x07"), ("b\\x07", "7'"), ("7", "z")}
    assert [node for node, is_seed in graph.nodes(data="seed") if is_seed is True] == ["<a>&"]
    reached = {node for node, seed in graph.nodes(data="reached_by") if seed == "<a>&"}
    assert reached == {"<a>&", "b\\x07", "7'"}
    with pytest.raises(SettingsError, match="gexf"):
        tdn_ray.track(edges, graph=tmp_path / "g.png")


@pytest.mark.parametrize(("live", "asked"), [("88", 88), (88, "88")])
def test_a_question_may_spell_an_id_either_way(live, asked):
    tracker = Tracker()
    tracker.update([(live, "x")])
    assert (tracker.spread([asked]), tracker.spread([89])) == (2, 0)
    assert tracker.reached([asked]) == {live, "x"}


def test_answers_with_no_seeds(capsys):
    tdn_ray.track([("a", "b")], candidates=["z"], every=1)
    assert "2  (no seeds)\n\nAt step 1 (time 1) there are no seeds" in capsys.readouterr().out
    assert list(to_frame(Tracker().ranking())) == ["rank", "label", "direct", "reach", "adds"]
