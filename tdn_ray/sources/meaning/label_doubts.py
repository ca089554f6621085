"""Labels that are read as they stand, and yet probably mean something else."""

import shlex
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model import byte_strings
from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.meaning.times import as_text
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import Cells

_TYPE_SAMPLE = 200  # of each chunk's rows, since each file of several may have its own types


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


class LabelDoubts:
    """Each kind gets one notice."""

    def __init__(self, options: ReadOptions, bad_rows: BadRows, are_apart: bool) -> None:
        """Sources and targets `are_apart` if they name different things."""
        self._bad_rows, self._checks_types = bad_rows, not are_apart
        self._has_integers, self._digits = False, ""
        self._open = [_AS_FLOAT]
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
