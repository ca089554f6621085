"""Measures side by side: how well the seeds that each picks foretell who is influenced next."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.experiments.trials import in_process
from tdn_ray.model.chances import USUAL_CHANCE
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import NodeLists, amount
from tdn_ray.run.loop import answers_to
from tdn_ray.session.listed_nodes import with_lists_checked
from tdn_ray.sinks.files import write_json
from tdn_ray.sinks.paths import paths_reading
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import InputError, counted, log

MOMENTS = 10
_HALF_LIVES = 2  # in a window, unless the user gives a fade


def run_prediction(
    input_stream: InputStream,
    settings: Settings,
    window: int,
    folder: Path | None,
    limit: int | None,
) -> list[dict[str, Any]]:
    stream, lists = input_stream.repeatable(), settings.node_lists
    total = sum(map(len, with_lists_checked(RowSource(stream(), limit), lists)))
    if total < (needed := window + window // 2):
        raise InputError(
            f"--predict {window} needs {needed:,} interactions, and there are {total:,}. Give less."
        )
    starts = np.unique(np.linspace(0, total - needed, MOMENTS).round().astype(int)).tolist()
    if not settings.measure.needs_details:
        log.info(f"To try two hops with a chance and a fade too, add --chance {USUAL_CHANCE}.")
    scores: dict[str, list[float]] = {}
    with paths_reading(input_stream.files, lists).results_in(folder, ["predict.json"]):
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
    for measure in _measures(settings, len(rows)):
        ageless = replace(rows, lifetime=np.zeros(len(rows), np.int64))
        with closing(in_process(measure)) as session:
            *_, answers = filter(None, answers_to([ageless], session, every=FOREVER))
        choices[_name(measure)] = set(answers.last.seeds)
    pairs = _pairs(rows)
    audiences = Counter(source for source, _ in pairs)
    allowed = set(lists.candidates or ())
    included = set(lists.include)
    excluded = included.union(lists.exclude)
    seeds = {node for pair in pairs for node in pair if str(node) in included}
    largest = [
        node
        for node, _ in audiences.most_common()
        if str(node) not in excluded and (not allowed or str(node) in allowed)
    ]
    return choices | {f"top {settings.k} by audience": seeds.union(largest[: settings.k])}


def _measures(settings: Settings, window: int) -> list[Settings]:
    """The usual ones, and the user's own. Only a fade tells a window's rows apart by age."""
    greedy = partial(Settings, settings.k, algorithm="greedy", node_lists=settings.node_lists)
    whole = partial(greedy, lifetime="infinite", batch=window)
    measures = [whole(hops=hops) for hops in dict.fromkeys([None, settings.hops, 2, 1])]
    if settings.parsed_lifetime.fades:
        return [*measures, settings]
    if settings.measure.needs_details:
        own = settings.measure.as_options()
        measures.append(whole(**own))
        if settings.measure.is_mean:
            measures.append(greedy(lifetime=f"fade:{math.ceil(window / _HALF_LIVES)}", **own))
    return measures


def _name(settings: Settings) -> str:
    parts = [counted(settings.hops, "hop") if settings.hops else "unlimited reach"]
    parts += settings.measure.describe_kind()
    if settings.parsed_lifetime.fades:
        parts.append(str(settings.lifetime))
    return ", ".join(parts)


def _pairs(rows: Interactions) -> list[tuple[Label, Label]]:
    """Each once, in order of arrival."""
    pairs = list(zip(rows.source, rows.target, strict=True))
    if rows.undirected:
        pairs += [(target, source) for source, target in pairs]
    return list(dict.fromkeys(pairs))


def _weight(nodes: set[Label], lists: NodeLists) -> float:
    units = sum(lists.weights.get(str(node), lists.default_weight) for node in nodes)
    return amount(units, lists.decimals)
