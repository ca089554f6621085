"""Who has entered the seeds, and who has left them."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

from tdn_ray.model.labels import Label
from tdn_ray.model.options import check_whole

MOST_HOLD = 10_000  # a standstill may get no more answers than this


@dataclass(frozen=True, slots=True)
class SeedEvent:
    """A node has entered the seeds or left them, as `--events` writes it.

    Attributes:
        step: of the answer that settled it. `time` is that answer's too.
        date: that time in UTC, if it counts from 1970.
        group: None unless there are groups.
    """

    step: int
    time: int | float | datetime | None
    date: datetime | None
    event: Literal["entered", "left"]
    seed: Label
    group: str | None = None


class Change(NamedTuple):
    offset: int  # of its answer, among those with the same seeds
    event: Literal["entered", "left"]
    seed: Label


class _Roster(NamedTuple):
    entered: dict[Label, None]  # in the order in which they did
    streaks: dict[Label, int]  # the answers in a row that have had it otherwise


class Rosters:
    """For each group, the nodes that count as seeds. It takes `hold` answers to change that."""

    def __init__(self, hold: int) -> None:
        self._hold = check_whole("--hold", hold, 1, MOST_HOLD)
        self._rosters: dict[str | None, _Roster] = {}

    def changes(
        self, group: str | None, seeds: list[Label], count: int, is_live: bool
    ) -> list[Change]:
        """Give `count` answers in a row with these seeds. In one answer, those who leave are first.

        A group that is no longer live has no more answers, so its seeds leave at once.
        """
        entered, before = self._rosters.pop(group, _Roster({}, {}))
        chosen, hold = set(seeds), self._hold if is_live or group is None else 1
        changes, streaks = [], {}
        for seed in (
            *(x for x in entered if x not in chosen),
            *(x for x in seeds if x not in entered),
        ):
            if (streak := before.get(seed, 0)) + count < hold:
                streaks[seed] = streak + count
            else:
                changes.append(
                    Change(
                        max(0, hold - streak - 1), "left" if seed in entered else "entered", seed
                    )
                )
        changes.sort(key=lambda change: change.offset)
        for _, event, seed in changes:
            if event == "entered":
                entered[seed] = None
            else:
                del entered[seed]
        if entered or streaks:
            self._rosters[group] = _Roster(entered, streaks)
        return changes

    def stored(self) -> list[Any]:
        return [[group, [*x.entered], [*x.streaks.items()]] for group, x in self._rosters.items()]

    def restore(self, stored: list[Any]) -> None:
        self._rosters = {group: _Roster(dict.fromkeys(x), dict(y)) for group, x, y in stored}
