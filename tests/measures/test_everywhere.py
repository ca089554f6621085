"""The mean spread and paths in time order go with every input, output and engine."""

import copy
import json
import re
from datetime import UTC, datetime

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.command import records, tdn_ray, track, undisturbed
from support.detailed import as_table, random_rows, write_rows
from support.measures import measures

import tdn_ray as library
from tdn_ray import InputError, SettingsError, Tracker, read_interactions
from tdn_ray.engines.graph_host import GraphHost
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.row_engine import RayRowEngine
from tdn_ray.engines.rows.host import RowHost

ROWS = random_rows(0, count=2600, nodes=150, longest=60)
LISTS = measures(150)["everything"]
KINDS = {
    "mean": {"chance_column": "chance", "lifetime": "fade:6"},
    "in time": {"time_respecting": True, "lifetime": "column"},
}
both = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
CHAIN = "source,target,time,p,kind\na,b,1,0.5,RT\nb,c,2,0.2,MT\na,c,3,0.05,RT\n"


def answers(**options):
    with Tracker(k=3, step=1, **options) as tracker:
        return list(tracker.run(as_table(ROWS)))


@pytest.fixture
def chain(folder):
    (folder / "in.csv").write_text(CHAIN)
    return folder


@both
def test_neither_the_seed_nor_the_pieces_nor_a_save_changes_an_answer(kind, monkeypatch, tmp_path):
    expected = answers(**kind, **LISTS)
    for host in (GraphHost, RowHost):
        monkeypatch.setattr(host, "largest_piece", 7)
    assert answers(**kind, **LISTS, seed=99) == expected
    tracker, found = Tracker(k=3, step=1, **kind, **LISTS), []
    for number, row in enumerate(ROWS):
        own = {"chance": row.chance} if "chance_column" in kind else {"lifetime": row.lifetime}
        found += tracker.add(*row[:3], **own)
        if number % 301 == 0:
            tracker.save(tmp_path / "state.tdn")
            tracker = copy.deepcopy(Tracker.load(tmp_path / "state.tdn"))
    assert found + tracker.advance() == expected


@pytest.mark.slow
@both
@pytest.mark.parametrize("algorithm", ["greedy", "random"])
def test_ray_writes_the_same_bytes(kind, algorithm, local_ray, no_actor_fails, monkeypatch, folder):
    monkeypatch.setattr(RayEngine, "largest_piece", 40)
    monkeypatch.setattr(RayRowEngine, "largest_piece", 40)
    options = {"k": 3, "step": 1, "every": 3, "algorithm": algorithm, "per_seed": True}
    for name, engine in (("here", {}), ("there", {"workers": 2})):
        outputs = {"output": f"{name}.csv", "graph": f"{name}.graphml", "report": f"{name}.html"}
        library.track(as_table(ROWS), **options, **kind, **LISTS, **outputs, **engine)
    for extension in ("csv", "graphml"):
        assert (folder / f"here.{extension}").read_text() == (
            folder / f"there.{extension}"
        ).read_text()


@pytest.mark.parametrize(
    "options", ["--chance-column chance --lifetime fade:4", "--time-respecting --undirected"]
)
def test_a_run_resumes_as_its_file_grows(folder, options):
    options = [*options.split(), "--step", 3, "--per-seed"]
    for length in (500, 1301, 2600):
        write_rows(folder / "in.csv", ROWS[:length])
        track(*options)
        assert (folder / "out.jsonl").read_text() == undisturbed(*options)


def test_a_checkpoint_refuses_other_chances(chain):
    track("--chance-column", "p")
    assert "chance column (now 0.1)" in track("--chance", 0.1, status=2).stderr
    (chain / "in.csv").write_text(CHAIN.replace("0.2", "0.3"))
    assert "does not begin with" in track("--chance-column", "p", status=2).stderr


@pytest.mark.parametrize(
    ("options", "spread"),
    [
        ("--chance 0.5", 2.125),
        ("--chance 0.5 --hops 1", 2),
        ("--chance-column p", 1.645),
        ("--chance-column kind --chance RT=0.5 --chance MT=1", 2.25),
        ("--chance-column p --undirected --candidates c.txt", 1.365),
        ("--lifetime fade:1", 2.25),
    ],
)
def test_ways_to_give_chances(chain, options, spread):
    (chain / "c.txt").write_text("c\n")
    lifetime = () if "fade" in options else ("--lifetime", "infinite")
    last = records("in.csv", "-k", 1, *lifetime, *options.split())[-1]
    assert last["spread"] == spread


