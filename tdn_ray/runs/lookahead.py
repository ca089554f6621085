"""Keeping a tracker at the answer that it last gave, while its engine works far ahead.

Speed comes from taking thousands of steps at a time. But a program that asks about the graph from
inside its loop, saves there, or breaks off, means the step of the answer in hand. So the rows since
a recent snapshot are kept, and that step is reached again from them if anyone asks.
"""

from collections.abc import Iterable, Iterator

from tdn_ray.engines.execution import Execution
from tdn_ray.model.answers import Answer, AnswerBlock
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions, concatenate
from tdn_ray.runs.session import Session

_LEAST_ROWS_BETWEEN_SNAPSHOTS = 1 << 17


class Lookahead:
    _replay: tuple[Session, Iterator[AnswerBlock]] | None

    def __init__(self, session: Session, every: int) -> None:
        self._session, self._every = session, every
        self.answer: Answer | None = None
        self._can_replay = session.settings.traits.has_small_state
        if self._can_replay:
            self._start_from_here(NO_INTERACTIONS)
        else:
            session.most_answers = 1  # then it is never ahead

    def answers(self, batches: Iterable[Interactions]) -> Iterator[Answer]:
        batches = self._remembered(batches) if self._can_replay else batches
        for block in self._session.follow(batches, self._every):
            for answer in block:
                self.answer = answer
                yield answer

    def session_at_answer(self) -> Session:
        if not self._can_replay:
            return self._session
        step = max(self.answer.step if self.answer else 0, self._saved.position.step)
        if self._session.position.step == step and self._session.is_drained:
            return self._session
        if self._replay is None:
            session = Session(self._saved.settings, Execution(), self._saved)
            self._replay = session, session.follow(self._rows, self._every)
        session, blocks = self._replay
        session.pause_at = step
        while session.position.step < step:
            next(blocks)
        return session

    def _remembered(self, batches: Iterable[Interactions]) -> Iterator[Interactions]:
        held = 0
        for rows in batches:
            if held > max(_LEAST_ROWS_BETWEEN_SNAPSHOTS, 4 * len(self._session.labels)):
                yield NO_INTERACTIONS  # every answer in hand is given before this returns
                kept, held = concatenate(self._rows), 0
                kept = kept[kept.source != kept.target]
                taken = self._session.position.interactions - self._saved.position.interactions
                self._start_from_here(kept[taken:])
            self._rows.append(rows)
            held += len(rows)
            yield rows

    def _start_from_here(self, open_rows: Interactions) -> None:
        self._saved, self._rows = self._session.save(), [open_rows]
        self._replay = None
