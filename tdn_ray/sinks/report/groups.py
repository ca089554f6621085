"""Which of a run's groups its page shows: the largest, by the most that each ever had."""

import heapq
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple, Self

from tdn_ray.model.answers import Answer, GroupAnswer
from tdn_ray.sinks.report.completeness import Completeness
from tdn_ray.sinks.report.series import Series, SeriesBuilder
from tdn_ray.system.notices import InputError

GROUPS_SHOWN = 12


class RunSeries(NamedTuple):
    by_group: dict[str | None, Series]  # the largest first. A run with no groups has just None.
    group_count: int = 0  # in the run
    completeness: Completeness = Completeness.WHOLE

    @classmethod
    def of(cls, builders: Mapping[Any, SeriesBuilder], group_count: int = 0) -> Self:
        return cls({name: each.finish() for name, each in builders.items()}, group_count)


def series_of(answers: Iterable[Answer]) -> RunSeries:
    """From those that a program gives."""
    answers, sizes = iter(answers), GroupSizes()
    if (first := next(answers, None)) is None:
        raise InputError("There are no answers to report. Give a run over some interactions.")
    answers = chain([first], answers)
    if isinstance(first, GroupAnswer):
        answers = list(answers)
        grouped = [each for each in answers if isinstance(each, GroupAnswer)]
        sizes.note((each.group for each in grouped), (each.live_edges for each in grouped))
    names: list[str | None] = [*sizes.largest()] or [None]
    builders = {name: SeriesBuilder() for name in names}
    for each in answers:
        series = builders.get(getattr(each, "group", None))
        is_early = (
            series and isinstance(each, Answer) and series.records and each.step <= series.last_step
        )
        if is_early or type(each) is not type(first) or not isinstance(each, Answer):
            raise InputError("Give the answers of one run, in order, as Tracker.run yields them.")
        if series:
            series.add(
                each.step, each.time, each.seeds, each.spread, each.upper_bound, each.live_nodes
            )
    return RunSeries.of(builders, sizes.count)


class GroupSizes:
    def __init__(self) -> None:
        self._peaks: dict[str, float] = {}

    @property
    def count(self) -> int:
        return len(self._peaks)

    def note(self, names: Iterable[Any], sizes: Iterable[float]) -> None:
        for name, size in zip(names, sizes, strict=True):
            if size > self._peaks.get(name, -1):
                self._peaks[name] = size

    def largest(self) -> list[str]:
        return heapq.nsmallest(GROUPS_SHOWN, self._peaks, lambda name: (-self._peaks[name], name))
