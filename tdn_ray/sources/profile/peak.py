"""A stream's busiest time, where it is long past and the end is quiet."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.durations import duration_in_words, duration_text
from tdn_ray.model.interactions import Interactions, moment_texts
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.values.instants import TimeSlices


class Peak(NamedTuple):
    until: str  # the end of its step, as `--until` takes it
    description: str


def earlier_peak(
    activity: Activity, settings: Settings, batches: Callable[[], Iterable[Interactions]]
) -> Peak | None:
    """Look for a stretch of half a half-life, or half a window, that is far busier than the last.

    A sample finds it. The interactions are then gone through again, so that the counts are exact.
    """
    width = settings.step_width
    if not (activity.span and width):
        return None
    scale = activity.scale
    rule = settings.lifetime_rule(scale)
    steps = round(rule.half_life or rule.limit) // 2 or 1
    length = steps * scale.in_ticks(width)
    busiest = activity.peak(float(length))
    if busiest is None:
        return None

    slices = TimeSlices(width, settings.origin)
    after = slices.number(busiest, scale) + 1
    bounds = slices.starts(np.array([after - steps, after]), scale)
    last_start = activity.ends[1] - float(length)
    then = 0
    now = 0
    for rows in batches():
        then += int(np.diff(rows.time.searchsorted(bounds))[0])
        now += int(np.count_nonzero(rows.time > last_start))

    until = moment_texts(bounds[1:], scale)[0].removesuffix("T00:00:00Z")
    stretch = f"{float(length):g} units of time"
    if width.is_duration:
        stretch = duration_in_words(duration_text(steps * width.size))
    description = (
        f"The data ends after its busiest time. There were {then:,} interactions in the "
        f"{stretch} before {until}, and {now:,} in the last {stretch}."
    )
    return Peak(until, description) if then > now else None
