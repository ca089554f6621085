"""Answers: one at a time for programs, and many together, in columns, for sinks."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array, ranges
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import EPOCH, python_times, timestamp_column
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import amount

_COUNTS = ("step", "spread", "upper_bound", "live_nodes", "live_edges", "oracle_calls")


@dataclass(frozen=True, slots=True)
class Answer:
    """The seeds at one step.

    Attributes:
        step: counts from 1; 0 before the first step.
        time: the start of the step's slice of time, else its last interaction's time. None for a
            step given to `Tracker.update`.
        seeds: at most k labels, in the order in which they were chosen, which is not their rank.
        spread: how many live nodes the seeds reach, themselves included, or with `weights`
            their total weight. It is exact, and an int unless a weight has decimals. Under a
            chance it is the mean, to six decimals.
        upper_bound: no k candidates reach more than this. None if the algorithm proves no bound.
        live_nodes: the nodes with a live edge.
        live_edges: the distinct (source, target) pairs with a live interaction.
        oracle_calls: gains and spreads evaluated since the start of the stream.
    """

    step: int
    time: int | float | datetime | None
    seeds: list[Label]
    spread: int | float
    upper_bound: int | float | None
    live_nodes: int
    live_edges: int
    oracle_calls: int


@dataclass(frozen=True, slots=True)
class GroupAnswer(Answer):
    """An `Answer` for one group, under `by`. Its `oracle_calls` are those of all the groups."""

    group: str


@dataclass(frozen=True, slots=True)
class RankedSeed:
    """A seed in a ranking. The `adds` of all the seeds sum to the answer's spread.

    Attributes:
        reach: its own spread.
        adds: the part of that which no seed above it reaches.
        direct: how many distinct nodes are one live edge away, or under a chance the mean number
            that it reaches in one hop. It plays no part in `==`.
    """

    label: Label
    reach: int | float
    adds: int | float
    direct: int | float = field(compare=False)


class Ranking(list[RankedSeed]):
    """A list that is known for a ranking even when it is empty."""


class ReachedNode(NamedTuple):
    """A node that the seeds reach. The chances times the weights add up to the spread.

    Attributes:
        chance: that any seed reaches it. It is 1 for a seed, and if the measure has no chances.
        seed: the one that is most likely to reach it, and of equals the highest in rank. For a
            seed, it is that seed itself.
    """

    node: Label
    chance: float
    seed: Label


class Audience(list[ReachedNode]):
    """A list that is known for an audience even when it is empty."""


@dataclass(frozen=True, slots=True)
class SeedRecord:
    """One seed of one answer, as `--per-seed` writes it.

    Attributes:
        date: the answer's `time` in UTC, if that counts from 1970.
        rank: from 1, by `reach`. That, `direct` and `adds` are as for a `RankedSeed`.
        spread: of the whole answer.
    """

    step: int
    time: int | float | datetime | None
    date: datetime | None
    rank: int
    seed: Label
    direct: int | float
    reach: int | float
    adds: int | float
    spread: int | float


@dataclass(frozen=True, slots=True)
class GroupSeedRecord(SeedRecord):
    """A `SeedRecord` for one group, under `by`."""

    group: str


class SeedRecords(Iterator[SeedRecord]):
    """An iterator that is known for one of these even when it gives none."""

    def __init__(self, by_answer: Iterable[list[SeedRecord]]) -> None:
        self._records = chain.from_iterable(by_answer)

    def __next__(self) -> SeedRecord:
        return next(self._records)


@dataclass(frozen=True, slots=True)
class Explanation:
    """How one node stands to the seeds. One that is not live has zeros and no paths.

    Attributes:
        is_candidate: whether it is live and may be a seed.
        direct: as for a `RankedSeed`.
        reach: its own spread.
        adds: what it would add to the seeds' spread.
        paths: a shortest path to it from each other seed that reaches it, by seed, in rank.
            Under a chance it is the likeliest, and with `time_respecting` it is in time order.
        chances: under a chance, that of each of those paths working, by seed.
        times: with `time_respecting`, those of each path's interactions, by seed. One that was
            given to `Tracker.update` has None.
    """

    label: Label
    is_live: bool = False
    is_candidate: bool = False
    is_seed: bool = False
    direct: int | float = 0
    reach: int | float = 0
    adds: int | float = 0
    paths: dict[Label, list[Label]] = field(default_factory=dict)
    chances: dict[Label, float] = field(default_factory=dict)
    times: dict[Label, list[float | datetime | None]] = field(default_factory=dict)


class Drawing(NamedTuple):
    """What the report draws of one answer. Seeds are named by their places in `seeds`."""

    step: int
    spread: int | float
    seeds: list[RankedSeed]  # only the highest in rank have an audience and overlaps
    audience: list[tuple[Label, list[int]]]  # some nodes one edge away, with the seeds that point
    overlaps: list[tuple[int, int, int | float]]  # two seeds, and the spread that both reach


class Rankings(NamedTuple):
    seeds: Array  # of RANKED
    firsts: Array  # by answer: where its seeds begin, if it is ranked


class Groups(NamedTuple):
    names: list[str]  # sorted
    of_answer: Array  # places in `names`


@dataclass(frozen=True)
class Answers:
    """Consecutive answers. Seeds change rarely, so each run of equal ones is stored once."""

    records: Array  # of ANSWER; here `oracle_calls` counts from the start of the stream
    times: Array | None
    has_dates: bool
    set_of_answer: Array
    set_starts: Array  # set i is `members[set_starts[i] : set_starts[i + 1]]`
    members: Array  # positions in `labels`
    labels: list[Label]
    decimals: int = 0  # of the unit in which weights and spreads are counted
    direct_decimals: int = 0  # of that of a seed's `direct`
    tick: Fraction | None = None  # the seconds in a unit of `times`, where that is known
    ranked: Rankings | None = None
    drawings: tuple[Drawing, ...] = ()  # if asked for: of the best moments so far
    groups: Groups | None = None  # under --by. A step then has any number of answers.

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: slice | Array) -> "Answers":
        times = None if self.times is None else self.times[rows]
        ranked = self.ranked and self.ranked._replace(firsts=self.ranked.firsts[rows])
        groups = self.groups and self.groups._replace(of_answer=self.groups.of_answer[rows])
        records, sets = self.records[rows], self.set_of_answer[rows]
        return replace(
            self, records=records, times=times, set_of_answer=sets, ranked=ranked, groups=groups
        )

    def __iter__(self) -> Iterator[Answer]:
        times = (
            [None] * len(self) if self.times is None else python_times(self.times, self.has_dates)
        )
        columns = (self.records[name].tolist() for name in _COUNTS)
        rows = zip(*columns, times, self.seed_lists(), self.group_names(), strict=True)
        for step, spread, bound, nodes, edges, calls, time, seeds, group in rows:
            proven = None if bound == FOREVER else bound
            if self.decimals:
                spread = amount(spread, self.decimals)
                proven = None if proven is None else amount(proven, self.decimals)
            if group is None:
                yield Answer(step, time, seeds, spread, proven, nodes, edges, calls)
            else:
                yield GroupAnswer(step, time, seeds, spread, proven, nodes, edges, calls, group)

    def seed_lists(self) -> Iterator[list[Label]]:
        """Each answer's. The cost follows these answers, and not those that they were cut from."""
        if not len(self):
            return iter(())
        sets = self.set_of_answer
        low, high = self.set_starts[sets.min()], self.set_starts[sets.max() + 1]
        names = [*map(self.labels.__getitem__, self.members[low:high].tolist())]
        firsts, beyonds = ((self.set_starts[each] - low).tolist() for each in (sets, sets + 1))
        return map(names.__getitem__, map(slice, firsts, beyonds))

    def group_names(self) -> list[str] | list[None]:
        """Each answer's."""
        if not self.groups:
            return [None] * len(self)
        return [*map(self.groups.names.__getitem__, self.groups.of_answer.tolist())]

    def runs(self) -> Iterator[tuple[int, int, str | None, list[Label], bool]]:
        """Of answers with the same seeds: the first row, how many, the group, the seeds, and
        whether anything is live."""
        rows = np.flatnonzero(np.diff(self.set_of_answer, prepend=-1))
        firsts, counts = self[rows], np.diff(rows, append=len(self)).tolist()
        are_live = (firsts.records["live_nodes"] > 0).tolist()
        return zip(
            rows.tolist(), counts, firsts.group_names(), firsts.seed_lists(), are_live, strict=True
        )

    def at_step(self, step: int) -> "Answers":
        """No answer may be after it."""
        first = self.records["step"].searchsorted(step) if len(self) > 1 or self.groups else 0
        return self[first:] if first else self

    def of_group(self, name: str) -> "Answers":
        assert self.groups
        names, place = self.groups.names, bisect_left(self.groups.names, name)
        return self[
            np.flatnonzero(
                self.groups.of_answer == place if name in names[place : place + 1] else []
            )
        ]

    def largest_first(self) -> "Answers":
        """Those that have a live edge, by how many they have, and then in their own order."""
        edges = self.records["live_edges"]
        return self[np.argsort(-edges, kind="stable")[: np.count_nonzero(edges)]]

    def ranked_seeds(self) -> tuple[Array, Array, Array, Array]:
        """For ranked answers' seeds: the row, the rank from 0, a RANKED, the place in `labels`."""
        assert self.ranked is not None
        rows = np.flatnonzero(self.records["is_ranked"])
        sizes = self.records["size"][rows]
        rows, ranks = rows.repeat(sizes), ranges(0 * sizes, sizes)
        seeds = self.ranked.seeds[self.ranked.firsts[rows] + ranks]
        members = self.members[self.set_starts[self.set_of_answer[rows]] + seeds["place"]]
        return rows, ranks, seeds, members

    def seed_records(self) -> list[list[SeedRecord]]:
        """For each answer. All must be ranked."""
        answers, times = list(self), np.zeros(len(self)) if self.times is None else self.times
        dates = timestamp_column(times, self.has_dates, self.tick).cast("int64").to_pylist()
        records: list[list[SeedRecord]] = [[] for _ in answers]
        kind: Any = GroupSeedRecord if self.groups else SeedRecord
        columns = (each.tolist() for each in self.ranked_seeds())
        for row, rank, (_, direct, reach, adds), member in zip(*columns, strict=True):
            answer, micros = answers[row], dates[row]
            records[row].append(
                kind(
                    answer.step,
                    answer.time,
                    None if micros is None else EPOCH + timedelta(microseconds=micros),
                    rank + 1,
                    self.labels[member],
                    amount(direct, self.direct_decimals),
                    amount(reach, self.decimals),
                    amount(adds, self.decimals),
                    answer.spread,
                    *([answer.group] if isinstance(answer, GroupAnswer) else []),
                )
            )
        return records

    @property
    def last(self) -> Answer:
        return next(iter(self[-1:]))


def distinct_sets(seeds: Array, sizes: Array) -> tuple[Array, Array, Array]:
    """Collapse runs of equal rows. Returns each row's run, and the runs' starts and members."""
    if len(sizes) == 1:
        return np.zeros(1, np.int64), np.array([0, sizes[0]]), seeds[0, : sizes[0]]
    changed = np.ones(len(sizes), bool)
    changed[1:] = (sizes[1:] != sizes[:-1]) | (seeds[1:] != seeds[:-1]).any(axis=1)
    members = seeds[changed][np.arange(seeds.shape[1]) < sizes[changed, None]]
    return changed.cumsum() - 1, np.concatenate(([0], sizes[changed].cumsum())), members
