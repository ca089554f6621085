"""Finding a stream's busiest time, if that is long past and the end is quiet.

A *tick* is the unit of the stream's times. A *slice* is the interval of time that makes one step.
"""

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

    The `activity`'s sample of times finds the stretch. Then `batches` is called to give the whole
    stream again, so that the counts are exact.
    """
    step_width = settings.step_width
    if not activity.span or not step_width:  # no time passes, or steps are not slices of time
        return None
    scale = activity.scale
    rule = settings.lifetime_rule(scale)
    # Both are in steps. A rule with no half-life gives 0 for it, and its longest lifetime is used.
    half_life_or_window = round(rule.half_life or rule.limit)
    stretch_steps = max(half_life_or_window // 2, 1)
    stretch_ticks = float(stretch_steps * scale.in_ticks(step_width))
    peak_time = activity.peak(stretch_ticks)
    if peak_time is None:
        return None

    # Move the peak's end up to the end of its slice, and count the rows of both stretches.
    slices = TimeSlices(step_width, settings.origin)
    end_slice = slices.number(peak_time, scale) + 1
    peak_bounds = slices.starts(np.array([end_slice - stretch_steps, end_slice]), scale)
    last_time = activity.ends[1]
    last_stretch_start = last_time - stretch_ticks
    peak_row_count = 0
    last_row_count = 0
    for rows in batches():
        start, end = rows.time.searchsorted(peak_bounds)
        peak_row_count += int(end - start)
        last_row_count += int(np.count_nonzero(rows.time > last_stretch_start))
    if peak_row_count <= last_row_count:  # the exact counts do not bear out the sample
        return None

    [peak_end_text] = moment_texts(peak_bounds[1:], scale)
    until = peak_end_text.removesuffix("T00:00:00Z")  # midnight is written as the date alone
    if step_width.is_duration:
        stretch = duration_in_words(duration_text(stretch_steps * step_width.size))
    else:
        stretch = f"{stretch_ticks:g} units of time"
    description = (
        f"The data ends after its busiest time. There were {peak_row_count:,} interactions in "
        f"the {stretch} before {until}, and {last_row_count:,} in the last {stretch}."
    )
    return Peak(until, description)
