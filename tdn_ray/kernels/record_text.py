"""Writing records as text, a byte at a time. A piece has tens of thousands of them."""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.model.constants import FOREVER, NONE

# Places in `punctuation`. The text before each field comes first, in the order of the fields.
_LINE_END, _MISSING, _BETWEEN_SEEDS = 8, 9, 10
LONGEST_NUMBER = 21
_MINUS, _POINT, _ZERO = b"-.0"


@by_reference
class RecordColumns(NamedTuple):
    records: Array
    whole_times: Array  # empty unless the times are integers
    time_texts: ByteStrings  # empty unless they are something else
    set_of_answer: Array
    set_starts: Array
    members: Array
    labels: ByteStrings  # quoted and escaped
    group_of_answer: Array  # empty unless there are groups
    groups: ByteStrings  # each with the punctuation before it
    punctuation: ByteStrings
    unit: int  # how many of a spread's units make 1


@entry
def write_records(columns: RecordColumns, text: Array) -> int:
    """Returns how much of `text` they take."""
    marks, at = columns.punctuation, 0
    last_set, seeds_at, seeds_length = NONE, 0, 0
    for row in range(len(columns.records)):
        record = columns.records[row]
        at = _number(text, _string(text, at, marks, 0), record.step)
        at = _string(text, at, marks, 1)
        if len(columns.whole_times):
            at = _number(text, at, columns.whole_times[row])
        elif len(columns.time_texts.offsets) > 1:
            at = _string(text, at, columns.time_texts, row)
        else:
            at = _string(text, at, marks, _MISSING)
        at = _string(text, at, marks, 2)
        if columns.set_of_answer[row] == last_set:
            copy_items(text, at, text, seeds_at, seeds_length)
        else:
            last_set = columns.set_of_answer[row]
            seeds_length = _seeds(text, at, columns, last_set) - at
        seeds_at = at
        at = _amount(text, _string(text, at + seeds_length, marks, 3), record.spread, columns.unit)
        at = _string(text, at, marks, 4)
        if record.upper_bound == FOREVER:
            at = _string(text, at, marks, _MISSING)
        else:
            at = _amount(text, at, record.upper_bound, columns.unit)
        at = _number(text, _string(text, at, marks, 5), record.live_nodes)
        at = _number(text, _string(text, at, marks, 6), record.live_edges)
        at = _number(text, _string(text, at, marks, 7), record.oracle_calls)
        if len(columns.group_of_answer):
            at = _string(text, at, columns.groups, columns.group_of_answer[row])
        at = _string(text, at, marks, _LINE_END)
    return at


@inline
def _seeds(text: Array, at: int, columns: RecordColumns, which: int) -> int:
    first = columns.set_starts[which]
    for member in range(first, columns.set_starts[which + 1]):
        if member > first:
            at = _string(text, at, columns.punctuation, _BETWEEN_SEEDS)
        at = _string(text, at, columns.labels, columns.members[member])
    return at


@inline
def _string(text: Array, at: int, strings: ByteStrings, which: int) -> int:
    length = strings.offsets[which + 1] - strings.offsets[which]
    copy_items(text, at, strings.data, strings.offsets[which], length)
    return at + length


@inline
def _amount(text: Array, at: int, units: int, unit: int) -> int:
    whole, rest = divmod(units, unit) if unit > 1 else (units, 0)
    at = _number(text, at, whole)
    text[at] = _POINT
    at += rest > 0
    while rest:
        unit //= 10
        text[at], rest = _ZERO + rest // unit, rest % unit
        at += 1
    return at


@inline
def _number(text: Array, at: int, number: int) -> int:
    text[at] = _MINUS
    at += number < 0
    ten, rest = np.uint64(10), np.uint64(abs(number))
    digits, power = 1, ten
    while power <= rest:
        digits, power = digits + 1, power * ten
    for position in range(at + digits - 1, at - 1, -1):
        text[position] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return at + digits
