"""`top` is `track` with fitted defaults, and gives tidy frames."""

import gzip
import io
import logging
import random
import re
import shlex
import sys
from dataclasses import replace
from datetime import UTC, datetime

import networkx as nx
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.command import tdn_ray as command

import tdn_ray
from tdn_ray.session.live_graph import LiveGraph

START, DAY = 1_700_006_400, 86_400  # a midnight
COLUMNS = ["step", "time", "date", "rank", "seed", "direct", "reach", "adds", "spread"]


def chatter(count=6000, days=20, seed=0):
    rng = random.Random(seed)
    times = sorted(START + rng.randrange(days * DAY) for _ in range(count))
    return [(int(rng.paretovariate(0.8)) % 300, 300 + rng.randrange(300), t) for t in times]


def text_of(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def track_command(done):
    return shlex.split(done.stderr.splitlines()[-1])[1:]


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "my edges.csv").write_text("source,target,time\n" + text_of(chatter()))
    return path


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ("", "--hops 2 --chance 0.1 --step 1h --lifetime fade:2d"),
        ("--every 1d", "--hops 2 --chance 0.1 --step 1d --lifetime fade:2d"),
        ("--step 3d --hops 1", "--chance 0.1 --lifetime fade:3d"),
        ("--step 3600 --chance 0.5", "--hops 2 --lifetime fade:48"),
        ("--batch 100", "--hops 2 --chance 0.1 --lifetime fade:6"),
        ("--lifetime window:90m", "--hops 2 --chance 0.1 --step 5m"),
        ("--lifetime window:500", "--hops 2 --chance 0.1"),
        ("--time-respecting", "--algorithm greedy --step 1h --lifetime window:4d"),
        ("--hops 3", "--algorithm greedy --step 1h --lifetime window:4d"),
        ("--algorithm anchored", "--hops 2 --step 1h --lifetime window:4d"),
        ("--algorithm sieve", "--hops 2"),
        ("--certify", "--hops 2 --algorithm greedy --step 1h --lifetime window:4d"),
        ("--lifetime infinite --every 1d", "--hops 2 --chance 0.01 --step 1d"),
        ("--time none", "--hops 2 --chance 0.01 --lifetime infinite --batch 50"),
    ],
)
def test_the_printed_command_gives_the_same_records(file, given, chosen):
    done = command("top", file, "--format", "csv", *given.split())
    same = track_command(done)
    assert shlex.join(same).endswith(chosen)
    assert done.stdout.startswith(",".join(COLUMNS))
    assert command(*same).stdout == done.stdout
    steps = {line.split(",")[0] for line in done.stdout.splitlines()[1:]}
    assert len(steps) == (20 if "--every" in given else 1)


def test_the_table_says_what_was_measured_and_who_reaches_most_alone():
    """The twin has the star's audience but for one, so it adds less than a small account."""
    pairs = [(name, f"fan{i}") for name, fans in (("star", 9), ("twin", 8)) for i in range(fans)]
    pairs += [("small", f"friend{i}") for i in range(3)]
    rows = text_of((*pair, START + place) for place, pair in enumerate(pairs))
    done = command("top", "-", "-k", 2, "--chance", 1, "--lifetime", "window:1h", input=rows)
    sentence, table, alone = re.split(r"\n\n(?=At step|These nodes)", done.stdout)
    assert sentence.startswith("As of 2023-11-15T00:00:19Z, these seeds")
    assert sentence.endswith("100% of the time, counting the interactions of the last hour.")
    assert f"{table}\n" == command(*track_command(done), input=rows).stdout
    assert re.findall(r"(?m)^ +\d  (\w+)", table) == ["star", "small"]
    assert re.findall(r"(?m)^ +\d  (\w+) +\d+ +(\d+) +(\w+)", alone) == [
        ("star", "10", "yes"),
        ("twin", "9", "no"),
    ]
    assert "add --reverse" in done.stderr


@pytest.mark.parametrize("hops", [1, 2, 3, 100])
def test_who_reaches_most_alone_against_networkx(hops, caplog):
    caplog.set_level(logging.INFO)
    graph = nx.gnm_random_graph(400, 520, seed=hops, directed=True)
    options = {"algorithm": "anchored", "hops": hops, "time": "none", "exclude": range(50)}
    tdn_ray.top(list(graph.edges), k=12, **options)
    within = (nx.single_source_shortest_path_length(graph, node, hops) for node in range(50, 400))
    last_table = caplog.text.split("rank ")[-1]
    shown = [int(reach) for reach in re.findall(r"(?m)^ +\d+  \d+ +\d+ +(\d+)", last_table)]
    assert shown == sorted(map(len, within), reverse=True)[:12]


