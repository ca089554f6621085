"""Asks about single rows that can be read in two ways, by their labels or by a negative rating.

An *end* is the column of the sources or of the targets. `places` has each row's line or row number.
A *label* is a node's name. To *ask* is to note a question with `BadRows`, which reports it later.
"""

import shlex
from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import BadRows, quoted
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.parse.numbers import shown_cell
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.spec import ReadSpec
from tdn_ray.sources.table import Cells, Chunk
from tdn_ray.sources.values.cells import as_mask, as_text, bytes_of, matching, parse_numbers
from tdn_ray.sources.values.labels import doubt_about_name, folded

# So many rows of every chunk have their labels' types checked, since each file may have its own.
_TYPE_SAMPLE = 200
# Labels such as 1.60946E+18, {"id": 7} and #REF!
_ROUNDED = r"^-?(?:\d(?:\.\d+)?(?:E\+\d+|e\+(?:1[5-9]|[2-9]\d))|\d{16,}\.0+)$"
_OBJECT = r"""^\[?\{ ?['"].*['"] ?:"""
_SPREADSHEET_ERROR = r"^#(?:REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|FORMULA!)$"
# For each separator, the pattern of a label that is very likely a list of words or numbers.
_LISTS = {
    ",": r"^[^\s,;]+(?:,[^\s,;]+)+$|^[^\s,;]+(?:, [^\s,;]+){2,}$|^[@\d][^\s,]*, [@\d][^\s,]*$",
    ";": r"^[^\s;]+(?:; ?[^\s;]+)+$|;.*;",
    "|": r"^[^\s|]+(?:\|[^\s|]+){2,}$|^[@\d]\w*\|[@\d]\w*$",
    " ": r"^\d+(?: \d+)+$|^\S*@\S+(?: \S*@\S+)+$",
}
_LOST_DIGITS = (
    "the label {} was saved as a number, and may have lost its last digits. Two ids may have "
    "become one node. Export the ids again as text. To take them as they are, give --literal."
)
_AS_OBJECT = (
    "the label {} looks like an object. To take one of its fields, add that to the column's name, "
    "as in --target mentions.id. If it is a name, give --literal."
)
_AS_ERROR = (
    "the label {} stands for a spreadsheet's error, or for a formula whose value was not saved. "
    "Mend the cell, or open the sheet and save it again. If it is a name, give --literal."
)


def question_about_list(label: str, option: str, separator: str) -> str:
    """Word the question whether a label is a list, which the `option` would split."""
    argument = "whitespace" if separator == " " else f"'{separator}'"
    return (
        f"the label {quoted(label)} may be several. If so, give {option} {argument}. If it is one "
        "name or number, give --literal."
    )


def splitting_option(spec: ReadSpec, end: int) -> str:
    """Return the option that splits an end's cells. It goes by the ends before any swap."""
    tables_source = spec.columns.target if spec.is_swapped else spec.columns.source
    return "--split-sources" if end == tables_source else "--split-targets"


