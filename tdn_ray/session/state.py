"""A session between two steps, in a form that any engine can take up."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.rows.snapshot import Stretch
from tdn_ray.engines.snapshots import BEGINNING, Snapshot
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.groups import NO_LABELS
from tdn_ray.model.interactions import NO_INTERACTIONS, Interactions
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.times import TimeScale
from tdn_ray.system.log_files import Frames

_fraction = cache(Fraction)  # parsing one takes longer than a small step


class Frontier(NamedTuple):
    """Where a stream stands after a piece. The fields are those of the same names in `Position`."""

    step: int
    time: float | None
    interactions: int
    horizon: int
    last_change: int

    @classmethod
    def of(cls, position: "Position") -> "Frontier":
        return cls(*(getattr(position, name) for name in cls._fields))

    def after(self, arrivals: Array, step: int, time: float | None) -> "Frontier":
        """Return the frontier once these edges have arrived, and this step is complete.

        An edge arrives at the step `born`, and is last live at `expiry`, which may be `FOREVER`.
        """
        horizon = int(arrivals["expiry"].max(initial=self.horizon))
        last_change = horizon + 1  # the step at which the last edge leaves
        if horizon == FOREVER:  # some edge never expires, so look at them one by one
            last_change = int(last_changes(arrivals).max(initial=self.last_change))
        interactions = self.interactions + len(arrivals)
        return Frontier(step, time, interactions, horizon, last_change)


def last_changes(arrivals: Array) -> Array:
    """Return the last step at which each edge changes the graph, by arriving or by leaving."""
    return np.where(arrivals["expiry"] < FOREVER, arrivals["expiry"] + 1, arrivals["born"])


@dataclass
class Position:
    """How far a stream has been taken. Checkpoints store these fields by name."""

    step: int = 0
    time: float | None = None  # of that step. None if there is no step yet, or it has no time.
    has_dates: bool = False
    tick: str | None = None  # the seconds in a unit of time, as a fraction, where that is known
    origin: int | None = None  # under --step: the number of the slice of time that is step 0
    horizon: int = 0  # the latest expiry so far
    last_change: int = 0  # the last step at which an edge arrives or, as far as is known, expires
    last_answer: int = 0  # the step of the last answer, or 0 if there has been none
    interactions: int = 0
    oracle_calls: int = 0
    traversals: int = 0

    @property
    def scale(self) -> TimeScale:
        return TimeScale(self.has_dates, _fraction(self.tick) if self.tick else None)

    @property
    def open_slice(self) -> int | None:
        """The number of the next step's slice of time, or None while there is no `origin`."""
        return None if self.origin is None else self.origin + self.step + 1

    def move_to(self, end: Frontier, scale: TimeScale, origin: int | None) -> None:
        """Move to the end of a piece, and note what its rows have shown about the times."""
        self.step = end.step
        self.time = end.time
        self.interactions = end.interactions
        self.horizon = end.horizon
        self.last_change = end.last_change
        self.has_dates = scale.is_date
        self.tick = str(scale.tick) if scale.tick else None
        self.origin = origin


class SavedRows(NamedTuple):
    """The graph of greedy on the mean spread: a log of rows between ids, and one of ids' labels."""

    stretches: tuple[Stretch, ...] = ()
    labels: tuple[Frames, ...] = ()


class SessionState(NamedTuple):
    """All that a session needs to carry on from. A checkpoint stores it."""

    settings: Settings
    position: Position
    labels: list[Label]  # of the live nodes, eldest first. The engine's ids index this list.
    engine: Snapshot  # without the nodes' weights and the like, since the settings give those
    waiting: Interactions = NO_INTERACTIONS  # rows that were fed, and come after the position
    groups: GroupsSnapshot = GroupsSnapshot()  # under --by. The engine's graph is then empty.
    live_groups: LabelColumn = NO_LABELS  # the groups that had a live edge at the last answer
    rows: SavedRows = SavedRows()  # for greedy on the mean spread. The engine's graph is empty.


def nothing_taken(settings: Settings) -> SessionState:
    """Return the state of a session before its first row."""
    return SessionState(settings, Position(), labels=[], engine=BEGINNING)
