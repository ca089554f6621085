"""A new algorithm needs only one file, and one row in the registry."""

import pytest
from support.streams import random_stream

from tdn_ray import Tracker
from tdn_ray.algorithms.registry import ALGORITHMS, Traits


@pytest.fixture(autouse=True)
def sticky(monkeypatch):
    """Register the algorithm in support/sticky.py, as its author would in the registry's file."""
    monkeypatch.setitem(ALGORITHMS, "sticky", Traits("support.sticky:Sticky"))


def test_its_nodes_come_back_right_from_anywhere_in_its_state(tmp_path):
    undisturbed = Tracker(k=3, algorithm="sticky")
    reloaded = Tracker(k=3, algorithm="sticky")
    for step, edges in enumerate(random_stream(2, steps=60, nodes=500, longest=30)):
        for tracker in (undisturbed, reloaded):
            tracker.update(edges)
        assert reloaded.top() == undisturbed.top()
        if step % 7 == 0:
            reloaded.save(tmp_path / "state.tdn")
            reloaded = Tracker.load(tmp_path / "state.tdn")


def test_a_state_that_holds_an_expired_node_is_not_saved(tmp_path):
    tracker = Tracker(algorithm="sticky")
    tracker.update([("a", "b", 1)])
    tracker.top()
    tracker.update([("c", "d", 1)])
    with pytest.raises(RuntimeError, match="not live"):
        tracker.save(tmp_path / "state.tdn")
