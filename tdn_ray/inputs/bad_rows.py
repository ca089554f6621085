"""Bad rows: the first stops the run, unless they are to be counted and skipped."""

from collections.abc import Callable

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.model.notices import InputError, log
from tdn_ray.model.sentinels import FOREVER

_SHOWN = 5


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[0]}"


class BadRows:
    """Collects a piece's bad rows from every stage, so that the earliest is the one reported."""

    def __init__(self, name: str, skip: bool, quiet: bool = False) -> None:
        self.name, self._skip, self._quiet = name, skip, quiet
        self.place_name = "line"
        self.skipped = 0
        self.unfinished: int | None = None  # a last line that may be half written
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
        """How many bad rows come before each of these places of the piece."""
        bad = np.unique(np.concatenate([places[:0], *self._places]))
        return self.skipped + np.searchsorted(bad, places)

    def usable(self, places: Array) -> Array | None:
        """Which of the piece's rows to pass on before `settle`, or None for all."""
        if not self._places:
            return None
        if self._skip:
            return ~np.isin(places, np.concatenate(self._places))
        return places < min(self._causes, default=FOREVER)

    def leave_for_later(self, place: int) -> None:
        cause = "this last line seems half written, so it is left for the next run."
        if not self._quiet:
            log.warning(self.at(place, f"{cause} If it is whole, give it a line end."))

    def settle(self) -> None:
        """End the piece, by raising its first bad row or by counting them all."""
        if not self._places:
            return
        bad, causes = np.unique(np.concatenate(self._places)), self._causes
        self._places, self._causes = [], {}
        if bad[-1] == self.unfinished:
            self.leave_for_later(bad[-1])
            bad = bad[:-1]
        messages = [self.at(place, causes[place]) for place in bad[:_SHOWN].tolist()]
        if messages and not self._skip:
            raise InputError(f"{messages[0]} To leave such rows out, pass --skip-bad-rows.")
        for message in [] if self._quiet else messages[: max(0, _SHOWN - self.skipped)]:
            log.warning(f"Skipped {message}")
        self.skipped += len(bad)
