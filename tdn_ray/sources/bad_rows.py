"""Bad rows: the first stops the run, unless they are to be counted and skipped."""

from collections.abc import Callable

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.system.notices import InputError, log

_SHOWN = 5


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[0]}"


class BadRows:
    """Collects a chunk's bad rows from every stage, so that the earliest is the one reported."""

    remedy = " To leave such rows out, pass --skip-bad-rows."

    def __init__(self, name: str, skip: bool, quiet: bool = False) -> None:
        self.name, self.skips, self._quiet = name, skip, quiet
        self.place_name = "line"
        self.skipped = 0
        self._places: list[Array] = []
        self._causes: dict[int, str] = {}

    def at(self, place: int, cause: str) -> str:
        return f"{self.name}, {self.place_name} {place}: {cause}"

    def add(self, places: Array, bad: Array, cause: Callable[[int], str]) -> None:
        """Note the rows where `bad` is true. `cause` describes one, given its position."""
        positions = np.flatnonzero(bad)
        if len(positions):
            self._places.append(places[positions])
            for position in positions[:_SHOWN].tolist():
                self._causes.setdefault(int(places[position]), cause(position))

    def add_one(self, place: int, cause: str) -> None:
        self.add(np.array([place]), np.array([True]), lambda _: cause)

    def skipped_before(self, places: Array) -> Array:
        """How many bad rows come before each of these places of the chunk."""
        bad = np.unique(np.concatenate([places[:0], *self._places]))
        return self.skipped + np.searchsorted(bad, places)

    def usable(self, places: Array) -> Array | None:
        """Which of the chunk's rows to pass on before `raise_first`, or None for all."""
        if not self._places:
            return None
        if self.skips:
            return ~np.isin(places, np.concatenate(self._places))
        return places < min(self._causes, default=FOREVER)

    def withdraw(self, place: int) -> bool:
        """Forget that this row is bad. Returns whether it was."""
        was_bad = any(place in places for places in self._places)
        if was_bad:
            others = (places[places != place] for places in self._places)
            self._places = [places for places in others if len(places)]
            self._causes.pop(place, None)
        return was_bad

    def warn(self, place: int, text: str) -> None:
        if not self._quiet:
            log.warning(self.at(place, text))

    def count_skipped(self) -> None:
        """If bad rows are skipped, count the chunk's, and show the input's first few."""
        if not (self.skips and self._places):
            return
        bad, causes = np.unique(np.concatenate(self._places)), self._causes
        self._places, self._causes = [], {}
        for place in [] if self._quiet else bad[: max(0, _SHOWN - self.skipped)].tolist():
            log.warning(f"Skipped {self.at(place, causes[place])}")
        self.skipped += len(bad)

    def reject(self, description: str) -> None:
        """For one row that has been found bad after its chunk was passed on."""
        if not self.skips:
            raise InputError(description + self.remedy)
        if self.skipped < _SHOWN and not self._quiet:
            log.warning(f"Skipped {description}")
        self.skipped += 1

    @property
    def must_stop(self) -> bool:
        return bool(self._causes) and not self.skips

    def raise_first(self) -> None:
        if self.must_stop:
            message = self.at(*min(self._causes.items()))
            raise InputError(message + self.remedy)
