"""The series that a page shows: a whole run's, or one for each of its largest groups.

A "series" has the figures and the seeds of answers over time. A group's "size" is its number of
live edges, or its spread where a file of records does not count edges.
"""

import heapq
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple, Self

from tdn_ray.model.answers import Answer, GroupAnswer
from tdn_ray.sinks.report.completeness import Completeness
from tdn_ray.sinks.report.series import Series, SeriesBuilder
from tdn_ray.system.notices import InputError

MOST_GROUPS_COUNTED = 1_000_000
_GROUPS_SHOWN = 12


class RunSeries(NamedTuple):
    """All that a page shows of a run, but for its drawings."""

    by_group: dict[str | None, Series]  # the largest first. A run with no groups has just None.
    group_count: int = 0  # in the whole run, with those that are not shown
    completeness: Completeness = Completeness.WHOLE

    @classmethod
    def of(cls, builders: Mapping[str | None, SeriesBuilder], group_count: int = 0) -> Self:
        """Finish the builders, which are given by group."""
        return cls({group: builder.finish() for group, builder in builders.items()}, group_count)


class GroupSizes:
    """Keeps the largest size that each group ever had.

    Once it knows very many groups, it forgets those that are too small to be shown. No size falls,
    so that never changes which are the largest.
    """

    def __init__(self) -> None:
        self._peaks: dict[str, float] = {}
        self._has_forgotten = False

    @property
    def count(self) -> int:
        """How many groups there have been, or `MOST_GROUPS_COUNTED` if that many or more."""
        return MOST_GROUPS_COUNTED if self._has_forgotten else len(self._peaks)

    def note(self, names: Iterable[Any], sizes: Iterable[float]) -> None:
        for name, size in zip(names, sizes, strict=True):
            if size > self._peaks.get(name, -1):  # a new group is kept even with a size of 0
                self._peaks[name] = size
        if len(self._peaks) >= MOST_GROUPS_COUNTED:
            self._peaks = {name: self._peaks[name] for name in self.largest()}
            self._has_forgotten = True

    def largest(self) -> list[str]:
        """Return the groups that a page shows, from the largest. Ties go by name."""
        peaks = self._peaks
        return heapq.nsmallest(_GROUPS_SHOWN, peaks, key=lambda name: (-peaks[name], name))

    def new_builders(self, is_bounded: bool = False) -> dict[str | None, SeriesBuilder]:
        """Return a builder for each of the largest groups, or one for None if there are none."""
        if not self._peaks:
            return {None: SeriesBuilder(is_bounded)}
        return {name: SeriesBuilder(is_bounded) for name in self.largest()}


def series_of(answers: Iterable[Answer]) -> RunSeries:
    """Return the series of the answers that a program gives."""
    rest = iter(answers)
    first = next(rest, None)
    if first is None:
        raise InputError("There are no answers to report. Give a run over some interactions.")
    if not isinstance(first, Answer):
        raise _not_one_run()

    all_answers: Iterable[Answer] = chain([first], rest)
    sizes = GroupSizes()
    if isinstance(first, GroupAnswer):  # a first pass must find the largest groups
        all_answers = list(all_answers)
        grouped = [each for each in all_answers if isinstance(each, GroupAnswer)]
        sizes.note((each.group for each in grouped), (each.live_edges for each in grouped))

    builders = sizes.new_builders()
    for answer in all_answers:
        if type(answer) is not type(first):
            raise _not_one_run()
        builder = builders.get(getattr(answer, "group", None))
        if builder is None:  # its group is not among the largest, which alone are shown
            continue
        if builder.record_count and answer.step <= builder.last_step:
            raise _not_one_run()
        builder.add(
            answer.step,
            answer.time,
            answer.seeds,
            answer.spread,
            answer.upper_bound,
            answer.live_nodes,
        )
    return RunSeries.of(builders, sizes.count)


def _not_one_run() -> InputError:
    return InputError("Give the answers of one run, in order, as Tracker.run yields them.")
