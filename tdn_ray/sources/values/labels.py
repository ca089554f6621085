"""Columns of labels. A label is any text or any integer, and is never reinterpreted."""

import shlex
import unicodedata
from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import Label, LabelColumn, as_label
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.parse.times import as_text
from tdn_ray.sources.table import Cells
from tdn_ray.system.notices import InputError

LONGEST_LABEL = 10_000  # bytes


_TYPE_SAMPLE = 200  # of each chunk's rows, since each file of several may have its own types


def tidied(cells: Cells) -> Cells:
    """The rule for every file: spaces round a label are dropped, and accents are composed."""
    if isinstance(cells, pa.Array):
        cells = _decoded(cells)
        if _plain(cells.type) != pa.string():
            return (
                cells
                if pa.types.is_integer(cells.type)
                else tidied(np.fromiter(cells.tolist(), object))
            )
        cells = pc.utf8_trim_whitespace(cells.cast(pa.string()))
        if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
            return cells
        return pa.array(map(tidy_label, cells.tolist()), pa.string())
    return np.fromiter(map(tidy_label, cells), object, len(cells))


def without(cells: Cells, missing: str) -> Cells:
    """With that label made an empty cell."""
    is_missing = pc.equal(as_text(cells), missing)
    if isinstance(cells, pa.Array):
        cells = _decoded(cells)
        cells = cells.cast(_plain(cells.type))
        return pc.if_else(is_missing, pa.scalar(None, cells.type), cells)
    return np.where(is_missing.to_numpy(zero_copy_only=False), np.array(None), cells)


def check_labels(cells: Cells, role: str, places: Array, bad_rows: BadRows) -> Cells:
    """Note the cells that hold no label, and return the cells as strings or integers."""
    empty = f"the {role} is empty. Fill it in."
    if isinstance(cells, pa.Array):
        cells = _decoded(cells)
        if pa.types.is_integer(cells.type):
            bad_rows.add(places, cells.is_null().to_numpy(zero_copy_only=False), lambda _: empty)
            return cells
        if _plain(cells.type) == pa.string():
            cells = cells.cast(pa.string())
            lengths = pc.binary_length(cells).fill_null(0).to_numpy()
            bad_rows.add(places, lengths == 0, lambda _: empty)
            too_long = f"the {role} is over {LONGEST_LABEL:,} bytes long. Check the row's quotes."
            bad_rows.add(places, lengths > LONGEST_LABEL, lambda _: too_long)
            return cells
    values = cells.tolist()
    labels = np.fromiter(map(_label_or_none, values), object, len(values))
    bad_rows.add(
        places,
        np.equal(labels, np.array(None)),
        lambda row: (
            empty
            if values[row] is None
            else f"the {role} {quoted(values[row])} is not a label. Use text or integers."
        ),
    )
    return labels


def label_column(cells: Cells, prefix: str) -> LabelColumn:
    """From cells that `check_labels` has returned, less the bad ones."""
    if isinstance(cells, pa.Array):
        return LabelColumn.from_arrow(cells, prefix)
    return LabelColumn.of([f"{prefix}{label}" for label in cells] if prefix else cells)


def tidy_label(value: object) -> object:
    value = _text_of(value) if isinstance(value, bytes) else value
    return unicodedata.normalize("NFC", value.strip()) if isinstance(value, str) else value


def _text_of(data: bytes) -> str:
    """Bytes that are no text, such as a hash, are given in hexadecimal."""
    text = data.decode(errors="surrogateescape")
    return text if text.isprintable() else f"0x{data.hex()}"


