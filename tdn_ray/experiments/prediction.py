"""`compare --predict`: how well the seeds that each measure picks foretell who is influenced next.

At each of several *moments* in the stream, seeds are chosen on a window of rows. Their score is the
weight of the nodes that they influence directly in the next half window. A *measure* is a way of
counting what seeds reach, such as within two hops. A node's *audience* is its distinct targets.
"""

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
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, concatenate
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import NodeLists, from_units
from tdn_ray.run.loop import answers_to
from tdn_ray.session.listed_nodes import with_lists_checked
from tdn_ray.sinks.files.paths import paths_reading
from tdn_ray.sinks.files.writing import write_json
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import InputError, counted, log

_MOMENTS = 10
_HALF_LIVES_A_WINDOW = 2  # unless the user gives a fade


def run_prediction(
    stream: InputStream,
    settings: Settings,
    window: int,
    folder: Path | None,
    limit: int | None,
) -> list[dict[str, Any]]:
    """Return a row of scores for each way of choosing seeds. Write them to any `folder`.

    `window` is the number of interactions on which seeds are chosen. Only the stream's first
    `limit` interactions are used.
    """
    batches = stream.repeatable()
    lists = settings.node_lists
    total = sum(len(rows) for rows in with_lists_checked(RowSource(batches(), limit), lists))
    needed = window + window // 2  # by each moment: rows to choose seeds, and rows to score them
    if total < needed:
        raise InputError(
            f"--predict {window} needs {needed:,} interactions, and there are {total:,}. Give less."
        )
    evenly_spaced = np.linspace(0, total - needed, _MOMENTS).round().astype(int)
    starts = np.unique(evenly_spaced).tolist()
    if not settings.measure.needs_details:  # it has neither a chance nor paths in time order
        log.info(f"To try two hops with a chance and a fade too, add --chance {USUAL_CHANCE}.")

    with paths_reading(stream.files, lists).results_in(folder, ["predict.json"]):
        moments = _row_ranges(RowSource(batches(), limit), starts, needed)
        table = [
            {"seeds": name, "mean": sum(each) / len(each), "least": min(each), "most": max(each)}
            for name, each in _scores(moments, window, settings).items()
        ]
        if folder:
            about = {"k": settings.k, "window": window, "moments": len(starts)} | lists.summary()
            write_json(folder / "predict.json", about | {"results": table})
            log.info(f"Wrote predict.json in {folder}.")
    return table


def _scores(
    moments: Iterable[Interactions], window: int, settings: Settings
) -> dict[str, list[float]]:
    """Return the score at each moment, for each way of choosing seeds."""
    scores: dict[str, list[float]] = {}
    for rows in moments:
        later_pairs = _distinct_pairs(rows[window:])
        for name, seeds in _seeds_by_method(rows[:window], settings).items():
            influenced = {target for source, target in later_pairs if source in seeds}
            scores.setdefault(name, []).append(_total_weight(influenced, settings.node_lists))
    return scores


def _row_ranges(
    batches: Iterable[Interactions], starts: list[int], length: int
) -> Iterator[Interactions]:
    """Give the `length` rows from each start. Only the rows that are still wanted are held."""
    starts_left = list(starts)
    held = NO_INTERACTIONS
    first_held = 0  # the number in the stream of the first row that is held
    for rows in batches:
        held = concatenate([held, rows])
        # Give each range whose last row has come.
        while starts_left and starts_left[0] + length <= first_held + len(held):
            start_in_held = starts_left.pop(0) - first_held
            yield held[start_in_held : start_in_held + length]
        if not starts_left:
            return
        # Drop the rows before the next start.
        dropped_count = min(starts_left[0] - first_held, len(held))
        held = held[dropped_count:]
        first_held += dropped_count


def _seeds_by_method(rows: Interactions, settings: Settings) -> dict[str, set[Label]]:
    """Return the seeds that each measure picks on these rows, and those that counting picks."""
    # A lifetime of 0 leaves each row's lifetime to the measure's settings.
    without_lifetimes = replace(rows, lifetime=np.zeros(len(rows), np.int64))
    seeds = {}
    for measure in _measures(settings, window=len(rows)):
        seeds[_measure_name(measure)] = _final_seeds(without_lifetimes, measure)
    seeds[f"top {settings.k} by audience"] = _largest_audiences(rows, settings)
    return seeds


def _final_seeds(rows: Interactions, settings: Settings) -> set[Label]:
    """Track these rows, and return the seeds at their end."""
    with closing(in_process(settings)) as session:
        # The last step is always answered, and `FOREVER` asks for no others.
        answer_batches = [
            answers for answers in answers_to([rows], session, every=FOREVER) if answers
        ]
    return set(answer_batches[-1].last.seeds)


def _largest_audiences(rows: Interactions, settings: Settings) -> set[Label]:
    """Return the k candidates with the most distinct targets, and any included nodes as well.

    The node lists say which nodes may be seeds (candidates), must be (included) and must not be.
    """
    lists = settings.node_lists
    candidates = set(lists.candidates or ())
    included = set(lists.include)
    passed_over = included.union(lists.exclude)
    pairs = _distinct_pairs(rows)
    audiences = Counter(source for source, _ in pairs)
    largest = [
        node
        for node, _ in audiences.most_common()
        if str(node) not in passed_over and (not candidates or str(node) in candidates)
    ]
    live_included = {node for pair in pairs for node in pair if str(node) in included}
    return live_included.union(largest[: settings.k])


def _measures(settings: Settings, window: int) -> list[Settings]:
    """Return settings for the usual measures and for the user's own.

    A *fade* makes a row's chance fall with its age, so it needs the window's rows in several steps.
    Every other measure ignores age, and takes the whole window as one step.
    """
    greedy = partial(Settings, settings.k, algorithm="greedy", node_lists=settings.node_lists)
    in_one_step = partial(greedy, lifetime="infinite", batch=window)
    hop_limits = dict.fromkeys([None, settings.hops, 2, 1])  # each once. None is for no limit.
    measures = [in_one_step(hops=hops) for hops in hop_limits]
    # Add the user's own measure. One with only a limit on hops is among those above already.
    if settings.parsed_lifetime.fades:
        measures.append(settings)
    elif settings.measure.needs_details:  # it has a chance, or paths in time order
        own = settings.measure.as_options()
        measures.append(in_one_step(**own))
        if settings.measure.is_mean:  # it has a chance, which can be made to fade
            half_life = math.ceil(window / _HALF_LIVES_A_WINDOW)
            measures.append(greedy(lifetime=f"fade:{half_life}", **own))
    return measures


def _measure_name(settings: Settings) -> str:
    parts = [counted(settings.hops, "hop") if settings.hops else "unlimited reach"]
    parts += settings.measure.describe_kind()
    if settings.parsed_lifetime.fades:
        parts.append(str(settings.lifetime))
    return ", ".join(parts)


def _distinct_pairs(rows: Interactions) -> list[tuple[Label, Label]]:
    """Return each (source, target) pair once, in order of arrival."""
    pairs = list(zip(rows.source, rows.target, strict=True))
    if rows.undirected:
        pairs += [(target, source) for source, target in pairs]
    return list(dict.fromkeys(pairs))


def _total_weight(nodes: set[Label], lists: NodeLists) -> float:
    """Add up the nodes' weights, which the lists hold in whole units of their last decimal."""
    units = sum(lists.weights.get(str(node), lists.default_weight) for node in nodes)
    return from_units(units, lists.decimals)
