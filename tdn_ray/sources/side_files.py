"""Reading weights, candidates and exclusions, from files or from Python.

Each is a *side file*: a small table that goes with the stream, with a node's label in each row.
A *mark* is a point or a comma in a number, which may be a decimal mark or may separate thousands.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from decimal import Context, Decimal
from typing import Any, NamedTuple

from tdn_ray.model.arrays import Array
from tdn_ray.model.node_lists import (
    MOST_DECIMALS,
    MOST_DEFAULT_WEIGHT,
    MOST_LISTED_WEIGHT,
    NodeLists,
)
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.detect.text.layout import LayoutFinder
from tdn_ray.sources.detect.text.side_layouts import (
    NODE_NAMES,
    WEIGHT_NAMES,
    has_usual_name,
    labels_layout,
    weights_layout,
)
from tdn_ray.sources.input import Input
from tdn_ray.sources.options import EventOptions, ListOptions, ReadOptions
from tdn_ray.sources.parse.labels import LabelParser
from tdn_ray.sources.table import Cells, Table
from tdn_ray.sources.values.cells import as_text
from tdn_ray.sources.values.labels import LabelRule
from tdn_ray.sources.values.shapes import MAY_BE_THOUSANDS, is_missing, is_number
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import InputError, SettingsError, counted, log

_STANDARD_INPUT = ("-", "/dev/stdin", "/dev/fd/0")
# A side file is read as a column of labels and one of values. A list's only column serves as both.
_ONE_COLUMN = [0, 0]
_FLOAT_DIGITS = Context(prec=15)  # beyond these, a fraction is noise: 0.30000000000000004
_MAY_BE_THOUSANDS = re.compile(MAY_BE_THOUSANDS)


class _Row(NamedTuple):
    """A row of a side file."""

    place: int  # its line or row number
    label: str
    value: str  # the weight, as it is written


class _SideFile:
    """A table of weights or a list of labels. Its labels are spelled as the stream's are."""

    def __init__(self, option: str, data: Any, stream_options: EventOptions) -> None:
        is_file = isinstance(data, str | os.PathLike)
        if is_file and str(data) in _STANDARD_INPUT:
            raise SettingsError(f"--{option} cannot come from standard input. Give a file.")
        self._option = option
        self._data = data
        self._encoding = getattr(stream_options, "encoding", None)  # for a file that is not Unicode
        rule = LabelRule.from_options(stream_options)
        # Labels from a file are always tidied: their spaces are trimmed and their accents composed.
        # --missing does not apply to a side file.
        self._rule = rule._replace(tidies=rule.tidies or is_file, missing=frozenset())
        self.path = with_home(data) if is_file else None
        self.bad_rows = BadRows(str(self.path or option), skip=False)
        self.has_semicolons = False

    def rows(
        self,
        layout_of: LayoutFinder,
        columns_of: Callable[[Table, str], list[int]],
    ) -> list[_Row]:
        """Read all the rows, and note whether the file `has_semicolons` between its columns.

        `layout_of` detects a text's delimiter and header. `columns_of` picks the columns of the
        label and of the value, given the table and its name.
        """
        source = Input(self._data, ReadOptions(encoding=self._own_encoding()), layout_of)
        if source.is_set:
            raise InputError(f"--{self._option} takes one file, and {source.name} is not one.")
        with ExitStack() as exits:
            table = source.open(self.bad_rows, exits)
            self.bad_rows.name = str(self.path or self._option)  # `open` has overwritten the name
            # A table with no sample has no rows, and so nothing by which to pick columns.
            columns = columns_of(table, self.bad_rows.name) if table.sample else _ONE_COLUMN
            rows = self._rows_of(table, columns) if table.width else []
        self.bad_rows.raise_first()
        cut_line = source.decoder.undecodable_last_line if source.decoder else None
        if cut_line:
            cause = "it ends in mid-character. Save it as UTF-8."
            raise InputError(self.bad_rows.at(cut_line, cause))
        self.has_semicolons = table.describe().startswith("semicolon")
        if self.path:
            self._announce(source, table, columns)
        return rows

    def _rows_of(self, table: Table, columns: list[int]) -> list[_Row]:
        label_column, value_column = columns
        rows: list[_Row] = []
        for chunk in filter(None, table.chunks(columns, [label_column])):
            label_cells = self._labels(chunk.cells[label_column], chunk.places, table)
            labels = as_text(label_cells).to_pylist()
            values = as_text(chunk.cells[value_column]).to_pylist()
            rows.extend(map(_Row, chunk.places.tolist(), labels, values))
        return rows

    def _labels(self, cells: Cells, places: Array, table: Table) -> Cells:
        """Spell these cells as the stream's labels are spelled. An empty one is a bad row."""
        parser = LabelParser(self._rule, "node", table.has_tidy_labels, self.bad_rows)
        labels = parser.parse(cells, places)
        self.bad_rows.add(places, labels.are_empty, lambda _: "the node is empty. Fill it in.")
        return labels.cells

    def _announce(self, source: Input, table: Table, columns: list[int]) -> None:
        """Log how the file was read. That is a warning if its header may really be a row."""
        if table.names:
            names = [quoted(table.names[column]) for column in dict.fromkeys(columns)]
            header = f"a header; using {' and '.join(names)}"
        else:
            header = "no header"
        found = ", ".join([*source.packaging(), header])
        notice = f"Read {self.path} ({found})."
        header_may_be_a_row = table.names and not has_usual_name(table.names)
        if header_may_be_a_row:
            log.warning(notice)
        else:
            log.info(notice)

    def _own_encoding(self) -> str | None:
        """Return the stream's --encoding if this file needs it, or None if the file is Unicode.

        Only reading the file to its end can show which.
        """
        if not (self._encoding and self.path and self.path.is_file()):
            return None
        try:
            with ExitStack() as exits:
                source = Input(self.path, ReadOptions(), labels_layout)
                table = source.open(BadRows("", skip=True), exits)
                for _ in table.chunks(_ONE_COLUMN):
                    pass
        except InputError:  # it cannot be read without an encoding
            return self._encoding
        if source.decoder and source.decoder.is_guess:  # it is not Unicode
            return self._encoding
        return None


