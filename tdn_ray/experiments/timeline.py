"""When each actor of a run was busy, in bounded memory however long the run is."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.spans import DRIVER, TASK, Span, Trace

SLICES = 256  # of time. Their width doubles whenever the run outgrows them.
_FIRST_SLICE_SECONDS = 0.001


class Timeline(Trace):
    """A trace that also adds up each actor's time at its tasks, in equal slices of the whole run.

    Attributes:
        slice_seconds: the width of a slice.
        busy_seconds: by actor, an array with an entry for each slice.
        ended: when the last task ended.
    """

    def __init__(self) -> None:
        super().__init__()
        self.slice_seconds = _FIRST_SLICE_SECONDS
        self.busy_seconds: defaultdict[str, Array] = defaultdict(lambda: np.zeros(SLICES))
        self.ended = self.started

    def add(self, spans: Iterable[Span]) -> None:
        spans = list(spans)
        super().add(spans)
        tasks = defaultdict(list)
        for process, kind, _, start, end, _ in spans:
            if kind == TASK and process != DRIVER:
                tasks[process].append((start, end))
        for actor, times in tasks.items():
            self._add_tasks(actor, np.array(times))

    def _add_tasks(self, actor: str, times: Array) -> None:
        """Add some tasks of one actor. `times` has a row for each, with its start and its end."""
        self.ended = max(self.ended, times.max())
        while self.ended - self.started > SLICES * self.slice_seconds:
            self._merge_slices()
        # The actor's busy time so far rises during each task, and stays level between two.
        durations = times[:, 1] - times[:, 0]
        by_end = durations.cumsum()
        busy_so_far = np.column_stack((by_end - durations, by_end))
        slice_edges = self.slice_seconds * np.arange(SLICES + 1)
        by_edge = np.interp(slice_edges, times.ravel() - self.started, busy_so_far.ravel())
        self.busy_seconds[actor] += np.diff(by_edge)

    def _merge_slices(self) -> None:
        self.slice_seconds *= 2
        for busy in self.busy_seconds.values():
            busy[: SLICES // 2] = busy.reshape(-1, 2).sum(axis=1)
            busy[SLICES // 2 :] = 0