def test_a_lifetime_in_steps_never_gets_a_fitted_step(file):
    with pytest.raises(tdn_ray.SettingsError, match="--step"):
        tdn_ray.top(file, lifetime="window:5", every="7d")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exclude": ["a"]}, "No other candidate reaches more alone"),
        ({"algorithm": "random"}, "come from --algorithm random, and are scored"),
        ({"step": 0.5, "lifetime": "fade:20"}, "halves every 20 steps of 0.5."),
        ({"step": 1, "max_lifetime": 5}, "None counts for more than 5 steps."),
    ],
)
def test_the_words_follow_the_options(options, words, caplog):
    caplog.set_level(logging.INFO)
    tdn_ray.top([("a", "b", 1), ("b", "c", 2), ("a", "d", 3)], k=1, **options)
    assert words in caplog.text


def test_a_tie_for_reaching_most_alone_goes_to_the_seed(caplog):
    caplog.set_level(logging.INFO)
    ring = [(node, (node + 1) % 4) for node in range(4)]
    for seed in range(4):
        caplog.clear()
        tdn_ray.top(ring, k=1, algorithm="random", seed=seed)
        assert "No other node reaches more alone" in caplog.text
        assert "There is a tie for the lead, among 4 nodes" in caplog.text
    caplog.clear()
    tdn_ray.top(ring[:-1], k=1, hops=3, time="none")
    assert "No other node reaches more alone" in caplog.text
    assert "There is a tie" not in caplog.text
    tdn_ray.top([("a", 1), ("a", 2), ("b", 3), ("c", 4)], k=2, hops=3, time="none")
    assert "There is a tie: c reaches as much alone as the last" in caplog.text


def test_an_algorithm_that_is_no_name(file):
    with pytest.raises(tdn_ray.SettingsError):
        tdn_ray.top(file, algorithm=["greedy"])


def test_a_peak_long_before_the_end_and_how_to_ask_about_it():
    burst = [("news", f"reader{i}", START + 5 * DAY + i) for i in range(3000)]
    rows = text_of(sorted(burst + chatter(3000, days=100), key=lambda row: row[2]))
    done = command("top", "-", "-k", 1, input=rows)
    until = re.search(r"--until (\S+)", done.stderr)[1]
    assert "2023-11-20" < until < "2023-11-28"
    assert "news" in command("top", "-", "-k", 1, "--until", until, input=rows).stdout
    assert "busiest" not in command("top", "-", input=text_of(chatter())).stderr


def test_a_snap_file_gets_its_preset(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(f"1 2 {START} RT\n3 2 {START + 9} MT\n".encode()))
    done = command("top", tmp_path / "a.gz", "-k", 1)
    assert "as in SNAP's files for --preset higgs" in done.stderr
    assert re.search(r" 1  2 ", done.stdout)
    assert "--preset" not in command("top", tmp_path / "a.gz", "--source", 1).stderr


@pytest.mark.parametrize(
    "times", [[2001, 2005, 2020], [0.001, 0.002, 0.0035], [START] * 3, [-5, 0, 10**15]]
)
@pytest.mark.parametrize("options", [{}, {"algorithm": "anchored"}, {"every": 2}])
def test_odd_times(times, options):
    frame = tdn_ray.top(
        [("a", fan, time) for fan, time in zip("xyz", times, strict=True)], **options
    )
    assert frame["seed"].iloc[0] == "a"


def test_the_frame_is_of_the_users_own_kind_and_merges_with_their_table(file, capsys):
    theirs = pd.read_csv(file)
    frame = tdn_ray.top(file, k=3, every="1d")
    assert list(frame.columns) == COLUMNS
    assert (
        len(frame.merge(theirs.drop_duplicates("source"), left_on="seed", right_on="source")) == 60
    )
    assert frame["date"][3] == datetime(2023, 11, 16, tzinfo=UTC)
    pd.testing.assert_frame_equal(tdn_ray.top(theirs, k=3, every="1d"), frame)
    assert tdn_ray.top(pl.read_csv(file), k=3, every="1d").to_dicts() == frame.to_dict("records")
    assert tdn_ray.top(pa.table(theirs), k=3)["seed"].type == pa.int64()
    assert not capsys.readouterr().out
    written = command("top", file, "-k", 3, "--every", "1d", "--format", "csv").stdout
    figures = [name for name in COLUMNS if name != "date"]
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(written))[figures], frame[figures])


