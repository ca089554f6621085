"""Measures greedy under a fade on a graph of millions of interactions, whole and in parts.

The stream is a *feed* of 1,000 minutes, with ten interactions to a node. A few accounts have most
of the audience. Nearly every row is still live at the end. A process's *growth* is its peak memory,
less its peak in the same run on a few rows.
"""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import fmean
from typing import cast

import numpy as np
import pyarrow as pa
from groups import BY_TAG, write_uneven_groups
from harness import (
    DISCARD_ANSWERS,
    ROUNDS,
    Measurement,
    measure,
    middle_and_range,
    print_header,
    print_row,
    warm_up,
)
from inputs import C2A, HIGGS
from pyarrow import csv, parquet
from streams import run_both_checkouts
from workers import run_alone_and_on_workers, run_at_once

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.background import EngineOnRay
from tdn_ray.run.loop import Loop
from tdn_ray.session.schedule import Schedule
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Sink
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.stream import InputStream

MILLION = 1_000_000
FADE = ("--chance", "0.1", "--step", "1m", "--lifetime", "fade:100")
TEN_ANSWERS = (*FADE, "--every", "100")
ONE_ANSWER = (*FADE, "--every", "last")
PARTITIONED = ("--placement", "partitioned")

_FIRST_SECOND = 1_700_000_040  # a whole minute
_FEED_SECONDS = 60_000
_ROWS_A_NODE = 10
# A node's rank is a uniform draw to this power, so a higher power favours the first ranks more.
_SOURCE_SKEW = 4
_TARGET_SKEW = 1.5
_FEW_ROWS = 2000


def time_large_graph(data: Path) -> None:
    """Print all the tables. A feed is taken from `data` if it is there, as feed-30m.parquet."""
    warm_up(["greedy"], "--lifetime", "fade:9", "--workers", "2", *PARTITIONED)
    with _feed(data, millions=30) as feed:
        _print_two_workers(feed)
        _print_growth(feed)
        _print_processor_times(feed)
    with _feed(data, millions=10) as feed:
        _print_checkpoints(feed)
    with _feed(data, millions=100) as feed:
        run = measure(feed, *TEN_ANSWERS, *DISCARD_ANSWERS)
    print_header("One process, ten answers", "Live interactions", "Seconds", "Peak MB")
    live = f"{run.stats['live_interactions']:,}"
    print_row("100 million rows", live, f"{run.seconds:.0f}", f"{run.megabytes:,.0f}")


def time_means_beside(other: Path, data: Path) -> None:
    """Print the processor time that this checkout and the `other` take under a chance."""
    print_header("Run", "This checkout", "The other", "Ratio on two cores")
    with _feed(data, millions=10) as feed:
        _print_beside(other, "10 million rows, one answer", [feed, *ONE_ANSWER])
    small = ("--chance", 0.1, "--lifetime", "window:1000", "--every", 4)
    medium = ("--chance", 0.1, "--lifetime", "window:20000", "--every", 100)
    for dataset in (HIGGS, C2A):
        if dataset.is_in(data):
            arguments = dataset.arguments(data)
            _print_beside(other, f"{dataset.name}, 1,000 live", [*arguments, *small])
            _print_beside(other, f"{dataset.name}, 20,000 live", [*arguments, *medium])
    if HIGGS.is_in(data):
        with tempfile.TemporaryDirectory() as scratch:
            stream = Path(scratch) / "in.csv"
            write_uneven_groups(stream, HIGGS.read(data))
            daily = ("-k", 3, "--chance", 0.1, "--step", "12h", "--lifetime", "fade:1d")
            _print_beside(other, "Higgs with 50,000 tags", [stream, *BY_TAG, *daily])


def _print_beside(other: Path, name: str, arguments: Sequence[object]) -> None:
    run_both_checkouts(other, [*arguments, "--limit", _FEW_ROWS])  # to compile
    ours, theirs = run_both_checkouts(other, arguments)
    ratios = [f"{one / two:.2f}" for one, two in zip(ours, theirs, strict=True)]
    print_row(name, f"{fmean(ours):.1f} s", f"{fmean(theirs):.1f} s", ", ".join(ratios))


