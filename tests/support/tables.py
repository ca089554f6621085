"""Small tables, written on one line, and the interactions that they give."""

import shlex
from datetime import datetime
from pathlib import Path

import pytest

from tdn_ray import InputError, read_interactions


def saved(text, name="in.txt"):
    """Write a file in the working folder. The text has ` / ` between its lines."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
    return path


def edges(data, **options):
    """Return the interactions as `a>b@1 b>c@2`. A string is taken for the text of a file."""
    if isinstance(data, str):
        data = saved(data)
    rows = read_interactions(data, **options)
    return " ".join(f"{source}>{target}@{_short(time)}" for source, target, time in rows)


def refusal(data, **options):
    """Return the message with which reading stops."""
    with pytest.raises(InputError) as raised:
        edges(data, **options)
    return str(raised.value)


def offered(message, option):
    """Return the value that a message offers for an option, as a shell would pass it."""
    words = shlex.shlex(message.partition(f"{option} ")[2], posix=True)
    words.whitespace_split = True
    words.commenters = ""
    return next(words).rstrip(".,")


def _short(time):
    if not isinstance(time, datetime):
        return time
    return f"{time:%Y-%m-%d %H:%M}".removesuffix(":00").removesuffix(" 00")
