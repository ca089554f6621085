"""Metrics, and the status line of a live run."""

import io
import json
import logging
import re
import socket
import time
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import psutil
from prometheus_client.parser import text_string_to_metric_families
from support.command import service, tdn_ray, wait_until
from support.live import Client, append
from support.logs import START, clean_text, events

import tdn_ray as library
from tdn_ray.sinks.server.http import MOST_CONNECTIONS
from tdn_ray.sinks.watchers import status


def scrape(url):
    with build_opener(ProxyHandler({})).open(url) as response:
        families = text_string_to_metric_families(response.read().decode())
    samples = [sample for family in families for sample in family.samples]
    return {sample.name.removeprefix("tdn_ray_"): sample.value for sample in samples}


def port_after(words):
    """Wait for the notice that gives a server's address, and return its port."""
    pattern = re.compile(rf"{words} http://\S+:(\d+)/")
    wait_until(lambda: pattern.search(Path("2").read_text()))
    return int(pattern.search(Path("2").read_text())[1])


@contextmanager
def with_metrics(*arguments):
    """Run `track` with `--metrics`, and give a client of that server."""
    Path("2").write_text("")
    with service(*arguments, "--metrics", 0) as process:
        yield Client(process, port_after("Metrics are at"))


def test_metrics_have_the_runs_figures(folder):
    rows = events(1, 500)
    newest = rows[-1][2] + 100
    late_row_and_newest = f"a,b,{START}\na,b,{newest}\n".encode()
    Path("log").write_bytes(clean_text(rows) + b"junk\n" * 3 + late_row_and_newest)
    options = ("--step", "1m", "--late", "drop", "--skip-bad-rows", "--lateness", "30s")
    saving = ("--checkpoint", "saved", "--checkpoint-every", 0, "-o", "out.jsonl")
    started = time.time()
    last_step = rows[-1][2] // 60 - rows[0][2] // 60
    with service("log", "--follow", *options, *saving, "--metrics", 0) as process:
        wait_until(lambda: Path("2").exists() and "/metrics" in Path("2").read_text())
        url = re.search(r"http://\S+", Path("2").read_text())[0]
        wait_until(lambda: Path("out.jsonl").exists())
        wait_until(lambda: Path("out.jsonl").read_text().count("\n") == last_step)
        answer = json.loads(Path("out.jsonl").read_text().splitlines()[-1])
        wait_until(lambda: scrape(url).get("live_edges") == answer["live_edges"])
        wait_until(lambda: "checkpoint_age_seconds" in scrape(url))
        before = time.time()
        metrics = scrape(url)
        after = time.time()
        sockets = psutil.Process(process.pid).net_connections()
    assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
    end = answer["time"] + 60
    expected = {name: answer[name] for name in ("step", "live_nodes", "live_edges", "spread")} | {
        "rows_read_total": 505,
        "rows_skipped_total": 3,
        "rows_late_total": 1,
        "interactions_total": sum(a != b and time < end for a, b, time in rows),
        "recoveries_total": 0,
        "stream_lag_seconds": newest - end,
    }
    assert {name: metrics[name] for name in expected} == expected
    assert before <= end + metrics["clock_lag_seconds"] <= after
    assert 0 <= metrics["checkpoint_age_seconds"] <= after - started


def test_counters_start_from_zero_after_a_crash(folder):
    def add_rows(first_minute):
        """Add five good rows, a minute apart, with a bad row and a late one among them."""
        rows = [("a", "b", START + 60 * (first_minute + minute)) for minute in range(5)]
        rows[3:3] = [("a", "b", "junk"), ("a", "b", START - 60)]
        append(*rows)

    def counters_at(step, client):
        url = f"http://127.0.0.1:{client.port}/metrics"
        wait_until(lambda: scrape(url).get("step") == step)
        metrics = scrape(url)
        names = ("rows_read", "rows_skipped", "rows_late", "interactions")
        return [metrics[f"{name}_total"] for name in names]

    Path("log").write_text("source,target,time\n")
    arguments = ("log", "--follow", "--step", "1m", "--late", "drop", "--skip-bad-rows")
    arguments += ("--checkpoint", "saved", "--checkpoint-every", 3600, "-o", "out.jsonl")
    with with_metrics(*arguments) as client:
        add_rows(first_minute=0)
        assert counters_at(4, client) == [7, 1, 1, 4]
        client.process.terminate()  # it saves, and the next run is killed before it can
        client.process.join()
    with with_metrics(*arguments) as client:
        assert counters_at(4, client) == [0, 0, 0, 0]
        add_rows(first_minute=5)
        assert counters_at(9, client) == [7, 1, 1, 5]
    with with_metrics(*arguments) as client:
        assert counters_at(9, client) == [7, 1, 1, 5]
        assert "tdn_ray_stream_interactions 9.0" in client.request("/metrics")[1]


