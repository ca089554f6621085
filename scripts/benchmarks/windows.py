"""Sliding windows, graphs of plain shapes at two sizes, and the memory of a large graph."""

import tempfile
from pathlib import Path

from harness import measure, print_header, print_row, warm_up
from shapes import SHAPES, write_shape
from streams import C2Q, HIGGS

_TRIES = 3  # of the short runs, which are the noisiest
_LIVE_EDGES, _NODES = 4_000_000, 2_000_000


def _rate(*arguments: object, tries: int = _TRIES) -> float:
    """Interactions a second, after start-up."""
    runs = (measure(*arguments).stats for _ in range(tries))
    return max(float(run["interactions"] / run["tracking_seconds"]) for run in runs)


def _time_real_streams(data: Path, answers: Path) -> None:
    higgs = (data / HIGGS, "--preset", "higgs")
    print_header("`hist`, first 100,000 of Higgs, one answer", "Interactions a second")
    for window in (1000, 10_000, 50_000):
        rate = _rate(*higgs, "--limit", 100_000, "--lifetime", f"window:{window}")
        print_row(f"`window:{window}`", f"{rate:,.0f}")
    print_header("`hist --every 1000`", "`window:10000`", "`geometric:0.0001`", "Ratio")
    for name, stream in (("Higgs", higgs), ("c2q", (data / C2Q, "--preset", "stackexchange"))):
        windowed, geometric = (
            _rate(*stream, "--every", 1000, "--lifetime", lifetime, tries=1)
            for lifetime in ("window:10000", "geometric:0.0001")
        )
        print_row(name, f"{windowed:,.0f}", f"{geometric:,.0f}", f"{geometric / windowed:.1f}")
    print_header("Higgs, k = 1, every step", "Answers a second")
    for algorithm in ("random", "anchored"):
        rate = _rate(*higgs, "-k", 1, "--algorithm", algorithm, "--output", answers)
        print_row(f"`{algorithm}`", f"{rate:,.0f}")


def _time_shapes(stream: Path, answers: Path) -> None:
    print_header("`anchored`", "20,000 rows, a second", "200,000 rows", "Ratio of the times")
    for name, draw in SHAPES.items():
        rates = []
        for rows, tries in ((20_000, _TRIES), (200_000, 1 if name == "citations" else _TRIES)):
            write_shape(stream, draw, rows)
            options = ("--algorithm", "anchored", "--lifetime", f"window:{rows // 4}")
            rates.append(_rate(stream, *options, "--output", answers, tries=tries))
        print_row(name, *(f"{rate:,.0f}" for rate in rates), f"{10 * rates[0] / rates[1]:.0f}")
    write_shape(stream, SHAPES["star"], 20_000)
    rate = _rate(stream, "--lifetime", "window:5000", "--output", answers)
    print_row("star, with `hist`", f"{rate:,.0f}", "", "")


def _measure_memory(stream: Path) -> None:
    print_header("Live edges", "Nodes", "Peak MB", "Bytes an edge", "Beyond a run of 10 rows")
    peaks = []
    for rows in (10, _LIVE_EDGES * 3 // 2):
        write_shape(stream, lambda _, __, rng: (rng.randrange(_NODES), rng.randrange(_NODES)), rows)
        run = measure(stream, "--algorithm", "anchored", "--lifetime", f"window:{_LIVE_EDGES}")
        peaks.append(run.megabytes * 2**20 / _LIVE_EDGES)
    sizes = f"{run.megabytes:,.0f}", f"{peaks[1]:.0f}", f"{peaks[1] - peaks[0]:.0f}"
    print_row(f"{_LIVE_EDGES:,}", f"{_NODES:,}", *sizes)


def time_windows(data: Path) -> None:
    warm_up(["random"])
    with tempfile.TemporaryDirectory() as scratch:
        stream, answers = Path(scratch) / "stream.csv", Path(scratch) / "answers.jsonl"
        if (data / HIGGS).exists() and (data / C2Q).exists():
            _time_real_streams(data, answers)
        _time_shapes(stream, answers)
        _measure_memory(stream)
