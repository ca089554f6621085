"""The source of a run on a topic with `--checkpoint`. Its snapshot is the truth about the offsets.

Messages cannot be fetched again in the order in which they came. So a snapshot is taken after every
batch. It has each partition's offset, and every row from before those that has not been given.
"""

from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    Interactions,
    concatenate,
    decode_rows,
    encode_rows,
)
from tdn_ray.model.options import changed_options
from tdn_ray.sources.input import TopicPosition
from tdn_ray.sources.reader import Reader, ReaderState
from tdn_ray.sources.resume.place import decode_order, decode_times, encode_order
from tdn_ray.sources.resume.rules import ReadingRules, changed_dates, meaning_since, rules_of
from tdn_ray.sources.source import END, Batch, SavedSource
from tdn_ray.sources.stages.live_order import PartitionState
from tdn_ray.sources.stages.parsing import PassState
from tdn_ray.sources.topic_input import TopicInput
from tdn_ray.sources.transport.kafka.partition import Bookmark
from tdn_ray.system.signals import interruptible

KIND = "topic"  # of its snapshots


class TopicSource(SavedSource):
    """Gives each message of a topic once, across any number of runs."""

    def __init__(
        self,
        reader: Reader,
        settings: Settings,
        limit: int | None,
        stored: dict[str, Any] | None,
        may_have_gap: bool,
    ) -> None:
        """Go on from the `stored` snapshot, if there is one.

        Unless it `may_have_gap`, it refuses a topic that has lost messages which were not yet read.
        """
        super().__init__(reader, reader.batches, settings, limit)
        assert isinstance(reader.input, TopicInput)
        self._input = reader.input
        self._input.may_have_gap = may_have_gap
        self._input.stays_connected = True  # for the offsets of the last save
        self._stored = stored
        self._reader_batches = reader.batches()
        self._state: ReaderState | None = None  # after the last batch that was read
        self._offered: ReaderState | None = None
        self._beyond_limit = NO_INTERACTIONS  # the rest of the batch in which --limit was reached
        self._last_rows = NO_INTERACTIONS  # those that only the topic's end lets out
        self._has_ended = False
        reader.on_state = self._note_offer
        if stored:
            self._restore(stored)

    @property
    def interactions_read(self) -> int:
        return self.interactions + _held_count(self._state)

    def changed_options(self) -> list[str]:
        if not self._stored or not self._state:  # no message has been read
            return []
        options = self._reader.options
        then = self._stored["meaning"]
        changes = changed_options(then, meaning_since(then, options))
        changes += changed_options(
            {"time_unit": self._stored["time_unit"]}, {"time_unit": options.time_unit}
        )
        times = self._state.pass_state.times
        return changes + changed_dates(ReadingRules(**self._stored["rules"]), times, options, times)

    def next_batch(self) -> Batch | None:
        if self._has_ended:
            return None
        rows = None if self.is_full else (self._beyond_limit or self._read())
        if rows is None:
            self._has_ended = True
            return Batch()
        if rows.is_provisional:  # the snapshot still has these, for a run on a topic that has grown
            self._last_rows = concatenate([self._last_rows, rows])
            return Batch()
        if not rows:
            wall_clock = self._reader.wall_clock
            return Batch(watermark=wall_clock.watermark if wall_clock else None)
        counted_before = self.interactions + self.self_loops
        interactions = self._count_and_keep(rows)
        self._beyond_limit = rows[self.interactions + self.self_loops - counted_before :]
        self.newest_time = rows.time[-1].item()
        return Batch(interactions)

    def last_batch(self) -> Batch:
        rows = self._count_and_keep(self._last_rows) if self._last_rows else NO_INTERACTIONS
        return Batch(rows, watermark=END, rows_to_come=0)

    def snapshot(self) -> dict[str, Any]:
        """Return the place, under the keys that docs/reference/checkpoint-format.md describes."""
        options = self._reader.options
        rules = rules_of(self._reader)._replace(columns={}, header=None)  # the head settles those
        rules.options.pop("target_prefix", None)
        return {
            "kind": KIND,
            "is_literal": not options.infers,
            "given": self.interactions,
            "self_loops": self.self_loops,
            "meaning": options.meaning(),
            "rules": rules._asdict(),
            "time_unit": options.time_unit,
            "beyond_limit": encode_rows(self._beyond_limit or NO_INTERACTIONS),
            "place": _encoded(self._state) if self._state else None,
        }

    def note_saved(self) -> None:
        """Commit the saved offsets for those who watch the group's lag. We never read them."""
        if self._state:
            self._input.topic.commit(_position_of(self._state).bookmarks)

    def _restore(self, stored: dict[str, Any]) -> None:
        self.interactions = stored["given"]
        self.self_loops = stored["self_loops"]
        self._beyond_limit = decode_rows(stored["beyond_limit"])
        if stored["place"]:
            self._state = _decoded(stored["place"])
            self._input.start = _position_of(self._state)
            self._reader.start_at(self._state)

    def _read(self) -> Interactions | None:
        """Return the reader's next batch, and move the state past it. If this raises, it stays."""
        with interruptible():
            rows = next(self._reader_batches, None)
        if rows is not None and not rows.is_provisional:
            self._offered = None
            self._reader.offer_state()
            assert self._offered or not rows, "rows were given from a place that cannot be saved"
            self._state = self._offered or self._state
        return rows

    def _note_offer(self, state: ReaderState) -> None:
        self._offered = state


def interactions_read(stored: dict[str, Any]) -> int:
    """Return how many interactions the run of a snapshot had read."""
    state = _decoded(stored["place"]) if stored["place"] else None
    return stored["given"] + _held_count(state)


def _held_count(state: ReaderState | None) -> int:
    partitions = state.partitions.values() if state else ()
    held = [rows for each in partitions for rows in (each.order.rows, each.waiting)]
    return sum(len(rows.without_self_loops()) for rows in held)


def _position_of(state: ReaderState) -> TopicPosition:
    position = state.pass_state.text
    assert isinstance(position, TopicPosition)
    return position


def _encoded(state: ReaderState) -> dict[str, Any]:
    parsing = state.pass_state
    position = _position_of(state)
    return {
        "bookmarks": [[number, each._asdict()] for number, each in position.bookmarks.items()],
        "head": position.head,
        "counts": {
            "rows": parsing.rows,
            "bad_rows": parsing.bad_rows,
            "empty_rows": parsing.empty_rows,
            "late_rows": state.late_count,
            "tombstones": position.tombstones,
        },
        "times": parsing.times._asdict(),
        "order": encode_order(state.order),
        "partitions": [
            [number, encode_order(each.order), encode_rows(each.waiting)]
            for number, each in state.partitions.items()
        ],
        "adoptions": encode_rows(concatenate(state.projection_rows)),
    }


def _decoded(stored: dict[str, Any]) -> ReaderState:
    counts = stored["counts"]
    bookmarks = {number: Bookmark(**each) for number, each in stored["bookmarks"]}
    pass_state = PassState(
        text=TopicPosition(bookmarks, stored["head"], counts["tombstones"]),
        times=decode_times(stored["times"]),
        rows=counts["rows"],
        bad_rows=counts["bad_rows"],
        empty_rows=counts["empty_rows"],
    )
    return ReaderState(
        pass_state=pass_state,
        order=decode_order(stored["order"]),
        late_count=counts["late_rows"],
        projection_rows=(decode_rows(stored["adoptions"]),),
        partitions={
            number: PartitionState(decode_order(order), decode_rows(waiting))
            for number, order, waiting in stored["partitions"]
        },
    )
