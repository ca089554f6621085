"""How near the tight bound comes to greedy's spread, and what it costs."""

import time
from pathlib import Path
from statistics import fmean

from harness import print_header, print_row
from streams import C2A, C2Q, HIGGS

from tdn_ray import Tracker, read_interactions

STREAMS = (
    ("Higgs", HIGGS, "higgs"),
    ("MathOverflow c2a", C2A, "stackexchange"),
    ("MathOverflow c2q", C2Q, "stackexchange"),
    ("CollegeMsg", "CollegeMsg.txt.gz", None),
)
WINDOW = 20_000


def time_certificates(data: Path) -> None:
    print_header("Stream", "1 hop", "2 hops", "No limit")
    for name, file, preset in (each for each in STREAMS if (data / each[1]).exists()):
        stream, cells = read_interactions(data / file, preset=preset), []
        for hops in (1, 2, None):
            tracker, samples = (
                Tracker(algorithm="greedy", hops=hops, lifetime=f"window:{WINDOW}"),
                [],
            )
            for answer in tracker.run(stream, every=WINDOW // 2):
                tracker.top(certify=True)  # this brings its graph to the answer, and may compile
                started = time.perf_counter()
                bound = tracker.top(certify=True).upper_bound
                assert answer.upper_bound and bound
                shares = answer.spread / answer.upper_bound, answer.spread / bound
                samples.append((*shares, time.perf_counter() - started))
            loose, tight, seconds = map(fmean, zip(*samples, strict=True))
            cells.append(f"{loose:.2f} to {tight:.3f}, {seconds * 1e3:.0f} ms")
        print_row(name, *cells)