def read_node_lists(options: ListOptions, stream_options: EventOptions) -> NodeLists:
    """Read the lists that go with a stream that has these options."""
    try:
        default = _parse_weight(str(options.default_weight))
    except ValueError as cause:
        raise SettingsError(f"--default-weight {cause}") from None
    files = _side_files(options, stream_options)
    weights = _read_weights(files["weights"]) if "weights" in files else {}
    labels = {option: _read_labels(file) for option, file in files.items() if option != "weights"}
    candidates = labels.get("candidates")
    exclude = labels.get("exclude", [])
    include = labels.get("include", [])
    _check_lists_agree(candidates, exclude, include)
    # Weights are kept as whole numbers of the smallest decimal that any of them has.
    decimals = max(map(_decimals_of, [default, *weights.values()]))
    lists = NodeLists(
        weights={label: int(weight.scaleb(decimals)) for label, weight in weights.items()},
        default_weight=int(default.scaleb(decimals)),
        decimals=decimals,
        candidates=candidates,
        exclude=exclude,
        include=include,
        files={option: file.path for option, file in files.items() if file.path},
    )
    _check_size(lists)
    return lists


def _side_files(options: ListOptions, stream_options: EventOptions) -> dict[str, _SideFile]:
    """Return those of the files that were given, by the name of their option."""
    files = {}
    if options.weights is not None:
        files["weights"] = _SideFile("weights", _as_pairs(options.weights), stream_options)
    for option in ("candidates", "exclude", "include"):
        labels = getattr(options, option)
        if labels is not None:
            files[option] = _SideFile(option, _as_single_labels(labels), stream_options)
    return files


def _check_lists_agree(
    candidates: list[str] | None, exclude: list[str], include: list[str]
) -> None:
    if candidates is not None and set(candidates) <= set(exclude):
        fault = "Every candidate is excluded" if candidates else "The list of candidates is empty"
        raise InputError(f"{fault}, so no node could be a seed. Add some.")
    if in_both := set(include) & set(exclude):
        raise InputError(
            f"{quoted(min(in_both))} is in both --include and --exclude. Take it out of one."
        )


def _as_pairs(weights: Any) -> Any:
    """Return the weights as a path or rows that an `Input` can read."""
    if isinstance(weights, Mapping):
        return list(weights.items())
    is_series = hasattr(weights, "iloc") and weights.ndim == 1
    if is_series:  # its `items` would widen a float32
        return list(zip(weights.index, weights.to_numpy(), strict=True))
    is_path_or_rows = isinstance(weights, str | os.PathLike | Iterable)
    if not is_path_or_rows or getattr(weights, "ndim", 2) != 2:
        raise SettingsError("Give weights as a file, a mapping, a pandas Series or a frame.")
    return weights


def _as_single_labels(labels: Any) -> Any:
    """Return the labels as a path, a frame or rows that an `Input` can read."""
    if isinstance(labels, str | os.PathLike) or hasattr(labels, "columns"):
        return labels
    if isinstance(labels, bytes) or not isinstance(labels, Iterable):
        raise SettingsError(f"Give a file or a collection of labels, not {quoted(labels)}.")
    return [(label,) for label in labels]


def _read_labels(file: _SideFile) -> list[str]:
    """Return the labels of a list in order, each once."""
    rows = file.rows(labels_layout, _label_column)
    return list(dict.fromkeys(row.label for row in rows))


def _label_column(table: Table, name: str) -> list[int]:
    if table.width > 1:
        raise InputError(f"{name} has {table.width} columns. Keep the labels alone.")
    return _ONE_COLUMN


