"""Decoding bytes, as they were saved, into numbered lines of text.

A *wide* encoding is UTF-16 or UTF-32. A *narrow* one is UTF-8 or cp1252, which agree on ASCII.
A *codec* is Python's incremental decoder for an encoding. An input is *live* if its rows are used
as they arrive, so that nothing can wait for its end. It is *idle* while it has no more bytes for
now, which its reader signals with an empty buffer. A *bad row* is one that cannot be read.
`BadRows` collects those, and they later stop the run or are skipped.
"""

import codecs
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.system.notices import InputError

LONGEST_LINE = 1_000_000
_TOO_LONG = f"the line is over {LONGEST_LINE:,} characters long. Give one row to a line."
_MOST_SKIPPED_CHARACTERS = 50 * LONGEST_LINE  # of one line. A file with more is no table.
_UNDECODABLE = "\udcff"  # stands for bytes that are no text. No decoder gives it otherwise.
_MARKING = "tdn_ray.mark"  # the name of the codecs' error handler that gives that character
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"  # some old programs write it after the last line

_OPENING_LINES = 200  # the most lines by which a narrow encoding is chosen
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
        if state.codec and not state.encoding:  # `state.codec` then holds those bytes
            self._undecided, _ = state.codec
        if encoding is not None and encoding != state.encoding:
            # The encoding that is given overrides the saved one, whose codec state is of no use.
            state = state._replace(encoding=encoding, is_guess=False, codec=None)
        self.encoding = state.encoding
        self.is_guess = state.is_guess
        self._line = state.line
        self._partial = state.partial
        self._is_after_return = state.is_after_return
        self._is_in_long_line = state.is_in_long_line
        self._skipped_characters = 0  # of that long line
        self._codec = self._new_codec()
        if self._codec and state.codec:
            self._codec.setstate(state.codec)
        self.unended_last_line: int | None = None
        self.undecodable_last_line: int | None = None

    def lines(self, buffers: Iterable[bytes]) -> Iterator[Lines]:
        """Decode a whole input, and yield the lines that each of its buffers completes.

        An empty buffer is passed on as a `Lines` with no text, so that the caller also learns that
        the input is idle. When the buffers end, whatever was still held back is dealt with.
        """
        for buffer in buffers:
            lines = self.decode(buffer)
            is_idle = not buffer
            if lines.text or is_idle:
                yield lines
        yield from self._flush_undecided_bytes()
        yield from self._flush_unended_line()

    def _flush_undecided_bytes(self) -> Iterator[Lines]:
        """At the end of the input, decode any bytes that still wait for a choice of encoding."""
        if not self._undecided:
            return
        lines = self.decode(b"", is_last=True)  # `is_last` forces the choice
        if lines.text:
            yield lines

    def _flush_unended_line(self) -> Iterator[Lines]:
        """At the end of the input, yield any text after the last line end, as a line.

        Its number is noted in `unended_last_line`. If the line stops in mid-character, it is not
        yielded, and its number is noted in `undecodable_last_line` for the caller to report.
        """
        if self._is_in_mid_character():
            self.undecodable_last_line = self._line
            return
        last_line = self._partial.rstrip(_DOS_END_OF_FILE)
        if last_line:
            self.unended_last_line = self._line
            yield self.checked(last_line + "\n", self._line)

    def decode(self, buffer: bytes, is_last: bool = False) -> Lines:
        """Return the lines that this buffer completes, and keep the start of the next line.

        `is_last` says that no more bytes will come, so the choice of an encoding cannot wait.
        """
        decoded = self._decode_bytes(buffer, is_last)
        text = self._normalise_line_ends(decoded)
        if self._is_in_long_line:
            text = self._skip_rest_of_long_line(text, len(decoded))
        text = self._partial + text
        # Where files were joined, each one's byte order mark is at the start of a line.
        text = text.replace("\n" + _BYTE_ORDER_MARK, "\n").removeprefix(_BYTE_ORDER_MARK)
        end = text.rfind("\n") + 1
        if len(text) - end > LONGEST_LINE:
            # The unended line may never end. Cut it off here, so that `checked` reports it now.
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
                    cause = (
                        _not_text_message(str(self.encoding)) if _UNDECODABLE in line else _TOO_LONG
                    )
                    self._bad_rows.add_one(first + index, cause)
                    lines[index] = ""
            text = "\n".join(lines)
        # An accent may be stored apart from its letter, and must not make a second node.
        return Lines(unicodedata.normalize("NFC", text), first)

    def turn_to_file(self, line: int) -> tuple[str, int]:
        """Go on at this line number of another file.

        Return any text that came after the previous file's last line end, and that line's number.
        """
        unended = self._partial + self._decode_bytes(b"", is_last=True)
        unended_line = self._line
        self._partial = ""
        self._line = line
        self._is_in_long_line = False
        return unended, unended_line

    def drop_unended_line(self) -> None:
        """Forget what came after the last line end, including any part of a character."""
        self.turn_to_file(1)
        if self._codec:
            _, byte_order = self._codec.getstate()
            self._codec.setstate((b"", byte_order))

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

    def _normalise_line_ends(self, text: str) -> str:
        """Turn every kind of line end into a line feed.

        A CR LF may be split between two buffers, so this remembers whether the text ends in CR.
        """
        was_after_return = self._is_after_return
        if text:
            self._is_after_return = text.endswith("\r")
        if was_after_return:
            text = text.removeprefix("\n")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        return text

    def _skip_rest_of_long_line(self, text: str, characters_read: int) -> str:
        """Drop the rest of a line that was reported as too long, and return the text after it.

        If the line does not end in this text, nothing is left. Unless the input is live, this
        raises once the line has gone on for so long that the input cannot be a table.
        """
        _, line_end, rest = text.partition("\n")
        if line_end:
            self._is_in_long_line = False
            self._skipped_characters = 0
            return rest
        self._skipped_characters += characters_read
        if self._skipped_characters > _MOST_SKIPPED_CHARACTERS and not self._is_live:
            long_line = self._line - 1  # it was counted as ended when it was reported
            raise InputError(self._bad_rows.at(long_line, _TOO_LONG))
        return ""

    def _new_codec(self) -> codecs.IncrementalDecoder | None:
        """Return a codec for the encoding, or None while there is no encoding yet."""
        return codecs.getincrementaldecoder(self.encoding)(_MARKING) if self.encoding else None

    def _decode_bytes(self, buffer: bytes, is_last: bool) -> str:
        """Decode as much as can be decoded so far.

        If no encoding was given, none is chosen while all the bytes are ASCII. The choice is made
        here, once a line with other bytes has ended.
        """
        buffer = self._undecided + buffer
        self._undecided = b""
        if not self._codec and not self._is_ascii(buffer):
            encoding = self._choose_encoding(buffer, is_last)
            if encoding:
                self._start_using(encoding)
            else:
                buffer = self._hold_back_undecided(buffer)
        if not self._codec:  # there is no encoding yet, and all that is in `buffer` is ASCII
            return buffer.decode("ascii")
        try:
            return self._codec.decode(buffer)
        except UnicodeError:
            # Bad bytes are only marked, so this is a fault of the whole text, such as UTF-16 with
            # no byte order mark. Skipping rows would hide it.
            raise InputError(
                self._bad_rows.at(self._line, _not_text_message(str(self.encoding)))
            ) from None

    def _start_using(self, encoding: str) -> None:
        self.encoding = encoding
        self.is_guess = encoding == "cp1252"  # nearly any bytes are valid in it
        self._codec = self._new_codec()

    def _hold_back_undecided(self, buffer: bytes) -> bytes:
        """Keep the bytes that must wait for an encoding, and return the ones before them.

        The buffer's whole lines are returned if they are all ASCII. Otherwise all of it is kept.
        """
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
            # A wide encoding pads each ASCII character with zeros. Too few bytes may not show any.
            if len(opening) < _WIDEST_CHARACTER or b"\0" in opening:
                return False
        return buffer.isascii()

    def _choose_encoding(self, buffer: bytes, is_last: bool) -> str | None:
        """Return the encoding that these bytes are in, or None if more are needed to tell."""
        lines = _lines_to_judge(buffer, is_last)
        if not lines:
            return None
        if self._is_at_start() and _may_be_wide(buffer):
            return _wide_encoding(buffer)
        non_ascii_indices = [index for index, line in enumerate(lines) if not line.isascii()]
        if non_ascii_indices:
            return self._narrow_encoding(lines, non_ascii_indices)
        # The lines are all ASCII, which fits either narrow encoding. Wait, if more can come.
        return "utf-8" if is_last else None

    def _narrow_encoding(self, lines: list[bytes], non_ascii_indices: list[int]) -> str:
        """Choose UTF-8 or cp1252, judging by those of the `lines` that are not ASCII.

        One such line in valid UTF-8 settles it, so that a stray byte in another line cannot make
        the whole text be misread.
        """
        most_judged = _OPENING_LINES
        if self._is_live:
            # Later lines cannot be waited for. So only an early line may suggest cp1252, and only
            # if that line would otherwise stop the run as a bad row.
            line_number = self._line + non_ascii_indices[0]
            if self._bad_rows.skips or line_number > _OPENING_LINES:
                return "utf-8"
            most_judged = 1  # or the choice would depend on how many lines happened to arrive
        evidence = [lines[index] for index in non_ascii_indices[:most_judged]]
        if any(map(_is_utf_8, evidence)):
            return "utf-8"
        return _likeliest_encoding(b"".join(evidence), ["cp1252"])


