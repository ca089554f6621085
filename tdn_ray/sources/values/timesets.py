"""The sets of times and of intervals that Gephi writes, such as `<[2001.0, 2005.0]>`."""

import re


def times_in_set(cell: str, has_intervals: bool | None) -> list[str]:
    """Return a set's times, or its intervals' starts. An empty set gives one empty time.

    Gephi writes one interval just as it writes two separate times. Such a pair is read as an
    interval only if `has_intervals` is True.
    """
    groups = [times_named_in(group) for group in cell.split(";")]
    # Only intervals are parted by semicolons, or reach to infinity.
    shows_intervals = has_intervals or len(groups) > 1 or "inf" in cell.lower()
    could_be_interval = len(groups[0]) <= 2  # an interval has only a start and an end
    if shows_intervals and could_be_interval:
        times = [interval[0] for interval in groups if interval]
    else:
        times = groups[0]
    return times or [""]


def times_named_in(text: str) -> list[str]:
    """Return all that stands between a text's brackets, commas and semicolons."""
    return [time.strip() for time in re.findall(r"[^\s<>()\[\],;][^<>()\[\],;]*", text)]


def is_unbounded(time: str) -> bool:
    """Return whether a time is Infinity or -Infinity."""
    return "inf" in time.lower()
