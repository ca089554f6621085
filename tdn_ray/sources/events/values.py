"""Checking the labels, lifetimes, chances and times that a program hands us one by one.

*Ticks* are a time as a number: microseconds since 1970 for a date, and otherwise the number itself.
A *scale* says whether times are dates, and what unit they count. With *groups*, a tracker keeps a
graph for each group.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.arrays import Array
from tdn_ray.model.chances import ChanceRule, as_chance
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.group_names import as_group
from tdn_ray.model.interactions import (
    NO_INTERACTIONS,
    Interactions,
    concatenate,
    interactions_from_lists,
)
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.lifetimes import as_lifetime
from tdn_ray.model.times import DATES, EPOCH, LEAST_EPOCH_SECONDS, TimeScale
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.evidence.time_unit import TimeUnit
from tdn_ray.sources.spec import TimeFindings
from tdn_ray.sources.values.labels import LabelRule
from tdn_ray.sources.values.units import epoch_tick
from tdn_ray.system.notices import InputError

Edges: TypeAlias = Iterable[Sequence[object]]
_MICROSECOND = timedelta(microseconds=1)
# As seconds since 1970 this is after the year 5000. As milliseconds it is a time in 1973.
_IMPLAUSIBLE_SECONDS = 10**11


def one_step(
    edges: Edges | Mapping[Any, Edges], settings: Settings, rule: LabelRule
) -> Interactions:
    """Return the edges given to `Tracker.update` as rows, or raise an `InputError`.

    If the tracker has groups, the edges must come in a mapping by group.
    """
    chance_rule = settings.measure.chance
    if not settings.is_grouped:
        return _rows_of_edges(edges, chance_rule, rule)
    if not isinstance(edges, Mapping):
        if edges != []:  # an empty list is a step with no edges, which needs no groups
            raise InputError("This tracker has groups. Give each its edges, as {'physics': [...]}.")
        return NO_INTERACTIONS
    parts = []
    for group, own_edges in edges.items():
        rows = _rows_of_edges(own_edges, chance_rule, rule)
        names = LabelColumn.of([as_group(group)] * len(rows))
        parts.append(replace(rows, group=names))
    return concatenate(parts)


def _rows_of_edges(
    edges: Iterable[Any], chance_rule: ChanceRule | None, rule: LabelRule
) -> Interactions:
    """Check some edges, and return them as rows.

    An edge is (source, target, lifetime, chance), and its last two items are optional. It may have
    a chance only if there is a `chance_rule`. Self-loops are left out, and so are edges with an end
    that `rule` takes for a missing value.
    """
    sources = []
    targets = []
    lifetimes = []
    chances = []
    lengths = (2, 3) if chance_rule is None else (2, 3, 4)
    for edge in edges:
        if not isinstance(edge, tuple | list | np.ndarray) or len(edge) not in lengths:
            raise InputError(
                f"{edge!r} is not an edge. Give a list of (source, target) or "
                "(source, target, lifetime) tuples."
            )
        source = rule.label_of_end(edge[0])
        target = rule.label_of_end(edge[1])
        lifetime = as_lifetime(edge[2]) if len(edge) > 2 else 0  # 0: the settings decide
        if source is None or target is None or source == target:
            continue
        sources.append(source)
        targets.append(target)
        lifetimes.append(lifetime)
        if chance_rule is not None:
            chance = edge[3] if len(edge) > 3 else None
            chances.append(as_chance(chance, chance_rule))
    times = [0] * len(sources)  # the edges of one step have no times of their own
    return interactions_from_lists(sources, targets, times, lifetimes, TimeScale(), chances)


def as_ticks(time: object) -> tuple[float, bool]:
    """Return a time as a number, and whether it is a date. A date with no zone is in UTC."""
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    if isinstance(time, date) and time == time:  # pandas's "not a time" is unequal to itself
        moment = time if isinstance(time, datetime) else datetime(time.year, time.month, time.day)
        if not moment.tzinfo:
            moment = moment.replace(tzinfo=UTC)
        return (moment - EPOCH) // _MICROSECOND, True
    if isinstance(time, Real) and not isinstance(time, bool) and abs(time) < FOREVER:  # type: ignore[operator]
        number = int(time) if isinstance(time, Integral) else float(time)
        return number, False
    raise InputError(f"{quoted(time)} is not a time. Give a number or a datetime.")


def scale_of(time: float, is_date: bool, unit: str | None) -> TimeScale:
    """Return the scale that a reader would find in an input that has only this time."""
    if is_date:
        return DATES
    evidence = TimeUnit(unit, TimeFindings())
    evidence.learn(np.array([time]), np.array([1]), "event {}".format)
    return evidence.scale


def start_of_next_unit(time: float) -> float:
    """Return the size from which a later time seems to count a smaller unit than `time` does.

    If `time` seems to be seconds since 1970, this is 10**11: a number so large is more likely to be
    milliseconds. If `time` does not seem to count from 1970, there is no such size: it is infinite.
    """
    tick = epoch_tick(time)  # the seconds in the unit of `time`, if it seems to count from 1970
    return float(_IMPLAUSIBLE_SECONDS / tick) if tick else math.inf


def looks_like_times(lifetimes: Array) -> bool:
    """Return whether the longest of these lifetimes seems to be a time since 1970."""
    longest = int(lifetimes.max(initial=0))
    # FOREVER stands for an infinite lifetime, though it would pass for a time in nanoseconds.
    return LEAST_EPOCH_SECONDS < longest < FOREVER and epoch_tick(longest) is not None
