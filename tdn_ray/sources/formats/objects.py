"""Tables whose rows are Python objects: JSON Lines, tuples, dicts and networkx's edges."""

import ast
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import CHUNK_ROWS, SAMPLE_ROWS, Cells, Chunk, Table
from tdn_ray.sources.transport.archives import ByteSource
from tdn_ray.sources.transport.decoding import Lines
from tdn_ray.sources.values.cells import is_absent, objects
from tdn_ray.sources.values.shapes import mostly
from tdn_ray.system.notices import InputError

Numbered: TypeAlias = list[tuple[int, Any]]  # rows with their places; none means idle

# Numbers stay as they were written: a long id would not survive being a float.
JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_BLANK_OR_COMMENT = re.compile(r"\s*(?:$|#|//|```)")
_NETWORKX_EDGE = re.compile(r"([^\s,]+)[ \t,]([^\s,]+)[ \t,](\{(?:'.*)?\})\s*")


class ObjectRows(Table):
    """Rows that are all mappings, whose keys name the columns, or all sequences."""

    def __init__(
        self,
        batches: Iterator[Numbered],
        description: str,
        bad_rows: BadRows,
        wanted: Sequence[str] = (),
        first: Numbered | None = None,
    ) -> None:
        """`wanted` are keys that count as columns even if none of the `first` rows has them."""
        if not first:
            first = next(filter(None, batches), [])
            batches = itertools.chain([first], batches)
        self._batches, self._description, self._bad_rows = batches, description, bad_rows
        rows = [row for _, row in first[:SAMPLE_ROWS]]
        if rows and hasattr(rows[0], "_fields"):
            self.names = list(rows[0]._fields)
        elif mostly(isinstance(row, Mapping) for row in rows):
            keys = [key for row in rows if isinstance(row, Mapping) for key in _flat(row)]
            known = {key.casefold() for key in keys}
            inner = tuple(f"{key}." for key in keys)  # those are found inside the cells
            keys += [x for x in wanted if x.casefold() not in known and not x.startswith(inner)]
            self.names = list(dict.fromkeys(keys))
        lengths = Counter(len(row) for row in rows if _is_sequence(row))
        self.width = len(self.names or ()) or max(lengths, key=lengths.__getitem__, default=0)
        if rows and not self.width:
            self.width = 2  # so that reading the row says what is wrong with it
        self._first_rows = [*filter(None, map(self._fields, rows))]
        self.sample = [
            ["" if is_absent(cell) else str(cell) for cell in row] for row in self._first_rows
        ]

    def first_cells(self, column: int) -> Cells:
        return objects(row[column] for row in self._first_rows)

    def describe(self) -> str:
        return self._description

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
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
            yield Chunk(cells, np.array(places, np.int64))

    def _fields(self, row: Any) -> list[Any] | None:
        if _is_sequence(row):
            return list(row) if len(row) == self.width else None
        if self.names and isinstance(row, Mapping):
            return list(map(_flat(row, keeps_outer=True).get, self.names))
        return None


def _is_sequence(row: object) -> bool:
    return isinstance(row, tuple | list | np.ndarray)


def _flat(row: Mapping[Any, Any], keeps_outer: bool = False) -> dict[str, Any]:
    """Give nested fields names such as `user.id`.

    If it `keeps_outer`, `user` is there too, so that an object never passes for an empty cell.
    """
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": each for inner, each in _flat(value, keeps_outer).items()}
        if keeps_outer or not isinstance(value, dict):
            flat[str(key)] = value
    return flat


def numbered(rows: Iterable[Any]) -> Iterator[Numbered]:
    counted = enumerate(rows, 1)
    while batch := list(itertools.islice(counted, CHUNK_ROWS)):
        yield batch


def json_list_table(source: ByteSource, name: str, bad_rows: BadRows, wanted: list[str]) -> Table:
    try:
        with source.reading():
            rows = JSON.decode(source.file.read().decode("utf-8-sig"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut off or is not JSON in UTF-8 ({error}). Mend it.") from None
    return ObjectRows(numbered(rows), "a JSON list", bad_rows, wanted)


class LineFormat(NamedTuple):
    name: str
    parse: Callable[[str], Any]
    expected: str  # ends the message about a line that cannot be parsed


class ObjectLines(ObjectRows):
    """A text with an object on each line."""

    def __init__(
        self,
        line_format: LineFormat,
        head: list[str],
        body: Iterable[Lines],
        bad_rows: BadRows,
        options: ReadOptions,
    ) -> None:
        self._format = line_format
        first = self._parsed(Lines("\n".join(head), 1), BadRows("", skip=True))
        batches = (self._parsed(lines, bad_rows) for lines in body)
        super().__init__(batches, line_format.name, bad_rows, options.sparse_keys(), first)

    def is_whole_row(self, line: str) -> bool:
        return bool(self._parsed(Lines(line, 1), BadRows("", skip=True)))

    def _parsed(self, lines: Lines, bad_rows: BadRows) -> Numbered:
        batch, (_, parse, expected) = [], self._format
        for number, line in enumerate(lines.text.split("\n"), lines.first):
            try:
                batch.append((number, parse(line)))
            except (ValueError, SyntaxError, TypeError, RecursionError):
                if not _BLANK_OR_COMMENT.match(line):
                    bad_rows.add_one(number, f"{quoted(line)} is not {expected}")
        return batch


def line_format_of(lines: list[str], name: str) -> LineFormat | None:
    if is_json(lines, name):
        return LineFormat("JSON Lines", JSON.decode, "JSON. Give one object to a line.")
    if mostly(bool(_NETWORKX_EDGE.fullmatch(line)) for line in _sample(lines)):
        expected = "two nodes and a dict of plain values. Mend it."
        return LineFormat("a networkx edge list", _networkx_edge, expected)
    return None


def _networkx_edge(line: str) -> dict[str, Any]:
    if not (edge := _NETWORKX_EDGE.fullmatch(line)):
        raise ValueError
    return {**ast.literal_eval(edge[3]), "source": edge[1], "target": edge[2]}


def is_json(lines: list[str], name: str) -> bool:
    """Going by the first line, or else by most of them."""
    sample = _sample(lines)
    if sample[:1] in (["["], ["{"]) and not mostly(map(_is_json_row, sample)):
        raise InputError(
            f"{name} is one JSON document. Give JSON Lines, as jq -c '.[]' writes. Or take the "
            "rows out of it with a query, as in --sql 'SELECT unnest(messages, max_depth := 2) "
            "FROM input'."
        )
    return any(map(_is_json_row, sample[:1])) or mostly(map(_is_json_row, sample))


def _sample(lines: list[str]) -> list[str]:
    return [line.strip() for line in lines if not _BLANK_OR_COMMENT.match(line)][:SAMPLE_ROWS]


def _is_json_row(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict | list)
    except (ValueError, RecursionError):
        return line.startswith('{"')
