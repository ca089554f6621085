"""What passes between a session with groups and its engine.

Under `--by`, each group has a graph and label ids of its own, which only the engine knows. So
nodes go by their labels here.

The *session* turns rows into *pieces*, each with the edges of some whole steps. The *engine* plays
each piece into the graphs, and gives back answers. *Oracle calls* are the gains and spreads that it
evaluates. The *plain measure* is the one in which the user gives no lists of nodes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tdn_ray.model.arrays import Array, fields, ranges, rows_of, starts_of
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import ANSWER, RANKED, Figures

# The header of one saved group: the step of its graph, and the numbers of live nodes and edges.
GROUP_HEAD = fields(
    now=np.int64,  # groups differ in this, since each is played only when it has work
    nodes=np.int64,
    edges=np.int64,
)
NO_LABELS = LabelColumn.of([])


@dataclass(frozen=True)
class LabelledEdges:
    """Edges whose ends are labels, and not label ids.

    Attributes:
        sources: each edge's source.
        targets: each edge's target.
        arrivals: an ARRIVAL for each edge, in which the ids of the ends are not filled in.
        attributes: a row for each edge, with the ATTRIBUTES of its two ends. There are no rows
            under the plain measure.
    """

    sources: LabelColumn
    targets: LabelColumn
    arrivals: Array
    attributes: Array

    def __len__(self) -> int:
        return len(self.arrivals)

    def __getitem__(self, rows: slice | Array) -> "LabelledEdges":
        arrivals = rows_of(self.arrivals, rows)
        attributes = rows_of(self.attributes, rows) if len(self.attributes) else self.attributes
        return LabelledEdges(self.sources[rows], self.targets[rows], arrivals, attributes)


class GroupPiece(NamedTuple):
    """A `Piece` whose edges belong to groups.

    Attributes:
        names: the groups that have an edge in the piece.
        groups: each edge's group, as a place in `names`.
        edges: the edges, in order of step.
        answer_steps: the steps at which answers are due, in order.
        last_step: the step at which the stream stands once the piece is played.
        figures: the extras that are to come with the answers.
    """

    names: LabelColumn
    groups: Array
    edges: LabelledEdges
    answer_steps: Array
    last_step: int
    figures: Figures = Figures()

    @property
    def arrivals(self) -> Array:
        return self.edges.arrivals

    @property
    def edge_count(self) -> int:
        return len(self.edges)

    @property
    def size(self) -> int:
        """The number of its edges or of its answer steps, whichever is more."""
        return max(len(self.edges), len(self.answer_steps))

    def of_groups(self, are_kept: Array) -> "GroupPiece":
        """Return the piece with only some groups' edges. `are_kept` is a mask over `names`."""
        if are_kept.all():
            return self
        rows = np.flatnonzero(are_kept[self.groups])
        # By a kept group's place in `names`: its place once the other groups are removed.
        new_places = are_kept.cumsum(dtype=np.int32) - 1
        return self._replace(
            names=self.names[are_kept], groups=new_places[self.groups[rows]], edges=self.edges[rows]
        )


class GroupAnswers(NamedTuple):
    """The answers of the groups that have a live edge, in any order.

    Attributes:
        records: an ANSWER for each, with no count of oracle calls.
        groups: each record's group, as a place in `names`.
        names: the groups' names.
        seeds: the seeds of each record in turn, as places in `labels`.
        labels: the seeds' names.
        ranked: a RANKED for each seed, if rankings were asked for.
    """

    records: Array
    groups: Array
    names: LabelColumn
    seeds: Array
    labels: LabelColumn
    ranked: Array

    @classmethod
    def concatenated(cls, parts: Sequence["GroupAnswers"]) -> "GroupAnswers":
        parts = [part for part in parts if len(part.records)]
        if not parts:
            return NO_GROUP_ANSWERS
        if len(parts) == 1:
            return parts[0]
        names = [part.names for part in parts]
        labels = [part.labels for part in parts]
        return cls(
            records=np.concatenate([part.records for part in parts], dtype=ANSWER),
            groups=_places_once_joined([part.groups for part in parts], names),
            names=LabelColumn.concatenated(names),
            seeds=_places_once_joined([part.seeds for part in parts], labels),
            labels=LabelColumn.concatenated(labels),
            ranked=np.concatenate([part.ranked for part in parts], dtype=RANKED),
        )


