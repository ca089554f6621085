"""Reading weights, candidates and exclusions, from files or from Python."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from decimal import Context, Decimal
from pathlib import Path
from typing import Any, NamedTuple

from tdn_ray.inputs.bad_rows import BadRows, quoted
from tdn_ray.inputs.meaning.labels import check_labels
from tdn_ray.inputs.meaning.times import as_text
from tdn_ray.inputs.meaning.vocabulary import is_missing, is_number
from tdn_ray.inputs.options import ListOptions, ReadOptions
from tdn_ray.inputs.source import InputSource
from tdn_ray.inputs.table import Table
from tdn_ray.inputs.tables.layout import Layout
from tdn_ray.inputs.tables.list_layouts import labels_layout, weights_layout
from tdn_ray.model.node_lists import (
    MOST_DECIMALS,
    MOST_DEFAULT_WEIGHT,
    MOST_LISTED_WEIGHT,
    NodeLists,
)
from tdn_ray.model.notices import InputError, SettingsError, log

_NODE_NAMES = ("node", "label", "id", "name", "user", "account")
_WEIGHT_NAMES = ("weight", "weights", "w", "value", "score")
_FLOAT_DIGITS = Context(prec=15)  # beyond these, a fraction is noise: 0.30000000000000004


class _Row(NamedTuple):
    place: int
    label: str
    value: str


class _SideFile:
    """`encoding` is the stream's. It is used for a file that is not Unicode."""

    def __init__(self, option: str, data: Any, encoding: str | None) -> None:
        is_file = isinstance(data, str | os.PathLike)
        if is_file and str(data) == "-":
            raise SettingsError(f"--{option} cannot come from standard input. Give a file.")
        self._option, self._data, self._encoding = option, data, encoding
        self.path = Path(data).expanduser() if is_file else None
        self.bad_rows = BadRows(str(self.path or option), skip=False)
        self.bad_rows.remedy = ""

    def rows(
        self, layout_of: Callable[[list[str]], Layout], columns_of: Callable[[Table], list[int]]
    ) -> Iterator[_Row]:
        """The caller may add to `bad_rows` as it goes. The earliest of all is raised."""
        source = InputSource(self._data, ReadOptions(encoding=self._own_encoding()), layout_of)
        with ExitStack() as exits:
            table = source.open(self.bad_rows, exits)
            columns = columns_of(table) if table.sample else [0, 0]
            for piece in filter(None, table.pieces(columns) if table.width else ()):
                labels = check_labels(piece.cells[columns[0]], "node", piece.places, self.bad_rows)
                texts = (as_text(cells).to_pylist() for cells in (labels, piece.cells[columns[1]]))
                yield from map(_Row, piece.places.tolist(), *texts)
                self.bad_rows.raise_first()
        self.bad_rows.raise_first()
        if source.decoder and source.decoder.undecodable_last_line:
            line = source.decoder.undecodable_last_line
            raise InputError(self.bad_rows.at(line, "it ends in mid-character. Save it as UTF-8."))
        if self.path:
            header = (
                f"a header, {', '.join(map(quoted, table.names))}" if table.names else "no header"
            )
            log.info(f"Read {self.path} ({', '.join([*source.packaging(), header])}).")

    def _own_encoding(self) -> str | None:
        if not (self._encoding and self.path and self.path.is_file()):
            return None
        try:
            with ExitStack() as exits:
                source = InputSource(self.path, ReadOptions(), labels_layout)
                for _ in source.open(BadRows("", skip=True), exits).pieces([0, 0]):
                    pass
        except InputError:
            return self._encoding
        return self._encoding if source.decoder and source.decoder.is_guess else None


