"""What a service pays: events given one at a time, restarts on a long file, and clients."""

import filecmp
import json
import multiprocessing
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from multiprocessing.synchronize import Event
from pathlib import Path
from typing import Any

from harness import COMMAND, measure, print_header, print_row
from streams import HIGGS, read_whole

from tdn_ray import Tracker

STEPS: tuple[tuple[dict[str, Any], int | None], ...] = (
    ({"step": "15m", "lifetime": "window:1h"}, None),
    ({"step": "1m", "lifetime": "window:1h"}, None),
    ({"batch": 100, "lifetime": "window:100"}, None),
    ({"step": "1s", "lifetime": "window:1h"}, 50_000),
    ({"batch": 1, "lifetime": "window:1000"}, 50_000),
)
SERVED = ("--algorithm hist", "--chance 0.1 --step 2m --lifetime fade:1h")
LENGTHS = (1_000_000, 10_000_000)


def time_events(data: Path) -> None:
    print_header("Steps", "Events a step", "`run`, a second", "`add`, a second", "Ratio")
    whole = read_whole(data / HIGGS, "higgs")
    for steps, limit in STEPS:
        part = whole[:limit]
        rows = list(zip(part.source, part.target, part.time.tolist(), strict=True))
        started = time.perf_counter()
        expected = list(Tracker(algorithm="anchored", **steps).run(rows))
        middle, tracker, answers = time.perf_counter(), Tracker(algorithm="anchored", **steps), []
        for row in rows:
            answers += tracker.add(*row)
        answers += tracker.advance()
        run, add = len(rows) / (middle - started), len(rows) / (time.perf_counter() - middle)
        assert answers == expected
        name, value = next(iter(steps.items()))
        rates = f"{run:,.0f}", f"{add:,.0f}", f"{add / run:.2f}"
        print_row(f"`{name}={value!r}`", f"{len(rows) / len(answers):,.1f}", *rates)


def time_restarts() -> None:
    print_header("Rows read before", "Seconds to resume and take 100 more")
    for length in LENGTHS:
        with tempfile.TemporaryDirectory() as scratch:
            stream = Path(scratch) / "edges.csv"
            command = (stream, "--algorithm", "anchored", "--checkpoint", Path(scratch) / "saved")
            seconds = []
            for first in (0, *range(length, length + 300, 100)):
                times = range(first, first + 100 if first else length)
                with stream.open("a") as file:
                    file.writelines(f"u{t % 997},v{t * 31 % 5003},{t}\n" for t in times)
                seconds.append(measure(*command).seconds)
            print_row(f"{length:,}", f"{min(seconds[1:]):.2f}")


def _poll(port: int, stop: Event, count: Any) -> None:
    """Flat out, beside twenty connections that never finish their requests."""
    stalled: list[socket.socket] = []
    with suppress(OSError, HTTPException):
        while not stop.is_set():
            if count.value % 1000 == 0:  # the server closes them after a while
                stalled = [socket.create_connection(("127.0.0.1", port)) for _ in range(20)]
                for each in stalled:
                    each.sendall(b"GET /top HT")
            connection = HTTPConnection("127.0.0.1", port)
            connection.request("GET", "/top")
            connection.getresponse().read()
            count.value += 1


def _served(command: list[str], has_clients: bool) -> tuple[float, int]:
    """The seconds of tracking, and the requests that were answered."""
    stop, count = multiprocessing.Event(), multiprocessing.Value("q", 0)
    with tempfile.NamedTemporaryFile() as stats:
        with subprocess.Popen(
            [*command, "--stats", stats.name], stderr=subprocess.PIPE, text=True
        ) as run:
            assert run.stderr
            client = None
            if has_clients:
                port = int(run.stderr.readline().rstrip("/\n").rpartition(":")[2])
                (client := multiprocessing.Process(target=_poll, args=(port, stop, count))).start()
            run.communicate()
        stop.set()
        if client:
            client.join()
        return json.loads(Path(stats.name).read_text())["tracking_seconds"], count.value


def time_clients(data: Path) -> None:
    print_header(
        "With `--serve` and clients",
        "With neither",
        "With both",
        "Requests",
        "Speed kept",
        "Range of three",
    )
    for options in SERVED:
        with tempfile.TemporaryDirectory() as scratch:
            plain, served = Path(scratch) / "plain.jsonl", Path(scratch) / "served.jsonl"
            command = [
                *COMMAND,
                "track",
                str(data / HIGGS),
                "--preset",
                "higgs",
                *options.split(),
                "-o",
            ]
            rounds = []
            for _ in range(3):
                alone, _ = _served([*command, str(plain)], has_clients=False)
                seconds, requests = _served(
                    [*command, str(served), "--serve", "0"], has_clients=True
                )
                if not filecmp.cmp(plain, served, shallow=False):
                    raise SystemExit("The answers with clients differ from those without.")
                rounds.append((alone / seconds, alone, seconds, requests))
        (least, *_), (middle, alone, seconds, requests), (most, *_) = sorted(rounds)
        times = f"{alone:.1f} s", f"{seconds:.1f} s"
        print_row(
            f"`{options}`", *times, f"{requests:,}", f"{middle:.2f}", f"{least:.2f} to {most:.2f}"
        )


def time_service(data: Path) -> None:
    if (data / HIGGS).exists():
        time_events(data)
        time_clients(data)
    time_restarts()
