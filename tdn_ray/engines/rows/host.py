"""Greedy on the mean spread in one process, and the questions that its engines answer.

A *row piece* has the interactions of some whole steps in a compact form, with the steps at which
answers are due. To *play* it is to add its rows and to give those answers.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import Self

import numpy as np

from tdn_ray.algorithms.mean_greedy import MeanGreedy, hops_and_scale, one_part_for
from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.engine import Host
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.rows.row_log import RowLog, held_stretch, replayed
from tdn_ray.engines.rows.snapshot import RowSnapshot
from tdn_ray.kernels.cascade.rows import NO_ROWS, RUN, RowPiece, Rows, rows_from
from tdn_ray.kernels.graph.store import BurstWatch
from tdn_ray.measures.mean.divided import ManyParts
from tdn_ray.measures.mean.team import LocalTeam
from tdn_ray.measures.measure import Measure
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.pieces import Figures, Outcome

NO_STEPS = np.empty(0, np.int64)


class RowQuestions(ABC):
    """What an engine for greedy on the mean spread can be asked."""

    @abstractmethod
    def measure(self) -> Measure:
        """Return the measure on the live graph."""

    @abstractmethod
    def measure_at(self, step: int) -> Measure:
        """Return the measure at a step of the piece just collected, before another is submitted."""


class RowHost(Host[RowPiece, Outcome, RowSnapshot, RowQuestions], RowQuestions):
    """Holds a whole graph as one part. It writes a log only if a checkpoint needs one."""

    largest_piece = 1 << 17

    def __init__(self, settings: Settings, _execution: Execution, snapshot: RowSnapshot) -> None:
        self._parts = one_part_for(settings)
        self._greedy = MeanGreedy(settings, self._parts)
        self._now = snapshot.now
        self._folder = snapshot.folder
        self._log = RowLog(snapshot.folder, snapshot.stretches) if snapshot.folder.path else None
        self._burst_watch = BurstWatch()
        self._parts.add(RowPiece(NO_ROWS, NO_STEPS, snapshot.attributes))
        for rows in replayed(snapshot.stretches, snapshot.now):
            self._parts.add(RowPiece(rows, NO_STEPS, keep_from=snapshot.now))

    @property
    def questions(self) -> Self:
        return self

    @property
    def edge_count(self) -> int:
        return self._parts.row_count

    def process(self, piece: RowPiece) -> Outcome:
        self._burst_watch.note(self.edge_count + piece.edge_count)
        outcome = self._greedy.process(piece._replace(keep_from=self._now))
        self._now = max(self._now, piece.last_step)
        if self._log:
            self._log.append(piece.rows)
            self._log.forget_before(self._now, self.edge_count)
        return outcome

    def measure(self) -> Measure:
        return self.measure_at(self._now)

    def measure_at(self, step: int) -> Measure:
        return self._greedy.measure_at(step)

    def is_oversized(self) -> bool:
        return self._burst_watch.has_passed

    def snapshot(self) -> RowSnapshot:
        store = self._parts.holder.store
        if self._log:
            stretches = self._log.stretches()
        else:
            stretches = (held_stretch(rows for rows, _ in store.live_rows(self._now)),)
        return RowSnapshot(self._now, stretches, store.known_attributes(), self._folder)


@cache
def compile_row_kernels(kernels: KernelSet, may_divide: bool = True) -> None:
    """Put the kernels of greedy on the mean spread in the cache, or load them, by using them.

    With `may_divide`, that includes the kernels for a graph in several parts.
    """
    settings = kernels.simplest_settings()
    chain = np.arange(3, dtype=np.int32)  # its two rows go from 0 to 1, and from 1 to 2
    rows = Rows(chain[:2], chain[1:], np.array([(1, FOREVER, 0.5, 2)], RUN), half_life=0.0)
    piece = RowPiece(rows_from(rows.as_arrivals()), np.array([1]), figures=Figures(rankings=True))
    MeanGreedy(settings, one_part_for(settings)).process(piece)
    if may_divide:
        measure = hops_and_scale(settings)
        MeanGreedy(settings, ManyParts(LocalTeam(2, *measure), *measure)).process(piece)
