"""Measures side by side: how well the seeds that each picks foretell who is influenced next."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.experiments.trials import in_process
from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import NodeLists, amount
from tdn_ray.run.loop import take_step
from tdn_ray.session.listed_nodes import with_lists_checked
from tdn_ray.sinks.files import results_in, write_json
from tdn_ray.sources.reading.reader import Reader
from tdn_ray.sources.source import RowSource
from tdn_ray.system.notices import InputError, counted, log

MOMENTS = 10


def run_prediction(
    reader: Reader, settings: Settings, window: int, folder: Path | None, limit: int | None
) -> list[dict[str, Any]]:
    stream, lists = reader.repeatable(), settings.node_lists
    total = sum(map(len, with_lists_checked(RowSource(stream(), limit), lists)))
    if total < (needed := window + window // 2):
        raise InputError(
            f"--predict {window} needs {needed:,} interactions, and there are {total:,}. Give less."
        )
    starts = np.unique(np.linspace(0, total - needed, MOMENTS).round().astype(int)).tolist()
    scores: dict[str, list[float]] = {}
    with results_in(folder):
        for rows in _row_ranges(RowSource(stream(), limit), starts, needed):
            later = _pairs(rows[window:])
            for name, seeds in _choices(rows[:window], settings).items():
                influenced = {target for source, target in later if source in seeds}
                scores.setdefault(name, []).append(_weight(influenced, lists))
        table = [
            {"seeds": name, "mean": sum(each) / len(each), "least": min(each), "most": max(each)}
            for name, each in scores.items()
        ]
        if folder:
            about = {"k": settings.k, "window": window, "moments": len(starts)} | lists.summary()
            write_json(folder / "predict.json", about | {"results": table})
            log.info(f"Wrote predict.json in {folder}.")
    return table


def _row_ranges(
    batches: Iterable[Interactions], starts: list[int], length: int
) -> Iterator[Interactions]:
    """The `length` rows from each start. Only those that are still wanted are held."""
    held, first, waiting = concatenate([]), 0, list(starts)
    for rows in batches:
        held = concatenate([held, rows])
        while waiting and waiting[0] + length <= first + len(held):
            start = waiting.pop(0) - first
            yield held[start : start + length]
        if not waiting:
            return
        dropped = min(waiting[0] - first, len(held))
        held, first = held[dropped:], first + dropped


def _choices(rows: Interactions, settings: Settings) -> dict[str, set[Label]]:
    choices, lists = {}, settings.node_lists
    for hops in dict.fromkeys([None, settings.hops, 2, 1]):
        greedy = Settings(
            settings.k, algorithm="greedy", lifetime="infinite", hops=hops, node_lists=lists
        )
        with closing(in_process(greedy)) as session:
            take_step(replace(rows, lifetime=np.zeros(len(rows), np.int64)), session)
            seeds = set(session.answer().last.seeds)
        choices[counted(hops, "hop") if hops else "unlimited reach"] = seeds
    audiences = Counter(source for source, _ in _pairs(rows))
    allowed, excluded = lists.candidates and set(lists.candidates), set(lists.exclude)
    largest = [
        node
        for node, _ in audiences.most_common()
        if str(node) not in excluded and (not allowed or str(node) in allowed)
    ]
    return choices | {f"top {settings.k} by audience": set(largest[: settings.k])}


def _pairs(rows: Interactions) -> list[tuple[Label, Label]]:
    """Each once, in order of arrival."""
    pairs = list(zip(rows.source, rows.target, strict=True))
    if rows.undirected:
        pairs += [(target, source) for source, target in pairs]
    return list(dict.fromkeys(pairs))


def _weight(nodes: set[Label], lists: NodeLists) -> float:
    units = sum(lists.weights.get(str(node), lists.default_weight) for node in nodes)
    return amount(units, lists.decimals)
