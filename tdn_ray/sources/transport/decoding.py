"""Decoding bytes, as they were saved, into numbered lines of text.

A *wide* encoding is UTF-16 or UTF-32. A *narrow* one is UTF-8 or cp1252, which agree on ASCII.
A *codec* is Python's incremental decoder for an encoding. An input is *live* if its rows are used
as they arrive, so that nothing can wait for its end.
"""

import codecs
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.system.notices import InputError

LONGEST_LINE = 1_000_000
_TOO_LONG = f"the line is over {LONGEST_LINE:,} characters long. Give one row to a line."
_MOST_PASSED_OVER = 50 * LONGEST_LINE  # characters of one line. A file with more is no table.
_UNDECODABLE = "\udcff"  # stands for bytes that are no text. No decoder gives it otherwise.
_MARKING = "tdn_ray.mark"  # the name of the codecs' error handler that gives that character
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"

_OPENING_LINES = 200  # by which a narrow encoding is chosen
_WIDEST_CHARACTER = 4  # bytes. It takes so many to rule out a wide encoding.
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_MOST_EVIDENCE = 1 << 16  # the bytes by which a wide encoding is chosen

codecs.register_error(_MARKING, lambda error: (_UNDECODABLE, error.end))


class Lines(NamedTuple):
    """Whole lines, each ending in a line feed. An empty `text` means that the input is idle."""

    text: str
    first: int  # the number of the first line


IDLE = Lines("", 0)


class DecoderState(NamedTuple):
    """Where a decoder stands between two buffers."""

    encoding: str | None = None
    is_guess: bool = False  # whether the encoding was guessed, and is not one of Unicode's
    line: int = 1  # the number of the line that has not ended yet
    partial: str = ""  # that line's text so far
    is_after_return: bool = False  # whether the text so far ends in a carriage return
    is_in_long_line: bool = False  # whether the rest of a line that is too long is being skipped
    # The codec's `getstate()`: the bytes that it has not decoded yet, and its flags. Before an
    # encoding is chosen, these are the bytes that wait for the choice.
    codec: tuple[bytes, int] | None = None


