"""Measures `--by`: very many uneven groups in one process, and a few large ones on workers."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from harness import (
    DISCARD_ANSWERS,
    ROUNDS,
    Measurement,
    generate,
    measure,
    print_header,
    print_row,
    warm_up,
)
from inputs import HIGGS
from pyarrow import csv
from workers import SHARE_COLUMNS, print_share

from tdn_ray.model.interactions import Interactions

GREEDY = ("--algorithm", "greedy", "--hops", "2", "-k", "3")
BY_TAG = ("--by", "tag")
UNEVEN_GROUPS = 50_000

EVEN_GROUPS = 8
LIVE_ROWS = 4_000_000
STEP_ROWS = 100_000
EVEN_WINDOW = f"window:{LIVE_ROWS // STEP_ROWS}"
EVEN_OPTIONS = (*GREEDY, *BY_TAG, "--batch", str(STEP_ROWS), "--lifetime", EVEN_WINDOW)


class Round(NamedTuple):
    """The same run without `--by` and with it."""

    whole: Measurement
    grouped: Measurement

    @property
    def ratio(self) -> float:
        return self.grouped.seconds / self.whole.seconds


class Peaks(NamedTuple):
    """The peak megabytes of a run in one process, and of the parts of that run on four workers."""

    one_process: float
    largest_actor: float
    driver: float


def time_groups(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        stream = Path(scratch) / "in.csv"
        warm_up(["greedy"], "--lifetime", "fade:9")
        if HIGGS.is_in(data):
            write_uneven_groups(stream, HIGGS.read(data))
            _time_uneven_groups(stream)
        _print_memory_growth(stream)
        print_header("After start-up", *SHARE_COLUMNS)
        _write_even_groups(stream, LIVE_ROWS)
        print_share(f"{EVEN_GROUPS} even groups", stream, EVEN_OPTIONS)


def write_uneven_groups(stream: Path, rows: Interactions) -> None:
    """Write the rows with a tag for each. Every tag gets one row, and the rest go by Zipf's law."""
    rng = np.random.default_rng(0)
    odds = 1 / np.arange(1, UNEVEN_GROUPS + 1)
    one_of_each = np.arange(UNEVEN_GROUPS)
    drawn = rng.choice(UNEVEN_GROUPS, size=len(rows) - UNEVEN_GROUPS, p=odds / odds.sum())
    tags = rng.permutation(np.append(one_of_each, drawn))
    columns = {
        "source": rows.source.tolist(),
        "target": rows.target.tolist(),
        "time": rows.time,
        "tag": [f"tag{number}" for number in tags],
    }
    _write_csv(stream, pa.table(columns))


def _write_even_groups(stream: Path, rows: int) -> None:
    """Write generated rows, whose tags take turns."""
    generate(stream, f"-n {rows} --nodes 1000000 --tenure 0")
    tags = pa.array(np.arange(rows) % EVEN_GROUPS)
    _write_csv(stream, csv.read_csv(stream).append_column("tag", tags))


def _write_csv(path: Path, table: pa.Table) -> None:
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none", quoting_header="none"))


def _time_uneven_groups(stream: Path) -> None:
    """Print what `--by` costs under each lifetime, in the round with the middle ratio."""
    print_header(f"Higgs, {UNEVEN_GROUPS:,} tags", "No groups", "--by", "Ratio", "MB")
    for lifetime in ("window:1d", "fade:1d", "infinite"):
        timing = ("--step", "1h", "--every", "14h", "--lifetime", lifetime)
        arguments = (stream, *GREEDY, *timing, *DISCARD_ANSWERS)
        rounds = [
            Round(whole=measure(*arguments), grouped=measure(*arguments, *BY_TAG))
            for _ in range(ROUNDS)
        ]
        _, middle, _ = sorted(rounds, key=lambda each: each.ratio)
        print_row(
            f"`{lifetime}`",
            f"{middle.whole.seconds:.1f} s",
            f"{middle.grouped.seconds:.1f} s",
            f"{middle.ratio:.1f}",
            f"{middle.grouped.megabytes:.0f}",
        )


def _print_memory_growth(stream: Path) -> None:
    """Print each process's growth: its peak memory, less its peak on a few rows."""
    print_header("Growth in MB", "One process", "The largest of 4 actors", "The driver")
    baseline = _peaks_on_even_groups(stream, rows=1000)
    lengths = {"For twice as long": 2 * LIVE_ROWS, "Until the graph is full": LIVE_ROWS}
    for name, rows in lengths.items():
        peaks = _peaks_on_even_groups(stream, rows)
        one_process = peaks.one_process - baseline.one_process
        actor = peaks.largest_actor - baseline.largest_actor
        driver = peaks.driver - baseline.driver
        print_row(
            name,
            f"{one_process:,.0f}",
            f"{actor:,.0f} ({actor / one_process:.2f})",
            f"{driver:,.0f} ({driver / one_process:.2f})",
        )


def _peaks_on_even_groups(stream: Path, rows: int) -> Peaks:
    _write_even_groups(stream, rows)
    arguments = (stream, *EVEN_OPTIONS, *DISCARD_ANSWERS)
    alone = measure(*arguments, "--workers", 0, samples_usage=True)
    on_workers = measure(*arguments, "--workers", 4, samples_usage=True)
    return Peaks(
        one_process=alone.megabytes,
        largest_actor=on_workers.usage.actor_megabytes,
        driver=on_workers.megabytes,
    )
