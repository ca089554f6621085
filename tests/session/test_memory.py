"""Memory follows the live graph: not the length of the stream, and not its largest burst."""

import os
import random
from itertools import chain

import numpy as np
import pytest
from support.actors import rooms_in
from support.inside import algorithm_of, labels_in, session_of
from support.streams import as_batches, random_stream, settings_for

from tdn_ray import Tracker
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session
from tdn_ray.sources.transport.arriving import piped_buffers

SPREAD_OUT = [(f"s{i // 9}", f"t{i}", 2) for i in range(20_000)]


def burst_amid_calm(burst):
    calm = random_stream(6, steps=90, nodes=200, longest=70, widest=6)
    return [*calm[:30], calm[30] + burst, *calm[31:]]


def follow(algorithm, stream, **execution):
    """Returns the answers, and the session, which is still open."""
    settings, stream = settings_for(algorithm, stream)
    session = Session(Settings(k=3, **settings), Execution(**execution))
    return [*chain.from_iterable(answers_to(as_batches(stream, 20), session, every=1))], session


def never_shrinking(algorithm, stream):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(GraphStore, "is_oversized", False)
        answers, session = follow(algorithm, stream)
    assert session.graph().measure.store.node_room > 20_000
    return answers


def test_labels_and_nodes_are_released():
    tracker = Tracker(algorithm="greedy", lifetime="window:200")
    rows = np.arange(1_200_000).reshape(-1, 2)
    sizes = [
        (len(labels_in(session_of(tracker))), algorithm_of(tracker).store.node_room)
        for _ in tracker.run(rows, every=10_000)
    ]
    assert max(map(max, sizes)) < 150_000  # of over a million labels


@pytest.mark.parametrize("algorithm", ["hist", "basic", "anchored", "greedy", "random"])
def test_the_room_for_a_burst_is_given_back_and_no_answer_changes(algorithm):
    stream = burst_amid_calm(SPREAD_OUT)
    answers, session = follow(algorithm, stream)
    assert answers == never_shrinking(algorithm, stream)
    store = session.graph().measure.store
    assert max(store.node_room, store.edge_room, labels_in(session).capacity) < 2000


def test_so_is_the_room_for_a_burst_among_few_nodes():
    rng = random.Random(0)
    with Tracker(k=1, algorithm="greedy") as tracker:
        tracker.update([("a", "b", 9)])
        tracker.update((rng.randrange(50), rng.randrange(50), 1) for _ in range(300_000))
        assert tracker.top().spread == 50
        for label in "cd":
            tracker.update([("b", label, 9)])
        assert tracker.reached(tracker.top().seeds) == set("abcd")
        session = session_of(tracker)
        assert max(session.graph().measure.store.edge_room, labels_in(session).capacity) < 10_000


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray", "no_actor_fails")
@pytest.mark.parametrize(
    ("algorithm", "placement"), [("hist", "packed"), ("hist", "replicated"), ("anchored", "auto")]
)
def test_every_actor_gives_its_room_back(algorithm, placement):
    stream = burst_amid_calm(SPREAD_OUT)
    answers, session = follow(algorithm, stream, workers=2, shards=2, placement=placement)
    rooms = [labels_in(session).capacity, *rooms_in(session.engine, placement == "packed")]
    session.close()
    assert answers == never_shrinking(algorithm, stream)
    assert max(rooms) < 2000


@pytest.mark.skipif(not hasattr(os, "splice"), reason="only Linux can widen a pipe")
def test_a_fast_writer_gives_whole_buffers():
    size, (read_end, write_end) = 1 << 18, os.pipe()
    os.set_blocking(write_end, False)
    with os.fdopen(read_end, "rb") as pipe, os.fdopen(write_end, "wb", buffering=0) as writer:
        buffers = filter(None, piped_buffers(pipe, pipe, size))
        writer.write(b"x")
        assert next(buffers) == b"x"
        assert writer.write(bytes(2 * size)) == size
        assert len(next(buffers)) == size