def read_node_lists(options: ListOptions, encoding: str | None = None) -> NodeLists:
    try:
        default = _parse_weight(str(options.default_weight))
    except ValueError as cause:
        raise SettingsError(f"--default-weight {cause}") from None
    files = {
        option: _SideFile(option, as_rows(data), encoding)
        for option, data, as_rows in (
            ("weights", options.weights, _as_pairs),
            ("candidates", options.candidates, _as_single_labels),
            ("exclude", options.exclude, _as_single_labels),
        )
        if data is not None
    }
    weights = _read_weights(files["weights"]) if "weights" in files else {}
    labels = {option: _read_labels(file) for option, file in files.items() if option != "weights"}
    candidates, exclude = labels.get("candidates"), labels.get("exclude", [])
    if candidates is not None and set(candidates) <= set(exclude):
        fault = "Every candidate is excluded" if candidates else "The list of candidates is empty"
        raise InputError(f"{fault}, so no node could be a seed. Add some.")
    decimals = max(map(_decimals, [default, *weights.values()]))
    lists = NodeLists(
        {label: int(weight.scaleb(decimals)) for label, weight in weights.items()},
        int(default.scaleb(decimals)),
        decimals,
        candidates,
        exclude,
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
    def only_column(table: Table) -> list[int]:
        if table.width > 1:
            raise InputError(
                f"{file.bad_rows.name} has {table.width} columns. Keep the labels alone."
            )
        return [0, 0]

    return list(dict.fromkeys(row.label for row in file.rows(labels_layout, only_column)))


def _read_weights(file: _SideFile) -> dict[str, Decimal]:
    weights: dict[str, Decimal] = {}
    places: dict[str, int] = {}
    bad_rows = file.bad_rows
    for place, label, text in file.rows(
        weights_layout, lambda t: _weight_columns(t, bad_rows.name)
    ):
        try:
            weight = _parse_weight(text)
        except ValueError as cause:
            bad_rows.add_one(place, f"the weight of {quoted(label)} {cause}")
            bad_rows.raise_first()
            continue
        if weights.setdefault(label, weight) != weight:
            first = f"{bad_rows.place_name} {places[label]} gave it {weights[label]:f}"
            bad_rows.add_one(place, f"{quoted(label)} weighs {text} here, and {first}. Keep one.")
            bad_rows.raise_first()
        places.setdefault(label, place)
    if not weights:
        log.warning(f"There are no weights in {bad_rows.name}, so every node has the default.")
    return weights


def _weight_columns(table: Table, name: str) -> list[int]:
    names = [each.casefold() for each in table.names or []]
    columns = list(range(table.width))
    if table.width > 2:  # a frame's index has no name
        columns = [column for column in columns if not names or names[column]]
    node = next((names.index(each) for each in _NODE_NAMES if each in names), None)
    weight = next((names.index(each) for each in _WEIGHT_NAMES if each in names), None)
    if node is not None and weight is not None:
        return [node, weight]
    if len(columns) != 2:
        raise InputError(
            f"{name} has {table.width} column(s). Give just a node and its weight, or name two of "
            "the columns node and weight."
        )
    return columns[::-1] if columns[0] == weight or columns[1] == node else columns


def _parse_weight(text: str) -> Decimal:
    """A ValueError's text is the end of a sentence about it."""
    if not is_number(text := text.strip()):
        is_absent = is_missing(text) and "inf" not in text.lower()
        cause = "is missing" if is_absent else f"is {quoted(text)}, which is not a plain number"
        raise ValueError(f"{cause}. Give a number, 0 or more.")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(f"is {text}. If the comma parts thousands remove it, or else use a point.")
    weight = Decimal(text.replace(",", "."))
    if weight < 0:
        raise ValueError(f"is {text}, which is negative. Give 0 or more.")
    if weight > MOST_LISTED_WEIGHT:
        raise ValueError(f"is {quoted(text)}, which is over 10^17. Use a larger unit.")
    if _decimals(weight) > MOST_DECIMALS:
        weight = _FLOAT_DIGITS.plus(weight)
    if _decimals(weight) > MOST_DECIMALS:
        raise ValueError(f"is {quoted(text)}. Round it to {MOST_DECIMALS} decimals at most.")
    return weight


def _decimals(weight: Decimal) -> int:
    return max(0, -int(weight.normalize().as_tuple().exponent))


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
