"""A short cut for steps of a few events, in process.

The usual way makes some hundred arrays for a piece, which takes twenty times as long as tracking
one event. Here one small piece is made once and refilled. It is played by the same kernel.
"""

from collections.abc import Callable
from datetime import timedelta

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable, begin_piece
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.answers import Answer
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import EPOCH
from tdn_ray.model.labels import Label, key_of
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.session.state import Position
from tdn_ray.sources.events.order import Event
from tdn_ray.sources.events.source import FEW_EVENTS

_EVENTS_AHEAD = 256  # that room is made for


class SmallSteps:
    """It moves the position that it is given. It is good until a piece is played another way."""

    last: Answer | None = None
    _play: Callable[[], object]

    def __init__(self, algorithm: Replayable, labels: LabelTable, position: Position) -> None:
        """The measure must be one that needs no attributes or details."""
        self._algorithm, self._labels, self._position = algorithm, labels, position
        self._rule = algorithm.settings.lifetime_rule(position.scale)
        self._make_room(0)

    def take(self, time: float, events: list[Event]) -> Answer | None:
        """The next step. It has no answer if nothing has been live since the one before."""
        position = self._position
        position.step, position.time = (step := position.step + 1), time
        if not events and step > position.horizon + 1:
            return None
        keys = [(key_of(event[2]), key_of(event[3])) for event in events]
        size = sum([len(source) + len(target) for source, target in keys])
        if len(events) > len(self._drawn) or size > self._encode.bytes_left:
            self._make_room(size)
        first = place = FEW_EVENTS - len(events)
        for event, ends in zip(events, keys, strict=True):
            drawn = self._drawn.pop()
            expiry = min(step - 1 + (event[4] or drawn), FOREVER)
            self._cursor.arrivals[place], place = (
                (step, expiry, *self._encode(*ends, expiry)),
                place + 1,
            )
            position.horizon = max(position.horizon, expiry)
            position.last_change = max(
                position.last_change, expiry + 1 if expiry < FOREVER else step
            )
        position.interactions += len(events)
        self.last = self._answer(step, time, first)
        return self.last

    def last_seeds(self) -> list[Label]:
        """In a new list, since the program may have changed that of the `last` answer."""
        return self._names_of(self._cursor.seeds[0, : self._cursor.answers["size"][0]].tolist())

    def _answer(self, step: int, time: float, first_arrival: int) -> Answer:
        cursor, position = self._cursor, self._position
        cursor.answers[0], self._upcoming[0] = (step, *self._blank), (first_arrival, 0, False)
        if self._play():
            self._algorithm.finish(cursor)
            self._play = self._algorithm.player(cursor)
        _, _, _, size, spread, bound, nodes, edges, calls, *_ = cursor.answers.item()
        position.oracle_calls, position.last_answer = self._calls_before + calls, step
        position.traversals = self._traversals_before + int(self._tally["traversals"])
        moment = EPOCH + timedelta(microseconds=time) if position.has_dates else time
        proven = 0 if not nodes else None if bound == FOREVER else bound
        seeds = self._names_of(cursor.seeds[0, :size].tolist())
        return Answer(step, moment, seeds, spread, proven, nodes, edges, position.oracle_calls)

    def _names_of(self, ids: list[int]) -> list[Label]:
        try:
            return [*map(self._names.__getitem__, ids)]
        except KeyError:
            names = self._labels.decode(np.array(ids)).tolist()
            self._names.update(zip(ids, names, strict=True))
            return names

    def _make_room(self, label_bytes: int) -> None:
        count = _EVENTS_AHEAD
        algorithm, position, store = self._algorithm, self._position, self._algorithm.store
        self._encode = self._labels.pair_encoder(count, label_bytes, store.now)
        self._names: dict[int, Label] = {}  # by id. Only making room can give an id to another.
        drawn = self._rule.draw(algorithm.settings.random_seed, position.interactions, count)
        self._drawn = drawn[::-1].tolist()
        coming = np.zeros(count, ARRIVAL)
        coming["source"] = self._labels.capacity - 1
        algorithm.workspace, cursor = begin_piece(
            algorithm.workspace, store, Piece(coming, np.ones(1))
        )
        self._upcoming = np.zeros(1, cursor.upcoming.dtype)
        self._cursor = cursor._replace(arrivals=coming[:FEW_EVENTS], upcoming=self._upcoming[0])
        self._blank, self._tally = cursor.answers.item()[1:], algorithm.workspace.scratch.tally
        self._calls_before, self._traversals_before = position.oracle_calls, position.traversals
        self._play = algorithm.player(self._cursor)
        self.is_oversized = store.is_oversized
