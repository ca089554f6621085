"""Checking the labels and lifetimes that programs hand us."""

from collections.abc import Iterable, Sequence
from datetime import date
from numbers import Integral, Real

import numpy as np

from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label, LabelColumn
from tdn_ray.model.notices import InputError
from tdn_ray.model.sentinels import FOREVER


def as_label(value: object) -> Label:
    if isinstance(value, str) and value:
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    raise InputError(f"{value!r} is not a label. Use non-empty strings, or integers.")


def as_lifetime(value: object) -> int:
    """0 stands for None, which leaves the lifetime to the rule."""
    if value is None:
        return 0
    if isinstance(value, Real) and not isinstance(value, bool) and float(value) >= 1:
        if float(value) >= FOREVER:
            return FOREVER
        if float(value).is_integer():
            return int(float(value))
    hint = " For events with times, use add()." * isinstance(value, date | np.datetime64)
    raise InputError(
        f"{value!r} is not a lifetime. Use a whole number of steps from 1, or inf.{hint}"
    )


def one_step(edges: Iterable[Sequence[object]]) -> Interactions:
    """The rows of (source, target) and (source, target, lifetime) tuples, less self-loops."""
    sources, targets, lifetimes = [], [], []
    for edge in edges:
        if not isinstance(edge, tuple | list | np.ndarray) or len(edge) not in (2, 3):
            raise InputError(
                f"{edge!r} is not an edge. Give a list of (source, target) or "
                "(source, target, lifetime) tuples."
            )
        source, target = as_label(edge[0]), as_label(edge[1])
        lifetime = as_lifetime(edge[2]) if len(edge) == 3 else 0
        if source != target:
            sources.append(source)
            targets.append(target)
            lifetimes.append(lifetime)
    times, given = np.zeros(len(sources), np.int64), np.array(lifetimes, np.int64)
    return Interactions(LabelColumn.of(sources), LabelColumn.of(targets), times, given)
