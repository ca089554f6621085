"""`--by`: very many uneven groups in one process, and a few large ones on workers."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from harness import generate, measure, print_header, print_row, warm_up
from parallel import SHARE_COLUMNS, Runs, print_share
from pyarrow import csv
from streams import HIGGS, read_whole

TAGS, EVEN_GROUPS, LIVE, STEP = 50_000, 8, 4_000_000, 100_000
GREEDY = ("--algorithm", "greedy", "--hops", "2", "-k", "3")
NOWHERE = ("--format", "jsonl", "-o", os.devnull)


def write_tagged(higgs: Path, path: Path) -> None:
    """Every tag has a row. The other rows go by Zipf's law."""
    rows, rng = read_whole(higgs, "higgs"), np.random.default_rng(0)
    odds = 1 / np.arange(1, TAGS + 1)
    tags = np.append(np.arange(TAGS), rng.choice(TAGS, len(rows) - TAGS, p=odds / odds.sum()))
    columns = {"source": rows.source.tolist(), "target": rows.target.tolist(), "time": rows.time}
    _write(pa.table(columns | {"tag": [f"tag{x}" for x in rng.permutation(tags)]}), path)


def _write(table: pa.Table, path: Path) -> None:
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none", quoting_header="none"))


def time_many_tags(higgs: Path, path: Path) -> None:
    write_tagged(higgs, path)
    print_header(f"Higgs, {TAGS:,} tags", "No groups", "--by", "Ratio", "MB")
    for lifetime in ("window:1d", "fade:1d", "infinite"):
        options = (path, *GREEDY, "--step", "1h", "--every", "14h", "--lifetime", lifetime)
        pairs = [
            [measure(*options, *NOWHERE, *by) for by in ((), ("--by", "tag"))] for _ in range(3)
        ]
        whole, grouped = sorted(pairs, key=lambda pair: pair[1].seconds / pair[0].seconds)[1]
        times = f"{whole.seconds:.1f} s", f"{grouped.seconds:.1f} s"
        ratio = f"{grouped.seconds / whole.seconds:.1f}"
        print_row(f"`{lifetime}`", *times, ratio, f"{grouped.megabytes:.0f}")


def write_even(path: Path, count: int) -> None:
    generate(path, f"-n {count} --nodes 1000000 --tenure 0")
    table = csv.read_csv(path)
    _write(table.append_column("tag", pa.array(np.arange(count) % EVEN_GROUPS)), path)


def print_growth(path: Path, options: list[str]) -> None:
    """Growth is a process's peak, less its peak on a few rows. The last input stays."""
    print_header("Growth in MB", "One process", "The largest of 4 actors", "The driver")
    cases = {"": 1000, "For twice as long": 2 * LIVE, "Until the graph is full": LIVE}
    peaks = {}
    for name, count in cases.items():
        write_even(path, count)
        alone, on_ray = (
            measure(path, *options, *NOWHERE, "--workers", x, counts_cpu=True) for x in (0, 4)
        )
        peaks[name] = np.array([alone.megabytes, on_ray.actor_megabytes, on_ray.megabytes])
        if name:
            whole, *parts = peaks[name] - peaks[""]
            print_row(name, f"{whole:,.0f}", *(f"{x:,.0f} ({x / whole:.2f})" for x in parts))


def time_groups(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        runs = Runs(data, Path(scratch))
        warm_up(["greedy"], "--lifetime", "fade:9")
        if (data / HIGGS).exists():
            time_many_tags(data / HIGGS, runs.input)
        options = [
            *GREEDY,
            "--by",
            "tag",
            "--batch",
            str(STEP),
            "--lifetime",
            f"window:{LIVE // STEP}",
        ]
        print_growth(runs.input, options)
        print_header("After start-up", *SHARE_COLUMNS)
        print_share(f"{EVEN_GROUPS} even groups", runs, options)
