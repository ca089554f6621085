"""A run file read back: its figures over time, and when each node was a seed."""

import csv
import json
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.inputs.bytes.archives import ByteSource
from tdn_ray.inputs.meaning.times import epoch_tick
from tdn_ray.model.arrays import Array
from tdn_ray.model.notices import InputError
from tdn_ray.outputs.records import FIELDS


class History(NamedTuple):
    """One entry for each record. A record holds until the next."""

    steps: Array
    times: Array  # milliseconds since 1970 if `has_dates`; the steps if the run has no times
    has_dates: bool
    spreads: Array
    upper_bounds: Array  # NaN where there is none
    live_nodes: Array
    changes: Array  # the records at which the seeds change
    seeds: list[tuple[str, ...]]  # from each of those on

    def terms(self) -> dict[str, Array]:
        """Each node's terms as a seed, as rows of (first record, record after the last)."""
        ends: defaultdict[str, list[int]] = defaultdict(list)
        before: set[str] = set()
        final = len(self.steps)
        for record, seeds in zip([*self.changes.tolist(), final], [*self.seeds, ()], strict=True):
            for label in before.symmetric_difference(seeds):
                ends[label].append(record)
            before = set(seeds)
        return {label: np.array(ends[label]).reshape(-1, 2) for label in sorted(ends)}


def read_history(path: Path) -> History:
    figures, changes, has_dates = array("d"), [], False
    seeds: list[tuple[str, ...]] = []
    labels: dict[str, str] = {}  # so that each is held once
    latest, latest_step = None, 0
    with ExitStack() as exits:
        source = ByteSource(path, str(path), exits, follow=False)
        exits.enter_context(source.reading())
        for count, (line, record) in enumerate(_records(source.file, path)):
            try:
                step, time, bound = record["step"], record["time"], record["upper_bound"]
                if has_dates := isinstance(time, str):
                    time = datetime.fromisoformat(time).timestamp() * 1000
                time, bound = step if time is None else time, np.nan if bound is None else bound
                figures.extend((step, time, record["spread"], bound, record["live_nodes"]))
                if record["seeds"] != latest:
                    latest = record["seeds"]
                    changes.append(count)
                    seeds.append(tuple(labels.setdefault(each, str(each)) for each in latest))
            except (KeyError, TypeError, ValueError):
                raise _not_a_run(path, line) from None
            if step <= latest_step:
                raise InputError(f"{path}, line {line}: the steps start again. Give one run.")
            latest_step = step
    if not changes:
        raise InputError(f"{path} has no answers to report. Give a run over some interactions.")
    steps, times, spreads, bounds, nodes = np.frombuffer(figures).reshape(-1, 5).T
    if not has_dates and (tick := epoch_tick(times[0])) and tick == epoch_tick(times[-1]):
        times, has_dates = times * float(tick * 1000), True
    return History(steps, times, has_dates, spreads, bounds, nodes, np.array(changes), seeds)


def _records(file: Iterable[bytes], path: Path) -> Iterator[tuple[int, Any]]:
    lines, line = (each.decode("utf-8-sig", "replace") for each in file), 0
    first = next(lines, "")
    try:
        if first.startswith(",".join(FIELDS)):
            csv.field_size_limit(2**31 - 1)
            for line, row in enumerate(csv.reader(lines), 2):
                yield line, dict(zip(FIELDS, map(_cell, row), strict=False))
        else:
            for line, text in enumerate(chain([first], lines), 1):
                if text.strip():
                    yield line, json.loads(text)
    except (ValueError, csv.Error):
        raise _not_a_run(path, line) from None


def _cell(text: str) -> Any:
    return text if text.endswith("Z") else json.loads(text or "null")


def _not_a_run(path: Path, line: int) -> InputError:
    return InputError(
        f"{path}, line {line}: this is not a whole answer. Give a file that tdn-ray track wrote as "
        "jsonl or csv, without --per-seed."
    )
