"""Times the coordinator and its actors: under an objective in Python, and with `--trace`."""

import tempfile
from pathlib import Path

from harness import (
    DISCARD_ANSWERS,
    MEGABYTE,
    ROUNDS,
    generate,
    measure,
    middle_and_range,
    print_header,
    print_row,
    warm_up,
)
from workers import print_speed_up

OBJECTIVE = f"{Path(__file__).with_name('slow_objective.py')}:closeness"
OBJECTIVE_CASES = {
    "`hist`": "--limit 300 --batch 5 --lifetime geometric:0.05",
    "`basic`": "--algorithm basic --limit 250 --batch 5 --lifetime window:8",
    "`sieve`": "--algorithm sieve --limit 300 --batch 5",
}
TRACE_CASES = {
    "`hist`, in process": "--limit 300000",
    "`hist`, replicated": "--limit 300000 --workers 2 --placement replicated",
    "`hist`, packed, an interaction a step": "--limit 3000 --workers 2 --placement packed",
    "`basic`, packed": "--algorithm basic --limit 30000 --workers 2 --placement packed",
}


def time_objectives() -> None:
    print_header("After start-up", "In process", "2 workers", "Speed-up", "Range of three")
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "in.csv"
        generate(stream, "-n 1000")
        measure(stream, "--limit", 2, "--objective", OBJECTIVE, *DISCARD_ANSWERS)  # it may compile
        for name, options in OBJECTIVE_CASES.items():
            print_speed_up(name, stream, ["--objective", OBJECTIVE, *options.split()])


def time_tracing() -> None:
    """Print the time of whole processes with `--trace`, over their time without."""
    warm_up(["hist", "basic"], "--workers", "2", "--placement", "packed")
    print_header("Whole process", "Untraced", "Trace", "Traced, over that", "Range of three")
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "in.csv"
        trace = Path(scratch) / "trace.json"
        generate(stream, "-n 300000")
        for name, options in TRACE_CASES.items():
            arguments = (stream, *options.split(), *DISCARD_ANSWERS)
            untraced = []
            ratios = []
            for _ in range(ROUNDS):
                untraced.append(measure(*arguments).seconds)
                ratios.append(measure(*arguments, "--trace", trace).seconds / untraced[-1])
            size = f"{trace.stat().st_size / MEGABYTE:.2f} MB"
            print_row(name, f"{min(untraced):.1f} s", size, *middle_and_range(ratios))
