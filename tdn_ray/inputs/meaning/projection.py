"""The paper's one-mode projection: who adopts an item is influenced by those who just did."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from tdn_ray.model.durations import Amount
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.notices import log


def projected(batches: Iterable[Interactions], window: Amount, cap: int) -> Iterator[Interactions]:
    """Turn (user, item, time) rows into interactions between users.

    A row gives an edge from each of the last `cap` other users who adopted its item at an earlier
    time, at most `window` before.
    """
    # Both levels are in order of latest adoption, so whatever has aged out is at the front.
    adopters: OrderedDict[Label, dict[Label, float]] = OrderedDict()
    simultaneous: list[tuple[Label, Label]] = []
    now, capped = -np.inf, 0
    for rows in batches:
        width = float(rows.scale.in_ticks(window)) if len(rows) else 0
        sources, origins = [], []
        for row, (user, item, time) in enumerate(
            zip(rows.source, rows.target, rows.time.tolist(), strict=True)
        ):
            if time > now:
                _remember(adopters, simultaneous, now, cap)
                now, simultaneous = time, []
                while adopters and now - max(next(iter(adopters.values())).values()) > width:
                    adopters.popitem(last=False)
            recent = adopters.get(item, {})
            others = [
                other for other, then in recent.items() if other != user and now - then <= width
            ]
            capped += len(others) > cap
            sources += others[-cap:]
            origins += [row] * len(others[-cap:])
            simultaneous.append((user, item))
        adoptions = rows[np.array(origins, np.int64)]
        yield replace(adoptions, source=LabelColumn.of(sources), target=adoptions.source)
    if capped:
        log.info(f"{capped:,} rows had more earlier adopters than the --project-cap of {cap}.")


def _remember(
    adopters: OrderedDict[Label, dict[Label, float]],
    adoptions: list[tuple[Label, Label]],
    time: float,
    cap: int,
) -> None:
    for user, item in adoptions:
        recent = adopters.setdefault(item, {})
        adopters.move_to_end(item)
        recent.pop(user, None)
        recent[user] = time
        if len(recent) > cap + 2:  # one may be the next adopter, and one shows that the cap bites
            del recent[next(iter(recent))]
