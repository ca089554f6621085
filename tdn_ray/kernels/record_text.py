"""Writing answers as lines of text, a byte at a time.

This is compiled because tens of thousands of answers may come at once.

Each `_write` function puts something in `text` at the position `at`, and returns the position after
it. The caller must have made `text` long enough.
"""

from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import copy_items
from tdn_ray.kernels.compiler.jit import entry, inline
from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.model.constants import FOREVER, NONE

LONGEST_NUMBER = 21  # bytes, with a sign and a decimal point

# The strings of `RecordColumns.punctuation`, in order.
(
    _BEFORE_STEP,
    _BEFORE_TIME,
    _BEFORE_SEEDS,
    _BEFORE_SPREAD,
    _BEFORE_UPPER_BOUND,
    _BEFORE_LIVE_NODES,
    _BEFORE_LIVE_EDGES,
    _BEFORE_ORACLE_CALLS,
    _LINE_END,
    _MISSING_VALUE,
    _BETWEEN_SEEDS,
) = range(11)

_MINUS = ord("-")
_POINT = ord(".")
_ZERO = ord("0")


@by_reference
class RecordColumns(NamedTuple):
    """Some answers, with the punctuation of the format in which to write them."""

    records: Array  # an ANSWER for each line
    whole_times: Array  # empty unless the times are integers
    time_texts: ByteStrings  # empty unless there are times that are not integers
    set_of_answer: Array  # the number of each answer's set of seeds
    set_starts: Array  # by set: where its seeds begin in `members`
    members: Array  # the seeds of each set in turn, as places in `labels`
    labels: ByteStrings  # quoted and escaped
    group_of_answer: Array  # empty unless there are groups
    groups: ByteStrings  # the groups' names, each with the punctuation that comes before it
    punctuation: ByteStrings
    unit: int  # spreads and bounds are integers, to be divided by this power of ten


@entry
def write_records(columns: RecordColumns, text: Array) -> int:
    """Write a line for each answer into `text`, and return how many bytes they take."""
    punctuation = columns.punctuation
    at = 0
    # The seeds of the line before. Most answers repeat them, and then their text is copied.
    last_set = NONE
    seeds_at = 0
    seeds_length = 0
    for row in range(len(columns.records)):
        record = columns.records[row]
        at = _write_string(text, at, punctuation, _BEFORE_STEP)
        at = _write_integer(text, at, record.step)

        at = _write_string(text, at, punctuation, _BEFORE_TIME)
        at = _write_time(text, at, columns, row)

        at = _write_string(text, at, punctuation, _BEFORE_SEEDS)
        if columns.set_of_answer[row] == last_set:
            copy_items(text, at, text, seeds_at, seeds_length)
        else:
            last_set = columns.set_of_answer[row]
            seeds_length = _write_seeds(text, at, columns, last_set) - at
        seeds_at = at
        at += seeds_length

        at = _write_string(text, at, punctuation, _BEFORE_SPREAD)
        at = _write_decimal(text, at, record.spread, columns.unit)

        at = _write_string(text, at, punctuation, _BEFORE_UPPER_BOUND)
        if record.upper_bound == FOREVER:  # no bound is proven
            at = _write_string(text, at, punctuation, _MISSING_VALUE)
        else:
            at = _write_decimal(text, at, record.upper_bound, columns.unit)

        at = _write_string(text, at, punctuation, _BEFORE_LIVE_NODES)
        at = _write_integer(text, at, record.live_nodes)
        at = _write_string(text, at, punctuation, _BEFORE_LIVE_EDGES)
        at = _write_integer(text, at, record.live_edges)
        at = _write_string(text, at, punctuation, _BEFORE_ORACLE_CALLS)
        at = _write_integer(text, at, record.oracle_calls)

        if len(columns.group_of_answer):
            at = _write_string(text, at, columns.groups, columns.group_of_answer[row])
        at = _write_string(text, at, punctuation, _LINE_END)
    return at


@inline
def _write_time(text: Array, at: int, columns: RecordColumns, row: int) -> int:
    if len(columns.whole_times):
        return _write_integer(text, at, columns.whole_times[row])
    has_time_texts = len(columns.time_texts.offsets) > 1  # n strings have n + 1 offsets
    if has_time_texts:
        return _write_string(text, at, columns.time_texts, row)
    return _write_string(text, at, columns.punctuation, _MISSING_VALUE)


@inline
def _write_seeds(text: Array, at: int, columns: RecordColumns, seed_set: int) -> int:
    first = columns.set_starts[seed_set]
    for place in range(first, columns.set_starts[seed_set + 1]):
        if place > first:
            at = _write_string(text, at, columns.punctuation, _BETWEEN_SEEDS)
        at = _write_string(text, at, columns.labels, columns.members[place])
    return at


@inline
def _write_string(text: Array, at: int, strings: ByteStrings, index: int) -> int:
    first = strings.offsets[index]
    length = strings.offsets[index + 1] - first
    copy_items(text, at, strings.data, first, length)
    return at + length


@inline
def _write_decimal(text: Array, at: int, amount: int, unit: int) -> int:
    """Write `amount / unit` exactly, with no zeros at its end. `unit` is a power of ten."""
    whole = amount
    fraction = 0
    if unit > 1:  # in most runs the unit is 1, and the division can be skipped
        whole, fraction = divmod(amount, unit)
    at = _write_integer(text, at, whole)
    if fraction:
        text[at] = _POINT
        at += 1
    digit_value = unit  # each turn writes the fraction's leading digit, until only zeros are left
    while fraction:
        digit_value //= 10
        text[at] = _ZERO + fraction // digit_value
        fraction %= digit_value
        at += 1
    return at


@inline
def _write_integer(text: Array, at: int, number: int) -> int:
    if number < 0:
        text[at] = _MINUS
        at += 1
    # Unsigned, so that 10^19 fits. Every operand must be, or numba makes the result signed.
    ten = np.uint64(10)
    rest = np.uint64(abs(number))
    digits = 1
    power = ten
    while power <= rest:
        digits += 1
        power *= ten
    # Write the digits from the last to the first.
    for position in range(at + digits - 1, at - 1, -1):
        text[position] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return at + digits
