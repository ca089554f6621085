"""Tables whose rows are Python objects: JSON Lines, tuples, dicts and networkx's edges.

A row's *place* is its line or row number. *Cells* are a column's values in some rows, and a *chunk*
has the cells of several columns. A table's *sample* is its first rows, as text.
"""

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
from tdn_ray.sources.values.cells import is_absent, object_column
from tdn_ray.sources.values.shapes import mostly
from tdn_ray.system.notices import InputError

# A batch of (place, row) pairs. An empty batch means that the input is idle.
NumberedRows: TypeAlias = list[tuple[int, Any]]

# Numbers stay as they were written: a long id would not survive being a float.
JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_BLANK_OR_COMMENT = re.compile(r"\s*(?:$|#|//|```)")
_NETWORKX_EDGE = re.compile(  # such as a b {'time': 1}
    r"(?P<source>[^\s,]+)[ \t,](?P<target>[^\s,]+)[ \t,](?P<attributes>\{(?:'.*)?\})\s*"
)


class ObjectRows(Table):
    """Rows that are all mappings, whose keys name the columns, or all sequences."""

    def __init__(
        self,
        batches: Iterator[NumberedRows],
        description: str,
        bad_rows: BadRows,
        wanted: Sequence[str] = (),
        first: NumberedRows | None = None,
    ) -> None:
        """Find the columns from the `first` rows, or else from the first batch that has any.

        `first` is only a preview: the `batches` must have those rows too.
        `wanted` are keys that count as columns even if none of those rows has them.
        """
        if not first:
            first = next(filter(None, batches), [])
            batches = itertools.chain([first], batches)  # put it back
        self._batches = batches
        self._description = description
        self._bad_rows = bad_rows
        rows = [row for _, row in first[:SAMPLE_ROWS]]
        self.names = _column_names(rows, wanted)
        self.width = len(self.names) if self.names else _usual_length(rows)
        self._first_rows = [fields for fields in map(self._fields, rows) if fields]
        self.sample = [
            ["" if is_absent(cell) else str(cell) for cell in row] for row in self._first_rows
        ]

    def first_cells(self, column: int) -> Cells:
        return object_column(row[column] for row in self._first_rows)

    def describe(self) -> str:
        return self._description

    def chunks(self, columns: list[int], ends: Sequence[int] = ()) -> Iterator[Chunk | None]:
        for batch in self._batches:
            yield self._chunk(batch, columns) if batch else None

    def _chunk(self, batch: NumberedRows, columns: list[int]) -> Chunk:
        """Return the cells of these columns. A row that does not fit the table is noted as bad."""
        places = []
        rows = []
        for place, row in batch:
            if fields := self._fields(row):
                places.append(place)
                rows.append(fields)
            else:
                cause = f"{quoted(row)} is not a row of {self.width} fields. Mend it."
                self._bad_rows.add_one(place, cause)
        cells = {column: object_column(row[column] for row in rows) for column in columns}
        return Chunk(cells, np.array(places, np.int64))

    def _fields(self, row: Any) -> list[object] | None:
        """Return a row's value for each column, or None if it is no row of this table."""
        if _is_sequence(row):
            return list(row) if len(row) == self.width else None
        if self.names and isinstance(row, Mapping):
            values = _flat(row, keeps_outer=True)
            return list(map(values.get, self.names))
        return None


def _column_names(rows: list[Any], wanted: Sequence[str]) -> list[str] | None:
    """Return the fields of named tuples, or the keys of mappings, or None for other rows.

    For mappings, each `wanted` name is added too, unless a key gives that column already.
    """
    if rows and hasattr(rows[0], "_fields"):
        return list(rows[0]._fields)
    if not mostly(isinstance(row, Mapping) for row in rows):
        return None
    keys = dict.fromkeys(key for row in rows if isinstance(row, Mapping) for key in _flat(row))
    known = {key.casefold() for key in keys}
    inner_prefixes = tuple(f"{key}." for key in keys)  # `user.id` is found inside the key `user`
    for name in wanted:
        if name.casefold() not in known and not name.startswith(inner_prefixes):
            keys[name] = None
    return list(keys)


def _usual_length(rows: list[Any]) -> int:
    """Return the commonest length of the rows that are sequences, or 0 if there are no rows."""
    if not rows:
        return 0
    lengths = Counter(len(row) for row in rows if _is_sequence(row))
    usual = max(lengths, key=lambda length: lengths[length], default=0)
    # If no row has any fields, claim a source and a target. Each row is then reported as bad.
    return usual or 2


def _is_sequence(row: object) -> bool:
    return isinstance(row, tuple | list | np.ndarray)


