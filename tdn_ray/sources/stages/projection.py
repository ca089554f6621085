"""The paper's one-mode projection: who adopts an item is influenced by those who just did.

An *adoption* is a row of user, item and time: the user took up the item then. The user is in the
row's source, and the item in its target. The *window* is the value of `--project`, and the *cap* is
the most earlier adopters that one adoption gets an edge from.
"""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from itertools import dropwhile
from typing import Any, cast

import numpy as np

from tdn_ray.model.durations import parse_amount
from tdn_ray.model.group_names import memberships_in
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.options import USUAL_PROJECT_CAP, ReadOptions
from tdn_ray.sources.stages.stage import Stage
from tdn_ray.system.notices import InputError, log

Adoptions = tuple[Interactions, ...]  # batches of them
_Adopters = dict[Label, float]  # when each user last adopted one item, oldest first


class Projection(Stage[Adoptions]):
    """Turns (user, item, time) rows into interactions between users.

    A row gives an edge from each of the last few other users who adopted its item at an earlier
    time, at most a window before. Under `--by`, each group has adopters of its own.
    """

    def __init__(self, upstream: Stage[Any], options: ReadOptions, saved: Adoptions | None) -> None:
        """Go on from the `saved` snapshot. If that is None, keep nothing for a later one."""
        self._upstream = upstream
        self._window = parse_amount(options.project, "--project")
        self._cap = options.project_cap or USUAL_PROJECT_CAP
        self._keeps_recent = saved is not None
        self._recent: Adoptions = ()  # the batches that reach into the window
        # By item, in order of latest adoption, so whatever has aged out is at the front.
        self._adopters: OrderedDict[Hashable, _Adopters] = OrderedDict()
        self._now = -np.inf
        # The users and items of the adoptions at `_now`. They do not influence each other, so they
        # join `_adopters` only when the time moves on.
        self._simultaneous: list[tuple[Label, Hashable]] = []
        self._capped_rows = 0
        # Replay the saved rows to rebuild the adopters. An earlier run has passed those rows, so
        # they raise no question about the cap.
        self._asks_for_cap = False
        for rows in saved or ():
            self._project(rows)
        self._asks_for_cap = asks_for_cap(options)

    def next_batch(self) -> Interactions | None:
        rows = self._upstream.next_batch()
        if rows is not None:
            return self._project(rows)
        if self._capped_rows:
            log.info(
                f"{self._capped_rows:,} rows had more earlier adopters than the --project-cap of "
                f"{self._cap}."
            )
        return None

    def snapshot(self) -> Adoptions:
        """Return enough of the recent rows to come to this state again."""
        return self._recent

    def _project(self, given: Interactions) -> Interactions:
        """Record a batch of adoptions, and return the interactions between users that it gives."""
        if not given:
            return given
        window = float(given.scale.in_ticks(self._window))
        rows, items = _with_items(given)
        sources = []  # of each interaction
        adoption_rows = []  # the row that gave each interaction
        adoptions = zip(rows.source, items, rows.time.tolist(), strict=True)
        for row, (user, item, time) in enumerate(adoptions):
            if time > self._now:
                self._move_to(time, window)
            earlier = self._adopters.get(item, {}).items()
            others = [other for other, then in earlier if other != user and time - then <= window]
            if len(others) > self._cap:
                [item_label] = rows.target[row : row + 1].tolist()
                self._note_cap(user, item_label)
                others = others[-self._cap :]
            sources += others
            adoption_rows += [row] * len(others)
            self._simultaneous.append((user, item))
        if self._keeps_recent:  # for `snapshot`: drop the batches that have left the window
            kept = dropwhile(lambda batch: self._now - batch.time[-1] > window, self._recent)
            self._recent = (*kept, given)
        # Each interaction is a copy of its adoption's row, from an earlier adopter to that user.
        repeated = rows[np.array(adoption_rows, np.int64)]
        return replace(repeated, source=LabelColumn.of(sources), target=repeated.source)

    def _note_cap(self, user: Label, item: Label) -> None:
        """Count a row that has more earlier adopters than the cap, or ask what the cap is to be."""
        self._capped_rows += 1
        if self._asks_for_cap:
            raise InputError(
                f"{quoted(user)} adopts {quoted(item)} after more than {self._cap} others within "
                "the window of --project. Say how many of the latest should count. Give "
                f"--project-cap {self._cap} for a small graph, or a number as large as "
                "--project-cap 1000000 for all."
            )

    def _move_to(self, time: float, window: float) -> None:
        """Record the adoptions of the time that has ended, and forget what has left the window."""
        adopters = self._adopters
        # Two users are kept beyond the cap. One may be the next adopter, who gets no edge from
        # themselves. The other shows that there were more adopters than the cap.
        most_users = self._cap + 2
        # Record the adoptions, and trim the oldest users of each item that they touch.
        for user, item in self._simultaneous:
            users = adopters.setdefault(item, {})
            adopters.move_to_end(item)
            users.pop(user, None)  # so that the user goes to the end
            users[user] = self._now
            while len(users) > 1:
                oldest_user = next(iter(users))
                has_aged_out = time - users[oldest_user] > window
                if len(users) <= most_users and not has_aged_out:
                    break
                del users[oldest_user]
        self._now = time
        self._simultaneous = []
        # Forget each item whose latest adoption has left the window.
        while adopters:
            users = next(iter(adopters.values()))  # of the item that was adopted longest ago
            latest_adoption = next(reversed(users.values()))
            if time - latest_adoption <= window:
                break
            adopters.popitem(last=False)


def asks_for_cap(options: ReadOptions) -> bool:
    """Return whether to stop and ask when a row has more earlier adopters than the usual cap."""
    return options.project is not None and options.project_cap is None and not options.literal


def _with_items(rows: Interactions) -> tuple[Interactions, Iterable[Hashable]]:
    """Return the rows, and the item that each adopts.

    Under `--by`, a row is repeated for each of its groups, and an item is a group and a target.
    """
    if not rows.group:
        return rows, cast(Iterable[Hashable], rows.target)
    row_numbers, group_numbers, names = memberships_in(rows.group)
    groups = names[group_numbers]
    rows = replace(rows[row_numbers], group=groups)
    return rows, zip(groups, rows.target, strict=True)
