"""`SeedEvents`: what `--events` writes, for programs."""

from collections.abc import Iterable

from tdn_ray.api.frames import as_datetimes
from tdn_ray.model.answers import Answer
from tdn_ray.model.seed_events import Rosters, SeedEvent


class SeedEvents:
    """Tells who enters the seeds and who leaves them, from one stream's answers.

    A node has entered once it is a seed in `hold` answers in a row, and has left once it is out of
    as many. To carry on after a restart, pickle this along with the tracker.

    >>> from tdn_ray import Tracker
    >>> tracker, events = Tracker(k=1, lifetime="window:1"), SeedEvents()
    >>> for row in [("ada", "bob", 1), ("cy", "di", 2)]:
    ...     print([(each.event, each.seed) for each in events.after(tracker.add(*row))])
    [('entered', 'ada')]
    [('left', 'ada'), ('entered', 'cy')]
    """

    def __init__(self, hold: int = 1) -> None:
        self._rosters = Rosters(hold)

    def after(self, answers: Iterable[Answer]) -> list[SeedEvent]:
        """Take the next answers, and return the events that they settle."""
        events = []
        for answer in answers:
            group = getattr(answer, "group", None)
            for _, event, seed in self._rosters.changes(
                group, answer.seeds, 1, answer.live_nodes > 0
            ):
                [date] = as_datetimes([answer.time]) or [None]
                events.append(SeedEvent(answer.step, answer.time, date, event, seed, group))
        return events
