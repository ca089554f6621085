"""Answers as JSON Lines, CSV or TSV."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.record_text import LONGEST_NUMBER, RecordColumns, write_records
from tdn_ray.model import byte_strings
from tdn_ray.model.answers import Answers
from tdn_ray.model.interactions import time_column
from tdn_ray.sinks.text_safety import (
    csv_cell,
    json_string,
    json_strings,
    tsv_cell,
    without_controls,
)

FIELDS = (
    "step",
    "time",
    "seeds",
    "spread",
    "upper_bound",
    "live_nodes",
    "live_edges",
    "oracle_calls",
)
CSV_HEADER = (",".join(FIELDS) + "\n").encode()
TSV_HEADER = CSV_HEADER.replace(b",", b"\t")


class _Style(NamedTuple):
    line: str  # with $ for each field, and ' round a time that needs quotes
    missing: str
    date_quote: str
    quote: str  # what a quote among the seeds is written as
    before_group: str
    show_group: Callable[[str], str]


_JSONL = _Style(
    '{"step": $, "time": \'$\', "seeds": [$], "spread": $, "upper_bound": $, "live_nodes": $, '
    '"live_edges": $, "oracle_calls": $}\n',
    missing="null",
    date_quote='"',
    quote='"',
    before_group=', "group": ',
    show_group=json_string,
)
# The seeds' cell is a JSON list: it starts with a bracket, so no label becomes a formula.
_CSV = _Style(
    '$,$,"[$]",$,$,$,$,$\n',
    missing="",
    date_quote="",
    quote='""',
    before_group=",",
    show_group=csv_cell,
)
_TSV = _Style(
    "$\t$\t[$]\t$\t$\t$\t$\t$\n",
    missing="",
    date_quote="",
    quote='"',
    before_group="\t",
    show_group=tsv_cell,
)


def jsonl_lines(answers: Answers) -> memoryview:
    return _lines(answers, _JSONL, str)


def csv_lines(answers: Answers, shown: Callable[[str], str] = without_controls) -> memoryview:
    return _lines(answers, _CSV, shown)


def tsv_lines(answers: Answers, shown: Callable[[str], str] = without_controls) -> memoryview:
    return _lines(answers, _TSV, shown)


def _lines(answers: Answers, style: _Style, shown: Callable[[str], str]) -> memoryview:
    """A group's name is first `shown`."""
    whole_times, time_texts = np.empty(0, np.int64), byte_strings.from_list([])
    if answers.times is not None and answers.times.dtype.kind == "i" and not answers.has_dates:
        whole_times = answers.times.astype(np.int64)
    elif answers.times is not None:
        time_texts = byte_strings.from_arrow(time_column(answers.times, answers.has_dates))
    line = style.line.replace(
        "'", style.date_quote * (answers.has_dates and answers.times is not None)
    )
    marks = [*line.split("$"), style.missing, ", "]
    names = json_strings([*map(str, answers.labels)])
    if style.quote != '"':
        names = [name.replace('"', style.quote) for name in names]
    groups, group_of_answer = answers.groups or ([], np.empty(0, np.int64))
    groups = [style.before_group + style.show_group(shown(name)) for name in groups]
    punctuation, labels, group_texts = (
        byte_strings.from_list([*map(str.encode, texts)]) for texts in (marks, names, groups)
    )
    columns = RecordColumns(
        np.require(answers.records, requirements=["C", "W"]),
        whole_times,
        time_texts,
        np.ascontiguousarray(answers.set_of_answer),
        answers.set_starts,
        answers.members,
        labels,
        np.ascontiguousarray(group_of_answer),
        group_texts,
        punctuation,
        10**answers.decimals,
    )
    text = np.empty(_most_bytes(columns), np.uint8)
    return text.data[: write_records(columns, text)]


def _most_bytes(columns: RecordColumns) -> int:
    members = np.diff(columns.labels.offsets)[columns.members] + len(", ")
    sets = np.diff(np.concatenate(([0], np.cumsum(members)))[columns.set_starts])
    fixed = columns.punctuation.size + len(FIELDS) * LONGEST_NUMBER
    varying = int(sets[columns.set_of_answer].sum()) + columns.time_texts.size
    groups = int(np.diff(columns.groups.offsets)[columns.group_of_answer].sum())
    return len(columns.records) * fixed + varying + groups
