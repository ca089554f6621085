"""The last few events of each group, for the live page."""

import json
from collections import defaultdict
from collections.abc import Iterable

_MOST_WITHOUT_GROUPS = 200
_MOST_FOR_A_GROUP = 24
_MOST_ENDED_GROUPS = 1000


class RecentEvents:
    """Keeps events as lines of JSON. Other threads may call `of`."""

    def __init__(self, has_groups: bool) -> None:
        self.most = _MOST_FOR_A_GROUP if has_groups else _MOST_WITHOUT_GROUPS
        self._lines: dict[str | None, tuple[str, ...]] = {}
        self._ended_groups: dict[str | None, None] = {}  # a set, with the earliest first

    def of(self, group: str | None) -> tuple[str, ...]:
        return self._lines.get(group, ())

    def add(self, groups: Iterable[str | None], lines: Iterable[str]) -> None:
        """Take some lines, each with its group."""
        new_lines = defaultdict(list)
        for group, line in zip(groups, lines, strict=True):
            new_lines[group].append(line)
        for group, own_lines in new_lines.items():
            self._lines[group] = (*self.of(group), *own_lines)[-self.most :]
            self._ended_groups.pop(group, None)

    def note_ended(self, groups: Iterable[str | None]) -> None:
        """Take note that these groups have no seeds. The earliest of many such are forgotten."""
        self._ended_groups |= dict.fromkeys(groups)
        for group in list(self._ended_groups)[:-_MOST_ENDED_GROUPS]:
            del self._ended_groups[group]
            self._lines.pop(group, None)

    def stored(self) -> list[str]:
        return [line for lines in self._lines.values() for line in lines]

    def restore(self, lines: list[str]) -> list[str | None]:
        """Undo `stored`, and return the groups."""
        self.add((json.loads(line).get("group") for line in lines), lines)
        return list(self._lines)
