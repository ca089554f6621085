"""Reading weights, candidates and exclusions, from files or from Python."""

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
_ONE_COLUMN = [0, 0]  # a table gives its columns in twos


_FLOAT_DIGITS = Context(prec=15)  # beyond these, a fraction is noise: 0.30000000000000004
_MAY_BE_THOUSANDS = re.compile(MAY_BE_THOUSANDS)


class _Row(NamedTuple):
    place: int
    label: str
    value: str


class _SideFile:
    """A table of weights or a list of labels. Its labels are spelled as the stream's are."""

    def __init__(self, option: str, data: Any, stream: EventOptions) -> None:
        is_file = isinstance(data, str | os.PathLike)
        if is_file and str(data) in _STANDARD_INPUT:
            raise SettingsError(f"--{option} cannot come from standard input. Give a file.")
        self._option = option
        self._data = data
        self._encoding = getattr(stream, "encoding", None)  # for a file that is not Unicode
        rule = LabelRule.from_options(stream)
        self._rule = rule._replace(tidies=rule.tidies or is_file, missing=frozenset())
        self.path = with_home(data) if is_file else None
        self.bad_rows = BadRows(str(self.path or option), skip=False)
        self.has_semicolons = False

    def rows(
        self,
        layout_of: LayoutFinder,
        columns_of: Callable[[Table, str], list[int]],
    ) -> list[_Row]:
        source = Input(self._data, ReadOptions(encoding=self._own_encoding()), layout_of)
        if source.parts != [source]:
            raise InputError(f"--{self._option} takes one file, and {source.name} is not one.")
        rows: list[_Row] = []
        with ExitStack() as exits:
            table = source.open(self.bad_rows, exits)
            self.bad_rows.name = str(self.path or self._option)
            columns = columns_of(table, self.bad_rows.name) if table.sample else _ONE_COLUMN
            for chunk in filter(None, table.chunks(columns, columns[:1]) if table.width else ()):
                labels = self._labels(chunk.cells[columns[0]], chunk.places, table)
                texts = (as_text(cells).to_pylist() for cells in (labels, chunk.cells[columns[1]]))
                rows += map(_Row, chunk.places.tolist(), *texts)
        self.bad_rows.raise_first()
        if source.decoder and (line := source.decoder.undecodable_last_line):
            raise InputError(self.bad_rows.at(line, "it ends in mid-character. Save it as UTF-8."))
        self.has_semicolons = table.describe().startswith("semicolon")
        if self.path:
            self._announce(source, table, columns)
        return rows

    def _labels(self, cells: Cells, places: Array, table: Table) -> Cells:
        parser = LabelParser(self._rule, "node", table.has_tidy_labels, self.bad_rows)
        labels = parser.parse(cells, places)
        self.bad_rows.add(places, labels.are_empty, lambda _: "the node is empty. Fill it in.")
        return labels.cells

    def _announce(self, source: Input, table: Table, columns: list[int]) -> None:
        found = [*source.packaging(), "no header"]
        if table.names:
            found[-1] = " and ".join(quoted(table.names[each]) for each in dict.fromkeys(columns))
            found[-1] = f"a header; using {found[-1]}"
        is_doubtful = table.names and not has_usual_name(table.names)
        (log.warning if is_doubtful else log.info)(f"Read {self.path} ({', '.join(found)}).")

    def _own_encoding(self) -> str | None:
        """None if it is Unicode, which only reading it to its end can show."""
        if not (self._encoding and self.path and self.path.is_file()):
            return None
        try:
            with ExitStack() as exits:
                source = Input(self.path, ReadOptions(), labels_layout)
                for _ in source.open(BadRows("", skip=True), exits).chunks(_ONE_COLUMN):
                    pass
        except InputError:
            return self._encoding
        return self._encoding if source.decoder and source.decoder.is_guess else None


def read_node_lists(options: ListOptions, stream: EventOptions) -> NodeLists:
    """Read the lists that go with a stream that has these options."""
    try:
        default = parse_weight(str(options.default_weight))
    except ValueError as cause:
        raise SettingsError(f"--default-weight {cause}") from None
    files = {
        option: _SideFile(option, as_rows(data), stream)
        for option, data, as_rows in (
            ("weights", options.weights, _as_pairs),
            ("candidates", options.candidates, _as_single_labels),
            ("exclude", options.exclude, _as_single_labels),
            ("include", options.include, _as_single_labels),
        )
        if data is not None
    }
    weights = _read_weights(files["weights"]) if "weights" in files else {}
    labels = {option: _read_labels(file) for option, file in files.items() if option != "weights"}
    candidates, exclude = labels.get("candidates"), labels.get("exclude", [])
    if candidates is not None and set(candidates) <= set(exclude):
        fault = "Every candidate is excluded" if candidates else "The list of candidates is empty"
        raise InputError(f"{fault}, so no node could be a seed. Add some.")
    include = labels.get("include", [])
    if in_both := set(include) & set(exclude):
        raise InputError(
            f"{quoted(min(in_both))} is in both --include and --exclude. Take it out of one."
        )
    decimals = max(map(decimals_of, [default, *weights.values()]))
    lists = NodeLists(
        {label: int(weight.scaleb(decimals)) for label, weight in weights.items()},
        int(default.scaleb(decimals)),
        decimals,
        candidates,
        exclude,
        include,
        {option: file.path for option, file in files.items() if file.path},
    )
    _check_size(lists)
    return lists


