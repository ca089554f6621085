"""`--per-seed`: a record for each seed of each answer, as JSON Lines, CSV or TSV.

Each field is first made into an Arrow column of text. The columns are then joined row by row.
"""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.times import date_column, time_column
from tdn_ray.sinks.text.safety import csv_cell, json_string, tsv_cell, without_controls

SEED_FIELDS = ("step", "time", "date", "rank", "seed", "direct", "reach", "adds", "spread")


def seed_jsonl_lines(answers: Answers) -> memoryview:
    columns = seed_columns(answers, json_string)
    columns["date"] = _quoted(columns["date"])
    if answers.has_dates:
        columns["time"] = _quoted(columns["time"])
    return _lines(*_json_members(columns, opening="{"), "}\n", missing="null")


def seed_csv_lines(
    answers: Answers, make_safe: Callable[[str], str] = without_controls
) -> memoryview:
    columns = seed_columns(answers, lambda label: csv_cell(make_safe(label)))
    return _delimited_lines(columns, ",")


def seed_tsv_lines(
    answers: Answers, make_safe: Callable[[str], str] = without_controls
) -> memoryview:
    columns = seed_columns(answers, lambda label: tsv_cell(make_safe(label)))
    return _delimited_lines(columns, "\t")


def seed_columns(answers: Answers, show_label: Callable[[str], str]) -> dict[str, pa.Array]:
    """Return each of `SEED_FIELDS`, and any group, as a column of text with a row for each seed.

    `show_label` gives the text to write for a seed's label or a group's name.
    """
    records = answers.records
    ranked = answers.ranked_seeds()
    answer_rows = ranked.rows  # for each seed, the row of its answer
    figures = ranked.seeds  # for each seed, its own figures, in fixed point
    times, dates = _times_and_dates(answers)
    labels = pa.array([show_label(str(label)) for label in answers.labels], pa.string())
    columns = {
        "step": _number_texts(records["step"][answer_rows]),
        "time": times.take(answer_rows),
        "date": dates.take(answer_rows),
        "rank": _number_texts(ranked.ranks + 1),
        "seed": labels.cast(pa.large_string()).take(ranked.members),
        "direct": _number_texts(figures["direct"], answers.direct_decimals),
        "reach": _number_texts(figures["reach"], answers.decimals),
        "adds": _number_texts(figures["adds"], answers.decimals),
        "spread": _number_texts(records["spread"][answer_rows], answers.decimals),
    }
    if answers.groups:
        names = pa.array(map(show_label, answers.groups.names), pa.large_string())
        columns["group"] = names.take(answers.groups.of_answer[answer_rows])
    return columns


def json_moments(answers: Answers) -> list[str]:
    """Return each answer's step, time and date, as members of a JSON object with no braces."""
    times, dates = _times_and_dates(answers)
    columns = {
        "step": _number_texts(answers.records["step"]),
        "time": _quoted(times) if answers.has_dates else times,
        "date": _quoted(dates),
    }
    moments = _joined(*_json_members(columns), null_handling="replace", null_replacement="null")
    return moments.to_pylist()


def _times_and_dates(answers: Answers) -> tuple[pa.Array, pa.Array]:
    """Return the answers' times and their dates as text. What is not known is null."""
    if answers.times is None:
        unknown = pa.nulls(len(answers), pa.string())
        return unknown, unknown
    times = time_column(answers.times, answers.has_dates)
    dates = date_column(answers.times, answers.has_dates, answers.tick)
    return times, dates


def _number_texts(units: Array, decimals: int = 0) -> pa.Array:
    """Write fixed-point numbers as text: 250 `units` with 2 `decimals` is "2.5"."""
    digits = pa.array(np.ascontiguousarray(units)).cast(pa.string())
    if not decimals:
        return digits
    with_whole_part = pc.ascii_lpad(digits, decimals + 1, "0")
    with_point = pc.binary_replace_slice(with_whole_part, -decimals, -decimals, ".")
    without_last_zeros = pc.ascii_rtrim(with_point, "0")
    return pc.ascii_rtrim(without_last_zeros, ".")


def _json_members(columns: dict[str, pa.Array], opening: str = "") -> list[pa.Array | str]:
    """Return the parts that join to `"name": value` for each column, with commas between."""
    parts: list[pa.Array | str] = []
    for name, texts in columns.items():
        before = ", " if parts else opening
        parts += [f'{before}"{name}": ', texts]
    return parts


def _delimited_lines(columns: dict[str, pa.Array], delimiter: str) -> memoryview:
    parts: list[pa.Array | str] = []
    for texts in columns.values():
        parts += [texts, delimiter]
    parts[-1] = "\n"  # in place of the delimiter after the last column
    return _lines(*parts, missing="")


def _quoted(texts: pa.Array) -> pa.Array:
    """Put each text in double quotes. A null stays null."""
    return _joined('"', texts, '"')


def _lines(*parts: pa.Array | str, missing: str) -> memoryview:
    """Return the bytes of all the joined rows, with `missing` in place of each null."""
    lines = _joined(*parts, null_handling="replace", null_replacement=missing)
    return byte_strings.from_arrow(lines).used_bytes().data


def _joined(*parts: pa.Array | str, **options: str) -> pa.Array:
    """Join columns row by row. A plain string is the same in every row.

    The `options` tell Arrow what to do with nulls. Without them, a null makes its whole row null.
    """
    text = pa.large_string()
    typed = [pa.scalar(part, text) if isinstance(part, str) else part.cast(text) for part in parts]
    no_separator = pa.scalar("", text)
    return pc.binary_join_element_wise(*typed, no_separator, **options)
