"""`--per-seed`: a record for each seed of each answer, as JSON Lines, CSV or TSV."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import date_column, time_column
from tdn_ray.sinks.text_safety import csv_cell, json_string, tsv_cell, without_controls

SEED_FIELDS = ("step", "time", "date", "rank", "seed", "direct", "reach", "adds", "spread")
SEED_CSV_HEADER = (",".join(SEED_FIELDS) + "\n").encode()
SEED_TSV_HEADER = SEED_CSV_HEADER.replace(b",", b"\t")


def seed_jsonl_lines(answers: Answers) -> memoryview:
    columns = seed_columns(answers, json_string)
    for name in ("date", "time") if answers.has_dates else ("date",):
        columns[name] = _joined('"', columns[name], '"')
    parts = [part for name, texts in columns.items() for part in (f', "{name}": ', texts)]
    return _lines('{"step": ', *parts[1:], "}\n", missing="null")


def seed_csv_lines(answers: Answers, shown: Callable[[str], str] = without_controls) -> memoryview:
    return _delimited(seed_columns(answers, lambda label: csv_cell(shown(label))), ",")


def seed_tsv_lines(answers: Answers, shown: Callable[[str], str] = without_controls) -> memoryview:
    return _delimited(seed_columns(answers, lambda label: tsv_cell(shown(label))), "\t")


def _delimited(columns: dict[str, pa.Array], delimiter: str) -> memoryview:
    parts = [part for texts in columns.values() for part in (delimiter, texts)]
    return _lines(*parts[1:], "\n", missing="")


def seed_columns(answers: Answers, show_label: Callable[[str], str]) -> dict[str, pa.Array]:
    """Each of SEED_FIELDS, and any group, as text or null."""
    records, (rows, ranks, seeds, members) = answers.records, answers.ranked_seeds()
    times, dates = _times_and_dates(answers)
    labels = pa.array([show_label(str(label)) for label in answers.labels], pa.string())
    columns = (
        _amounts(records["step"][rows]),
        times.take(rows),
        dates.take(rows),
        _amounts(ranks + 1),
        labels.cast(pa.large_string()).take(members),
        _amounts(seeds["direct"], answers.direct_decimals),
        _amounts(seeds["reach"], answers.decimals),
        _amounts(seeds["adds"], answers.decimals),
        _amounts(records["spread"][rows], answers.decimals),
    )
    named = dict(zip(SEED_FIELDS, columns, strict=True))
    if answers.groups:
        names = pa.array(map(show_label, answers.groups.names), pa.large_string())
        named["group"] = names.take(answers.groups.of_answer[rows])
    return named


def json_moments(answers: Answers) -> list[str]:
    """Each one's step, time and date, as members of a JSON object."""
    times, dates = _times_and_dates(answers)
    times = _joined('"', times, '"') if answers.has_dates else times
    parts = '"step": ', _amounts(answers.records["step"]), ', "time": ', times, ', "date": '
    return _joined(
        *parts, _joined('"', dates, '"'), null_handling="replace", null_replacement="null"
    ).to_pylist()


def _times_and_dates(answers: Answers) -> tuple[pa.Array, pa.Array]:
    if answers.times is None:
        return pa.nulls(len(answers), pa.string()), pa.nulls(len(answers), pa.string())
    times, has_dates = answers.times, answers.has_dates
    return time_column(times, has_dates), date_column(times, has_dates, answers.tick)


def _amounts(units: Array, decimals: int = 0) -> pa.Array:
    texts = pa.array(np.ascontiguousarray(units)).cast(pa.string())
    if not decimals:
        return texts
    texts = pc.binary_replace_slice(
        pc.ascii_lpad(texts, decimals + 1, "0"), -decimals, -decimals, "."
    )
    return pc.ascii_rtrim(pc.ascii_rtrim(texts, "0"), ".")


def _joined(*parts: pa.Array | str, **options: str) -> pa.Array:
    kind = pa.large_string()
    texts = (
        pa.scalar(each, kind) if isinstance(each, str) else each.cast(kind) for each in (*parts, "")
    )
    return pc.binary_join_element_wise(*texts, **options)


def _lines(*parts: pa.Array | str, missing: str) -> memoryview:
    lines = _joined(*parts, null_handling="replace", null_replacement=missing)
    return byte_strings.from_arrow(lines).used_bytes().data
