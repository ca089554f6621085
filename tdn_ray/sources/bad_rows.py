"""Bad rows: the first stops the run, unless they are to be counted and skipped.

A row's *place* is its line or row number in the input. Its *position* is its index in a chunk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.sources.questions import Questions
from tdn_ray.system.notices import log

SKIPPING_ADVICE = " To leave such rows out, pass --skip-bad-rows."
_MOST_ROWS_SHOWN = 5  # how many of an input's skipped rows get a notice each
_LONGEST_QUOTE = 60  # characters


def quoted(value: object) -> str:
    """Return a user's value, short enough for a message."""
    text = repr(value)
    if len(text) <= _LONGEST_QUOTE:
        return text
    opening_quote = text[0]
    ending = f"...{opening_quote}"
    return text[: _LONGEST_QUOTE - len(ending)] + ending


def line_in_words(place: int) -> str:
    return f"line {place}"


def row_in_words(place: int) -> str:
    return f"row {place}"


class Origin(NamedTuple):
    """A file or a topic, and what its places are called."""

    name: str
    place_in_words: Callable[[int], str]

    def at(self, place: int) -> str:
        """Name a place in full, as in "edges.csv, line 7"."""
        return f"{self.name}, {self.place_in_words(place)}"


class BadRows:
    """Collects a chunk's bad rows from every check, so that the earliest is the one reported.

    A row that can be read in two ways adds to the `questions`, which are put to the user once the
    whole input has been checked. A live input has no such end, so there the row is a bad row.

    Attributes:
        name: that of the input, for messages.
        place_in_words: names a place there, as in "line 7".
        skips: whether bad rows are skipped.
        skipped: how many bad rows have been skipped.
        latest_skipped: the place and the fault of one of the latest of those.
    """

    def __init__(
        self,
        name: str,
        skip: bool,
        quiet: bool = False,
        questions: Questions | None = None,
        is_live: bool = False,
    ) -> None:
        self.name = name
        self.skips = skip
        self.questions = Questions(asks=False) if questions is None else questions
        self.place_in_words: Callable[[int], str] = line_in_words
        self.latest_skipped: str | None = None
        self.skipped = 0
        self._quiet = quiet
        self._is_live = is_live
        self._bad_places: list[Array] = []  # in this chunk, one array for each call of `add`
        self._causes: dict[int, str] = {}  # by place, for the first few from each call

    @property
    def origin(self) -> Origin:
        return Origin(self.name, self.place_in_words)

    def at(self, place: int, cause: str) -> str:
        """Return a message about the row at this place."""
        return f"{self.origin.at(place)}: {cause}"

    def add(self, places: Array, bad: Array, cause: Callable[[int], str]) -> None:
        """Note the rows where `bad` is true. `cause` describes one, given its position."""
        positions = np.flatnonzero(bad)
        if not len(positions):
            return
        self._bad_places.append(places[positions])
        # A row with a list in a cell has several positions, all with the same place.
        _, first_of_each_row = np.unique(places[positions], return_index=True)
        for position in positions[first_of_each_row[:_MOST_ROWS_SHOWN]].tolist():
            self._causes.setdefault(int(places[position]), cause(position))

    def add_one(self, place: int, cause: str) -> None:
        self.add(np.array([place]), np.array([True]), lambda _: cause)

    def doubt(self, topic: str, places: Array, doubted: Array, cause: Callable[[int], str]) -> None:
        """Note the rows that can be read in two ways, which are those where `doubted` is true.

        In a live input they become bad rows. In any other, the first of them becomes the question
        on this `topic`. Nothing is noted if the topic has its question already, or none are asked.
        """
        if not (self.questions.is_open_to(topic) and doubted.any()):
            return
        if self._is_live:
            self.add(places, doubted, cause)
        else:
            first = int(doubted.argmax())
            self.questions.add(topic, self.at(places[first], cause(first)))

    def doubt_one(self, topic: str, place: int, cause: str) -> None:
        self.doubt(topic, np.array([place]), np.array([True]), lambda _: cause)

    @property
    def pending(self) -> Array:
        """The places of the chunk's bad rows, in order."""
        return np.unique(np.concatenate([np.empty(0, np.int64), *self._bad_places]))

    def usable(self, places: Array) -> Array | None:
        """Return a mask of the rows at these places that may be passed on, or None for all.

        If bad rows are skipped, those are the good rows. If not, they are the rows before the first
        bad one, for which `raise_first` will raise.
        """
        if not self._bad_places:
            return None
        if self.skips:
            return ~np.isin(places, self.pending)
        first_bad = min(self._causes, default=FOREVER)
        return places < first_bad

    def withdraw(self, place: int) -> bool:
        """Forget that this row is bad. Return whether it was."""
        was_bad = any(place in places for places in self._bad_places)
        if was_bad:
            others = (places[places != place] for places in self._bad_places)
            self._bad_places = [places for places in others if len(places)]
            self._causes.pop(place, None)
        return was_bad

    def warn(self, place: int, text: str) -> None:
        if not self._quiet:
            log.warning(self.at(place, text))

    def count_skipped(self) -> None:
        """Add the chunk's bad rows to `skipped` and forget them, if bad rows are skipped.

        The first few bad rows of the whole input are logged.
        """
        if not (self.skips and self._bad_places):
            return
        bad = self.pending
        if not self._quiet:
            still_to_show = max(0, _MOST_ROWS_SHOWN - self.skipped)
            for place in bad[:still_to_show].tolist():
                log.warning(f"Skipped {self.at(place, self._causes[place])}")
        self.skipped += len(bad)
        if self._causes:
            self.latest_skipped = self.at(*max(self._causes.items()))
        self._bad_places = []
        self._causes = {}

    def reject(self, description: str) -> None:
        """Skip, or raise for, one row that has been found bad after its chunk was passed on."""
        if not self.skips:
            raise self.questions.error(description + SKIPPING_ADVICE)
        if self.skipped < _MOST_ROWS_SHOWN and not self._quiet:
            log.warning(f"Skipped {description}")
        self.skipped += 1
        self.latest_skipped = description

    @property
    def must_stop(self) -> bool:
        """Whether there is a bad row that is not to be skipped."""
        return bool(self._causes) and not self.skips

    def raise_first(self, advice: str = "") -> None:
        """Raise the error for the earliest bad row, if there is one and it stops the run."""
        if self.must_stop:
            place = min(self._causes)
            raise self.questions.error(self.at(place, self._causes[place]) + advice)