def test_a_projected_edge_has_the_chance_of_the_later_adoption():
    rows = {"user": ["a", "b"], "item": ["x", "x"], "time": [1, 2], "p": [0.9, 0.25]}
    [answer] = Tracker(k=1, chance="column").run(
        read_interactions(rows, project=5, chance_column="p")
    )
    assert (answer.seeds, answer.spread) == (["a"], 1.25)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        *(
            (f"--chance 0.1 --algorithm {x}", "Use --algorithm greedy")
            for x in ("hist", "anchored")
        ),
        ("--time-respecting --algorithm sieve", "Use --algorithm greedy"),
        ("--lifetime fade:9 --algorithm basic", "Use --algorithm greedy"),
        ("--lifetime fade:9 --hops 3", "Give --hops 1 or 2"),
        ("--lifetime fade:9 --time-respecting", "Leave one out"),
        ("--chance-column p --time-respecting", "Leave one out"),
        ("--lifetime fade:1d", "Add a step"),
        *((f"--chance {each}", "from 0 to 1") for each in ("1.5", "-1", "nan", "half", "RT=2")),
        ("--chance 0.1 --chance 0.2", "one number"),
        ("--chance-column kind --chance RT=1 --chance RT=0", "once for each kind"),
        ("--chance RT=0.1", "--chance-column"),
        ("--chance 0.1 --chance-column p", "Leave one out"),
        ("--chance-column kind", "line 2: the chance 'RT' is not a number from 0 to 1"),
        ("--chance-column kind --chance RT=1", "line 3: the kind 'MT' is none of RT"),
    ],
)
def test_refusals(chain, options, remedy):
    done = tdn_ray("track", "in.csv", *options.split(), status=2)
    assert remedy in " ".join(done.stderr.split()) and not done.stdout


@pytest.mark.parametrize("cell", ["1.01", "-0.1", "", "nan", "inf", "20%"])
def test_a_bad_chance_names_its_line(chain, cell):
    (chain / "in.csv").write_text(CHAIN.replace("0.2", cell))
    assert "line 3" in tdn_ray("track", "in.csv", "--chance-column", "p", status=2).stderr
    assert records("in.csv", "--chance-column", "p", "--skip-bad-rows")[-1]["live_edges"] == 2


def test_chances_from_a_program():
    tracker = Tracker(k=1, chance={"RT": 0.5, 2: 0.25, 3.0: 0.125}, lifetime="infinite")
    for chance in (None, "MT", 1, 0.5, True):
        with pytest.raises(InputError, match="kinds 2, 3, RT"):
            tracker.add("a", "b", 1, chance=chance)
    tracker.add("a", "b", 1, chance="RT")
    tracker.update([("a", "c", None, 2.0), ("a", "d", None, 3)])
    assert (tracker.top().step, tracker.top().spread) == (2, 1.875)
    with pytest.raises(SettingsError, match="chance-column"):
        tracker.run([("a", "b", 3)])
    with pytest.raises(InputError, match="has no chances"):
        Tracker().add("a", "b", 1, chance=0.5)
    with pytest.raises(SettingsError, match="has none"):
        Tracker().run(read_interactions(as_table(ROWS), chance_column="chance"))


@pytest.mark.parametrize("kinds", [[True, False], [1.0, 2.5], [7, 0]])
def test_kinds_in_a_typed_column(kinds):
    frame = pa.table({"source": ["a", "a"], "target": ["b", "c"], "time": [1, 2], "kind": kinds})
    tracker = Tracker(k=1, chance_column="kind", chance=dict(zip(kinds, (0.5, 0.25), strict=True)))
    assert [answer.spread for answer in tracker.run(frame)] == [1.5, 1.75]


