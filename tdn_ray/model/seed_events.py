"""Who has entered the seeds, and who has left them.

A group's *roster* is the nodes that count as its seeds. A node enters or leaves it only once `hold`
answers in a row have disagreed with the roster about that node. A change is *settled* by the last
of those answers.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

from tdn_ray.model.labels import Label
from tdn_ray.model.options import check_whole

# While the graph stays the same, the schedule may skip all answers after this many. A longer hold
# might then never be met.
MOST_HOLD = 10_000


@dataclass(frozen=True, slots=True)
class SeedEvent:
    """A node has entered the seeds or left them, as `--events` writes it.

    Attributes:
        step: the step of the answer that settled it.
        time: that answer's time.
        date: that time in UTC, if it counts from 1970.
        event: "entered" or "left".
        seed: the node's label.
        group: the group whose seeds changed. None unless there are groups.
    """

    step: int
    time: int | float | datetime | None
    date: datetime | None
    event: Literal["entered", "left"]
    seed: Label
    group: str | None = None


class Change(NamedTuple):
    """A node's entering or leaving a roster, during a run of answers with the same seeds."""

    offset: int  # the place in that run of the answer that settled it
    event: Literal["entered", "left"]
    seed: Label


class _Roster(NamedTuple):
    entered: dict[Label, None]  # the nodes that count as seeds, in the order in which they entered
    streaks: dict[Label, int]  # by node: how many answers in a row have disagreed with `entered`


class Rosters:
    """Keeps the roster of each group. Without groups there is one, whose group is None."""

    def __init__(self, hold: int) -> None:
        self._hold = check_whole("--hold", hold, 1, MOST_HOLD)
        self._rosters: dict[str | None, _Roster] = {}

    def changes(
        self, group: str | None, seeds: list[Label], count: int, is_live: bool
    ) -> list[Change]:
        """Take `count` answers in a row with these seeds, and return the changes that they settle.

        The group's roster is brought up to date. `is_live` says whether the group has a live edge.

        Within one answer, those who leave come first. A group that is no longer live has no more
        answers, so its seeds leave at once.
        """
        roster = self._rosters.pop(group, _Roster(entered={}, streaks={}))
        entered = roster.entered
        has_ended = group is not None and not is_live
        hold = 1 if has_ended else self._hold
        chosen = set(seeds)
        leaving = [seed for seed in entered if seed not in chosen]
        entering = [seed for seed in seeds if seed not in entered]

        changes = []
        streaks = {}  # these replace the old ones, so a node that agrees again loses its streak
        for seed in leaving + entering:
            earlier_streak = roster.streaks.get(seed, 0)
            if earlier_streak + count < hold:  # these answers are too few to settle the change
                streaks[seed] = earlier_streak + count
            else:
                # At least one more answer is needed, even if the hold has just been shortened.
                answers_needed = max(1, hold - earlier_streak)
                offset = answers_needed - 1
                changes.append(Change(offset, "left" if seed in entered else "entered", seed))
        changes.sort(key=lambda change: change.offset)  # stable, so those who leave stay first

        for change in changes:
            if change.event == "entered":
                entered[change.seed] = None
            else:
                del entered[change.seed]
        if entered or streaks:  # the roster was popped above, and an empty one is not put back
            self._rosters[group] = _Roster(entered, streaks)
        return changes

    def lacks(self, group: str | None) -> bool:
        """Whether no node has entered this group's roster, or is about to."""
        return group not in self._rosters

    def assume(self, group: str | None, seeds: list[Label]) -> None:
        """Take these nodes to have entered long ago."""
        if seeds:
            self._rosters[group] = _Roster(dict.fromkeys(seeds), streaks={})

    def stored(self) -> list[Any]:
        """Return the rosters as a checkpoint stores them."""
        return [
            [group, list(roster.entered), list(roster.streaks.items())]
            for group, roster in self._rosters.items()
        ]

    def restore(self, stored: list[Any]) -> None:
        self._rosters = {
            group: _Roster(dict.fromkeys(entered), dict(streaks))
            for group, entered, streaks in stored
        }
