"""Measures how near the tight upper bound comes to greedy's spread, and what that bound costs.

The usual bound comes with every answer. The tight one is what `certify` asks for.
"""

import time
from pathlib import Path
from statistics import fmean

from harness import print_header, print_row
from inputs import C2A, C2Q, COLLEGE_MSG, HIGGS

from tdn_ray import InteractionStream, Tracker, read_interactions

WINDOW = 20_000


def time_certificates(data: Path) -> None:
    print_header("Stream", "1 hop", "2 hops", "No limit")
    for dataset in (HIGGS, C2A, C2Q, COLLEGE_MSG):
        if dataset.is_in(data):
            stream = read_interactions(data / dataset.file, preset=dataset.preset)
            cells = [_compare_bounds(stream, hops) for hops in (1, 2, None)]
            print_row(dataset.name, *cells)


def _compare_bounds(stream: InteractionStream, hops: int | None) -> str:
    """Return a cell with the mean of the spread over each bound, and the tight bound's time."""
    tracker = Tracker(algorithm="greedy", hops=hops, lifetime=f"window:{WINDOW}")
    usual_shares = []
    tight_shares = []
    seconds = []
    for answer in tracker.run(stream, every=WINDOW // 2):
        tracker.top(certify=True)  # this brings its graph to the answer, and may compile
        started = time.perf_counter()
        tight_bound = tracker.top(certify=True).upper_bound
        seconds.append(time.perf_counter() - started)
        assert answer.upper_bound and tight_bound
        usual_shares.append(answer.spread / answer.upper_bound)
        tight_shares.append(answer.spread / tight_bound)
    return f"{fmean(usual_shares):.2f} to {fmean(tight_shares):.3f}, {fmean(seconds) * 1e3:.0f} ms"
