"""A short cut for steps of a few events, in process.

An *event* is an interaction from `Tracker.add`, and a *piece* is the edges and answer steps that
the algorithm takes in one call. The usual way, by `Session.feed` and `poll`, makes some hundred
arrays for a piece, which takes twenty times as long as tracking one event. Here one small piece is
made once and refilled. It is played by the same kernel, through a *cursor*, which holds the piece's
arrays and how far the kernel has got in them.

The *position* is how far the session has got. Its *horizon* is the latest expiry so far, and an
edge's *expiry* is the last step at which it is live.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta

import numpy as np

from tdn_ray.algorithms.algorithm import Replayable, begin_piece
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.answers import Answer
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.labels import Label, key_of
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.model.times import EPOCH
from tdn_ray.session.state import Position
from tdn_ray.sources.events.order import Event
from tdn_ray.sources.events.source import FEW_EVENTS

_EVENTS_AHEAD = 256  # how many events `_make_room` prepares for


class SmallSteps:
    """Plays one step at a time through a piece that it refills, and moves the session's position.

    The piece has places for `FEW_EVENTS` edges and one answer. A step's edges go in its last
    places, and the kernel is told where they start. This object is good only until a piece is
    played another way.
    """

    is_oversized: bool  # the graph has much more room than it needs
    _play: Callable[[], object]  # plays the refilled piece. A true result says it lacked room.

    def __init__(self, algorithm: Replayable, labels: LabelTable, position: Position) -> None:
        """Go on from `position`, which this object changes as it plays.

        The algorithm's measure must need no weights, lists of nodes, chances or times of edges.
        """
        self._algorithm = algorithm
        self._labels = labels
        self._position = position
        self._rule = algorithm.settings.lifetime_rule(position.scale)
        self._last: Answer | None = None
        self._make_room(label_bytes=0)

    def take(self, time: float, events: list[Event]) -> Answer | None:
        """Play the next step, move the position to it, and return its answer.

        Once nothing is live, only the first empty step has an answer. Later ones return None.
        """
        position = self._position
        step = position.step + 1
        position.step = step
        position.time = time
        if not events and step > position.horizon + 1:
            return None

        keyed_events = []  # with each label as its *key*: the bytes that the label table holds
        label_bytes = 0
        for _time, _number, source, target, lifetime, _chance, _group in events:
            source_key = key_of(source)
            target_key = key_of(target)
            label_bytes += len(source_key) + len(target_key)
            keyed_events.append((source_key, target_key, lifetime))
        if len(events) > len(self._drawn_lifetimes) or label_bytes > self._encode.bytes_left:
            self._make_room(label_bytes)

        first_place = FEW_EVENTS - len(events)
        for place, (source_key, target_key, lifetime) in enumerate(keyed_events, first_place):
            # An event's own lifetime is 0 if it has none. A drawn one is taken either way, so that
            # each event gets the same draw as it would through `Session.feed`.
            drawn = self._drawn_lifetimes.pop()
            expiry = min(step - 1 + (lifetime or drawn), FOREVER)
            source_id, target_id = self._encode(source_key, target_key, expiry)
            self._cursor.arrivals[place] = (step, expiry, source_id, target_id)  # an ARRIVAL
            position.horizon = max(position.horizon, expiry)
            last_change = expiry + 1 if expiry < FOREVER else step
            position.last_change = max(position.last_change, last_change)
        position.interactions += len(events)

        self._last = self._play_and_answer(step, time, first_place)
        return self._last

    def has_answer_at(self, step: int) -> bool:
        return self._last is not None and self._last.step == step

    def last_answer(self) -> Answer:
        """Return the last answer again, with a new list of seeds in case the caller changed it."""
        assert self._last is not None
        size = self._cursor.answers["size"][0]
        return replace(self._last, seeds=self._labels_of(self._cursor.seeds[0, :size].tolist()))

    def _play_and_answer(self, step: int, time: float, first_place: int) -> Answer:
        """Play the piece's edges from `first_place` on, update the position, and return the answer.

        Records are written and read whole, as tuples, which is much faster than field by field.
        """
        cursor = self._cursor
        position = self._position
        cursor.answers[0] = (step, *self._blank_fields)
        self._upcoming[0] = (first_place, 0, False)  # the next edge, the next answer, none is due
        lacked_room = self._play()
        if lacked_room:  # finishing may replace the arrays that `_play` uses, so it is made anew
            self._algorithm.finish(cursor)
            self._play = self._algorithm.player(cursor)

        record = cursor.answers.item()  # the fields of ANSWER, in order
        _step, _score, _threshold, size, spread, bound, nodes, edges, calls, *_ = record
        position.oracle_calls = self._calls_before + calls
        position.traversals = self._traversals_before + int(self._tally["traversals"])
        position.last_answer = step
        if not nodes:
            bound = 0
        elif bound == FOREVER:  # no bound is proven
            bound = None
        moment = EPOCH + timedelta(microseconds=time) if position.has_dates else time
        seeds = self._labels_of(cursor.seeds[0, :size].tolist())
        return Answer(step, moment, seeds, spread, bound, nodes, edges, position.oracle_calls)

    def _labels_of(self, ids: list[int]) -> list[Label]:
        """Return the labels with these ids, from a cache if it has them all."""
        try:
            return list(map(self._label_of_id.__getitem__, ids))
        except KeyError:
            labels = self._labels.decode(np.array(ids)).tolist()
            self._label_of_id.update(zip(ids, labels, strict=True))
            return labels

    def _make_room(self, label_bytes: int) -> None:
        """Prepare the label table, the lifetimes and the piece for the next few hundred events.

        `label_bytes` is the size of the labels in the step about to be played, which must fit too.
        """
        algorithm = self._algorithm
        position = self._position
        store = algorithm.store

        self._encode = self._labels.pair_encoder(_EVENTS_AHEAD, label_bytes, store.now)
        # The cache starts afresh, since `pair_encoder` may have freed ids for other labels.
        self._label_of_id: dict[int, Label] = {}
        random_seed = algorithm.settings.random_seed
        lifetimes = self._rule.draw(random_seed, position.interactions, _EVENTS_AHEAD)
        self._drawn_lifetimes = lifetimes[::-1].tolist()  # the next one is at the end

        # Made-up edges with the largest id there can be make the graph reserve enough room.
        arrivals = np.zeros(_EVENTS_AHEAD, ARRIVAL)
        arrivals["source"] = self._labels.capacity - 1
        piece = Piece(arrivals, answer_steps=np.ones(1))  # `_play_and_answer` sets the real step
        algorithm.workspace, cursor = begin_piece(algorithm.workspace, store, piece)
        # The cursor's progress is kept in an array of one, so that it can be written as a tuple.
        self._upcoming = np.zeros(1, cursor.upcoming.dtype)
        self._cursor = cursor._replace(arrivals=arrivals[:FEW_EVENTS], upcoming=self._upcoming[0])
        self._blank_fields = cursor.answers.item()[1:]  # all but the step
        self._play = algorithm.player(self._cursor)

        self._tally = algorithm.workspace.scratch.tally  # of the work done from here on
        self._calls_before = position.oracle_calls
        self._traversals_before = position.traversals
        self.is_oversized = store.is_oversized
