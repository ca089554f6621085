"""The names, keywords, fields and flags that commit 01713c0 added keep working."""

import dataclasses
import inspect
import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from support.command import tdn_ray as command

import tdn_ray

MEASURE = "hops weights default_weight candidates exclude origin"
EVENTS = "time_unit late lateness skip_bad_rows"
READING = (
    f"{EVENTS} preset source target time lifetime_column reverse undirected bipartite project "
    "project_cap delimiter encoding member split_targets missing header time_format since until"
)
TRACKING = f"k epsilon seed lifetime max_lifetime batch step {MEASURE}"
PARALLEL = "workers shards placement address wait"
OUTPUT = "every format output split_output changes_only per_seed explain graph report stats"
LONG_RUNS = "follow rotated checkpoint checkpoint_every continues metrics"
OPTIONS = {
    "track": f"algorithm limit {READING} {TRACKING} {PARALLEL} {OUTPUT} {LONG_RUNS}",
    "compare": f"algorithms predict limit every output {READING} {TRACKING}",
    "scale": f"algorithm limit every output {READING} {TRACKING} {PARALLEL}",
}
FLAGS = OPTIONS | {"demo": f"algorithm limit {TRACKING} {PARALLEL} {OUTPUT}", "inspect": READING}
KEYWORDS = {name: f"refine {options}" for name, options in OPTIONS.items()} | {
    "Tracker": f"algorithm refine {EVENTS} {TRACKING} {PARALLEL}",
    "read_interactions": f"follow rotated {READING}",
    "to_frame": "answers library dates",
    "report": "answers title",
}
FIELDS = {
    "RankedSeed": "label reach adds direct",
    "Explanation": "label is_live is_candidate is_seed direct reach adds paths",
    "RunSummary": "answer stopped rows bad_rows late_rows interactions self_loops steps "
    "oracle_calls traversals start_up_seconds tracking_seconds checkpoint_seconds peak_megabytes",
}
ROWS = [("ann", "bob", 1_700_000_000), ("bob", "bob", 1_700_000_001), ("bob", "cy", 1_700_000_070)]


@pytest.mark.parametrize("name", FLAGS)
def test_every_flag_is_still_offered(name):
    offered = re.findall(r"^  (?:-\w, )?--([\w-]+)", command(name, "--help").stdout, re.M)
    assert set(FLAGS[name].replace("_", "-").split()) <= set(offered)


@pytest.mark.parametrize("name", KEYWORDS)
def test_every_keyword_is_still_taken(name):
    assert set(KEYWORDS[name].split()) <= set(inspect.signature(getattr(tdn_ray, name)).parameters)


@pytest.mark.parametrize("name", FIELDS)
def test_every_field_is_still_in_its_place(name):
    released = FIELDS[name].split()
    fields = [each.name for each in dataclasses.fields(getattr(tdn_ray, name))]
    assert fields[: len(released)] == released


def test_a_program_that_adds_events(tmp_path):
    tracker, noon = tdn_ray.Tracker(1, step=timedelta(minutes=1)), datetime(2024, 3, 1, 12)
    assert tracker.add(source="ann", target=7, time=noon, lifetime=2) == []
    [answer] = tracker.advance(time=noon + timedelta(seconds=61))
    assert (answer.time, answer.seeds) == (noon.replace(tzinfo=UTC), ["ann"])
    assert tracker.explain(node=7).paths == {"ann": ["ann", 7]}
    assert tracker.to_networkx(seeds=True).nodes[7] == {"seed": False, "reached_by": "ann"}
    ranking = tdn_ray.to_frame(tracker.ranking(), library="pyarrow").to_pylist()
    assert ranking == [{"rank": 1, "label": "ann", "direct": 1, "reach": 2, "adds": 2}]
    tdn_ray.report(answers=[answer], title="Noon").save(path=tmp_path / "page.html")
    assert "Noon" in (tmp_path / "page.html").read_text()


def test_a_program_that_tracks_a_whole_input(tmp_path):
    files = {"output": tmp_path / "out.jsonl", "stats": tmp_path / "stats.json"}
    run = tdn_ray.track(ROWS, k=1, step="1m", per_seed=True, **files)
    assert (run.rows, run.interactions, run.self_loops, run.steps) == (3, 2, 1, 2)
    assert (run.answer.seeds, run.stopped) == (["ann"], False)
    assert set(FIELDS["RunSummary"].split()[2:]) <= set(json.loads(files["stats"].read_text()))
    assert files["output"].read_text().splitlines()[-1] == (
        '{"step": 2, "time": 1700000040, "date": "2023-11-14T22:14:00Z", "rank": 1, "seed": "ann", '
        '"direct": 1, "reach": 3, "adds": 3, "spread": 3}'
    )
