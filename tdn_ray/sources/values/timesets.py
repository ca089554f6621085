"""The sets of times and of intervals that Gephi writes, such as `<[2001.0, 2005.0]>`."""

import re


def times_in_set(cell: str, has_intervals: bool | None) -> list[str]:
    """Return a set's times, or its intervals' starts. An empty set gives one empty time."""
    groups = [times_named_in(group) for group in cell.split(";")]
    is_shown = has_intervals or len(groups) > 1 or "inf" in cell.lower()
    if len(groups[0]) <= 2 and is_shown:
        return [group[0] for group in groups if group] or [""]
    return groups[0] or [""]


def times_named_in(text: str) -> list[str]:
    return [time.strip() for time in re.findall(r"[^\s<>()\[\],;][^<>()\[\],;]*", text)]


def is_unbounded(time: str) -> bool:
    return "inf" in time.lower()