def _as_pairs(weights: Any) -> Any:
    if isinstance(weights, Mapping):
        return list(weights.items())
    if hasattr(weights, "iloc") and weights.ndim == 1:  # its `items` would widen a float32
        return list(zip(weights.index, weights.to_numpy(), strict=True))
    if not isinstance(weights, str | os.PathLike | Iterable) or getattr(weights, "ndim", 2) != 2:
        raise SettingsError("Give weights as a file, a mapping, a pandas Series or a frame.")
    return weights


def _as_single_labels(labels: Any) -> Any:
    if isinstance(labels, str | os.PathLike) or hasattr(labels, "columns"):
        return labels
    if isinstance(labels, bytes) or not isinstance(labels, Iterable):
        raise SettingsError(f"Give a file or a collection of labels, not {quoted(labels)}.")
    return [(label,) for label in labels]


def _read_labels(file: _SideFile) -> list[str]:
    return list(dict.fromkeys(row.label for row in file.rows(labels_layout, _label_column)))


def _label_column(table: Table, name: str) -> list[int]:
    if table.width > 1:
        raise InputError(f"{name} has {table.width} columns. Keep the labels alone.")
    return _ONE_COLUMN


def _read_weights(file: _SideFile) -> dict[str, Decimal]:
    rows, bad_rows = file.rows(weights_layout, _weight_columns), file.bad_rows
    # Semicolons come from places where a point parts thousands.
    marks = decimal_marks(row.value for row in rows) | set("" if file.has_semicolons else ".")
    weights: dict[str, Decimal] = {}
    for place, label, text in rows:
        try:
            weight = parse_weight(text, marks)
        except ValueError as cause:
            raise InputError(bad_rows.at(place, f"the weight of {quoted(label)} {cause}")) from None
        if weights.setdefault(label, weight) != weight:
            first = next(row for row in rows if row.label == label)
            earlier = f"{bad_rows.place_name} {first.place} gave it {first.value}"
            conflict = f"{quoted(label)} weighs {text} here, and {earlier}. Keep one."
            raise InputError(bad_rows.at(place, conflict))
    if not weights:
        log.warning(f"{bad_rows.name} lists no node, so every node has the default weight.")
    return weights


def _weight_columns(table: Table, name: str) -> list[int]:
    names = [each.casefold() for each in table.names or []]
    node = next((names.index(each) for each in NODE_NAMES if each in names), None)
    weight = next((names.index(each) for each in WEIGHT_NAMES if each in names), None)
    if node is not None and weight is not None:
        return [node, weight]
    if names and node is None and table.describe() == "JSON Lines":  # it may be one mapping
        raise InputError(f'{name} has no field "node". Give lines like {{"node": 1, "weight": 2}}.')
    columns = list(range(table.width))
    if table.width > 2:  # a frame's index has no name
        columns = [column for column in columns if not names or names[column]]
    if len(columns) != 2:
        raise InputError(
            f"{name} has {counted(table.width, 'column')}. Give just a node and its weight, or "
            "name two of the columns node and weight."
        )
    return columns[::-1] if columns[0] == weight or columns[1] == node else columns


def _check_size(lists: NodeLists) -> None:
    for name, units, most in (
        ("The weights' total", sum(lists.weights.values()), MOST_LISTED_WEIGHT),
        ("--default-weight", lists.default_weight, MOST_DEFAULT_WEIGHT),
    ):
        if units > most:
            raise SettingsError(
                f"{name} can be at most {most // 10**lists.decimals:,} when weights have "
                f"{lists.decimals} decimals. Use a larger unit, or fewer decimals."
            )


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these numbers use where they cannot be parting thousands."""
    clear = (text for text in texts if not _MAY_BE_THOUSANDS.fullmatch(text))
    return {mark for text in clear for mark in ".," if mark in text}


def parse_weight(text: str, known_marks: Iterable[str] = ".") -> Decimal:
    """A ValueError's text is the end of a sentence about it."""
    if not is_number(text := text.strip()):
        shown = f" ({text})" if text else ""
        is_absent = is_missing(text) and "inf" not in text.lower()
        cause = f"is missing{shown}" if is_absent else f"is {quoted(text)}, not a plain number"
        raise ValueError(f"{cause}. Give a number, 0 or more.")
    if (doubt := _MAY_BE_THOUSANDS.fullmatch(text)) and doubt[1] not in known_marks:
        raise ValueError(
            f"is {text}, which can be read two ways. Write {text.replace(doubt[1], '')} or {text}0."
        )
    weight = Decimal(text.replace(",", "."))
    if weight < 0:
        raise ValueError(f"is {text}, which is negative. Give 0 or more.")
    if weight > MOST_LISTED_WEIGHT:
        raise ValueError(f"is {quoted(text)}, which is over 10^17. Use a larger unit.")
    if decimals_of(weight) > MOST_DECIMALS:
        weight = _FLOAT_DIGITS.plus(weight)
    if decimals_of(weight) > MOST_DECIMALS:
        raise ValueError(f"is {quoted(text)}. Round it to {MOST_DECIMALS} decimals at most.")
    return weight


def decimals_of(weight: Decimal) -> int:
    return max(0, -int(weight.normalize().as_tuple().exponent))
