"""A measure gives the same answers on every engine, and a checkpoint holds it."""

import copy

import pytest
from support.command import tdn_ray, track, undisturbed
from support.measures import measures
from support.streams import in_one_run, random_stream, settings_for, step_by_step, write_stream

from tdn_ray import Tracker
from tdn_ray.engines.ray.engine import RayEngine

STREAM = random_stream(11, steps=260, nodes=150, longest=60, widest=3)
MEASURE = measures(150)["everything"]


@pytest.mark.parametrize("algorithm", ["hist", "sieve", "anchored"])
def test_saving_loading_and_copying_keep_the_measure(algorithm, tmp_path):
    settings, stream = settings_for(algorithm, STREAM)
    tracker, answers = Tracker(k=3, **settings, **MEASURE), []
    for step, edges in enumerate(stream):
        tracker.update(edges)
        answers.append(tracker.top())
        if step % 37 == 0:
            tracker.save(tmp_path / "state.tdn")
            tracker = copy.deepcopy(Tracker.load(tmp_path / "state.tdn", shards=1 + step % 3))
    assert answers == step_by_step(algorithm, STREAM, k=3, **MEASURE)


def test_a_checkpoint_refuses_another_measure(folder):
    (folder / "w.csv").write_text("n1,2.5\nn2,0\n")
    (folder / "same.csv").write_text("node;weight\nn2;0\nn1;2,50\n")
    (folder / "other.csv").write_text("n1,2.5\nn2,1\n")
    (folder / "x.txt").write_text("n0\n")
    write_stream(folder / "in.csv", STREAM)
    good = "--hops 2 --weights w.csv --exclude x.txt --per-seed"
    track(*good.split(), "--limit", 100)
    for old, new, message in [
        ("--hops 2", "--hops 3", "hops 2 (now 3)"),
        ("w.csv", "other.csv", "other --weights"),
        ("w.csv", "w.csv --default-weight 2", "other --default-weight"),
        ("--exclude", "--candidates", "other --candidates and --exclude"),
        ("--per-seed", "", "per-seed True"),
    ]:
        assert message in track(*good.replace(old, new).split(), status=2).stderr
    track(*good.replace("w.csv", "same.csv").split())
    assert (folder / "out.jsonl").read_text() == undisturbed(*good.split())
    assert "overwrite" in tdn_ray("track", "in.csv", *good.split(), "-o", "w.csv", status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "execution"),
    [
        ("hist", {"placement": "packed", "shards": 2}),
        ("hist", {"placement": "replicated"}),
        ("anchored", {}),
        ("basic", {"shards": 2}),
        ("sieve", {"shards": 2}),
    ],
)
def test_the_same_answers_on_ray(algorithm, execution, local_ray, no_actor_fails, monkeypatch):
    """At times no candidate is live, and then an answer has no seeds."""
    monkeypatch.setattr(RayEngine, "largest_piece", 40)
    options = {"k": 3, **MEASURE, "candidates": [f"n{node}" for node in range(60, 150, 4)]}
    expected = in_one_run(algorithm, STREAM, **options)
    assert any(answer.live_nodes and not answer.seeds for answer in expected)
    assert in_one_run(algorithm, STREAM, workers=2, **execution, **options) == expected
