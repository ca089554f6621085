"""A service that loses most of its rows says so, and the guide's service loses none."""

import json
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
from support.command import wait_until
from support.docs import unit_command
from support.live import Client, append, served

from tdn_ray import track
from tdn_ray.sinks.server import health

pytestmark = pytest.mark.usefixtures("in_empty_folder")

LOSSY = ("--lateness", "1s", "--late", "drop", "--skip-bad-rows", "--realtime", "--step", "1s")
COUNT = 20


def date(seconds_ago=0):
    return datetime.fromtimestamp(time.time() - seconds_ago, UTC).strftime("%Y-%m-%d %H:%M:%S")


def write(make_line):
    with Path("edges.log").open("a") as log:
        log.writelines(f"{make_line(number)}\n" for number in range(COUNT))


FAULTS = {
    "late": lambda number: f"a,n{number},{date(100)}",
    "local time": lambda number: f"a,n{number},{date(5 * 3600)}",
    "delimiter": lambda number: f"a;n{number};{date()}",
}


def start_log():
    Path("edges.log").write_text(f"source,target,time\nx,y,{date()}\nx,z,{date()}\n")


def figure(client, name):
    metrics = client.request("/metrics")[1]
    return float(metrics.partition(f"\ntdn_ray_{name} ")[2].partition("\n")[0] or 0)


@pytest.mark.parametrize("fault", FAULTS)
def test_health_fails_with_the_cause(fault):
    start_log()
    with served("edges.log", "--follow", *LOSSY, "-o", "out.jsonl") as client:
        wait_until(lambda: figure(client, "rows_read_total") == 2)
        assert client.get("/healthz") == {"status": "ok"}
        write(FAULTS[fault])
        wait_until(lambda: client.request("/healthz")[0] == 503)
        verdict = json.loads(client.request("/healthz")[1])
        assert verdict["status"] == "losing rows"
        assert ("edges.log, line" if fault == "delimiter" else "came late") in verdict["cause"]
        assert client.get("/recent")["cause"]
        append(*(("b", number, date(-2)) for number in range(COUNT)), path="edges.log")
        wait_until(lambda: client.request("/healthz")[0] == 200)


@pytest.fixture
def ask_health(monkeypatch, caplog):
    """Return a function that asks a run in this process, which judges its last 2 seconds."""
    caplog.set_level("INFO", "tdn_ray")
    monkeypatch.setattr(health, "WINDOW_SECONDS", 2)

    def ask():
        port = int(caplog.text.partition("watched at http://127.0.0.1:")[2].partition("/")[0])
        return json.loads(Client(None, port).request("/healthz")[1])

    return ask


def test_only_recent_rows_count(ask_health):
    def rows():
        yield from [("a", "b", 100)] * 10_000
        yield from [("a", "b", 1)] * 60_000
        assert ask_health()["status"] == "losing rows"
        wait_until(lambda: ask_health()["status"] == "ok")

    assert track(rows(), serve=0, late="drop", batch=10_000, output="out.csv").late_rows == 60_000


def test_rows_that_all_lack_an_end(ask_health):
    verdicts = []

    def rows():
        yield from [("a", "b", 1)] * 40_000
        while len(verdicts) < 1000 and "cause" not in ask_health():
            verdicts.append(ask_health())
            yield from [("a", None, 2)] * 40_000
        verdicts.append(ask_health())

    track(rows(), serve=0, batch=10_000, output="out.csv")
    assert "all had an empty end" in verdicts[-1]["cause"]


@pytest.mark.parametrize("fault", FAULTS)
def test_the_guides_unit_loses_no_row(fault):
    start_log()
    command = unit_command().replace("1m", "1s").replace("--lateness 5s", "--lateness 1s").split()
    command = command[2 : command.index("--serve")]
    with served(*command) as client:
        wait_until(lambda: figure(client, "rows_read_total") == 2)
        write(FAULTS[fault])
        if fault == "delimiter":
            client.process.join(60)
            assert client.process.exitcode == 2
            assert "edges.log, line 4" in Path("2").read_text()
        else:
            wait_until(lambda: figure(client, "stream_interactions") == 2 + COUNT)
