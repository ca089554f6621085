"""What the wrappers around an engine with one graph share: the table of labels, and drawings.

Such a wrapper turns labelled rows into *pieces*, which are the edges of some whole steps with
integer ids for their ends. The engine returns an *outcome* for each piece, and the wrapper labels
the seeds in it. The *position* is how far the session has got. `LabelledEngine` says what each
public method is for.
"""

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from tdn_ray.engines.engine import PieceT, QuestionsT, SnapshotT
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answer, Answers, Drawing, Rankings, distinct_sets
from tdn_ray.model.arrays import Array
from tdn_ray.model.group_names import not_grouped
from tdn_ray.model.pieces import Outcome
from tdn_ray.session.drawings import BestDrawings, draw
from tdn_ray.session.labelled_engine import LabelledEngine, PendingPiece, SeedSets
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.state import Position


class OneGraph(LabelledEngine[PieceT, Outcome, SnapshotT, QuestionsT]):
    """Keeps the table of labels. The engine knows nodes only by their ids in that table."""

    labels: LabelTable

    @property
    def size(self) -> int:
        return len(self.labels)

    def begin_stream(self) -> None:
        self._drawings = BestDrawings()

    def answers_in(self, outcome: Outcome, pending: PendingPiece, position: Position) -> Answers:
        """Return a piece's labelled answers. If drawings are wanted, also update the best ones."""
        records = outcome.answers.copy()
        records["oracle_calls"] += position.oracle_calls  # the engine counts from the piece's start
        records["upper_bound"][records["live_nodes"] == 0] = 0  # an empty graph has no spread
        ranked = None
        if outcome.ranked is not None:  # it has a row for each answer, with its seeds' figures
            row_length = outcome.ranked.shape[1]
            ranked = Rankings(outcome.ranked.ravel(), np.arange(len(records)) * row_length)
        seeds = self._seeds_in(outcome)
        answers = self._new_answers(records, pending.rows.answer_times, seeds, ranked, position)
        if outcome.instances is not None:
            answers = replace(answers, instances=outcome.instances)
        if not pending.figures.drawings:
            return answers
        drawings = self._drawings.after(answers, partial(self._draw, position=position))
        return replace(answers, drawings=drawings)

    def check_group(self, group: str | None) -> None:
        if group is not None:
            raise not_grouped()

    def answer_of(self, group: str | None, answers: Answers, position: Position) -> Answer:
        return answers.last

    def can_show_graph(self, is_ahead: bool, is_behind: bool) -> bool:
        """Whether `graph` may be called, which it may unless the engine is behind the position.

        An engine that is ahead will do, since it shows its graph as of the last piece collected.
        """
        return not is_behind

    @abstractmethod
    def _measure_for_drawing(self, answer: Answer) -> Measure:
        """Return a measure on all that an answer's seeds reached at its step.

        The answer is in the piece just collected.
        """

    def _encode(self, pending: PendingPiece, played_step: int) -> tuple[Array, Array, Array]:
        """Give ids to a piece's labels. Return its sources' ids, its targets', and attributes."""
        rows = pending.rows.interactions
        expiries = pending.rows.arrivals["expiry"].copy()  # contiguous, for the table's kernel
        sources = self.labels.encode(rows.source, expiries, played_step)
        targets = self.labels.encode(rows.target, expiries, played_step)
        attributes = self._listed_nodes.attributes_of(
            (rows.source, sources), (rows.target, targets)
        )
        if self._settings.needs_labels:
            ends = np.concatenate((sources, targets))
            attributes = self.labels.attributes_with_labels(attributes, ends)
        return sources, targets, attributes

    def _seeds_in(self, outcome: Outcome) -> SeedSets:
        """Return the labelled seeds of an outcome's answers. Several answers may share a set."""
        set_of_answer, set_starts, ids = distinct_sets(outcome.seeds, outcome.answers["size"])
        set_count = len(set_starts) - 1
        if set_count > 1:  # sets share seeds, and each label is to be looked up once
            ids, members = np.unique(ids, return_inverse=True)
        else:
            members = np.arange(len(ids))
        return SeedSets(set_of_answer, set_starts, members, self.labels.decode(ids).tolist())

    def _with_labels(self, measure: Measure, position: Position) -> LiveGraph:
        return LiveGraph(measure, self.labels, self._settings, position.has_dates)

    def _draw(self, answer: Answer, position: Position) -> Drawing:
        return draw(answer, self._with_labels(self._measure_for_drawing(answer), position))
