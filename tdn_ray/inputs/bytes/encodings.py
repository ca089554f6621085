"""Telling a text's encoding from its bytes."""

import codecs
import re

GUESS = "cp1252"
# Read as cp1252, other alphabets come out as runs of accented letters, or as rare signs.
NOT_WESTERN = re.compile("[À-ÿ]{3}|[^\x00-\x7fÀ-ÿŠšŽžŒœ€£°ºª´«»¿¡‘’“”–—…\xa0]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OPENING_LINES = 200


def detect_encoding(
    buffer: bytes, is_start: bool, is_live: bool, expects_faults: bool
) -> str | None:
    """The encoding, or None for as long as all is ASCII and it makes no difference."""
    if is_start:
        for mark, encoding in _MARKS.items():
            if buffer.startswith(mark):
                return encoding
        even, odd = buffer[0:400:2], buffer[1:400:2]
        if 3 * abs(odd.count(0) - even.count(0)) > len(even):
            return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    if buffer.isascii():
        return None
    # Any valid sequence shows that this is UTF-8, whatever stray bytes it may have too.
    decoded = codecs.getincrementaldecoder("utf-8")("ignore").decode(buffer)
    if not decoded.isascii() or buffer[:-3].isascii():
        return "utf-8"
    return (
        GUESS
        if not is_live or (is_start and _opens_with_accents(buffer, expects_faults))
        else "utf-8"
    )


def _opens_with_accents(buffer: bytes, expects_faults: bool) -> bool:
    """In a live input, one stray byte must not decide how months of later rows are read."""
    lines = buffer.split(b"\n", _OPENING_LINES)[:_OPENING_LINES]
    accented = sum(not line.isascii() for line in lines)
    if NOT_WESTERN.search(b"\n".join(lines).decode(GUESS, "replace")):
        return False
    if expects_faults:
        return accented >= max(3, len(lines) / 4)
    return accented >= max(2, len(lines) / 20) or not lines[0].isascii()