class RowDoubts:
    """Looks at each chunk of an input for rows that need a question."""

    def __init__(self, bad_rows: BadRows) -> None:
        self._bad_rows = bad_rows
        self._has_integers = False  # among the labels so far
        self._text_of_digits: str | None = None  # a label that is text, and spells an integer

    def check(self, parsed: Parsed, spec: ReadSpec, rounded: Collection[str]) -> None:
        """Ask about any label that may not name one node.

        `rounded` are the cells that the format knows to have lost their last digits.
        """
        if not (len(parsed) and self._bad_rows.questions.asks):
            return
        for end, cells in zip(spec.columns.ends, (parsed.source, parsed.target), strict=True):
            are_integers = isinstance(cells, pa.Array) and pa.types.is_integer(cells.type)
            if not are_integers:
                self._check_texts(_texts_only(cells), parsed.places, spec, end, rounded)
        if not spec.target_prefix:  # with a prefix, sources and targets are meant to be apart
            self._check_types(parsed)

    def check_signs(self, chunk: Chunk, spec: ReadSpec, sample: Sample) -> None:
        """Ask about any negative number in the columns that may have ratings."""
        for column in spec.columns.signed:
            self._check_sign(chunk.cells[column], chunk.places, sample, column)

    def _check_sign(self, cells: Cells, places: Array, sample: Sample, column: int) -> None:
        condition = shlex.quote(f"{sample.argument_for(column)}>0")
        self._bad_rows.doubt(
            "signs",
            places,
            parse_numbers(cells) < 0,
            lambda row: (
                f"{sample.name_of(column)} has the negative number {shown_cell(cells, row)}. If it "
                f"is a rating, such a row is no support: give --where {condition} to leave those "
                "out. To count every row alike, give --literal."
            ),
        )

    def _check_texts(
        self, texts: pa.Array, places: Array, spec: ReadSpec, end: int, rounded: Collection[str]
    ) -> None:
        """Ask about labels that look like rounded numbers, NA, objects, errors or lists."""

        def doubt(topic: str, doubted: Array, wording: str) -> None:
            """Ask about the rows in the mask `doubted`. `wording` has a {} for the label."""
            self._bad_rows.doubt(
                topic, places, doubted, lambda row: wording.format(shown_cell(texts, row))
            )

        if rounded:
            doubt("rounded", as_mask(pc.is_in(texts, pa.array(list(rounded)))), _LOST_DIGITS)
        data = bytes_of(texts)  # a look for a telltale byte is far quicker than a pattern
        if data.isdigit():  # labels of digits alone can raise none of the doubts below
            return
        self._check_names(texts, places, spec, end)
        has_zero_decimals = b"." in data and b".0" in data  # one byte is found sooner than two
        if b"+" in data or has_zero_decimals:
            doubt("rounded", matching(texts, _ROUNDED), _LOST_DIGITS)
        if b"{" in data:
            doubt("objects", matching(texts, _OBJECT), _AS_OBJECT)
        if b"#" in data:
            doubt("errors", matching(texts, f"(?i){_SPREADSHEET_ERROR}"), _AS_ERROR)
        if end not in spec.separators:  # if it is, an option has split its cells already
            for separator in _LISTS:
                if separator.encode() in data:
                    self._check_lists(texts, places, splitting_option(spec, end), separator)

    def _check_names(self, texts: pa.Array, places: Array, spec: ReadSpec, end: int) -> None:
        """Ask about labels such as NA, which may stand for nobody."""
        rule = spec.labels[end]
        # Under --ignore-case the labels are in lower case by now, but `--missing` needs a name as
        # it is written.
        spelling_of: dict[str, str] = {}
        for name in sorted(rule.doubted):
            label = folded(name) if rule.ignores_case else name
            spelling_of.setdefault(label, name)
        self._bad_rows.doubt(
            "names",
            places,
            as_mask(pc.is_in(texts, pa.array(list(spelling_of), pa.string()))),
            lambda row: doubt_about_name(spelling_of[texts[row].as_py()]),
        )

    def _check_lists(self, texts: pa.Array, places: Array, option: str, separator: str) -> None:
        """Ask about labels that look like lists. The `option` that splits them is the topic."""
        self._bad_rows.doubt(
            option,
            places,
            matching(texts, _LISTS[separator]),
            lambda row: question_about_list(texts[row].as_py(), option, separator),
        )

    def _check_types(self, parsed: Parsed) -> None:
        """Ask if the labels so far include both integers and texts of digits: 7 and "7".

        What these rows show is remembered, since the two types may be in different chunks.
        """
        labels = [*parsed.source[:_TYPE_SAMPLE].tolist(), *parsed.target[:_TYPE_SAMPLE].tolist()]
        self._has_integers |= any(isinstance(label, int) for label in labels)
        if self._text_of_digits is None:
            texts = (label for label in labels if isinstance(label, str) and label.isdecimal())
            self._text_of_digits = next(texts, None)
        if self._has_integers and self._text_of_digits:
            self._bad_rows.questions.add(
                "types",
                f"{parsed.origin.at(parsed.places[0])}: some labels are integers and some are "
                f"text, such as {quoted(self._text_of_digits)}, so one id could be two nodes. Give "
                "all ids one type, as --sql can. To keep them apart, give --literal.",
            )


def _texts_only(cells: Cells) -> pa.Array:
    """Return labels as text, with an empty text in place of each integer."""
    if isinstance(cells, pa.Array):
        return cells
    are_texts = [isinstance(cell, str) for cell in cells]
    return as_text(np.where(are_texts, cells, ""))
