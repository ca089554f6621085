"""Copies of an algorithm that each take only some pieces answer as one that takes them all."""

import random

import numpy as np
import pytest

from tdn_ray.algorithms.algorithm import ShardAssignment
from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.snapshots import BEGINNING, algorithm_at
from tdn_ray.kernels.graph.history_store import HistoryStore
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import ARRIVAL, Piece

SKIPPING = [name for name, traits in ALGORITHMS.items() if traits.skips_ahead]


def random_pieces(rng, nodes, longest, answers):
    """With repeats, silences, nodes that leave and come back, and pieces that are empty."""
    step = 0
    for _ in range(60):
        steps = np.sort(
            rng.choices(range(step + 1, step + rng.choice([2, 9, 60])), k=rng.randrange(150))
        )
        ends = [rng.sample(range(int(nodes * rng.random() ** 2) + 2), 2) for _ in steps]
        rows = [
            (born, born + rng.randrange(longest), *pair)
            for born, pair in zip(steps, ends, strict=True)
        ]
        last = int(steps.max(initial=step + 1)) + rng.choice([0, 0, 0, 5, longest // 2])
        due = rng.sample(range(step + 1, last + 1), min(last - step, rng.randrange(answers)))
        yield Piece(np.array(rows, ARRIVAL), np.array(sorted(due), np.int64))
        step = last


@pytest.mark.parametrize("algorithm", SKIPPING)
@pytest.mark.parametrize(("nodes", "longest"), [(12, 30), (900, 800)])
def test_any_copy_can_take_any_piece(algorithm, nodes, longest):
    rng, settings = random.Random(nodes), Settings(k=3, algorithm=algorithm)
    whole, *copies = (algorithm_at(settings, ShardAssignment(1, (0,)), BEGINNING) for _ in range(4))
    history = HistoryStore(BEGINNING.graph, whole.keeps_repeats)
    planner = whole.planner(BEGINNING.graph.arrivals, {})
    state, stands_at = {}, dict.fromkeys(copies, NONE)
    for piece in random_pieces(rng, nodes, longest, 30 if algorithm == "anchored" else 3):
        start, added, copy = history.latest, history.add(piece), rng.choice(copies)
        copy.skip_to(history.catch_up(stands_at[copy], start), state)
        expected, outcome = whole.process(piece), copy.process(piece)
        assert outcome.answers.tolist() == expected.answers.tolist()
        assert (outcome.seeds.tolist(), outcome.oracle_calls) == (
            expected.seeds.tolist(),
            expected.oracle_calls,
        )
        state, stands_at[copy] = planner.state_after(piece, added), history.latest.step
        assert state == whole.export()
        history.forget_before(history.latest)
        for ours, theirs in zip(history.snapshot(), whole.store.snapshot(), strict=True):
            assert np.array_equal(ours, theirs)
        if rng.random() < 0.05:
            history = HistoryStore(history.snapshot(), whole.keeps_repeats)
            copies = [algorithm_at(settings, ShardAssignment(1, (0,)), BEGINNING) for _ in copies]
            stands_at = dict.fromkeys(copies, NONE)
