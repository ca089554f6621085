"""Advice comes where answers would mislead, once, and nowhere else."""

import pytest
from support.command import tdn_ray as command

import tdn_ray
from tdn_ray.sinks.watchers import advice

RING = [(f"r{i}", f"r{(i + 1) % 30}") for i in range(30)]
STAR = [("hub", f"s{i}") for i in range(100)]
FOREVER = {"lifetime": "infinite", "algorithm": "anchored"}


@pytest.mark.parametrize(
    ("edges", "options", "notices"),
    [
        ([("passer-by", "r0"), *RING], {}, 1),
        ([*RING, *((f"r{i % 30}", f"leaf{i}") for i in range(900))], {"every": 1}, 1),
        (RING, {"hops": 2}, 0),
        (RING + STAR, {}, 0),
        (STAR, {}, 0),
    ],
)
def test_a_core_that_accounts_for_most_of_the_spread(edges, options, notices, caplog):
    tdn_ray.track(edges, k=2, **FOREVER, **options)
    assert caplog.text.count("core of 30 nodes") == caplog.text.count("--hops 2") == notices


@pytest.mark.parametrize(("edges", "is_dense"), [(RING, True), (STAR, False)])
def test_inspect_tells_of_a_core(edges, is_dense, tmp_path):
    (tmp_path / "in.csv").write_text("".join(f"{u},{v}\n" for u, v in edges))
    assert ("all reach each other" in command("inspect", tmp_path / "in.csv").stdout) == is_dense


def test_predicting_who_is_influenced_next():
    # In every window a passer-by points at the hub, which then goes on to new nodes.
    edges = [(f"p{t}", "hub") if t % 10 == 0 else ("hub", f"s{t}") for t in range(400)]
    rows = tdn_ray.compare(edges, k=1, predict=40)
    means = {row["seeds"]: row["mean"] for row in rows}
    assert means == {"unlimited reach": 0, "2 hops": 0, "1 hop": 18, "top 1 by audience": 18}
    assert {row["mean"] for row in tdn_ray.compare(edges, k=1, predict=40, exclude=["hub"])} == {0}
    with pytest.raises(tdn_ray.InputError, match="needs 450"):
        tdn_ray.compare(edges, predict=300)


@pytest.mark.parametrize(
    ("options", "long_minutes", "notices"),
    [({}, 0, 1), ({}, 1000, 0), ({"refine": False}, 0, 0), ({"algorithm": "anchored"}, 0, 0)],
)
def test_a_long_run_of_hist_hears_of_anchored_once(
    options, long_minutes, notices, caplog, monkeypatch
):
    monkeypatch.setattr(advice, "SECONDS_TO_JUDGE_SPEED", 0)
    monkeypatch.setattr(advice, "LONG_RUN_MINUTES", long_minutes)
    edges = [(f"u{i % 91}", f"v{i % 53}") for i in range(20_000)]
    tdn_ray.track(edges, lifetime="window:50", every=100, **options)
    assert caplog.text.count("more minutes. --algorithm anchored") == notices
