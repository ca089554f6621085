"""Showing users' text so that it stays text."""

import json


def printable(text: str) -> str:
    """The text with control and invisible characters spelled out, for a terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def json_string(text: str) -> str:
    """A JSON string that keeps readable characters readable and can do nothing to a terminal."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
