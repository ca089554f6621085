"""Users can size a run beforehand, and a live run says early that it will not fit."""

import re
from pathlib import Path

import pytest
from support.command import tdn_ray

from tdn_ray import track
from tdn_ray.sinks.watchers import growth

pytestmark = pytest.mark.usefixtures("in_empty_folder")
START = 1_700_000_040


def feed(count, nodes):
    """Yield 100 interactions a second."""
    for number in range(count):
        yield f"s{number % 50}", f"t{number % nodes}", START + number // 100


def warnings_of(caplog, rows, **options):
    track(rows, chance=0.1, step="1s", every=1000, output="out.jsonl", **options)
    return [message for message in caplog.messages if "outgrow" in message]


@pytest.fixture
def one_gigabyte(monkeypatch):
    monkeypatch.setattr(growth, "available_bytes", lambda: 10**9)


@pytest.mark.usefixtures("one_gigabyte")
@pytest.mark.parametrize(
    ("lifetime", "live"),
    [("fade:1d", "86,400,000"), ("window:30d", "259,200,000"), ("infinite", "3,153,600,000")],
)
def test_a_live_run_that_will_not_fit_says_so_within_a_minute(caplog, lifetime, live):
    [warning] = warnings_of(caplog, feed(6000, nodes=100), lifetime=lifetime)
    assert f"about {live} interactions will be live" in warning
    assert "there is room for 1 GB" in warning


@pytest.mark.usefixtures("one_gigabyte")
@pytest.mark.parametrize(("nodes", "warns"), [(100, False), (10**9, True)])
def test_new_nodes_count_once_their_rate_is_known(caplog, monkeypatch, nodes, warns):
    """A day has 8,640,000 interactions. They fit, unless each brings a node."""
    monkeypatch.setattr(growth, "INTERACTIONS_TO_JUDGE_NODES", 5000)
    assert len(warnings_of(caplog, feed(140_000, nodes), lifetime="window:1d")) == warns


def test_inspect_estimates_the_memory_of_the_run_that_it_suggests():
    lines = [",".join(map(str, row)) for row in feed(30_000, nodes=700)]
    Path("in.csv").write_text("\n".join(["source,target,time", *lines, ""]))
    shown = tdn_ray("inspect", "in.csv").stdout
    [(megabytes, live)] = re.findall(r"memory: .* (\d+) MB.* ([\d,]+) live interactions", shown)
    assert live == "30,000"
    assert 200 < int(megabytes) < 300