@contextmanager
def _feed(data: Path, millions: int) -> Iterator[Path]:
    """Give the path of a feed, in a temporary folder that other files may go in."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / f"feed-{millions}m.parquet"
        if (data / path.name).exists():
            path.symlink_to((data / path.name).resolve())
        else:
            _write_feed(path, millions)
        yield path


def _write_feed(path: Path, millions: int) -> None:
    row_count = millions * MILLION
    rng = np.random.default_rng(0)
    node_of_rank = rng.permutation(row_count // _ROWS_A_NODE)

    def draw_nodes(skew: float) -> pa.Array:
        ranks = len(node_of_rank) * rng.random(MILLION) ** skew
        return pa.array(node_of_rank[ranks.astype(np.int64)])

    names = ["source", "target", "time"]
    with parquet.ParquetWriter(path, pa.schema(dict.fromkeys(names, pa.int64()))) as writer:
        for million in range(millions):
            row_numbers = million * MILLION + np.arange(MILLION)
            times = _FIRST_SECOND + row_numbers * _FEED_SECONDS // row_count
            columns = [draw_nodes(_SOURCE_SKEW), draw_nodes(_TARGET_SKEW), times]
            writer.write_table(pa.table(columns, names))


def _print_two_workers(feed: Path) -> None:
    """Print the gain of two workers under the default placement, with the middle round's times."""
    rounds = [run_alone_and_on_workers(feed, TEN_ANSWERS, workers=2) for _ in range(ROUNDS)]
    print_header("30 million rows, ten answers", "In process", "2 workers", "Gain", "Range")
    after_start_up = [(alone.tracking_seconds, on_ray.tracking_seconds) for alone, on_ray in rounds]
    whole = [(alone.seconds, on_ray.seconds) for alone, on_ray in rounds]
    for name, times in (("After start-up", after_start_up), ("Whole process", whole)):
        _, middle, _ = sorted(times, key=lambda pair: pair[0] / pair[1])
        gains = middle_and_range(alone / on_ray for alone, on_ray in times)
        print_row(name, *(f"{seconds:.1f} s" for seconds in middle), *gains)

    # What the second core is worth on this machine, for work that waits on memory.
    alone_seconds = fmean(alone.tracking_seconds for alone, _ in rounds)
    two_at_once = fmean(run.tracking_seconds for run in run_at_once(2, feed, TEN_ANSWERS))
    print_row("Two separate runs at once", "", "", f"{2 * alone_seconds / two_at_once:.2f}", "")


def _full_and_short(feed: Path, *options: object) -> tuple[Measurement, Measurement]:
    """Return a run on the feed, and the same run on a file with only its first few rows."""
    short_feed = feed.with_name("short.parquet")
    first_rows = next(parquet.ParquetFile(feed).iter_batches(_FEW_ROWS))
    parquet.write_table(pa.table(first_rows), short_feed)
    full = measure(feed, *options, *DISCARD_ANSWERS, samples_usage=True)
    short = measure(short_feed, *options, *DISCARD_ANSWERS, samples_usage=True)
    return full, short


def _print_growth(feed: Path) -> None:
    full, short = _full_and_short(feed, *TEN_ANSWERS)
    one_process = full.megabytes - short.megabytes
    full, short = _full_and_short(feed, *TEN_ANSWERS, *PARTITIONED, "--workers", 4)
    growths = (
        full.usage.actor_megabytes - short.usage.actor_megabytes,
        full.usage.coordinator_megabytes - short.usage.coordinator_megabytes,
        full.megabytes - short.megabytes,
        full.usage.shared_megabytes - short.usage.shared_megabytes,
    )
    print_header(
        "Growth in MB",
        "One process",
        "Largest of 4 actors",
        "Coordinator",
        "Driver",
        "Object store",
    )
    cells = [f"{growth:,.0f} ({growth / one_process:.2f})" for growth in growths]
    print_row("30 million rows", f"{one_process:,.0f}", *cells)


def _print_processor_times(feed: Path) -> None:
    """Print the processor time that it takes to load the feed and answer once, after start-up.

    An answer's time is that of the busiest actor in each round. It would be the answer's time by
    the clock if every actor had a core, and calls took no time.
    """
    print_header("Workers", "Driver", "An actor's intake", "The answer", "Rounds", "Actor's MB")
    settings = Settings(chance=0.1, step="1m", lifetime="fade:100")
    for workers in (4, 8, 16):
        execution = Execution(workers=workers, placement="partitioned")
        source = InputStream(feed, ReadOptions()).source(settings, None)
        source.open()
        with closing(Session(settings, execution)) as session:
            engine = cast(EngineOnRay, session.engine)
            session.begin(Schedule())  # with no answers
            Loop(source, session, Sink()).run()
            intake = engine.workload.barrier_cpu
            barriers_before = engine.workload.barriers
            session.answer()
            answer = engine.workload.barrier_cpu - intake
            rounds = engine.workload.barriers - barriers_before

        runs = _full_and_short(feed, *ONE_ANSWER, *PARTITIONED, "--workers", workers)
        full, short = (run.usage for run in runs)
        driver = full.driver_cpu_seconds - short.driver_cpu_seconds
        growth = full.actor_megabytes - short.actor_megabytes
        seconds = [f"{each:.2f} s" for each in (driver, intake, answer)]
        print_row(workers, *seconds, rounds, f"{growth:,.0f}")


def _print_checkpoints(feed: Path) -> None:
    """Print the time of a run's only checkpoint, and of the next after a resume with 1% more."""
    table = parquet.read_table(feed)
    first_count = len(table) * 100 // 101
    stream = feed.with_name("growing.csv")
    saving = ("--checkpoint", feed.with_name("saved"), "--checkpoint-every", 10**6)
    arguments = (stream, *ONE_ANSWER, *saving, "--output", feed.with_name("out.jsonl"))

    csv.write_csv(table[:first_count], stream)
    first = measure(*arguments).stats["checkpoint_seconds"]
    with stream.open("ab") as file:
        csv.write_csv(table[first_count:], file, csv.WriteOptions(include_header=False))
    second = measure(*arguments).stats["checkpoint_seconds"]
    print_header("Checkpoints", "The first", "After 1% more rows", "Ratio")
    print_row("10 million rows", f"{first:.3f} s", f"{second:.3f} s", f"{second / first:.2f}")