def _flat(row: Mapping[Any, Any], keeps_outer: bool = False) -> dict[str, Any]:
    """Return a row's values by name, with nested fields under names such as `user.id`.

    If it `keeps_outer`, `user` is there too, so that an object never passes for an empty cell.
    """
    flat: dict[str, Any] = {}
    for key, value in row.items():
        if isinstance(value, dict):
            for inner_key, inner_value in _flat(value, keeps_outer).items():
                flat[f"{key}.{inner_key}"] = inner_value
        if keeps_outer or not isinstance(value, dict):
            flat[str(key)] = value
    return flat


def numbered(rows: Iterable[Any]) -> Iterator[NumberedRows]:
    """Yield the rows in batches of (place, row) pairs. Places count from 1."""
    counted = enumerate(rows, 1)
    while batch := list(itertools.islice(counted, CHUNK_ROWS)):
        yield batch


def json_list_table(source: ByteSource, name: str, bad_rows: BadRows, wanted: list[str]) -> Table:
    """Open a file that is one JSON list of rows. All of it is read into memory."""
    try:
        with source.reading():
            rows = JSON.decode(source.file.read().decode("utf-8-sig"))
    except InputError:  # damage to the file, which has its own message already
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut off or is not JSON in UTF-8 ({error}). Mend it.") from None
    return ObjectRows(numbered(rows), "a JSON list", bad_rows, wanted)


class LineFormat(NamedTuple):
    """A format that has an object on each line."""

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
        """Make a table of all the lines in `body`, with columns as its first lines show.

        `head` is a copy of those first lines.
        """
        self._format = line_format
        # A bad line in the head is ignored here, and is reported when the body is read.
        first = self._parse_lines(Lines("\n".join(head), first=1), BadRows("", skip=True))
        batches = (self._parse_lines(lines, bad_rows) for lines in body)
        super().__init__(batches, line_format.name, bad_rows, options.sparse_keys(), first)

    def is_whole_row(self, line: str) -> bool:
        """Return whether a line parses. If it does not, no bad row is reported."""
        return bool(self._parse_lines(Lines(line, first=1), BadRows("", skip=True)))

    def _parse_lines(self, lines: Lines, bad_rows: BadRows) -> NumberedRows:
        """Return each line's number and object.

        A line that cannot be parsed is added to `bad_rows`, unless it is blank or a comment.
        """
        parse = self._format.parse
        batch = []
        for number, line in enumerate(lines.text.split("\n"), lines.first):
            try:
                batch.append((number, parse(line)))
            except (ValueError, SyntaxError, TypeError, RecursionError):
                if not _BLANK_OR_COMMENT.match(line):
                    bad_rows.add_one(number, f"{quoted(line)} is not {self._format.expected}")
        return batch


def line_format_of(lines: list[str], name: str) -> LineFormat | None:
    """Return the format of a text's first lines, or None if they do not have an object each.

    Raises if they begin one JSON document. `name` is what messages call the input.
    """
    if is_json(lines, name):
        return LineFormat("JSON Lines", JSON.decode, "JSON. Give one object to a line.")
    if mostly(bool(_NETWORKX_EDGE.fullmatch(line)) for line in _first_data_lines(lines)):
        expected = "two nodes and a dict of plain values. Mend it."
        return LineFormat("a networkx edge list", _networkx_edge, expected)
    return None


def _networkx_edge(line: str) -> dict[str, object]:
    """Parse a line that networkx's `write_edgelist` wrote."""
    edge = _NETWORKX_EDGE.fullmatch(line)
    if not edge:
        raise ValueError
    attributes = ast.literal_eval(edge["attributes"])
    return {**attributes, "source": edge["source"], "target": edge["target"]}


def is_json(lines: list[str], name: str) -> bool:
    """Return whether the first line, or else most of the lines, are JSON Lines.

    Raise an `InputError` about the input `name` if they are the start of one JSON document.
    """
    sample = _first_data_lines(lines)
    if not sample:
        return False
    opens_document = sample[0] in ("[", "{")  # a lone bracket, as indented JSON begins with
    if opens_document and not mostly(map(_is_json_row, sample)):
        raise InputError(
            f"{name} is one JSON document. Give JSON Lines, as jq -c '.[]' writes. Or take the "
            "rows out of it with a query, as in --sql 'SELECT unnest(messages, max_depth := 2) "
            "FROM input'."
        )
    return _is_json_row(sample[0]) or mostly(map(_is_json_row, sample))


def _first_data_lines(lines: list[str]) -> list[str]:
    """Return the first lines that are not blank or comments."""
    return [line.strip() for line in lines if not _BLANK_OR_COMMENT.match(line)][:SAMPLE_ROWS]


def _is_json_row(line: str) -> bool:
    """Return whether a line is a JSON object or list, or begins as an object does."""
    try:
        return isinstance(json.loads(line), dict | list)
    except (ValueError, RecursionError):
        return line.startswith('{"')