def test_what_people_read_under_a_chance(chain):
    options = ("in.csv", "-k", 1, "--lifetime", "infinite", "--chance-column", "p")
    text = tdn_ray("track", *options, "--explain", "c", "--graph", "g.gexf", "--report", "r.html")
    assert "reach on average 1.645 of 3" in text.stdout
    assert re.search(r"1 +a +0\.55 +1\.645 +1\.645", text.stdout)
    assert "a -> b -> c, with chance 0.1" in text.stdout
    assert nx.read_gexf("g.gexf").edges["b", "c"]["chance"] == 0.2
    assert "the mean number of nodes" in (chain / "r.html").read_text()
    assert records(*options, "--per-seed")[-1]["direct"] == 0.55
    tdn_ray("track", *options, "--per-seed", "-o", "seeds.parquet")
    assert pq.read_table("seeds.parquet")["direct"].to_pylist() == [0.5, 0.5, 0.55]


def test_what_people_read_of_paths_in_time_order(folder):
    (folder / "in.csv").write_text("b,d,2020-01-01\na,b,2020-01-02\nb,c,2020-01-03\n")
    options = ("in.csv", "--candidates", "a.txt", "--time-respecting", "--graph", "g.graphml")
    (folder / "a.txt").write_text("a\n")
    text = tdn_ray("track", *options, "--explain", "c").stdout
    assert "reach 3 of 4 live nodes by paths in time order" in text
    assert "a -> b -> c, at 2020-01-02T00:00:00Z then 2020-01-03T00:00:00Z" in text
    graph = nx.read_graphml("g.graphml")
    assert graph.edges["a", "b"]["times"] == "2020-01-02T00:00:00Z"
    assert (graph.nodes["c"]["reached_by"], graph.nodes["d"]["reached_by"]) == ("a", "")
    tracker = Tracker(time_respecting=True)
    tracker.add("a", "b", moment := datetime(2020, 1, 1, 0, 0, 0, 1, UTC))
    assert tracker.explain("b").times == {"a": [moment]}


@pytest.mark.parametrize(
    ("options", "notices"),
    [
        ("--hops 2 --lifetime halflife:50", 1),
        ("--chance 0.1", 1),
        ("--lifetime halflife:50", 0),
        ("--hops 2 --lifetime window:50", 0),
        ("--lifetime fade:50", 0),
    ],
)
def test_drawn_lifetimes_with_a_hop_limit_get_one_notice(folder, options, notices):
    said = " ".join(tdn_ray("track", "in.csv", "--limit", 300, *options.split()).stderr.split())
    assert said.count("another --seed") == said.count("fade:H") == notices


def test_compare_scores_by_the_measure(folder):
    tdn_ray("compare", "in.csv", "--lifetime", "fade:50", "--every", 100, "-o", "results")
    greedy, random = json.loads((folder / "results/compare.json").read_text())["results"]
    assert (greedy["mean_quality"], random["algorithm"]) == (1, "random")
    assert 0 < random["mean_quality"] < 0.8


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"chance": 0.1}, ["2 hops, chance 0.1", "2 hops, chance 0.1, fade:200"]),
        ({"chance": 0.2, "lifetime": "fade:9"}, ["2 hops, chance 0.2, fade:9"]),
        (
            {"time_respecting": True},
            ["unlimited reach, in time order"],
        ),
    ],
)
def test_predict_has_a_row_for_a_fade_and_for_the_measure_given(folder, options, names):
    table = library.compare("in.csv", predict=400, **options)
    assert [row["seeds"] for row in table[3:-1]] == names
    assert all(row["mean"] > table[-1]["mean"] / 2 for row in table[3:-1])


def test_seeds_change_as_chances_fade_in_a_long_silence(folder):
    """A chain gains with the square of the chance, so in the end the larger audience wins."""
    rows = [("chain", "x"), *(("x", f"y{i}") for i in range(9)), ("star", "u"), ("star", "v")]
    text = "".join(f"{source},{target},1\n" for source, target in rows)
    (folder / "in.csv").write_text(f"source,target,time\n{text}p,q,40000\n")
    (folder / "c.txt").write_text("chain\nstar\n")
    options = "--step 1 --lifetime fade:5000 --max-lifetime inf --candidates c.txt --changes-only"
    changes = records("in.csv", "-k", 1, *options.split())
    assert [(each["step"], each["seeds"]) for each in changes] == [
        (1, ["chain"]),
        (15851, ["star"]),
    ]