def _lines_to_judge(buffer: bytes, is_last: bool) -> list[bytes]:
    """Return the lines of a buffer by which an encoding may be chosen.

    An unfinished last line is left out, since it may stop in mid-character. It is kept if the
    buffer is already too long to wait for more.
    """
    lines = buffer.splitlines(keepends=True)
    is_last_line_whole = is_last or buffer.endswith((b"\n", b"\r"))
    if is_last_line_whole or len(buffer) > LONGEST_LINE:
        return lines
    return lines[:-1]


def _wide_encoding(buffer: bytes) -> str:
    """Return the kind of UTF-16 or UTF-32 that a text's first bytes fit best, or else UTF-8."""
    size = min(len(buffer), _MOST_EVIDENCE)
    size -= size % _WIDEST_CHARACTER  # so that no unit of two or four bytes is cut
    return _likeliest_encoding(buffer[:size], _WIDE_ENCODINGS)


def _is_utf_8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _may_be_wide(buffer: bytes) -> bool:
    """Return whether a text that begins like this may be in UTF-16 or UTF-32."""
    opening = buffer[:_WIDEST_CHARACTER]
    if len(opening) < _WIDEST_CHARACTER:
        return False
    return b"\0" in opening or opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _not_text_message(encoding: str) -> str:
    return (
        f"this is not {encoding} text. Give its encoding, such as --encoding cp1252, cp1251, "
        "gbk or cp932, or save it as UTF-8."
    )


def _has_long_line(text: str) -> bool:
    """Return whether any line is longer than `LONGEST_LINE`.

    To save measuring each line, every step jumps to the last line end that is within that length.
    """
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
