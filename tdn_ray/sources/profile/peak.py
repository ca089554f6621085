"""A stream's busiest time, where it is long past and the end is quiet."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.durations import duration_in_words, duration_text
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.times import moment_texts
from tdn_ray.sources.profile.activity import Activity
from tdn_ray.sources.values.instants import TimeSlices


class Peak(NamedTuple):
    """The busiest stretch of a stream."""

    until: str  # the end of its last step, as `--until` takes it
    description: str  # for the user


def earlier_peak(
    activity: Activity, settings: Settings, batches: Callable[[], Iterable[Interactions]]
) -> Peak | None:
    """Look for a stretch of half a half-life, or half a window, that is far busier than the last.

    A sample finds it. The interactions are then gone through again, so that the counts are exact.
    """
    width = settings.step_width
    if not activity.span or not width:
        return None
    scale = activity.scale
    rule = settings.lifetime_rule(scale)
    half_life_or_window = round(rule.half_life or rule.limit)
    stretch_steps = max(half_life_or_window // 2, 1)
    stretch_ticks = float(stretch_steps * scale.in_ticks(width))
    peak_time = activity.peak(stretch_ticks)
    if peak_time is None:
        return None

    slices = TimeSlices(width, settings.origin)
    end_slice = slices.number(peak_time, scale) + 1
    peak_bounds = slices.starts(np.array([end_slice - stretch_steps, end_slice]), scale)
    last_stretch_start = activity.ends[1] - stretch_ticks
    peak_rows = 0
    last_rows = 0
    for rows in batches():
        start, end = rows.time.searchsorted(peak_bounds)
        peak_rows += int(end - start)
        last_rows += int(np.count_nonzero(rows.time > last_stretch_start))
    if peak_rows <= last_rows:
        return None

    until = moment_texts(peak_bounds[1:], scale)[0].removesuffix("T00:00:00Z")
    if width.is_duration:
        stretch = duration_in_words(duration_text(stretch_steps * width.size))
    else:
        stretch = f"{stretch_ticks:g} units of time"
    description = (
        f"The data ends after its busiest time. There were {peak_rows:,} interactions in the "
        f"{stretch} before {until}, and {last_rows:,} in the last {stretch}."
    )
    return Peak(until, description)
