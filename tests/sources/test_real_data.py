"""Runs on the public datasets, where TDN_RAY_DATA has them."""

import json

import networkx as nx
import pytest
from support.command import records, tdn_ray

from tdn_ray import Tracker, read_interactions

HIGGS = "higgs-activity_time.txt.gz"
COLLEGE = ("CollegeMsg.txt.gz", "collegemsg_nxt.csv.gz", "out.opsahl-ucsocial.gz")
CHECKINS, STACK = {"preset": "checkins"}, {"preset": "stackexchange"}


@pytest.mark.parametrize(
    ("name", "options", "rows", "kept", "nodes"),
    [
        (HIGGS, {"preset": "higgs"}, 563_069, 555_481, 304_198),
        ("sx-mathoverflow-c2q.txt.gz", STACK, 203_639, 146_649, 16_718),
        ("sx-mathoverflow-c2a.txt.gz", STACK, 195_330, 139_654, 13_778),
        ("brightkite_sample_checkins.txt.gz", CHECKINS, 102_547, 102_547, 600 + 794),
        ("gowalla_sample_checkins.txt.gz", CHECKINS, 86_788, 86_788, 1_500 + 7_579),
        ("loc-gowalla_totalCheckins.head10k.txt.gz", CHECKINS, 10_000, 10_000, 48 + 6_541),
        *((name, {}, 59_835, 59_835, 1_899) for name in COLLEGE),
        ("soc-sign-bitcoinotc.csv.gz", {"reverse": True, "literal": True}, 35_592, 35_592, 5_881),
        ("sx-stackoverflow-a2q.2015sample.csv", STACK, 3_070, 3_070 - 625, None),
        ("sociopatterns_hospital.tsv.gz", {"time": 1}, 32_424, 32_424, 75),
    ],
)
def test_counts(data, name, options, rows, kept, nodes):
    read = list(read_interactions(data / name, **options))
    edges = [row[:2] for row in read if row[0] != row[1]]
    assert (len(read), len(edges)) == (rows, kept)
    assert nodes in (None, len({node for edge in edges for node in edge}))
    assert [row[2] for row in read] == sorted(row[2] for row in read)


def test_the_three_college_files_give_the_same_answers(data):
    runs = [Tracker(algorithm="greedy").run(data / name, every=500) for name in COLLEGE]
    first, *others = [[(answer.seeds, answer.spread) for answer in run] for run in runs]
    assert len(first) == 120
    assert others == [first, first]


def test_the_whole_higgs_stream(data, tmp_path):
    tdn_ray("track", data / HIGGS, "--preset", "higgs", "--stats", tmp_path / "stats.json")
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert (stats["interactions"], stats["self_loops"]) == (555_481, 7_588)


@pytest.mark.slow
def test_higgs_on_ray(data):
    options = (data / HIGGS, "--preset", "higgs", "--batch", 2000, "--lifetime", "geometric:0.1")
    options += ("--limit", 20_000)
    assert records(*options, "--workers", 2, "--shards", 2) == records(*options)


def test_who_matters_on_the_fourth_of_july(data):
    """Unlimited reach hides account 88, which has by far the largest audience that day."""
    days = {"k": 5, "algorithm": "anchored", "step": "1d", "lifetime": "window:1d"}
    stream, trackers = read_interactions(data / HIGGS, preset="higgs"), []
    for hops in (2, None):
        trackers.append(Tracker(hops=hops, **days))
        next(answer for answer in trackers[-1].run(stream) if answer.step == 4)
    first = trackers[0].ranking()[0]
    assert (first.label, first.direct, first.reach) == ("88", 19_107, 45_237)
    why, graph = trackers[1].explain("88"), trackers[1].to_networkx()
    assert (why.is_seed, why.adds) == (False, 0) and why.paths
    assert all(nx.is_path(graph, path) for path in why.paths.values())
