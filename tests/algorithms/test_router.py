"""The router and the fused kernels give the same answers, and the same state."""

import numpy as np
import pytest
from support.streams import random_stream

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.routing.pool import ListPool
from tdn_ray.algorithms.routing.router import InstanceRouter
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.snapshots import BEGINNING, algorithm_at
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import ARRIVAL, Figures, Piece

SHOWN = ["step", "spread", "size", "live_nodes", "live_edges", "oracle_calls"]


def pieces_of(stream, is_forever, every, steps_each=7):
    for first in range(0, len(stream), steps_each):
        steps = range(first + 1, min(first + steps_each, len(stream)) + 1)
        rows = [
            (step, FOREVER if is_forever else step + life - 1, int(source[1:]), int(target[1:]))
            for step in steps
            for source, target, life in stream[step - 1]
            if source != target
        ]
        answer_steps = np.array([step for step in steps if step % every == 0], np.int64)
        yield Piece(np.array(rows, ARRIVAL), answer_steps, figures=Figures(rankings=True))


def shown(outcome):
    rows = zip(outcome.answers, outcome.seeds, outcome.ranked, strict=True)
    return [
        (
            answer[SHOWN].tolist(),
            answer["upper_bound"] if answer["live_nodes"] else 0,
            seeds[: answer["size"]].tolist(),
            ranked[: answer["size"]].tolist(),
        )
        for answer, seeds, ranked in rows
    ]


def sorted_state(state):
    """A sieve may keep any delta that gives the same thresholds, so that is left out."""
    instances = [each for each in state.get("instances", []) if each["value"]]
    return [(each["expiry"], each["value"], each["sets"]) for each in instances]


@pytest.mark.parametrize("algorithm", ["sieve", "basic", "hist"])
@pytest.mark.parametrize("seed", range(8))
def test_the_router_agrees_with_the_fused_kernels(algorithm, seed):
    settings = Settings(
        k=1 + seed % 4,
        epsilon=(0.1, 0.2, 0.45)[seed % 3],
        algorithm=algorithm,
        hops=(None, None, 2)[seed % 3],
        refine=algorithm != "hist" or seed != 5,
        certify=seed == 6,
    )
    shards = 1 + seed % 2
    fused = algorithm_at(settings, ShardAssignment(shards, tuple(range(shards))), BEGINNING)
    pool = ListPool(size=1 + seed % 3)
    router = InstanceRouter(settings, pool, GraphStore(), {}, shards, is_dedicated=seed in (3, 4))
    stream = random_stream(seed, steps=70, nodes=50, longest=30, widest=2 + 3 * seed)
    for piece in pieces_of(stream, is_forever=algorithm == "sieve", every=1 + seed % 2):
        expected = fused.process(piece)
        outcome, state = router.process(piece)
        assert shown(outcome) == shown(expected)
        assert outcome.oracle_calls == expected.oracle_calls
        assert sorted_state(state) == sorted_state(fused.export())
