"""The first run on a machine, which compiles."""

import os
import tempfile
from pathlib import Path

from harness import ROOT, generate, measure, print_header, print_row


def time_first_runs(other: Path | None = None) -> None:
    """Given another checkout, the two take turns."""
    print_header("First run", "Seconds", *(["The other", "Ratio"] if other else []))
    before = dict(os.environ)
    with tempfile.TemporaryDirectory() as scratch:
        generate(stream := Path(scratch) / "in.csv", "-n 20000")
        for options in ("--algorithm anchored --hops 2", "--algorithm hist"):
            seconds = []
            for checkout in filter(None, (ROOT, other)):
                os.environ["TDN_RAY_CACHE"] = tempfile.mkdtemp(dir=scratch)
                seconds.append(measure(stream, *options.split(), checkout=checkout).seconds)
            ratio = [f"{seconds[0] / seconds[1]:.2f}"] if other else []
            print_row(f"`{options}`", *(f"{each:.1f}" for each in seconds), *ratio)
    os.environ.clear()
    os.environ.update(before)
