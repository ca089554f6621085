"""Tables whose rows are Python objects: JSON Lines, tuples, dicts and the edges of graphs."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from tdn_ray.inputs.bad_rows import BadRows, quoted
from tdn_ray.inputs.bytes.decoding import Lines
from tdn_ray.inputs.table import PIECE_ROWS, SAMPLE_ROWS, Table, TablePiece
from tdn_ray.model.notices import InputError

Numbered: TypeAlias = list[tuple[int, Any]]  # rows with their places; none means idle

# Numbers stay as they were written: a long id would not survive being a float.
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_BLANK_OR_COMMENT = re.compile(r"\s*(?:$|#|//|```)")


class ObjectRows(Table):
    """Rows that are all mappings, whose keys name the columns, or all sequences."""

    def __init__(self, batches: Iterator[Numbered], description: str, bad_rows: BadRows) -> None:
        first = next(filter(None, batches), [])
        self._batches = itertools.chain([first], batches)
        self._description, self._bad_rows = description, bad_rows
        rows = [row for _, row in first[:SAMPLE_ROWS]]
        if rows and hasattr(rows[0], "_fields"):
            self.names = list(rows[0]._fields)
        elif rows and isinstance(rows[0], Mapping):
            keys = (key for row in rows if isinstance(row, Mapping) for key in _flat(row))
            self.names = list(dict.fromkeys(keys))
        self.width = len(self.names or (rows and _is_sequence(rows[0]) and rows[0]) or ())
        if rows and not self.width:
            self.width = 2  # so that reading the row says what is wrong with it
        fields = (self._fields(row) for row in rows)
        self.sample = [["" if cell is None else str(cell) for cell in row] for row in fields if row]

    def describe(self) -> str:
        return self._description

    def pieces(self, columns: list[int]) -> Iterator[TablePiece | None]:
        for batch in self._batches:
            if not batch:
                yield None
                continue
            places, rows = [], []
            for place, row in batch:
                if fields := self._fields(row):
                    places.append(place)
                    rows.append(fields)
                else:
                    cause = f"{quoted(row)} is not a row of {self.width} fields. Mend it."
                    self._bad_rows.add_one(place, cause)
            cells = {each: np.fromiter((row[each] for row in rows), object) for each in columns}
            yield TablePiece(cells, np.array(places, np.int64))

    def _fields(self, row: Any) -> list[Any] | None:
        if _is_sequence(row):
            return list(row) if len(row) == self.width else None
        if self.names and isinstance(row, Mapping):
            return list(map(_flat(row).get, self.names))
        return None


def _is_sequence(row: object) -> bool:
    return isinstance(row, tuple | list | np.ndarray)


def _flat(row: Mapping[Any, Any]) -> dict[str, Any]:
    """Nested fields get names such as `user.id`."""
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": each for inner, each in _flat(value).items()}
        else:
            flat[str(key)] = value
    return flat


def numbered(rows: Iterable[Any]) -> Iterator[Numbered]:
    counted = enumerate(rows, 1)
    while batch := list(itertools.islice(counted, PIECE_ROWS)):
        yield batch


def graph_rows(graph: Any) -> Iterator[dict[str, Any]]:
    for source, target, attributes in graph.edges(data=True):
        yield {**attributes, "source": source, "target": target}


def json_rows(body: Iterable[Lines], bad_rows: BadRows) -> Iterator[Numbered]:
    for lines in body:
        batch = []
        for number, line in enumerate(lines.text.split("\n"), lines.first):
            try:
                batch.append((number, _JSON.decode(line)))
            except (ValueError, RecursionError):
                if not _BLANK_OR_COMMENT.match(line):
                    bad_rows.add_one(
                        number, f"{quoted(line)} is not JSON. Give one object to a line."
                    )
        yield batch


def is_json(lines: list[str], name: str) -> bool:
    first = next((line.strip() for line in lines if not _BLANK_OR_COMMENT.match(line)), "")
    if first in ("[", "{") or re.match(r'\[\s*(\{"|\[[^]]*,)', first):
        raise InputError(f"{name} is one JSON document. Give JSON Lines, as jq -c '.[]' writes.")
    try:
        return isinstance(json.loads(first), dict | list)
    except (ValueError, RecursionError):
        return first.startswith('{"')
