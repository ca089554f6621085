"""Runs on the public datasets, where TDN_RAY_DATA has them."""

import json

from command import records, tdn_ray

HIGGS = "higgs-activity_time.txt.gz"


def test_the_whole_higgs_stream(data, tmp_path):
    tdn_ray("track", data / HIGGS, "--preset", "higgs", "--stats", tmp_path / "stats.json")
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert (stats["interactions"], stats["self_loops"]) == (555_481, 7_588)


def test_higgs_on_ray(data):
    options = (data / HIGGS, "--preset", "higgs", "--batch", 2000, "--lifetime", "geometric:0.1")
    options += ("--limit", 60_000)
    assert records(*options, "--workers", 2, "--shards", 2) == records(*options)
