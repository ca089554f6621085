"""Answers as users see them: one at a time for programs, and many together, in columns, for sinks.

An *answer* is the seeds at one step, with their *spread*: how many nodes they reach. An answer
is *ranked* if each seed's own figures have been worked out. Seeds are then *in rank* when they are
in order of their own reach, the largest first. ANSWER and RANKED are records in `pieces.py`.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array, ranges, starts_of
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import from_units
from tdn_ray.model.times import EPOCH, python_times, timestamp_column

# The fields of an ANSWER record that an `Answer` shows.
_SHOWN_FIELDS = ("step", "spread", "upper_bound", "live_nodes", "live_edges", "oracle_calls")


@dataclass(frozen=True, slots=True)
class Answer:
    """The seeds at one step.

    Attributes:
        step: the step's number, from 1. It is 0 before the first step.
        time: the start of the step's slice of time, else its last interaction's time. None for a
            step given to `Tracker.update`.
        seeds: at most k labels, in the order in which they were chosen, which is not their rank.
        spread: how many live nodes the seeds reach, themselves included, or with `weights`
            their total weight. It is exact, and an int unless a weight has decimals. Under a
            chance it is the mean, to six decimals.
        upper_bound: no k candidates reach more than this. None if the algorithm proves no bound.
        live_nodes: how many nodes have a live edge.
        live_edges: how many distinct (source, target) pairs have a live interaction.
        oracle_calls: how many gains and spreads have been evaluated since the start of the stream.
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
        label: the seed's name in the input.
        reach: the spread of this seed alone.
        adds: the part of its `reach` that no seed above it reaches.
        direct: how many distinct nodes are one live edge away, or under a chance the mean number
            that it reaches in one hop. It plays no part in `==`.
    """

    label: Label
    reach: int | float
    adds: int | float
    direct: int | float = field(compare=False)


class Ranking(list[RankedSeed]):
    """A list of ranked seeds. Its type shows that it is a ranking even when it is empty."""


class ReachedNode(NamedTuple):
    """A node that the seeds reach. The chances times the weights add up to the spread.

    Attributes:
        node: the node's label.
        chance: the chance that any seed reaches it. It is 1 for a seed, and if the measure has no
            chances.
        seed: the seed that is most likely to reach it, and of equals the highest in rank. For a
            seed, it is that seed itself.
    """

    node: Label
    chance: float
    seed: Label


class Audience(list[ReachedNode]):
    """A list of reached nodes. Its type shows that it is an audience even when it is empty."""


@dataclass(frozen=True, slots=True)
class SeedRecord:
    """One seed of one answer, as `--per-seed` writes it.

    Attributes:
        step: the answer's step.
        time: the answer's time.
        date: that time in UTC, if it counts from 1970.
        rank: the seed's place by `reach`, from 1.
        seed: the seed's label.
        direct: as for a `RankedSeed`.
        reach: the spread of this seed alone.
        adds: the part of its `reach` that no seed above it reaches.
        spread: the spread of the whole answer.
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
    """An iterator over seed records. Its type shows what it gives even when it gives nothing."""

    def __init__(self, by_answer: Iterable[list[SeedRecord]]) -> None:
        self._records = chain.from_iterable(by_answer)

    def __next__(self) -> SeedRecord:
        return next(self._records)


