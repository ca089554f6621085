"""The paper's one-mode projection: who adopts an item is influenced by those who just did."""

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

Adoptions = tuple[Interactions, ...]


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
        self._asks_for_cap = False
        self._keeps_recent = saved is not None
        self._recent: Adoptions = ()
        # Both levels are in order of latest adoption, so whatever has aged out is at the front.
        self._adopters: OrderedDict[Hashable, dict[Label, float]] = OrderedDict()
        self._simultaneous: list[tuple[Label, Hashable]] = []
        self._now = -np.inf
        self._capped = 0
        for rows in saved or ():
            self._project(rows)
        self._asks_for_cap = asks_for_cap(options)

    def next_batch(self) -> Interactions | None:
        rows = self._upstream.next_batch()
        if rows is not None:
            return self._project(rows)
        if self._capped:
            log.info(
                f"{self._capped:,} rows had more earlier adopters than the --project-cap of "
                f"{self._cap}."
            )
        return None

    def snapshot(self) -> Adoptions:
        """Return enough of the recent rows to come to this state again."""
        return self._recent

    def _project(self, given: Interactions) -> Interactions:
        if not given:
            return given
        width = float(given.scale.in_ticks(self._window))
        rows, items = _with_items(given)
        sources = []
        origins = []
        adoptions = zip(rows.source, items, rows.time.tolist(), strict=True)
        for row, (user, item, time) in enumerate(adoptions):
            if time > self._now:
                self._move_to(time, width)
            earlier = self._adopters.get(item, {}).items()
            others = [other for other, then in earlier if other != user and time - then <= width]
            if len(others) > self._cap:
                self._note_cap(user, rows.target[row : row + 1].tolist()[0])
                others = others[-self._cap :]
            sources += others
            origins += [row] * len(others)
            self._simultaneous.append((user, item))
        if self._keeps_recent:
            kept = dropwhile(lambda old: self._now - old.time[-1] > width, self._recent)
            self._recent = (*kept, given)
        adopters = rows[np.array(origins, np.int64)]
        return replace(adopters, source=LabelColumn.of(sources), target=adopters.source)

    def _note_cap(self, user: Label, item: Label) -> None:
        self._capped += 1
        if self._asks_for_cap:
            raise InputError(
                f"{quoted(user)} adopts {quoted(item)} after more than {self._cap} others within "
                "the window of --project. Say how many of the latest should count. Give "
                f"--project-cap {self._cap} for a small graph, or a number as large as "
                "--project-cap 1000000 for all."
            )

    def _move_to(self, time: float, width: float) -> None:
        adopters = self._adopters
        for user, item in self._simultaneous:
            users = adopters.setdefault(item, {})
            adopters.move_to_end(item)
            users.pop(user, None)
            users[user] = self._now
            if len(users) > self._cap + 2:  # one may adopt next, and one shows that the cap bites
                del users[next(iter(users))]
            while time - next(iter(users.values())) > width and len(users) > 1:
                del users[next(iter(users))]
        self._now = time
        self._simultaneous = []
        while adopters and time - next(reversed(next(iter(adopters.values())).values())) > width:
            adopters.popitem(last=False)


def asks_for_cap(options: ReadOptions) -> bool:
    return options.project is not None and options.project_cap is None and not options.literal


def _with_items(rows: Interactions) -> tuple[Interactions, Iterable[Hashable]]:
    """Return a row for each group of each row, and what each adopts."""
    if not rows.group:
        return rows, cast(Iterable[Hashable], rows.target)
    places, groups, names = memberships_in(rows.group)
    rows = replace(rows[places], group=names[groups])
    return rows, zip(names[groups], rows.target, strict=True)