def _read_weights(file: _SideFile) -> dict[str, Decimal]:
    """Return the weight of each label. A label may be repeated only with the same weight."""
    rows = file.rows(weights_layout, _weight_columns)
    bad_rows = file.bad_rows
    decimal_marks = _decimal_marks(row.value for row in rows)
    # Files with semicolons come from countries where a point may separate thousands. In any other
    # file, a point is a decimal mark.
    if not file.has_semicolons:
        decimal_marks.add(".")
    weights: dict[str, Decimal] = {}
    for place, label, text in rows:
        try:
            weight = _parse_weight(text, decimal_marks)
        except ValueError as cause:
            raise InputError(bad_rows.at(place, f"the weight of {quoted(label)} {cause}")) from None
        first_weight = weights.setdefault(label, weight)
        if weight != first_weight:
            first = next(row for row in rows if row.label == label)
            earlier = f"{bad_rows.place_in_words(first.place)} gave it {first.value}"
            conflict = f"{quoted(label)} weighs {text} here, and {earlier}. Keep one."
            raise InputError(bad_rows.at(place, conflict))
    if not weights:
        log.warning(f"{bad_rows.name} lists no node, so every node has the default weight.")
    return weights


def _weight_columns(table: Table, name: str) -> list[int]:
    """Return the column of the nodes and that of the weights, by their names or their places."""
    names = [each.casefold() for each in table.names or []]
    node_column = _column_named(NODE_NAMES, names)
    weight_column = _column_named(WEIGHT_NAMES, names)
    if node_column is not None and weight_column is not None:
        return [node_column, weight_column]
    # A JSON object such as {"ann": 1, "bob": 2} would be misread as one row with two columns.
    if names and node_column is None and table.describe() == "JSON Lines":
        raise InputError(f'{name} has no field "node". Give lines like {{"node": 1, "weight": 2}}.')
    columns = list(range(table.width))
    if names and table.width > 2:  # leave out a frame's index, which has no name
        columns = [column for column in columns if names[column]]
    if len(columns) != 2:
        raise InputError(
            f"{name} has {counted(table.width, 'column')}. Give just a node and its weight, or "
            "name two of the columns node and weight."
        )
    first, second = columns
    # The nodes come first, unless the name of either column says otherwise.
    if first == weight_column or second == node_column:
        return [second, first]
    return [first, second]


def _column_named(wanted: Iterable[str], names: list[str]) -> int | None:
    """Return the column of the first `wanted` name that is among the table's `names`."""
    for name in wanted:
        if name in names:
            return names.index(name)
    return None


def _check_size(lists: NodeLists) -> None:
    """Refuse weights that are too large to be added up exactly."""
    for name, units, most in (
        ("The weights' total", sum(lists.weights.values()), MOST_LISTED_WEIGHT),
        ("--default-weight", lists.default_weight, MOST_DEFAULT_WEIGHT),
    ):
        if units > most:
            raise SettingsError(
                f"{name} can be at most {most // 10**lists.decimals:,} when weights have "
                f"{lists.decimals} decimals. Use a larger unit, or fewer decimals."
            )


def _decimal_marks(texts: Iterable[str]) -> set[str]:
    """Return the marks that some number shows to be decimal marks, as 1,5 does and 1,500 cannot."""
    decimal_marks = set()
    for text in texts:
        if not _MAY_BE_THOUSANDS.fullmatch(text):
            for mark in ".,":
                if mark in text:
                    decimal_marks.add(mark)
    return decimal_marks


def _parse_weight(text: str, known_marks: Iterable[str] = ".") -> Decimal:
    """Read a weight, or raise a ValueError whose text is the end of a sentence about it.

    A number such as 1,500 is refused unless its mark is known to be a decimal mark.
    """
    text = text.strip()
    if not is_number(text):
        raise ValueError(f"{_why_no_number(text)}. Give a number, 0 or more.")
    if ambiguous := _MAY_BE_THOUSANDS.fullmatch(text):
        mark = ambiguous[1]  # its point or its comma
        if mark not in known_marks:
            raise ValueError(
                f"is {text}, which can be read two ways. Write {text.replace(mark, '')} or {text}0."
            )
    weight = Decimal(text.replace(",", "."))
    if weight < 0:
        raise ValueError(f"is {text}, which is negative. Give 0 or more.")
    if weight > MOST_LISTED_WEIGHT:
        raise ValueError(f"is {quoted(text)}, which is over 10^17. Use a larger unit.")
    if _decimals_of(weight) > MOST_DECIMALS:
        # The extra decimals may be only a float's noise, which rounding to 15 digits removes.
        weight = _FLOAT_DIGITS.plus(weight)
    if _decimals_of(weight) > MOST_DECIMALS:
        raise ValueError(f"is {quoted(text)}. Round it to {MOST_DECIMALS} decimals at most.")
    return weight


def _why_no_number(text: str) -> str:
    is_infinity = "inf" in text.lower()  # `is_missing` accepts it, but the user gave a value
    if is_infinity or not is_missing(text):
        return f"is {quoted(text)}, not a plain number"
    return f"is missing ({text})" if text else "is missing"


def _decimals_of(weight: Decimal) -> int:
    """Count the digits after the point, less any zeros at the end."""
    exponent = int(weight.normalize().as_tuple().exponent)
    return max(0, -exponent)
