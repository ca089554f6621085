"""What passes between a session with groups and its engine. Nodes go by their labels here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.arrays import Array, fields, ranges, rows_of, starts_of
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import ANSWER, RANKED, Figures

# A group's graph stands at a step of its own, since it is played only when it has work.
GROUP_HEAD = fields(now=np.int64, nodes=np.int64, edges=np.int64)
NO_LABELS = LabelColumn.of([])


@dataclass(frozen=True)
class LabelledEdges:
    sources: LabelColumn
    targets: LabelColumn
    arrivals: Array  # with no ids for their ends
    attributes: Array  # a row for each edge, of its two ends'; or no rows, under the plain measure

    def __len__(self) -> int:
        return len(self.arrivals)

    def __getitem__(self, rows: slice | Array) -> "LabelledEdges":
        arrivals = rows_of(self.arrivals, rows)
        attributes = rows_of(self.attributes, rows) if len(self.attributes) else self.attributes
        return LabelledEdges(self.sources[rows], self.targets[rows], arrivals, attributes)


class GroupPiece(NamedTuple):
    """A `Piece` whose edges belong to groups."""

    names: LabelColumn  # of those that have an edge in it
    groups: Array  # by edge: a place in `names`
    edges: LabelledEdges
    answer_steps: Array
    last_step: int
    figures: Figures = Figures()

    @property
    def arrivals(self) -> Array:
        return self.edges.arrivals

    @property
    def size(self) -> int:
        return max(len(self.edges), len(self.answer_steps))

    def of_groups(self, are_kept: Array) -> "GroupPiece":
        if are_kept.all():
            return self
        rows = np.flatnonzero(are_kept[self.groups])
        groups = (are_kept.cumsum(dtype=np.int32) - 1)[self.groups[rows]]
        return self._replace(names=self.names[are_kept], groups=groups, edges=self.edges[rows])


class GroupAnswers(NamedTuple):
    """Answers of groups that have a live edge, in any order. Their seeds follow each other."""

    records: Array  # of ANSWER, with no count of oracle calls
    groups: Array  # by record: a place in `names`
    names: LabelColumn
    seeds: Array  # places in `labels`
    labels: LabelColumn
    ranked: Array  # if rankings were asked for, a RANKED for each seed

    @classmethod
    def concatenated(cls, parts: Sequence["GroupAnswers"]) -> "GroupAnswers":
        parts = [part for part in parts if len(part.records)]
        if len(parts) < 2:
            return parts[0] if parts else NO_GROUP_ANSWERS
        records, groups, names, seeds, labels, ranked = zip(*parts, strict=True)
        return cls(
            np.concatenate(records, dtype=ANSWER),
            *_with_columns_joined(groups, names),
            *_with_columns_joined(seeds, labels),
            np.concatenate(ranked, dtype=RANKED),
        )


_NO_PLACES = np.empty(0, np.int64)
NO_GROUP_ANSWERS = GroupAnswers(
    np.empty(0, ANSWER), _NO_PLACES, NO_LABELS, _NO_PLACES, NO_LABELS, np.empty(0, RANKED)
)


def _with_columns_joined(
    places: Sequence[Array], columns: Sequence[LabelColumn]
) -> tuple[Array, LabelColumn]:
    firsts = starts_of(np.array([*map(len, columns)]))
    moved = [each + first for each, first in zip(places, firsts, strict=False)]
    return np.concatenate(moved), LabelColumn.concatenated(columns)


class GroupOutcome(NamedTuple):
    answers: GroupAnswers
    calls: Array  # to the oracle, from one answer step to the next, and then after the last
    traversals: int
    longest_seconds: float  # that one group took. No more workers would make the piece shorter.
    live_edges: int  # about how many are held after it

    @classmethod
    def combined(cls, outcomes: Sequence["GroupOutcome"]) -> "GroupOutcome":
        answers, calls, traversals, seconds, edges = zip(*outcomes, strict=True)
        joined = GroupAnswers.concatenated(answers)
        return cls(joined, np.sum(calls, axis=0), sum(traversals), max(seconds), sum(edges))

    @property
    def oracle_calls(self) -> int:
        return int(self.calls.sum())


@dataclass(frozen=True)
class SavedGroups:
    """Some groups, with all that any engine needs to carry on with them."""

    names: LabelColumn
    heads: Array  # of GROUP_HEAD
    states: list[dict[str, Any]]  # each one's algorithm's
    labels: LabelColumn  # of each group's live nodes in turn, eldest first
    attributes: Array  # of those, unless the measure is plain
    arrivals: Array  # each group's live edges in turn. Ends are places among the group's nodes.

    def __len__(self) -> int:
        return len(self.heads)

    def of_groups(self, places: Array) -> Self:
        if len(places) == len(self):
            return self
        nodes, edges = (
            ranges(starts_of(self.heads[name])[places], self.heads[name][places])
            for name in ("nodes", "edges")
        )
        return replace(
            self,
            names=self.names[places],
            heads=self.heads[places],
            states=[self.states[place] for place in places.tolist()],
            labels=self.labels[nodes],
            attributes=self.attributes.take(nodes) if len(self.attributes) else self.attributes,
            arrivals=self.arrivals.take(edges),
        )