@dataclass(frozen=True, slots=True)
class Explanation:
    """How one node stands to the seeds. A node that is not live has zeros and no paths.

    Attributes:
        label: the node's name in the input.
        is_live: whether it has a live edge.
        is_candidate: whether it is live and may be a seed.
        is_seed: whether it is one of the seeds.
        direct: as for a `RankedSeed`.
        reach: the spread of this node alone.
        adds: what it would add to the seeds' spread.
        paths: a shortest path to it from each other seed that reaches it, by seed, in rank.
            Under a chance it is the likeliest, and with `time_respecting` it is in time order.
        chances: under a chance, the chance that each of those paths works, by seed.
        times: with `time_respecting`, the times of each path's interactions, by seed. An
            interaction that was given to `Tracker.update` has None.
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
    """What the report draws of one answer. Seeds are named by their places in `seeds`.

    Attributes:
        step: the answer's step.
        spread: the answer's spread.
        seeds: all its seeds, in rank. Only the highest have an audience and overlaps.
        audience: some nodes that are one edge from a seed, each with the seeds that point at it.
        overlaps: pairs of seeds, each with the spread that both reach.
    """

    step: int
    spread: int | float
    seeds: list[RankedSeed]
    audience: list[tuple[Label, list[int]]]
    overlaps: list[tuple[int, int, int | float]]


class Rankings(NamedTuple):
    """The figures of the seeds of some `Answers`."""

    seeds: Array  # of RANKED. Each answer's are together, in rank.
    firsts: Array  # by answer: where its own begin in `seeds`, if it is ranked


class Groups(NamedTuple):
    """The group to which each of some `Answers` belongs."""

    names: list[str]  # sorted
    of_answer: Array  # by answer: its group's place in `names`


class RankedColumns(NamedTuple):
    """Columns with an entry for each seed of each ranked answer."""

    rows: Array  # the answer's row
    ranks: Array  # from 0
    seeds: Array  # of RANKED
    members: Array  # the seed's place in the answers' `labels`


class SeedSets(NamedTuple):
    """The seeds of consecutive answers, with each run of equal sets stored once."""

    set_of_answer: Array  # by answer: the number of its set
    set_starts: Array  # set i is `members[set_starts[i] : set_starts[i + 1]]`
    members: Array  # the seeds of each set in turn


@dataclass(frozen=True)
class Answers:
    """Consecutive answers, in columns. Iterating gives an `Answer` for each row.

    Seeds change rarely, so each run of equal sets of seeds is stored once.

    Attributes:
        records: an ANSWER for each row. Here `oracle_calls` counts from the start of the stream.
        times: each row's time, or None if the steps have no times.
        has_dates: whether the times are dates, in microseconds since 1970.
        set_of_answer: the number of each row's set of seeds.
        set_starts: set i is `members[set_starts[i] : set_starts[i + 1]]`.
        members: the seeds of all the sets, as places in `labels`.
        labels: the seeds' names.
        decimals: weights and spreads are whole numbers of a unit with this many decimals.
        direct_decimals: the same, for a seed's `direct`.
        tick: the seconds in a unit of `times`, where that is known.
        ranked: the seeds' own figures, if they were asked for.
        drawings: drawings of the best answers so far, if they were asked for.
        groups: each row's group, under `--by`. A step then has any number of answers.
        instances: for each row, an array of the algorithm's instances, if they were asked for.
    """

    records: Array
    times: Array | None
    has_dates: bool
    set_of_answer: Array
    set_starts: Array
    members: Array
    labels: list[Label]
    decimals: int = 0
    direct_decimals: int = 0
    tick: Fraction | None = None
    ranked: Rankings | None = None
    drawings: tuple[Drawing, ...] = ()
    groups: Groups | None = None
    instances: Array | None = None

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: slice | Array) -> "Answers":
        ranked = None
        if self.ranked:
            ranked = Rankings(self.ranked.seeds, self.ranked.firsts[rows])
        groups = None
        if self.groups:
            groups = Groups(self.groups.names, self.groups.of_answer[rows])
        return replace(
            self,
            records=self.records[rows],
            times=None if self.times is None else self.times[rows],
            set_of_answer=self.set_of_answer[rows],
            ranked=ranked,
            groups=groups,
            instances=None if self.instances is None else self.instances[rows],
        )

    def __iter__(self) -> Iterator[Answer]:
        times: Iterable[float | datetime | None]
        if self.times is None:
            times = [None] * len(self)
        else:
            times = python_times(self.times, self.has_dates)
        columns = [self.records[name].tolist() for name in _SHOWN_FIELDS]
        rows = zip(*columns, times, self.seed_lists(), self.group_names(), strict=True)
        for step, spread, bound, nodes, edges, calls, time, seeds, group in rows:
            if bound == FOREVER:  # none is proven
                bound = None
            if self.decimals:
                spread = from_units(spread, self.decimals)
                if bound is not None:
                    bound = from_units(bound, self.decimals)
            if group is None:
                yield Answer(step, time, seeds, spread, bound, nodes, edges, calls)
            else:
                yield GroupAnswer(step, time, seeds, spread, bound, nodes, edges, calls, group)

    @property
    def last(self) -> Answer:
        return next(iter(self[-1:]))

    def seed_lists(self) -> Iterator[list[Label]]:
        """Give a new list of each answer's seeds.

        Only the range of sets that these answers use is looked up, so a short slice of many
        answers costs little.
        """
        if not len(self):
            return iter(())
        sets = self.set_of_answer
        # These answers' sets are all within `members[low:high]`.
        low = self.set_starts[sets.min()]
        high = self.set_starts[sets.max() + 1]
        names = [self.labels[member] for member in self.members[low:high].tolist()]
        starts = (self.set_starts[sets] - low).tolist()
        ends = (self.set_starts[sets + 1] - low).tolist()
        # This is `names[start:end]` for each answer, with no loop in Python.
        slices = map(slice, starts, ends)
        return map(names.__getitem__, slices)

    def group_names(self) -> list[str] | list[None]:
        """Return the name of each answer's group, or None for each if there are no groups."""
        if not self.groups:
            return [None] * len(self)
        names = self.groups.names
        return [names[place] for place in self.groups.of_answer.tolist()]

    def runs(self) -> Iterator[tuple[int, int, str | None, list[Label], bool]]:
        """Give each run of answers that have the same seeds.

        A run is its first row, its length, its group, its seeds, and whether anything is live.
        """
        # A run begins where the set changes. No set has the number -1, so row 0 begins one.
        first_rows = np.flatnonzero(np.diff(self.set_of_answer, prepend=-1))
        lengths = np.diff(first_rows, append=len(self))
        first_answers = self[first_rows]
        are_live = first_answers.records["live_nodes"] > 0
        return zip(
            first_rows.tolist(),
            lengths.tolist(),
            first_answers.group_names(),
            first_answers.seed_lists(),
            are_live.tolist(),
            strict=True,
        )

    def at_step(self, step: int) -> "Answers":
        """Return the answers at `step`. There must be none after it.

        Without groups, a lone answer is returned whatever its step.
        """
        if len(self) <= 1 and not self.groups:
            return self
        first = self.records["step"].searchsorted(step)
        return self[first:] if first else self

    def of_group(self, name: str) -> "Answers":
        """Return the answers of one group, or none if it is unknown. There must be groups."""
        assert self.groups
        names = self.groups.names
        place = bisect_left(names, name)
        if place == len(names) or names[place] != name:
            return self[:0]
        return self[np.flatnonzero(self.groups.of_answer == place)]

    def largest_first(self) -> "Answers":
        """Return the answers that have live edges, those with most first. Ties keep their order."""
        edges = self.records["live_edges"]
        order = np.argsort(-edges, kind="stable")
        return self[order[: np.count_nonzero(edges)]]

    def ranked_seeds(self) -> RankedColumns:
        """Return the seeds of the answers that are ranked, answer by answer and in rank.

        Rankings must have been asked for.
        """
        assert self.ranked is not None
        ranked_rows = np.flatnonzero(self.records["is_ranked"])
        sizes = self.records["size"][ranked_rows]
        # From here on, each array has an entry for each seed.
        rows = ranked_rows.repeat(sizes)
        ranks = ranges(np.zeros_like(sizes), sizes)  # 0, 1, 2 and so on within each answer
        seeds = self.ranked.seeds[self.ranked.firsts[rows] + ranks]
        set_starts = self.set_starts[self.set_of_answer[rows]]
        members = self.members[set_starts + seeds["place"]]  # `place` is within the answer's set
        return RankedColumns(rows, ranks, seeds, members)

    def seed_records(self) -> list[list[SeedRecord]]:
        """Return the records of each answer's seeds. All the answers must be ranked."""
        answers = list(self)
        dates = self._dates()
        records: list[list[SeedRecord]] = [[] for _ in answers]
        ranked = self.ranked_seeds()
        by_seed = zip(
            ranked.rows.tolist(),
            ranked.ranks.tolist(),
            ranked.members.tolist(),
            ranked.seeds["direct"].tolist(),
            ranked.seeds["reach"].tolist(),
            ranked.seeds["adds"].tolist(),
            strict=True,
        )
        for row, rank, member, direct, reach, adds in by_seed:
            answer = answers[row]
            values = (
                answer.step,
                answer.time,
                dates[row],
                rank + 1,
                self.labels[member],
                from_units(direct, self.direct_decimals),
                from_units(reach, self.decimals),
                from_units(adds, self.decimals),
                answer.spread,
            )
            if isinstance(answer, GroupAnswer):
                records[row].append(GroupSeedRecord(*values, answer.group))
            else:
                records[row].append(SeedRecord(*values))
        return records

    def _dates(self) -> list[datetime | None]:
        """Return each answer's time in UTC, or None where that does not count from 1970."""
        # Zeros stand in for missing times. They are too small to be taken for dates, so give None.
        times = np.zeros(len(self)) if self.times is None else self.times
        timestamps = timestamp_column(times, self.has_dates, self.tick)
        return [
            None if micros is None else EPOCH + timedelta(microseconds=micros)
            for micros in timestamps.cast("int64").to_pylist()
        ]


def distinct_sets(seeds: Array, sizes: Array) -> SeedSets:
    """Keep one set for each run of equal rows. Row i of `seeds` begins with `sizes[i]` seeds."""
    if len(sizes) == 1:  # a short cut: the one answer has set 0
        return SeedSets(np.zeros(1, np.int64), np.array([0, sizes[0]]), seeds[0, : sizes[0]])
    # A row begins a new set if it is the first, or if it differs from the row before.
    is_new = np.ones(len(sizes), bool)
    is_new[1:] = (sizes[1:] != sizes[:-1]) | (seeds[1:] != seeds[:-1]).any(axis=1)
    set_sizes = sizes[is_new]
    is_seed = np.arange(seeds.shape[1]) < set_sizes[:, None]  # the rest of a row is padding
    return SeedSets(
        set_of_answer=is_new.cumsum() - 1,
        set_starts=starts_of(set_sizes),
        members=seeds[is_new][is_seed],
    )