NO_GROUP_ANSWERS = GroupAnswers(
    records=np.empty(0, ANSWER),
    groups=np.empty(0, np.int64),
    names=NO_LABELS,
    seeds=np.empty(0, np.int64),
    labels=NO_LABELS,
    ranked=np.empty(0, RANKED),
)


def _places_once_joined(places: Sequence[Array], columns: Sequence[LabelColumn]) -> Array:
    """Turn places in each of these columns into places in the concatenation of the columns."""
    lengths = np.array([len(column) for column in columns])
    starts = starts_of(lengths)[:-1]
    return np.concatenate([own + start for own, start in zip(places, starts, strict=True)])


class GroupOutcome(NamedTuple):
    """What an engine gives back for a `GroupPiece`: the answers, and the work that they took.

    Attributes:
        answers: the answers of the groups that are live at each answer step.
        calls: for each answer step, the oracle calls made since the answer step before. One more
            entry has the calls made after the last answer step.
        traversals: how many searches of a graph were made.
        longest_seconds: the most time that one group took. No number of workers would play the
            piece in less.
        live_edges: about how many edges are held after the piece.
    """

    answers: GroupAnswers
    calls: Array
    traversals: int
    longest_seconds: float
    live_edges: int

    @classmethod
    def combined(cls, outcomes: Sequence["GroupOutcome"]) -> "GroupOutcome":
        """Join the outcomes that different groups had from one piece."""
        return cls(
            answers=GroupAnswers.concatenated([outcome.answers for outcome in outcomes]),
            calls=np.sum([outcome.calls for outcome in outcomes], axis=0),
            traversals=sum(outcome.traversals for outcome in outcomes),
            longest_seconds=max(outcome.longest_seconds for outcome in outcomes),
            live_edges=sum(outcome.live_edges for outcome in outcomes),
        )

    @property
    def oracle_calls(self) -> int:
        return int(self.calls.sum())


@dataclass(frozen=True)
class SavedGroups:
    """Some groups, with all that any engine needs to carry on with them.

    Attributes:
        names: the groups' names.
        heads: a GROUP_HEAD for each group. It says how many of the nodes and edges are the group's.
        states: the state of each group's algorithm.
        labels: the live nodes of each group in turn, in the order in which they joined its graph.
        attributes: the ATTRIBUTES of those nodes. There are none under the plain measure.
        arrivals: the live edges of each group in turn. Their ends are places among the group's
            own nodes.
    """

    names: LabelColumn
    heads: Array
    states: list[dict[str, Any]]
    labels: LabelColumn
    attributes: Array
    arrivals: Array

    def __len__(self) -> int:
        return len(self.heads)

    def each_alone(self) -> Iterator[Self]:
        """Yield the groups one at a time, in order."""
        for place in range(len(self)):
            yield self.of_groups(np.array([place]))

    def of_groups(self, places: Array) -> Self:
        """Return the groups at these distinct places in `names`, in the order given.

        If every group is asked for, the order given is ignored and they keep their own.
        """
        if len(places) == len(self):
            return self
        node_rows = _rows_of_groups(self.heads["nodes"], places)
        edge_rows = _rows_of_groups(self.heads["edges"], places)
        return replace(
            self,
            names=self.names[places],
            heads=self.heads[places],
            states=[self.states[place] for place in places.tolist()],
            labels=self.labels[node_rows],
            attributes=self.attributes.take(node_rows) if len(self.attributes) else self.attributes,
            arrivals=self.arrivals.take(edge_rows),
        )


def _rows_of_groups(counts: Array, places: Array) -> Array:
    """Return the rows of the groups at `places`, if each group in turn has `counts` rows."""
    return ranges(starts_of(counts)[places], counts[places])
