"""Showing users' text so that it stays text."""

import re
from json.encoder import encode_basestring, encode_basestring_ascii

_FORMULA_START = re.compile(r"\s*[=+@'-]")
_NEEDS_QUOTES_IN_TSV = re.compile(r'^"|[\t\n\r]')
# Control characters but the tab and line ends, which quotes can hold; and halves of characters.
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]"
_CODE = r"x(?:0[0-8bcef]|1[0-9a-f]|7f|[89][0-9a-f])|ud[89a-f][0-9a-f]{2}"  # of one of those
_TO_SPELL = re.compile(rf"(\\*)({_CONTROL})|(\\+)(?={_CODE})")
_SPELLED = re.compile(rf"(\\+)({_CODE})")


def printable(text: str) -> str:
    """The text with control and invisible characters spelled out, for a terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def without_controls(text: str) -> str:
    r"""The text for a file: an escape becomes `\x1b`, and so on, and all else stays as it is.

    So that no two texts become one, backslashes are doubled where such a code comes after them.
    """

    def spell(found: re.Match[str]) -> str:
        return 2 * found[1] + ascii(found[2])[1:-1] if found[2] else 2 * found[3]

    return text if text.isprintable() and "\\" not in text else _TO_SPELL.sub(spell, text)


def csv_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label. One that has its own gets another."""
    if _FORMULA_START.match(text) and not re.fullmatch("-[0-9]+", text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""'))


def tsv_cell(text: str) -> str:
    """As `csv_cell`, but with quotes only where a reader needs them."""
    cell = csv_cell(text)
    return cell if _NEEDS_QUOTES_IN_TSV.search(text) else cell[1:-1].replace('""', '"')


def label_in(cell: str) -> str:
    """The label that gave a cell, once a CSV reader has taken off its quotes."""

    def restore(found: re.Match[str]) -> str:
        pairs, is_code = divmod(len(found[1]), 2)
        return "\\" * pairs + (chr(int(found[2][1:], 16)) if is_code else found[2])

    return _SPELLED.sub(restore, cell.removeprefix("'"))


def json_strings(texts: list[str]) -> list[str]:
    are_printable = all(map(str.isprintable, texts))
    return [*map(encode_basestring if are_printable else json_string, texts)]


def json_string(text: str) -> str:
    """A JSON string that keeps readable characters readable and can do nothing to a terminal."""
    return encode_basestring(text) if text.isprintable() else encode_basestring_ascii(text)
