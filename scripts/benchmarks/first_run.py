"""Times the first run on a machine, which has to compile its kernels."""

import os
import tempfile
from pathlib import Path
from unittest import mock

from harness import ROOT, generate, measure, print_header, print_row

OPTIONS = ("--algorithm anchored --hops 2", "--algorithm hist")


def time_first_runs(other: Path | None = None) -> None:
    """Print the time of each first run. Given an `other` checkout, the two take turns."""
    columns = ["First run", "Seconds"]
    if other:
        columns += ["The other", "Ratio"]
    print_header(*columns)
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "in.csv"
        generate(stream, "-n 20000")
        for options in OPTIONS:
            ours = _seconds_with_empty_cache(ROOT, stream, options)
            cells = [f"`{options}`", f"{ours:.1f}"]
            if other:
                theirs = _seconds_with_empty_cache(other, stream, options)
                cells += [f"{theirs:.1f}", f"{ours / theirs:.2f}"]
            print_row(*cells)


def _seconds_with_empty_cache(checkout: Path, stream: Path, options: str) -> float:
    cache = tempfile.mkdtemp(dir=stream.parent)
    with mock.patch.dict(os.environ, TDN_RAY_CACHE=cache):
        return measure(stream, *options.split(), checkout=checkout).seconds