def _decoded(cells: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(cells.type):
        return cells
    return cells.dictionary.cast(_plain(cells.dictionary.type)).take(cells.indices)


def _plain(kind: pa.DataType) -> pa.DataType:
    is_text = pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    return pa.string() if is_text else kind


def _label_or_none(value: object) -> Label | None:
    # One array of ids and times holds the ids as floats, which are exact only up to 2^53.
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        value = int(value)
    elif isinstance(value, bytes | UUID):
        value = _text_of(value) if isinstance(value, bytes) else str(value)
    try:
        label = as_label(value)
        return label if len(str(label).encode()) <= LONGEST_LABEL else None
    except (InputError, ValueError):
        return None


class _Doubt(NamedTuple):
    telltales: tuple[bytes, ...]  # looking for these bytes first is far quicker than the pattern
    pattern: str
    notice: str  # with {label}, and {argument} for the label as a shell takes it


_AS_FLOAT = _Doubt(
    (b".0", b"e+", b"E+"),
    r"^-?\d+(?:\.0+|(?:\.\d+)?[eE]\+\d+)$",
    "the label {label} looks like a whole number that was saved as a float. One id may be spelled "
    "two ways here, and so count as two nodes. Export the ids as text.",
)
_AS_MISSING = _Doubt(
    (b"N", b"null", b"nan"),
    r"^(?:NA|N/A|#N/A|<NA>|\\N|NULL|null|NaN|nan|None)$",
    "{label} is acting as a node. If it marks an empty cell, give --missing {argument} "
    "--skip-bad-rows.",
)
_AS_SEVERAL = _Doubt(
    (b",", b";"),
    r"@[^,;]*[,;].*@|^[^\s,;]+(?:[,;][^\s,;]+)+$|[,;].*[,;]",
    "the target {label} may be several. If so, say what parts them, as in --split-targets ,",
)
_AS_OBJECT = _Doubt(
    (b"{",),
    r"""^\[?\{ ?['"].*['"] ?:""",
    "the label {label} looks like an object. To take one of its fields, add that to the column's "
    "name, as in --target mentions.id",
)
_ROUNDED = (
    "the label {label} was saved as a number, of which a spreadsheet keeps only 15 digits. Two ids "
    "may have become one node. Export the ids again as text."
)


class LabelDoubts:
    """Each kind gets one notice."""

    def __init__(self, options: ReadOptions, bad_rows: BadRows, are_apart: bool) -> None:
        """Sources and targets `are_apart` if they name different things."""
        self._bad_rows, self._checks_types = bad_rows, not are_apart
        self._has_integers, self._digits = False, ""
        self._open, self._checks_rounding = [_AS_FLOAT, _AS_OBJECT], True
        self._open += [] if options.missing is not None else [_AS_MISSING]
        self._open += [] if options.split_targets else [_AS_SEVERAL]

    def check(self, source: Cells, target: Cells, places: Array) -> None:
        if not len(places):
            return
        if self._checks_types:
            self._check_types(source, target, places)
        for cells in (source, target):
            if isinstance(cells, pa.Array) and pa.types.is_integer(cells.type):
                continue
            texts = as_text(cells)
            data = byte_strings.from_arrow(texts).used_bytes().tobytes()
            for doubt in list(self._open):
                applies = doubt is not _AS_SEVERAL or cells is target
                # A search for one byte is the quickest of all, so it comes first.
                if applies and any(sign[:1] in data and sign in data for sign in doubt.telltales):
                    self._look_for(doubt, texts, places)

    def check_rounding(
        self, source: Cells, target: Cells, places: Array, rounded: Collection[str]
    ) -> None:
        labels = zip(source.tolist(), target.tolist(), strict=True) if self._checks_rounding else ()
        for place, ends in zip(places, labels, strict=False):
            if label := next((each for each in ends if each in rounded), None):
                self._checks_rounding = False
                self._bad_rows.warn(place, _ROUNDED.format(label=quoted(label)))
                return

    def _look_for(self, doubt: _Doubt, texts: pa.Array, places: Array) -> None:
        row = pc.index(pc.match_substring_regex(texts, doubt.pattern), True).as_py()
        if row >= 0:
            self._open.remove(doubt)
            label = texts[row].as_py()
            notice = doubt.notice.format(label=quoted(label), argument=shlex.quote(label))
            self._bad_rows.warn(places[row], notice)

    def _check_types(self, source: Cells, target: Cells, places: Array) -> None:
        labels = [*source[:_TYPE_SAMPLE].tolist(), *target[:_TYPE_SAMPLE].tolist()]
        self._has_integers |= any(isinstance(label, int) for label in labels)
        digits = next((x for x in labels if isinstance(x, str) and x.isdecimal()), self._digits)
        self._digits = digits
        if self._has_integers and digits:
            self._checks_types = False
            self._bad_rows.warn(
                places[0],
                f"some labels are integers and some are text, such as {quoted(digits)}. One id "
                "spelled both ways counts as two nodes. Give all ids one type.",
            )
