"""What a service pays: events given one at a time, and restarts on a long file."""

import tempfile
import time
from pathlib import Path
from typing import Any

from harness import measure, print_header, print_row
from streams import HIGGS, read_whole

from tdn_ray import Tracker

STEPS: tuple[tuple[dict[str, Any], int | None], ...] = (
    ({"step": "15m", "lifetime": "window:1h"}, None),
    ({"step": "1m", "lifetime": "window:1h"}, None),
    ({"batch": 100, "lifetime": "window:100"}, None),
    ({"step": "1s", "lifetime": "window:1h"}, 50_000),
    ({"batch": 1, "lifetime": "window:1000"}, 50_000),
)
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


def time_service(data: Path) -> None:
    if (data / HIGGS).exists():
        time_events(data)
    time_restarts()