@pytest.mark.parametrize("other", ["007", "x", str(2**70)])
def test_ids_stay_text_unless_all_are_integers(other):
    assert tdn_ray.top(io.StringIO(f"1,2,5\n1,{other},6\n"), k=1)["seed"].tolist() == ["1"]
    assert tdn_ray.top(pd.DataFrame({"src": ["1"], "dst": ["2"]}), k=1)["seed"].tolist() == ["1"]


def test_arrow_if_no_other_is_installed(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert isinstance(tdn_ray.top(file), pl.DataFrame)
    monkeypatch.setitem(sys.modules, "polars", None)
    assert isinstance(tdn_ray.top(file), pa.Table)


def test_a_run_gives_seed_records_and_stands_at_their_answer():
    options, rows = {"k": 3, "algorithm": "anchored", "step": "1d"}, chatter(600)
    tracker, records = tdn_ray.Tracker(**options), []
    for record in tracker.run(rows, per_seed=True):
        seed = tracker.ranking()[record.rank - 1]
        assert (record.seed, record.reach, record.adds) == (seed.label, seed.reach, seed.adds)
        records.append(record)
    frame = tdn_ray.to_frame(records)
    assert list(frame.columns) == COLUMNS
    plain = tdn_ray.to_frame(tdn_ray.Tracker(**options).run(rows), per_seed=True)
    assert list(plain.columns) == COLUMNS
    own_figures = ["rank", "direct", "reach", "adds"]
    assert plain[own_figures].isna().all(axis=None)
    assert len(plain) == len(plain.drop(columns=own_figures).merge(frame)) == 60


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("grouping", [{}, {"by": 4}])
def test_both_ways_to_a_row_for_each_seed_give_one_schema(library, grouping):
    rows = [("a", "b", START, "tag")]
    answers = tdn_ray.Tracker(**grouping).run(rows)
    records = tdn_ray.Tracker(**grouping).run(rows, per_seed=True)
    from_answers = tdn_ray.to_frame(answers, library, per_seed=True)
    assert from_answers.schema == tdn_ray.to_frame(records, library).schema


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("per_seed", [False, True])
def test_an_empty_frame_has_the_types_of_a_full_one(library, per_seed):
    def types(rows):
        frame = tdn_ray.to_frame(tdn_ray.Tracker().run(rows, per_seed=per_seed), library)
        return frame.dtypes.to_dict() if library == "pandas" else frame.schema

    assert types([]) == types([("a", "b", START)])


def test_nothing_gives_an_empty_frame():
    empty = tdn_ray.top([("a", "a", START)])
    assert empty.dtypes.to_dict() == tdn_ray.top([("a", "b", START)]).dtypes.to_dict()


def test_every_real_file_gets_an_answer_or_one_question(data):
    for path in sorted(data.glob("*.*")):
        if path.suffix != ".md":
            options = {"where": "3>0"} if "bitcoin" in path.name else {}
            assert len(tdn_ray.top(path, **options)) == 10
    hour = {"since": 1341388800, "until": 1341392400, "where": "4=RT", "preset": "higgs"}
    assert tdn_ray.top(data / "higgs-activity_time.txt.gz", **hour)["seed"][0] == 88


def test_inspect_leads_with_top_and_counts_kinds(tmp_path):
    rows = [(*row, "RE" if place % 4 else "RT", place) for place, row in enumerate(chatter(400))]
    (tmp_path / "in.csv").write_text(text_of([("src", "dst", "time", "kind", "id"), *rows]))
    shown = command("inspect", tmp_path / "in.csv").stdout
    assert shown.count("has few values") == 1
    assert "RE 300, RT 100" in shown
    first, second = re.findall(r"tdn-ray (.*)", shown)
    assert command(*second.split()).stdout in command(*first.split()).stdout
    for addition in re.findall(r", add (.*)", shown):
        assert "rank" in command(*first.split(), *addition.split()).stdout
    assert "--where kind=RE" in shown


def test_naming_the_best_nodes_takes_work_in_proportion_to_k(monkeypatch):
    """A search through all the seeds for each node would compare labels k * k times."""

    class CountedLabel(str):
        __hash__ = str.__hash__

        def __eq__(self, other):
            nonlocal comparisons
            comparisons += 1
            return super().__eq__(other)

    def counted_ranking(graph, seeds):
        return [replace(seed, label=CountedLabel(seed.label)) for seed in ranking(graph, seeds)]

    comparisons = 0
    ranking = LiveGraph.ranking
    monkeypatch.setattr(LiveGraph, "ranking", counted_ranking)
    k = 400
    rows = [(f"a{number}", f"b{number}", START + number) for number in range(k + 50)]
    assert len(tdn_ray.top(rows, k=k)) == k
    assert k <= comparisons < 20 * k
