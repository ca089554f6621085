"""The paper's one-mode projection: who adopts an item is influenced by those who just did."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import dropwhile
from typing import cast

import numpy as np

from tdn_ray.model.durations import Amount
from tdn_ray.model.group_names import memberships_in
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.system.notices import log


class Projection:
    """Turns (user, item, time) rows into interactions between users.

    A row gives an edge from each of the last `cap` other users who adopted its item at an earlier
    time, at most `window` before. Under `--by`, each group has adopters of its own.
    """

    def __init__(self, window: Amount, cap: int, keeps_recent: bool) -> None:
        self._window, self._cap, self._keeps_recent = window, cap, keeps_recent
        self.recent: tuple[Interactions, ...] = ()  # enough rows to come to this state again
        # Both levels are in order of latest adoption, so whatever has aged out is at the front.
        self._adopters: OrderedDict[Hashable, dict[Label, float]] = OrderedDict()
        self._simultaneous: list[tuple[Label, Hashable]] = []
        self._now, self._capped = -np.inf, 0

    def batches(self, adoptions: Iterable[Interactions]) -> Iterator[Interactions]:
        yield from map(self.of, adoptions)
        if self._capped:
            log.info(
                f"{self._capped:,} rows had more earlier adopters than the --project-cap of "
                f"{self._cap}."
            )

    def of(self, rows: Interactions) -> Interactions:
        if not rows:
            return rows
        width, cap = float(rows.scale.in_ticks(self._window)), self._cap
        sources, origins = [], []
        given, items = rows, cast(Iterable[Hashable], rows.target)
        if rows.group:
            places, groups, names = memberships_in(rows.group)
            rows = replace(rows[places], group=names[groups])
            items = zip(names[groups], rows.target, strict=True)
        for row, (user, item, time) in enumerate(
            zip(rows.source, items, rows.time.tolist(), strict=True)
        ):
            if time > self._now:
                self._move_to(time, width)
            earlier = self._adopters.get(item, {}).items()
            others = [other for other, then in earlier if other != user and time - then <= width]
            self._capped += len(others) > cap
            sources += others[-cap:]
            origins += [row] * len(others[-cap:])
            self._simultaneous.append((user, item))
        if self._keeps_recent:
            kept = dropwhile(lambda old: self._now - old.time[-1] > width, self.recent)
            self.recent = (*kept, given)
        adoptions = rows[np.array(origins, np.int64)]
        return replace(adoptions, source=LabelColumn.of(sources), target=adoptions.source)

    def _move_to(self, time: float, width: float) -> None:
        adopters = self._adopters
        for user, item in self._simultaneous:
            users = adopters.setdefault(item, {})
            adopters.move_to_end(item)
            users.pop(user, None)
            users[user] = self._now
            if len(users) > self._cap + 2:  # one may adopt next, and one shows that the cap bites
                del users[next(iter(users))]
        self._now, self._simultaneous = time, []
        while adopters and time - max(next(iter(adopters.values())).values()) > width:
            adopters.popitem(last=False)