class Decoder:
    """Turns buffers of bytes into whole lines. If no encoding is given, it chooses one.

    A line that is too long, or is no text, is reported as a bad row and given as a blank.

    Attributes:
        unended_last_line: the number of the input's last line, if that lacks its line end. Such a
            line is yielded with a line end added.
        undecodable_last_line: the number of the last line, if that stops in mid-character. Such a
            line is not yielded.
    """

    def __init__(
        self,
        encoding: str | None,
        bad_rows: BadRows,
        is_live: bool = False,
        state: DecoderState | None = None,
    ) -> None:
        """Start at the top of a text, or go on from an earlier decoder's `state`."""
        self._bad_rows = bad_rows
        self._is_live = is_live
        state = state or DecoderState()
        self._undecided = b""  # the bytes that wait for an encoding to be chosen
        if state.codec and not state.encoding:
            self._undecided, _ = state.codec
        if encoding is not None and encoding != state.encoding:
            state = state._replace(encoding=encoding, is_guess=False, codec=None)
        self.encoding = state.encoding
        self.is_guess = state.is_guess
        self._line = state.line
        self._partial = state.partial
        self._is_after_return = state.is_after_return
        self._is_in_long_line = state.is_in_long_line
        self._passed_over = 0  # characters of that long line
        self._codec = self._new_codec()
        if self._codec and state.codec:
            self._codec.setstate(state.codec)
        self.unended_last_line: int | None = None
        self.undecodable_last_line: int | None = None

    def lines(self, buffers: Iterable[bytes]) -> Iterator[Lines]:
        """Yield the lines of a whole input. An empty buffer gives no lines, to say it is idle."""
        for buffer in buffers:
            lines = self.decode(buffer)
            if lines.text or not buffer:
                yield lines
        if self._undecided:
            lines = self.decode(b"", is_last=True)
            if lines.text:
                yield lines
        if self._is_in_mid_character():
            self.undecodable_last_line = self._line
        elif last := self._partial.rstrip(_DOS_END_OF_FILE):
            self.unended_last_line = self._line
            yield self.checked(last + "\n", self._line)

    def decode(self, buffer: bytes, is_last: bool = False) -> Lines:
        """Return the lines that this buffer completes."""
        decoded = self._text_of(buffer, is_last)
        text = self._with_line_feeds(decoded)
        if self._is_in_long_line:
            text = self._after_long_line(text, len(decoded))
        text = self._partial + text
        # Where files were joined, each one's byte order mark is at the start of a line.
        text = text.replace("\n" + _BYTE_ORDER_MARK, "\n").removeprefix(_BYTE_ORDER_MARK)
        end = text.rfind("\n") + 1
        if len(text) - end > LONGEST_LINE:  # it may never end, so it is reported now
            text += "\n"
            end = len(text)
            self._is_in_long_line = True
        self._partial = text[end:]
        first = self._line
        self._line += text.count("\n")
        return self.checked(text[:end], first)

    def checked(self, text: str, first: int) -> Lines:
        """Return whole lines with their accents composed, and any bad ones reported and blanked.

        `first` is the number of the first line.
        """
        if _UNDECODABLE in text or _has_long_line(text):
            lines = text.split("\n")
            for index, line in enumerate(lines):
                if _UNDECODABLE in line or len(line) > LONGEST_LINE:
                    cause = _not_text(str(self.encoding)) if _UNDECODABLE in line else _TOO_LONG
                    self._bad_rows.add_one(first + index, cause)
                    lines[index] = ""
            text = "\n".join(lines)
        # An accent may be stored apart from its letter, and must not make a second node.
        return Lines(unicodedata.normalize("NFC", text), first)

    def turn_to_file(self, line: int) -> tuple[str, int]:
        """Go on at this line number of another file.

        Return any text that came after the previous file's last line end, and that line's number.
        """
        unended = self._partial + self._text_of(b"", is_last=True)
        unended_line = self._line
        self._partial = ""
        self._line = line
        self._is_in_long_line = False
        return unended, unended_line

    @property
    def state(self) -> DecoderState:
        return DecoderState(
            encoding=self.encoding,
            is_guess=self.is_guess,
            line=self._line,
            partial=self._partial,
            is_after_return=self._is_after_return,
            is_in_long_line=self._is_in_long_line,
            codec=self._codec.getstate() if self._codec else (self._undecided, 0),
        )

    def _is_in_mid_character(self) -> bool:
        if not self._codec:
            return False
        undecoded, _ = self._codec.getstate()
        return bool(undecoded)

    def _with_line_feeds(self, text: str) -> str:
        """Turn every kind of line end into a line feed, even one that two buffers share."""
        was_after_return = self._is_after_return
        if text:
            self._is_after_return = text.endswith("\r")
        if was_after_return:
            text = text.removeprefix("\n")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text

    def _after_long_line(self, text: str, characters_read: int) -> str:
        """Pass over the rest of a line that was reported as too long, and return what follows."""
        _, line_end, rest = text.partition("\n")
        if line_end:
            self._is_in_long_line = False
            self._passed_over = 0
            return rest
        self._passed_over += characters_read
        if self._passed_over > _MOST_PASSED_OVER and not self._is_live:
            raise InputError(self._bad_rows.at(self._line - 1, _TOO_LONG))
        return ""

    def _new_codec(self) -> codecs.IncrementalDecoder | None:
        return codecs.getincrementaldecoder(self.encoding)(_MARKING) if self.encoding else None

    def _text_of(self, buffer: bytes, is_last: bool) -> str:
        """Decode as much as can be decoded so far.

        If no encoding was given, none is chosen while all the bytes are ASCII. The choice is made
        here, once a line with other bytes has ended.
        """
        buffer = self._undecided + buffer
        self._undecided = b""
        if not self._codec and not self._is_ascii(buffer):
            self._choose_encoding(buffer, is_last)
            if not self._codec:
                buffer = self._hold_back_undecided(buffer)
        if not self._codec:
            return buffer.decode("ascii")
        try:
            return self._codec.decode(buffer)
        except UnicodeError:  # a fault of the whole text, which skipping rows would only hide
            raise InputError(self._bad_rows.at(self._line, _not_text(str(self.encoding)))) from None

    def _hold_back_undecided(self, buffer: bytes) -> bytes:
        """Return the whole lines if they are ASCII, and keep the rest for when more has come."""
        end = max(buffer.rfind(b"\n"), buffer.rfind(b"\r")) + 1
        if not self._is_ascii(buffer[:end]):
            end = 0
        self._undecided = buffer[end:]
        return buffer[:end]

    def _is_at_start(self) -> bool:
        return self._line == 1 and not self._partial

    def _is_ascii(self, buffer: bytes) -> bool:
        """Return whether a buffer is surely ASCII, and not the start of a wide encoding's text."""
        if self._is_at_start() and buffer:
            opening = buffer[:_WIDEST_CHARACTER]
            if len(opening) < _WIDEST_CHARACTER or b"\0" in opening:
                return False
        return buffer.isascii()

    def _choose_encoding(self, buffer: bytes, is_last: bool) -> None:
        """Set the encoding and its codec, if the whole lines of this buffer show which it is."""
        lines = buffer.splitlines(keepends=True)
        is_last_line_whole = is_last or buffer.endswith((b"\n", b"\r"))
        if not is_last_line_whole and len(buffer) <= LONGEST_LINE:
            lines.pop()
        not_ascii = [index for index, line in enumerate(lines) if not line.isascii()]
        if self._is_at_start() and lines and _may_be_wide(buffer):
            size = min(len(buffer), _MOST_EVIDENCE)
            size -= size % _WIDEST_CHARACTER
            self.encoding = _likeliest_encoding(buffer[:size], _WIDE_ENCODINGS)
        elif not_ascii:
            self.encoding = self._narrow_encoding(lines, not_ascii)
        elif is_last:
            self.encoding = "utf-8"
        self.is_guess = self.encoding == "cp1252"
        self._codec = self._new_codec()

    def _narrow_encoding(self, lines: list[bytes], not_ascii: list[int]) -> str:
        """Choose UTF-8 or cp1252 by the lines with these indices, which are not ASCII.

        A stray byte must not decide how other lines are read.
        """
        if self._is_live:
            # Later lines cannot be waited for. So only an early line may suggest cp1252, and only
            # if it would otherwise stop the run as a bad row.
            if self._bad_rows.skips or self._line + not_ascii[0] > _OPENING_LINES:
                return "utf-8"
            not_ascii = not_ascii[:1]  # how many have come depends on how the bytes were cut
        evidence = [lines[index] for index in not_ascii[:_OPENING_LINES]]
        if any(map(_is_utf_8, evidence)):
            return "utf-8"
        return _likeliest_encoding(b"".join(evidence), ["cp1252"])


def _is_utf_8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _may_be_wide(buffer: bytes) -> bool:
    """Return whether a text that begins like this may be in UTF-16 or UTF-32."""
    opening = buffer[:_WIDEST_CHARACTER]
    if len(opening) < _WIDEST_CHARACTER:
        return False
    return b"\0" in opening or opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _not_text(encoding: str) -> str:
    return (
        f"this is not {encoding} text. Give its encoding, such as --encoding cp1252, cp1251, "
        "gbk or cp932, or save it as UTF-8."
    )


def _has_long_line(text: str) -> bool:
    """Look for a line over `LONGEST_LINE`, by jumping to the last line end within that reach."""
    start = 0
    while len(text) - start > LONGEST_LINE:
        line_end = text.rfind("\n", start, start + LONGEST_LINE + 1)
        if line_end < 0:
            return True
        start = line_end + 1
    return False


def _likeliest_encoding(evidence: bytes, choices: list[str]) -> str:
    """Return the encoding that fits best, or else UTF-8, under which the bad lines are reported."""
    from charset_normalizer import from_bytes

    best = from_bytes(evidence, cp_isolation=choices).best()
    return codecs.lookup(best.encoding).name if best else "utf-8"
