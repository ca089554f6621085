"""The Ray engine, on real Ray."""

import sys

import pytest
from support import shapes
from support.actors import ask_workers, shards_under_coordinator
from support.inside import engine_of
from support.streams import as_input, in_one_run, random_stream, settings_for

from tdn_ray import Tracker
from tdn_ray.algorithms.registry import ALGORITHMS, Instances
from tdn_ray.engines.ray.engine import RayEngine

SHARDED_ALGORITHMS = [name for name, row in ALGORITHMS.items() if row.instances != Instances.NONE]
pytestmark = pytest.mark.usefixtures("local_ray", "no_actor_fails")


@pytest.mark.parametrize("algorithm", SHARDED_ALGORITHMS)
@pytest.mark.parametrize(("placement", "shards"), [("packed", 1), ("packed", 3), ("replicated", 2)])
def test_answers_are_those_in_process(algorithm, placement, shards):
    stream = random_stream(shards, steps=90, nodes=60, longest=25, widest=8)
    settings = {"k": 3, "size": 150, "every": shards}
    expected = in_one_run(algorithm, stream, **settings)
    on_ray = {"workers": 2, "placement": placement, "shards": shards}
    assert in_one_run(algorithm, stream, **on_ray, **settings) == expected


def test_sharing_out_blocks_changes_nothing():
    stream = random_stream(4, steps=1500, nodes=400, longest=900, widest=1)
    expected = in_one_run("anchored", stream, k=3)
    assert in_one_run("anchored", stream, k=3, size=33, workers=3) == expected


def test_actors_get_only_live_edges_and_no_heavy_modules():
    rows = [(f"a{n % 50}", f"b{n}", n) for n in range(100_000)]
    with Tracker(algorithm="greedy", lifetime="window:100", workers=2) as tracker:
        [answer] = tracker.run(rows, every=len(rows))
        engine = engine_of(tracker)
        heavy = {"pyarrow.compute", "pandas", "networkx", "matplotlib", "tdn_ray.sources"}
        for modules in ask_workers(engine, lambda _: set(sys.modules)):
            assert not modules & heavy
        assert answer.live_edges == 100
        assert engine.workload.missing_edges <= answer.live_edges


def shards_held(engine, algorithm):
    """Return the numbers of the threshold shards that each actor says it has."""
    if algorithm == "hist":
        return shards_under_coordinator(engine)
    return ask_workers(engine, lambda actor: actor.host.assignment.mine)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["sieve", "hist"])
def test_dedicated_gives_each_shard_of_each_instance_a_process(algorithm):
    settings, stream = settings_for(algorithm, random_stream(1, 25, longest=3, widest=8), 3)
    with (
        Tracker(k=2, **settings) as local,
        Tracker(k=2, **settings, placement="dedicated", shards=2) as dedicated,
    ):
        most_shards = 0
        for edges in stream:
            local.update(edges)
            dedicated.update(edges)
            assert dedicated.top() == local.top()
            held = shards_held(engine_of(dedicated), algorithm)
            assert max(map(len, held)) <= 1
            shards = [shard for each in held for shard in each]
            assert set(shards) <= {0, 1}
            assert shards.count(0) == shards.count(1)
            most_shards = max(most_shards, len(shards))
    most_instances = 1 if algorithm == "sieve" else 3
    assert most_shards == 2 * most_instances


@pytest.mark.slow
def test_dedicated_basic_builds_each_shard_of_each_instance_in_a_process_of_its_own():
    stream = random_stream(1, 25, longest=3, widest=8)
    settings, stream = settings_for("basic", stream, 3)
    with Tracker(k=2, **settings, placement="dedicated", shards=2) as tracker:
        assert list(tracker.run(as_input(stream))) == in_one_run("basic", stream, k=2)
        rows_used = ask_workers(engine_of(tracker), lambda actor: len(actor.host._free_rows))
    assert rows_used == [1] * 6


def test_sieve_has_a_shard_for_each_worker():
    stream = random_stream(3)
    settings, stream = settings_for("sieve", stream)
    with Tracker(k=3, **settings, workers=3) as tracker:
        assert list(tracker.run(as_input(stream))) == in_one_run("sieve", stream, k=3)
        assert shards_held(engine_of(tracker), "sieve") == [(0,), (1,), (2,)]


@pytest.mark.slow
def test_dedicated_hist_starts_actors_in_mid_piece():
    stream = random_stream(2, steps=30, longest=4)
    expected = in_one_run("hist", stream, k=2, refine=False)
    assert in_one_run("hist", stream, k=2, refine=False, placement="dedicated") == expected


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
def test_around_hubs_even_the_oracle_calls_are_the_same(algorithm, monkeypatch):
    monkeypatch.setattr(RayEngine, "largest_piece", 300)
    rows = shapes.lists(5000, 3, 0.002)
    settings = {"algorithm": algorithm, "lifetime": "window:2000"}
    expected = list(Tracker(k=2, **settings).run(rows, every=3))
    with Tracker(k=2, workers=2, **settings) as tracker:
        assert list(tracker.run(rows, every=3)) == expected
