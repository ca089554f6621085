"""Times sliding windows on real streams and plain shapes, and measures a large graph's memory."""

import random
import tempfile
from pathlib import Path

from harness import MEGABYTE, measure, print_header, print_row, warm_up
from inputs import C2Q, HIGGS, SHAPES, Pair, random_pair, write_shape

TRIES = 3  # of the short runs, which are the noisiest
SHORT_ROWS = 20_000
LONG_ROWS = 200_000
LARGE_GRAPH_EDGES = 4_000_000
LARGE_GRAPH_NODES = 2_000_000


def time_windows(data: Path) -> None:
    warm_up(["random"])
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "stream.csv"
        output = Path(scratch) / "answers.jsonl"
        if HIGGS.is_in(data) and C2Q.is_in(data):
            _time_window_sizes(data)
            _time_windows_beside_geometric(data)
            _time_cheapest_answers(data, output)
        _time_shapes(stream, output)
        _measure_memory(stream)


def _best_rate(*arguments: object, tries: int = TRIES) -> float:
    """Return the interactions a second, after start-up, in the fastest try."""
    runs = [measure(*arguments) for _ in range(tries)]
    return max(run.stats["interactions"] / run.tracking_seconds for run in runs)


def _time_window_sizes(data: Path) -> None:
    print_header("`hist`, first 100,000 of Higgs, one answer", "Interactions a second")
    higgs = HIGGS.arguments(data)
    for window in (1000, 10_000, 50_000):
        rate = _best_rate(*higgs, "--limit", 100_000, "--lifetime", f"window:{window}")
        print_row(f"`window:{window}`", f"{rate:,.0f}")


def _time_windows_beside_geometric(data: Path) -> None:
    print_header("`hist --every 1000`", "`window:10000`", "`geometric:0.0001`", "Ratio")
    for name, dataset in (("Higgs", HIGGS), ("c2q", C2Q)):
        arguments = [*dataset.arguments(data), "--every", 1000]
        windowed = _best_rate(*arguments, "--lifetime", "window:10000", tries=1)
        geometric = _best_rate(*arguments, "--lifetime", "geometric:0.0001", tries=1)
        print_row(name, f"{windowed:,.0f}", f"{geometric:,.0f}", f"{geometric / windowed:.1f}")


def _time_cheapest_answers(data: Path, output: Path) -> None:
    print_header("Higgs, k = 1, every step", "Answers a second")
    higgs = HIGGS.arguments(data)
    for algorithm in ("random", "anchored"):
        rate = _best_rate(*higgs, "-k", 1, "--algorithm", algorithm, "--output", output)
        print_row(f"`{algorithm}`", f"{rate:,.0f}")


def _time_shapes(stream: Path, output: Path) -> None:
    def anchored_rate(name: str, rows: int, tries: int) -> float:
        write_shape(stream, SHAPES[name], rows)
        options = ("--algorithm", "anchored", "--lifetime", f"window:{rows // 4}")
        return _best_rate(stream, *options, "--output", output, tries=tries)

    print_header("`anchored`", "20,000 rows, a second", "200,000 rows", "Ratio of the times")
    for name in SHAPES:
        long_tries = 1 if name == "citations" else TRIES  # that shape is by far the slowest
        short_rate = anchored_rate(name, SHORT_ROWS, TRIES)
        long_rate = anchored_rate(name, LONG_ROWS, long_tries)
        time_ratio = (LONG_ROWS / long_rate) / (SHORT_ROWS / short_rate)
        print_row(name, f"{short_rate:,.0f}", f"{long_rate:,.0f}", f"{time_ratio:.0f}")
    write_shape(stream, SHAPES["star"], SHORT_ROWS)
    hist_rate = _best_rate(stream, "--lifetime", "window:5000", "--output", output)
    print_row("star, with `hist`", f"{hist_rate:,.0f}", "", "")


def _measure_memory(stream: Path) -> None:
    print_header("Live edges", "Nodes", "Peak MB", "Bytes an edge", "Beyond a run of 10 rows")
    empty_megabytes = _peak_megabytes(stream, rows=10)
    full_megabytes = _peak_megabytes(stream, rows=LARGE_GRAPH_EDGES * 3 // 2)
    bytes_per_edge = full_megabytes * MEGABYTE / LARGE_GRAPH_EDGES
    added_bytes_per_edge = (full_megabytes - empty_megabytes) * MEGABYTE / LARGE_GRAPH_EDGES
    print_row(
        f"{LARGE_GRAPH_EDGES:,}",
        f"{LARGE_GRAPH_NODES:,}",
        f"{full_megabytes:,.0f}",
        f"{bytes_per_edge:.0f}",
        f"{added_bytes_per_edge:.0f}",
    )


def _peak_megabytes(stream: Path, rows: int) -> float:
    """Return the peak memory of a run on this many rows of the large graph."""
    write_shape(stream, _large_graph, rows)
    window = f"window:{LARGE_GRAPH_EDGES}"
    return measure(stream, "--algorithm", "anchored", "--lifetime", window).megabytes


def _large_graph(row: int, length: int, rng: random.Random) -> Pair:
    return random_pair(LARGE_GRAPH_NODES, rng)
