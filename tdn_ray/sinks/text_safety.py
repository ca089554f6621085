"""Showing users' text so that it stays text."""

import json
import re

_FORMULA_START = re.compile(r"\s*[=+@'-]")


def printable(text: str) -> str:
    """The text with control and invisible characters spelled out, for a terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def csv_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a label. One that has its own gets another."""
    text = printable(text)
    if _FORMULA_START.match(text) and not re.fullmatch("-[0-9]+", text):
        text = f"'{text}"
    return '"{}"'.format(text.replace('"', '""'))


def tsv_cell(text: str) -> str:
    """As `csv_cell`, but with quotes only where a reader could take the label for quoted."""
    cell = csv_cell(text)
    return cell if text.startswith('"') else cell[1:-1].replace('""', '"')


def json_string(text: str) -> str:
    """A JSON string that keeps readable characters readable and can do nothing to a terminal."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
