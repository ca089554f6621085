"""Writes users' text so that it stays text: no terminal obeys it, and no spreadsheet runs it.

To "spell out" a character is to write its code in its place, as Python does in a string.
"""

import re
from json.encoder import encode_basestring, encode_basestring_ascii

_FORMULA_START = re.compile(r"\s*[=+@'-]")
_NEGATIVE_INTEGER = re.compile("-[0-9]+")
_NEEDS_QUOTES_IN_TSV = re.compile(r'^"|[\t\n\r]')
# Control characters but the tab and line ends, which quotes can hold; and lone surrogates.
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff]"
# The code of one of those characters, without its backslash.
_CODE = r"x(?:0[0-8bcef]|1[0-9a-f]|7f|[89][0-9a-f])|ud[89a-f][0-9a-f]{2}"
# A control character with any backslashes before it, or backslashes before the text of a code.
_TO_SPELL = re.compile(rf"(\\*)({_CONTROL})|(\\+)(?={_CODE})")
_SPELLED = re.compile(rf"(\\+)({_CODE})")


def spelled_out(character: str) -> str:
    r"""Return a character's code, such as `\x1b`."""
    return ascii(character)[1:-1]


def printable(text: str) -> str:
    """Return the text for a terminal, with control and invisible characters spelled out."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else spelled_out(each) for each in text)


def without_controls(text: str) -> str:
    """Return the text for a file, with control characters spelled out and all else as it is.

    The text's own backslashes are doubled where they come before such a code, or before text that
    looks like one. So two different texts never give the same result.
    """
    if text.isprintable() and "\\" not in text:
        return text
    return _TO_SPELL.sub(_spell_match, text)


def _spell_match(found: re.Match[str]) -> str:
    backslashes_before_control, control, backslashes_before_code = found.groups()
    if control:
        return 2 * backslashes_before_control + spelled_out(control)
    return 2 * backslashes_before_code


def csv_cell(text: str) -> str:
    """Return the text as a quoted cell of CSV.

    An apostrophe keeps a spreadsheet from running it as a formula. A text that starts with an
    apostrophe gets another, so that a reader can always take the first one off.
    """
    if _FORMULA_START.match(text) and not _NEGATIVE_INTEGER.fullmatch(text):
        text = f"'{text}"
    escaped = text.replace('"', '""')
    return f'"{escaped}"'


def tsv_cell(text: str) -> str:
    """Return the text as `csv_cell` does, but with quotes only where a reader needs them."""
    cell = csv_cell(text)
    if _NEEDS_QUOTES_IN_TSV.search(text):
        return cell
    return cell[1:-1].replace('""', '"')  # undo the quoting, but keep any added apostrophe


def label_in(cell: str) -> str:
    """Return the label that gave a cell, once a CSV reader has taken off the cell's quotes."""
    return _SPELLED.sub(_restore_match, cell.removeprefix("'"))


def _restore_match(found: re.Match[str]) -> str:
    """Undo `_spell_match`. The label's own backslashes come in pairs, and a code adds one more."""
    backslashes, code = found.groups()
    own_backslashes = "\\" * (len(backslashes) // 2)
    if len(backslashes) % 2 == 0:  # the label had text that only looks like a code
        return own_backslashes + code
    hex_digits = code[1:]  # after the x or the u
    return own_backslashes + chr(int(hex_digits, 16))


def json_string(text: str) -> str:
    """Return a JSON string that keeps readable characters and can do nothing to a terminal."""
    return encode_basestring(text) if text.isprintable() else encode_basestring_ascii(text)


def json_strings(texts: list[str]) -> list[str]:
    """Return the `json_string` of each text, with no call into Python if all are printable."""
    if all(map(str.isprintable, texts)):
        return list(map(encode_basestring, texts))
    return list(map(json_string, texts))
