"""Telling a format by its *head*: its first bytes, which a pipe may give a few at a time."""

import io
import re
from typing import Any

from tdn_ray.sources.transport.compression import compression_of

HEAD_BYTES = 4096
_BLANK = rb"(?s)(?:\xef\xbb\xbf)?\s*"  # any byte order mark and white space
_XML = _BLANK + rb"(?:<[?!].*?>\s*){0,9}<"  # declarations and comments, up to the root's name
# A pattern for the first bytes of each format that is not read a line at a time.
_FORMATS = {
    "Parquet": rb"PAR1\x15",
    "Arrow file": rb"ARROW1\x00",
    "Arrow stream": rb"\xff\xff\xff\xff",
    "workbook": rb"\xd0\xcf\x11\xe0",  # the newer ones are zip files
    "GEXF": _XML + rb"gexf\b",
    "GraphML": _XML + rb"graphml\b",
    "JSON list": _BLANK + rb'\[\s*(?:\{\s*"|\[\s*["\d-][^]]*,)',
}
# Lines that may be the beginning of a JSON list or of XML.
_MAY_OPEN_A_DOCUMENT = _BLANK + rb"(?:\[\s*(?:\{\s*|\[[^]]*)?|<[?!].*)?"


def format_of(head: bytes) -> str | None:
    """Return the name of the format that begins like this, or None for lines of text."""
    head = _in_utf_8(head)
    for name, opening in _FORMATS.items():
        if re.match(opening, head):
            return name
    return None


def is_enough(head: bytes) -> bool:
    """Return whether these first bytes are enough to tell the format.

    One line of text is usually enough, so that a pipe's first row need not wait for more.
    """
    if len(head) >= HEAD_BYTES or compression_of(head) or format_of(head):
        return True
    has_a_line = b"\n" in head or b"\r" in head
    return has_a_line and not re.fullmatch(_MAY_OPEN_A_DOCUMENT, _in_utf_8(head))


class WithWholeHead(io.RawIOBase):
    """Passes on a buffered file's bytes. Its first read waits for enough to tell the format."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._is_at_start = True

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def readinto(self, buffer: Any) -> int:
        data = self._file.read1(len(buffer))
        while self._is_at_start and not is_enough(data):
            more = self._file.read1(len(buffer) - len(data))
            if not more:
                break
            data += more
        self._is_at_start = False
        buffer[: len(data)] = data
        return len(data)


def _in_utf_8(head: bytes) -> bytes:
    """Return the head in UTF-8 if it is XML in UTF-16. Return any other head as it is."""
    for encoding in ("utf-16-le", "utf-16-be"):
        text = head.decode(encoding, "ignore").lstrip("\ufeff \r\n")
        if text.startswith("<"):
            return text.encode()
    return head
