"""The work of an interaction, counted in edges and marks looked at, stays flat as graphs grow."""

import pytest
from support import shapes
from support.inside import algorithm_of

from tdn_ray import Tracker


def work_per_row(algorithm, shape, rows, window, every, hops=None):
    with Tracker(algorithm=algorithm, lifetime=f"window:{window}", hops=hops) as tracker:
        assert list(tracker.run(shape(rows), every=every))
        return algorithm_of(tracker).workspace.scratch.tally["work"] / rows


@pytest.mark.slow
@pytest.mark.parametrize("shape", [shapes.pairs, shapes.star, shapes.lists])
def test_hist_under_a_window(shape):
    small, large = (work_per_row("hist", shape, 30_000, size, 30_000) for size in (1500, 15_000))
    assert large < 2.5 * small


def test_refining_a_star_looks_only_at_the_unseen_edges():
    assert work_per_row("hist", shapes.star, 12_000, 4000, 1) < 4000 / 4


@pytest.mark.slow
@pytest.mark.parametrize("shape", [shapes.lists, shapes.star, shapes.thread])
@pytest.mark.parametrize("hops", [None, 2])
def test_anchored_on_a_graph_eight_times_as_large(shape, hops):
    small, large = (
        work_per_row("anchored", shape, 4 * size, size, 1, hops) for size in (2500, 20_000)
    )
    assert large < 2.5 * small


def test_candidates_of_one_step_do_not_each_walk_the_audience_that_they_share():
    def work_per_writer(count):
        rows = shapes.shared_audience(count)
        with Tracker(algorithm="hist", batch=len(rows), lifetime="window:5") as tracker:
            assert list(tracker.run(rows))
            return algorithm_of(tracker).workspace.scratch.tally["work"] / count

    assert work_per_writer(8000) < 1.5 * work_per_writer(1000)


def test_random_looks_only_at_what_its_seeds_reach():
    assert work_per_row("random", shapes.pairs, 20_000, 10_000, 1) < 30
