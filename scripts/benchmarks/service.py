"""Measures what a service pays for events given one at a time, for clients, and for a restart."""

import filecmp
import json
import multiprocessing
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any, NamedTuple

from harness import COMMAND, ROUNDS, measure, middle_and_range, print_header, print_row
from inputs import HIGGS

from tdn_ray import Tracker
from tdn_ray.model.interactions import Interactions


class EventCase(NamedTuple):
    """A way to cut the Higgs stream into steps."""

    step_option: str  # the keyword of `Tracker` that sets a step's size
    step_size: str | int
    lifetime: str
    limit: int | None = None  # on the number of events


EVENT_CASES = (
    EventCase("step", "15m", "window:1h"),
    EventCase("step", "1m", "window:1h"),
    EventCase("batch", 100, "window:100"),
    EventCase("step", "1s", "window:1h", limit=50_000),
    EventCase("batch", 1, "window:1000", limit=50_000),
)

SERVED_OPTIONS = ("--algorithm hist", "--chance 0.1 --step 2m --lifetime fade:1h")
LOOPBACK = "127.0.0.1"
STALLED_CLIENTS = 20
REQUESTS_BETWEEN_STALLS = 1000  # the server closes stalled connections after a while

ROWS_BEFORE_RESTART = (1_000_000, 10_000_000)
ROWS_AFTER_RESTART = 100
RESTARTS = 3


class ClientRound(NamedTuple):
    """The tracking seconds of the same run with no server, and with a server and its clients."""

    plain_seconds: float
    served_seconds: float
    requests: int  # that were answered

    @property
    def speed_kept(self) -> float:
        return self.plain_seconds / self.served_seconds


def time_service(data: Path) -> None:
    if HIGGS.is_in(data):
        _time_events(data)
        _time_clients(data)
    _time_restarts()


def _time_events(data: Path) -> None:
    print_header("Steps", "Events a step", "`run`, a second", "`add`, a second", "Ratio")
    for case in EVENT_CASES:
        _compare_add_with_run(case, HIGGS.read(data)[: case.limit])


def _compare_add_with_run(case: EventCase, rows: Interactions) -> None:
    """Print the rates of `Tracker.run` on all the rows, and of `Tracker.add` on one at a time."""
    events = list(zip(rows.source, rows.target, rows.time.tolist(), strict=True))
    settings: dict[str, Any] = {case.step_option: case.step_size, "lifetime": case.lifetime}

    started = time.perf_counter()
    expected = list(Tracker(algorithm="anchored", **settings).run(events))
    run_rate = len(events) / (time.perf_counter() - started)

    started = time.perf_counter()
    tracker = Tracker(algorithm="anchored", **settings)
    answers = []
    for event in events:
        answers += tracker.add(*event)
    answers += tracker.advance()
    add_rate = len(events) / (time.perf_counter() - started)

    assert answers == expected
    print_row(
        f"`{case.step_option}={case.step_size!r}`",
        f"{len(events) / len(answers):,.1f}",
        f"{run_rate:,.0f}",
        f"{add_rate:,.0f}",
        f"{add_rate / run_rate:.2f}",
    )


def _time_clients(data: Path) -> None:
    """Print how much of its speed a run keeps when it serves clients, in the middle round."""
    print_header(
        "With `--serve` and clients",
        "With neither",
        "With both",
        "Requests",
        "Speed kept",
        "Range of three",
    )
    for options in SERVED_OPTIONS:
        command = [*COMMAND, "track", *HIGGS.arguments(data), *options.split()]
        with tempfile.TemporaryDirectory() as scratch:
            rounds = [_time_client_round(command, Path(scratch)) for _ in range(ROUNDS)]
        _, middle, _ = sorted(rounds, key=lambda each: each.speed_kept)
        print_row(
            f"`{options}`",
            f"{middle.plain_seconds:.1f} s",
            f"{middle.served_seconds:.1f} s",
            f"{middle.requests:,}",
            *middle_and_range(each.speed_kept for each in rounds),
        )


def _time_client_round(command: list[str], folder: Path) -> ClientRound:
    """Run the command with no server, and then with clients. Exit if their answers differ."""
    plain_output = folder / "plain.jsonl"
    served_output = folder / "served.jsonl"
    with tempfile.NamedTemporaryFile() as stats:
        plain = [*command, "-o", str(plain_output), "--stats", stats.name]
        subprocess.run(plain, stderr=subprocess.PIPE)
        plain_seconds = _tracking_seconds(stats.name)
    with tempfile.NamedTemporaryFile() as stats:
        served = [*command, "-o", str(served_output), "--serve", "0", "--stats", stats.name]
        requests = _run_with_clients(served)
        served_seconds = _tracking_seconds(stats.name)
    if not filecmp.cmp(plain_output, served_output, shallow=False):
        raise SystemExit("The answers with clients differ from those without.")
    return ClientRound(plain_seconds, served_seconds, requests)


def _tracking_seconds(stats_file: str) -> float:
    return json.loads(Path(stats_file).read_text())["tracking_seconds"]


def _run_with_clients(command: list[str]) -> int:
    """Run a command that serves, and poll it until it ends. Return the requests it answered."""
    stop = multiprocessing.Event()
    requests = multiprocessing.Value("q", 0)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert run.stderr
        announcement = run.stderr.readline()  # it ends with http://127.0.0.1:PORT/
        port = int(announcement.rstrip("/\n").rpartition(":")[2])
        client = multiprocessing.Process(target=_poll, args=(port, stop, requests))
        client.start()
        run.communicate()
    stop.set()
    client.join()
    return requests.value


def _poll(port: int, stop: Event, requests: "Synchronized[int]") -> None:
    """Ask for the answer as fast as possible, beside connections that never finish a request."""
    stalled: list[socket.socket] = []
    with suppress(OSError, HTTPException):  # the server has ended
        while not stop.is_set():
            if requests.value % REQUESTS_BETWEEN_STALLS == 0:
                address = (LOOPBACK, port)
                stalled = [socket.create_connection(address) for _ in range(STALLED_CLIENTS)]
                for each in stalled:
                    each.sendall(b"GET /top HT")
            connection = HTTPConnection(LOOPBACK, port)
            connection.request("GET", "/top")
            connection.getresponse().read()
            requests.value += 1


def _time_restarts() -> None:
    print_header("Rows read before", "Seconds to resume and take 100 more")
    for rows in ROWS_BEFORE_RESTART:
        with tempfile.TemporaryDirectory() as scratch:
            print_row(f"{rows:,}", f"{_fastest_restart(rows, Path(scratch)):.2f}")


def _fastest_restart(rows: int, folder: Path) -> float:
    """Track a file of this many rows. Return the seconds to resume once it has grown a little."""
    stream = folder / "edges.csv"
    arguments = (stream, "--algorithm", "anchored", "--checkpoint", folder / "saved")
    _append_rows(stream, range(rows))
    measure(*arguments)
    seconds = []
    for restart in range(RESTARTS):
        first_time = rows + restart * ROWS_AFTER_RESTART
        _append_rows(stream, range(first_time, first_time + ROWS_AFTER_RESTART))
        seconds.append(measure(*arguments).seconds)
    return min(seconds)


def _append_rows(stream: Path, times: range) -> None:
    """Append a row for each time. The two primes keep pairs from recurring soon."""
    with stream.open("a") as file:
        file.writelines(f"u{now % 997},v{now * 31 % 5003},{now}\n" for now in times)
