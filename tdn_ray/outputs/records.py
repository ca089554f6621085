"""Answers as JSON Lines or CSV, formatted a column at a time."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import time_texts
from tdn_ray.model.sentinels import FOREVER
from tdn_ray.outputs.text_safety import json_string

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
_TEXT = pa.large_string()


def jsonl_lines(block: AnswerBlock) -> bytes:
    columns = _columns(block, _seed_lists(block), missing="null", date_quote='"')
    parts: list[str | pa.Array] = []
    for name, column in columns.items():
        parts += [f'{", " if parts else "{"}"{name}": ', column]
    return joined_lines([*parts, "}\n"])


def csv_lines(block: AnswerBlock) -> bytes:
    # The seeds' cell is a JSON list: it starts with a bracket, so no label becomes a formula.
    quoted = _concatenated(['"', pc.replace_substring(_seed_lists(block), '"', '""'), '"'])
    columns = _columns(block, quoted, missing="", date_quote="")
    parts = [part for column in columns.values() for part in (",", column)]
    return joined_lines([*parts[1:], "\n"])


def as_text(numbers: Array) -> pa.Array:
    return pc.cast(pa.array(numbers), _TEXT)


def joined_lines(parts: list[str | pa.Array]) -> bytes:
    """Each row's parts side by side, and the rows one after another."""
    lines = _concatenated(parts)
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int64)[len(lines)])].to_pybytes()


def _concatenated(parts: list[str | pa.Array]) -> pa.Array:
    texts = [pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in [*parts, ""]]
    return pc.binary_join_element_wise(*texts)


def _seed_lists(block: AnswerBlock) -> pa.Array:
    """The JSON list of each distinct set of seeds."""
    labels = pa.array([json_string(str(label)) for label in block.labels.tolist()], _TEXT)
    sets = pa.LargeListArray.from_arrays(block.set_starts, labels.take(block.members))
    return _concatenated(["[", pc.binary_join(sets, pa.scalar(", ", _TEXT)), "]"])


def _columns(
    block: AnswerBlock, seed_lists: pa.Array, missing: str, date_quote: str
) -> dict[str, str | pa.Array]:
    records = block.records
    columns = {name: as_text(records[name]) for name in FIELDS if name not in ("time", "seeds")}
    columns["seeds"] = seed_lists.take(block.set_of_answer)
    unproven = records["upper_bound"] == FOREVER
    columns["upper_bound"] = pc.if_else(unproven, pa.scalar(missing, _TEXT), columns["upper_bound"])
    if block.times is None:
        columns["time"] = missing
    elif block.times.dtype.kind == "i" and not block.has_dates:
        columns["time"] = as_text(block.times)
    else:
        quote = date_quote if block.has_dates else ""
        times = pa.array(time_texts(block.times, block.has_dates), _TEXT)
        columns["time"] = _concatenated([quote, times, quote])
    return {name: columns[name] for name in FIELDS}
