import csv
import json
import os
import pty
import subprocess
import sys

import pytest
from support.command import records, start, tdn_ray
from support.streams import FIGURE_2, write_stream

AS_GIVEN = ("--step", 1, "--lifetime", "column", "-k", 2)


@pytest.fixture
def figure_2(tmp_path):
    return write_stream(tmp_path / "figure.csv", FIGURE_2)


def test_the_three_formats_agree(figure_2, tmp_path):
    first, second = records(figure_2, *AS_GIVEN)
    assert first["oracle_calls"] < second.pop("oracle_calls")
    expected = {"step": 2, "time": 2, "seeds": ["u5", "u7"], "spread": 6, "upper_bound": 6}
    assert second == expected | {"live_nodes": 7, "live_edges": 5}
    tdn_ray("track", figure_2, *AS_GIVEN, "--output", tmp_path / "run.csv")
    row = list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))[1]
    assert {name: json.loads(row[name]) for name in second} == second
    table = [line.split() for line in tdn_ray("track", figure_2, *AS_GIVEN).stdout.splitlines()]
    assert table[-3:] == [
        ["rank", "seed", "direct", "reaches", "adds"],
        ["1", "u5", "2", "3", "3"],
        ["2", "u7", "2", "3", "3"],
    ]


def test_the_table_says_why_there_are_fewer_than_k_seeds(tmp_path):
    star = [("hub", f"n{i}", 9) for i in range(50)]
    path = write_stream(tmp_path / "in.csv", [star])
    assert "already reach every live node" in tdn_ray("track", path).stdout
    write_stream(path, [[*star, ("a", "b", 9)]])
    assert "admits only nodes" in tdn_ray("track", path, "-k", 2).stdout


def test_limit_and_statistics(tmp_path):
    path = write_stream(tmp_path / "in.csv", [[("a", "b", 1), ("a", "a", 1)], [("b", "c", 1)]] * 2)
    tdn_ray("track", path, "--limit", 2, "--stats", tmp_path / "stats.json")
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert [stats[name] for name in ("rows", "interactions", "self_loops", "steps")] == [3, 2, 1, 2]


def test_an_empty_stream(tmp_path):
    assert records(write_stream(tmp_path / "empty.csv", [])) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-k 0", "k must be at least 1"),
        ("-k many", "whole number"),
        ("--epsilon 1", "Epsilon must be"),
        ("--epsilon 1e-7", "thresholds"),
        ("--algorithm best", "Unknown algorithm"),
        ("--algorithm sieve --lifetime window:5", "never forgets"),
        ("--algorithm basic --lifetime infinite", "finite bound"),
        ("--algorithm basic --max-lifetime inf", "finite bound"),
        ("--algorithm basic --placement dedicated", "10,000 actors"),
        ("--workers 100000", "100,000 actors"),
        ("--batch 2 --step 1", "one of them"),
        ("--format xml", "Unknown format"),
    ],
)
def test_bad_settings_get_one_line(figure_2, options, message):
    [line] = tdn_ray("track", figure_2, *options.split(), status=2).stderr.splitlines()
    assert message in line


def test_help_loads_nothing_heavy():
    done = tdn_ray("track", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--epsilon" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pyarrow", "ray"}


@pytest.mark.slow
def test_only_the_first_run_compiles(tmp_path):
    options = {"env": os.environ | {"TDN_RAY_CACHE": str(tmp_path)}}
    assert tdn_ray("demo", "--algorithm", "random", **options).stderr.count("Compiling") == 1
    assert "Compiling" not in tdn_ray("demo", "--algorithm", "random", **options).stderr
    if len(os.sched_getaffinity(0)) > 1:  # a second process has compiled these meanwhile
        more = ("--format", "csv", "--report", tmp_path / "a.html")
        assert "Compiling" not in tdn_ray("demo", "--algorithm", "random", *more, **options).stderr


def test_generate_is_seeded_and_demo_tracks_the_same_stream(tmp_path):
    tdn_ray("generate", "-n", 3000, "--seed", 4, "--output", tmp_path / "in.csv")
    longer = tdn_ray("generate", "-n", 40_000, "--seed", 4).stdout
    assert longer.startswith((tmp_path / "in.csv").read_text())
    assert not longer.startswith(tdn_ray("generate", "-n", 10).stdout)
    demo = tdn_ray("demo", "--limit", 3000, "--seed", 4, "--format", "jsonl").stdout
    assert list(map(json.loads, demo.splitlines())) == records(tmp_path / "in.csv", "--seed", 4)


@pytest.mark.skipif(sys.platform != "linux", reason="relies on how Linux ends a terminal's output")
def test_a_terminal_gets_a_progress_bar(figure_2):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with start(
        "demo", "--format", "csv", stderr=theirs, stdout=subprocess.DEVNULL, env=environment
    ):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):
            while True:
                shown += os.read(ours, 4096)
    os.close(ours)
    assert b"20,000 rows" in shown
    assert b"left" in shown


def test_help_has_examples_and_whole_summaries():
    environment = os.environ | {"COLUMNS": "80"}
    overview = tdn_ray("--help", env=environment).stdout.partition("Options:")[2]
    assert "..." not in overview
    assert "--install-completion" in overview
    text = tdn_ray("track", "--help").stdout
    assert text.count("tdn-ray track edges.") == 3
    assert text.index("tdn-ray track edges.") < text.index("Main options:") < text.index("Input:")
    assert "--lifetime RULE" in text.partition("Main options:")[2].partition("\n\n")[0]
    assert text.count("--lifetime RULE") == 1
    assert "halves every H" in text.partition("Lifetime rules:")[2]
    assert "The paper's HistApprox" in text.partition("Algorithms:")[2]


@pytest.mark.parametrize(("flag", "wanted"), [("-k", "a whole number"), ("--wait", "a number")])
def test_a_value_that_is_no_number(flag, wanted):
    assert f"{flag} needs {wanted}" in tdn_ray("track", "-", flag, "1x", status=2).stderr
