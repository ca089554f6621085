"""Answers as JSON Lines, CSV or TSV.

This module prepares the texts of labels, times and punctuation. A compiled kernel, `write_records`,
then puts them together. Answers in a row with the same seeds share one "set", and a "member" is a
seed of a set, given as its place in the answers' labels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.record_text import LONGEST_NUMBER, RecordColumns, write_records
from tdn_ray.model import byte_strings
from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.byte_strings import ByteStrings
from tdn_ray.model.times import time_column
from tdn_ray.sinks.text.safety import (
    csv_cell,
    json_string,
    json_strings,
    tsv_cell,
    without_controls,
)

COUNT_FIELDS = ("live_nodes", "live_edges", "oracle_calls")
ANSWER_FIELDS = ("step", "time", "seeds", "spread", "upper_bound", *COUNT_FIELDS)
_BETWEEN_SEEDS = ", "


class _Style(NamedTuple):
    """The punctuation of one format."""

    line: str  # with $ for each field, and ' where a date has its `date_quote`
    missing: str  # stands for a value that is not known
    date_quote: str
    quote_in_seeds: str  # what a double quote among the seeds is written as
    before_group: str  # goes between the last field and the group's name, under `--by`
    quote_group: Callable[[str], str]


_JSONL = _Style(
    line='{"step": $, "time": \'$\', "seeds": [$], "spread": $, "upper_bound": $, "live_nodes": $, '
    '"live_edges": $, "oracle_calls": $}\n',
    missing="null",
    date_quote='"',
    quote_in_seeds='"',
    before_group=', "group": ',
    quote_group=json_string,
)
# The seeds' cell is a JSON list: it starts with a bracket, so no label becomes a formula.
_CSV = _Style(
    line='$,$,"[$]",$,$,$,$,$\n',
    missing="",
    date_quote="",
    quote_in_seeds='""',
    before_group=",",
    quote_group=csv_cell,
)
_TSV = _Style(
    line="$\t$\t[$]\t$\t$\t$\t$\t$\n",
    missing="",
    date_quote="",
    quote_in_seeds='"',
    before_group="\t",
    quote_group=tsv_cell,
)


def jsonl_lines(answers: Answers) -> memoryview:
    return _lines(answers, _JSONL, make_safe=str)  # a JSON string is safe already


def csv_lines(answers: Answers, make_safe: Callable[[str], str] = without_controls) -> memoryview:
    return _lines(answers, _CSV, make_safe)


def tsv_lines(answers: Answers, make_safe: Callable[[str], str] = without_controls) -> memoryview:
    return _lines(answers, _TSV, make_safe)


def _lines(answers: Answers, style: _Style, make_safe: Callable[[str], str]) -> memoryview:
    """Return a line for each answer. A group's name goes through `make_safe` before its quoting."""
    whole_times, time_texts = _times(answers)
    no_groups: tuple[list[str], Array] = ([], np.empty(0, np.int64))
    group_names, group_of_answer = answers.groups or no_groups
    groups = [style.before_group + style.quote_group(make_safe(name)) for name in group_names]
    columns = RecordColumns(
        # The kernel is compiled for arrays that are contiguous and writable.
        records=np.require(answers.records, requirements=["C", "W"]),
        whole_times=whole_times,
        time_texts=time_texts,
        set_of_answer=np.ascontiguousarray(answers.set_of_answer),
        set_starts=answers.set_starts,
        members=answers.members,
        labels=_encoded(_quoted_labels(answers, style)),
        group_of_answer=np.ascontiguousarray(group_of_answer),
        groups=_encoded(groups),
        punctuation=_encoded(_punctuation(answers, style)),
        unit=10**answers.decimals,  # spreads are integers, and this many of them make 1
    )
    text = np.empty(_most_bytes(columns), np.uint8)
    length = write_records(columns, text)
    return text.data[:length]


def _times(answers: Answers) -> tuple[Array, ByteStrings]:
    """Return the times as a pair of (integers, texts), of which at least one is empty.

    Times that are whole numbers and not dates come as integers, and all others as texts.
    """
    no_integers = np.empty(0, np.int64)
    if answers.times is None:
        return no_integers, _encoded([])
    if answers.times.dtype.kind == "i" and not answers.has_dates:
        return answers.times.astype(np.int64), _encoded([])
    return no_integers, byte_strings.from_arrow(time_column(answers.times, answers.has_dates))


def _quoted_labels(answers: Answers, style: _Style) -> list[str]:
    labels = json_strings(list(map(str, answers.labels)))
    if style.quote_in_seeds == '"':
        return labels
    return [label.replace('"', style.quote_in_seeds) for label in labels]


def _punctuation(answers: Answers, style: _Style) -> list[str]:
    """Return the fixed texts of a line, in the order in which the kernel looks them up.

    First come those round the fields, then the text for a missing value, and last the text between
    two seeds.
    """
    has_dates = answers.has_dates and answers.times is not None
    time_quote = style.date_quote if has_dates else ""  # a number or a null is never quoted
    line = style.line.replace("'", time_quote)
    around_fields = line.split("$")
    return [*around_fields, style.missing, _BETWEEN_SEEDS]


def _encoded(texts: list[str]) -> ByteStrings:
    return byte_strings.from_list(list(map(str.encode, texts)))


def _most_bytes(columns: RecordColumns) -> int:
    """Return an upper bound on the length of the lines, since the kernel cannot allocate."""
    bytes_by_label = np.diff(columns.labels.offsets)
    bytes_by_member = bytes_by_label[columns.members] + len(_BETWEEN_SEEDS)
    bytes_before_member = np.concatenate(([0], np.cumsum(bytes_by_member)))
    bytes_by_set = np.diff(bytes_before_member[columns.set_starts])
    seed_bytes = int(bytes_by_set[columns.set_of_answer].sum())

    bytes_by_group = np.diff(columns.groups.offsets)
    group_bytes = int(bytes_by_group[columns.group_of_answer].sum())

    other_bytes_a_line = columns.punctuation.size + len(ANSWER_FIELDS) * LONGEST_NUMBER
    other_bytes = len(columns.records) * other_bytes_a_line
    return seed_bytes + group_bytes + columns.time_texts.size + other_bytes