def test_a_files_rows_are_counted_though_they_are_read_before_tracking(folder, caplog):
    caplog.set_level(logging.INFO, "tdn_ray")
    counts = set()

    class ScrapingOutput(io.StringIO):
        def write(self, text):
            url = re.search(r"http://\S+", caplog.text)[0]
            counts.add(scrape(url)["rows_read_total"])

    with redirect_stdout(ScrapingOutput()):
        library.track("in.csv", metrics=0, batch=1000, format="jsonl")
    assert counts == {3000}


def test_metrics_are_guarded_as_the_page_is(folder):
    with with_metrics("in.csv", "--follow", "-o", "out.jsonl") as client:
        assert client.request("/metrics", Host="evil.example")[0] == 403
        assert client.request("/metrics", Host="localhost:9464")[0] == 200
        assert client.request("/metrics", "POST")[0] == 405
        assert "seeds" not in client.request("/top")[1]


def test_one_limit_on_connections_covers_metrics_and_the_page(folder):
    arguments = ("in.csv", "--follow", "-o", "out.jsonl", "--serve", 0)
    with with_metrics(*arguments) as metrics, ExitStack() as exits:
        page = Client(metrics.process, port_after("watched at"))
        for client in (metrics, page):
            for _ in range(MOST_CONNECTIONS):
                stalled = socket.create_connection(("127.0.0.1", client.port))
                exits.enter_context(stalled)
                stalled.sendall(b"GET /metrics HT")
            assert client.request("/metrics")[0] == 200
        sockets = psutil.Process(metrics.process.pid).net_connections()
    connections = [each for each in sockets if each.status != psutil.CONN_LISTEN]
    assert len(connections) <= MOST_CONNECTIONS


def test_a_server_on_loopback_answers_to_the_name_that_it_was_given(folder, caplog):
    caplog.set_level(logging.INFO, "tdn_ray")
    statuses = []

    def rows():
        yield from [("a", "b", 1)] * 40_000
        port = int(re.search(r"http://127.1:(\d+)/", caplog.text)[1])
        for name in ("127.1", "evil.example"):
            statuses.append(Client(None, port).request("/metrics", Host=name)[0])

    # Like a machine's own name, this leads to loopback and is not spelled as an address of it.
    library.track(rows(), metrics="127.1:0", batch=10_000, output="out.jsonl")
    assert statuses == [200, 403]


def test_an_address_that_cannot_be_used(folder):
    assert "HOST:PORT" in tdn_ray("track", "in.csv", "--metrics", "web", status=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refusal = tdn_ray("track", "in.csv", "--metrics", taken.getsockname()[1], status=1)
    assert "already in use" in refusal.stderr


def test_the_status_line_and_the_warning_that_repeats(folder, monkeypatch, caplog):
    monkeypatch.setattr(status, "INTERVAL_SECONDS", 0.02)
    monkeypatch.setattr("tdn_ray.sources.formats.objects.CHUNK_ROWS", 2)
    caplog.set_level(logging.INFO, "tdn_ray")

    def feed():
        for count in (1, 2):
            yield from (("a", "b", START + 60 * count), ("late", "b", START))
            wait_until(lambda count=count: caplog.text.count("1 late row dropped") == count)
        seen = caplog.text.count("4 rows read, 0 of them new")
        wait_until(lambda: caplog.text.count("4 rows read, 0 of them new") > seen + 2)

    library.track(feed(), late="drop", output="out.jsonl")
    assert caplog.text.count("late row dropped") == 2
    line = r"\d{4}-\d\d-\d\dT[\d:]{8}Z step 2, 4 rows read, 0 of them new, live edges 1, spread 2"
    assert re.search(line, caplog.text)


def test_a_file_gets_no_status_line(folder, monkeypatch, caplog):
    monkeypatch.setattr(status, "INTERVAL_SECONDS", 0.001)
    caplog.set_level(logging.INFO, "tdn_ray")
    library.track("in.csv", output="out.jsonl")
    assert "rows read" not in caplog.text
