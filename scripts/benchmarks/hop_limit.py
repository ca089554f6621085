"""Measures what a hop limit costs `anchored`, with an answer written after every interaction."""

import json
import tempfile
from pathlib import Path
from statistics import fmean

from harness import measure, print_header, print_row
from inputs import C2A, HIGGS, SHAPES, Shape, write_shape

LIFETIMES = ("geometric:0.001", "geometric:0.00002")
ANCHORED = ("--algorithm", "anchored")
TWO_HOPS = ("--hops", 2)
GREEDY_EVERY = 500  # the steps between two comparisons with greedy


def time_hop_limit(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "run.jsonl"
        _time_real_streams(data, output)
        print_header("`anchored --hops 2`", "20,000 rows", "200,000 rows", "Ratio")
        for name, shape in SHAPES.items():
            short = _seconds_on_shape(shape, 20_000, output)
            long = _seconds_on_shape(shape, 200_000, output)
            print_row(name, f"{short:.2f} s", f"{long:.2f} s", f"{long / short:.1f}")


def _time_real_streams(data: Path, output: Path) -> None:
    print_header("Stream", "Lifetime", "No limit", "2 hops", "Ratio", "Quality, mean and least")
    for dataset in (HIGGS, C2A):
        if not dataset.is_in(data):
            continue
        for lifetime in LIFETIMES:
            cells = _compare_limits([*dataset.arguments(data), "--lifetime", lifetime], output)
            print_row(dataset.name, f"`{lifetime}`", *cells)


def _compare_limits(stream_arguments: list[str], output: Path) -> list[str]:
    """Return cells for the times with no limit and with two hops, their ratio, and the quality.

    An answer's quality is its spread over greedy's, with two hops.
    """
    arguments = [*stream_arguments, "-o", output]
    unlimited = measure(*arguments, *ANCHORED).tracking_seconds
    limited = measure(*arguments, *ANCHORED, *TWO_HOPS).tracking_seconds
    our_spreads = _sampled_spreads(output)
    measure(*arguments, "--algorithm", "greedy", *TWO_HOPS, "--every", GREEDY_EVERY)
    greedy_spreads = _sampled_spreads(output)
    qualities = [ours / greedy for ours, greedy in zip(our_spreads, greedy_spreads, strict=True)]
    return [
        f"{unlimited:.1f} s",
        f"{limited:.1f} s",
        f"{limited / unlimited:.1f}",
        f"{fmean(qualities):.3f}, {min(qualities):.2f}",
    ]


def _sampled_spreads(output: Path) -> list[int]:
    with output.open() as lines:
        answers = map(json.loads, lines)
        return [answer["spread"] for answer in answers if answer["step"] % GREEDY_EVERY == 0]


def _seconds_on_shape(shape: Shape, rows: int, output: Path) -> float:
    stream = output.with_name("shape.csv")
    write_shape(stream, shape, rows)
    window = f"window:{rows // 4}"
    run = measure(stream, *ANCHORED, *TWO_HOPS, "--lifetime", window, "-o", output)
    return run.tracking_seconds
