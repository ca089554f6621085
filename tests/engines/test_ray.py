"""The Ray engine, on real Ray."""

import os

import pytest
from support.streams import in_one_run, random_stream, settings_for

from tdn_ray import Tracker
from tdn_ray.algorithms.registry import ALGORITHMS, Instances

SHARDED_ALGORITHMS = [name for name, row in ALGORITHMS.items() if row.instances != Instances.NONE]
pytestmark = pytest.mark.usefixtures("local_ray")


@pytest.mark.parametrize("algorithm", SHARDED_ALGORITHMS)
@pytest.mark.parametrize("shards", [1, 2, 3])
def test_packed_answers_are_those_in_process(algorithm, shards):
    stream = random_stream(shards, steps=90, nodes=60, longest=25, widest=8)
    settings = {"k": 3, "size": 150, "every": shards}
    expected = in_one_run(algorithm, stream, **settings)
    assert in_one_run(algorithm, stream, workers=2, shards=shards, **settings) == expected


def test_dealing_out_blocks_changes_nothing():
    stream = random_stream(4, steps=1500, nodes=400, longest=900, widest=1)
    expected = in_one_run("anchored", stream, k=3)
    assert in_one_run("anchored", stream, k=3, size=333, workers=2) == expected


@pytest.mark.parametrize("algorithm", SHARDED_ALGORITHMS)
def test_dedicated_gives_each_shard_of_each_instance_a_process(algorithm):
    settings, stream = settings_for(algorithm, random_stream(1, 25, longest=3, widest=8), 3)
    with (
        Tracker(k=2, **settings) as local,
        Tracker(k=2, **settings, placement="dedicated", shards=2) as dedicated,
    ):
        most_instances = 0
        for edges in stream:
            local.update(edges)
            dedicated.update(edges)
            assert dedicated.top() == local.top()
            layout = dedicated._session.engine.layout().owners
            expiries = {expiry for expiry, _ in layout}
            assert set(layout) == {(expiry, shard) for expiry in expiries for shard in (0, 1)}
            assert len(set(layout.values()) - {os.getpid()}) == len(layout)
            most_instances = max(most_instances, len(expiries))
    assert most_instances == (1 if algorithm == "sieve" else 3)


def test_dedicated_hist_starts_actors_in_mid_piece():
    stream = random_stream(2, steps=30, longest=4)
    expected = in_one_run("hist", stream, k=2, refine=False)
    assert in_one_run("hist", stream, k=2, refine=False, placement="dedicated") == expected
