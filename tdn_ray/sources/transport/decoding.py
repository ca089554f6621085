"""From bytes as they were saved to numbered lines of text."""

import codecs
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.system.notices import InputError

LONGEST_LINE = 1_000_000
_TOO_LONG = f"the line is over {LONGEST_LINE:,} characters long. Give one row to a line."
_MOST_PASSED_OVER = 50 * LONGEST_LINE  # of one line. A file with more is no table at all.
_UNDECODABLE = "\udcff"  # stands for bytes that are no text. No decoder gives it otherwise.
_MARKING = "tdn_ray.mark"

_OPENING_LINES = 200
_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_MOST_EVIDENCE = 1 << 16  # bytes

codecs.register_error(_MARKING, lambda error: (_UNDECODABLE, error.end))


class Lines(NamedTuple):
    """Whole lines, each ending in a line feed. None at all means that the input is idle."""

    text: str
    first: int  # the number of the first


IDLE = Lines("", 0)


class DecoderState(NamedTuple):
    """Where a decoder stands between two buffers."""

    encoding: str | None = None
    is_guess: bool = False  # that it is not Unicode
    line: int = 1
    partial: str = ""  # of that line
    is_after_return: bool = False  # the line feed that goes with it may come much later
    is_in_long_line: bool = False
    codec: tuple[bytes, int] | None = None  # with no encoding yet, the bytes that wait for one


class Decoder:
    """A line that is too long, or is no text, is reported as a bad row and given as a blank."""

    def __init__(
        self,
        encoding: str | None,
        bad_rows: BadRows,
        is_live: bool = False,
        state: DecoderState | None = None,
    ) -> None:
        self._bad_rows = bad_rows
        self._is_live = is_live
        state = state or DecoderState()
        self._undecided = state.codec[0] if state.codec and not state.encoding else b""
        if encoding not in (None, state.encoding):
            state = state._replace(encoding=encoding, is_guess=False, codec=None)
        self.encoding, self.is_guess = state.encoding, state.is_guess
        self._line, self._partial = state.line, state.partial
        self._is_after_return, self._is_in_long_line = state.is_after_return, state.is_in_long_line
        self._codec, self._passed_over = self._new_codec(), 0
        if self._codec and state.codec:
            self._codec.setstate(state.codec)
        self.unended_last_line: int | None = None  # it is given, with a line end added
        self.undecodable_last_line: int | None = None  # it stops in mid-character, and is not given

    def lines(self, buffers: Iterable[bytes]) -> Iterator[Lines]:
        for buffer in buffers:
            if (lines := self.decode(buffer)).text or not buffer:
                yield lines
        if self._undecided and (lines := self.decode(b"", is_last=True)).text:
            yield lines
        if self._codec and self._codec.getstate()[0]:
            self.undecodable_last_line = self._line
        elif last := self._partial.rstrip("\x1a"):  # the end-of-file mark of DOS tools
            self.unended_last_line = self._line
            yield self.checked(last + "\n", self._line)

    def decode(self, buffer: bytes, is_last: bool = False) -> Lines:
        """Return the lines that this buffer completes."""
        text = self._text_of(buffer, is_last)
        whole = text.removeprefix("\n") if self._is_after_return else text
        self._is_after_return = text.endswith("\r") if text else self._is_after_return
        if "\r" in whole:
            whole = whole.replace("\r\n", "\n").replace("\r", "\n")
        if self._is_in_long_line:
            _, ending, whole = whole.partition("\n")
            self._is_in_long_line = not ending
            self._passed_over = 0 if ending else self._passed_over + len(text)
            if self._passed_over > _MOST_PASSED_OVER and not self._is_live:
                raise InputError(self._bad_rows.at(self._line - 1, _TOO_LONG))
        whole = (self._partial + whole).replace("\n\ufeff", "\n").removeprefix("\ufeff")
        end = whole.rfind("\n") + 1
        if len(whole) - end > LONGEST_LINE:  # it may never end, so it is reported now
            whole, end, self._is_in_long_line = whole + "\n", len(whole) + 1, True
        self._partial, first = whole[end:], self._line
        self._line += whole.count("\n")
        return self.checked(whole[:end], first)

    def checked(self, text: str, first: int) -> Lines:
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
        """Go on at this line of another file. Return the last one's unended line and its number."""
        unended = self._partial + self._text_of(b"", is_last=True), self._line
        self._partial = ""
        self._line = line
        self._is_in_long_line = False
        return unended

    @property
    def state(self) -> DecoderState:
        return DecoderState(
            self.encoding,
            self.is_guess,
            self._line,
            self._partial,
            self._is_after_return,
            self._is_in_long_line,
            self._codec.getstate() if self._codec else (self._undecided, 0),
        )

    def _new_codec(self) -> codecs.IncrementalDecoder | None:
        return codecs.getincrementaldecoder(self.encoding)(_MARKING) if self.encoding else None

    def _text_of(self, buffer: bytes, is_last: bool) -> str:
        """The encoding stays open while all is ASCII, and until a line that is not has ended."""
        buffer = self._undecided + buffer
        self._undecided = b""
        if not self._codec and not self._is_plain(buffer):
            self._choose_encoding(buffer, is_last)
            if not self._codec:
                line_end = max(buffer.rfind(b"\n"), buffer.rfind(b"\r")) + 1
                whole_lines = buffer[:line_end] if self._is_plain(buffer[:line_end]) else b""
                self._undecided = buffer[len(whole_lines) :]
                buffer = whole_lines
        if not self._codec:
            return buffer.decode("ascii")
        try:
            return self._codec.decode(buffer)
        except UnicodeError:  # a fault of the whole text, which skipping rows would only hide
            raise InputError(self._bad_rows.at(self._line, _not_text(str(self.encoding)))) from None

    def _is_plain(self, buffer: bytes) -> bool:
        """Whether it is ASCII. In the first line, it takes a few bytes to rule out UTF-16."""
        if self._line == 1 and not self._partial and buffer:
            return len(buffer) >= 4 and buffer.isascii() and b"\0" not in buffer[:4]
        return buffer.isascii()

    def _choose_encoding(self, buffer: bytes, is_last: bool) -> None:
        lines = buffer.splitlines(keepends=True)
        if not (is_last or buffer.endswith((b"\n", b"\r")) or len(buffer) > LONGEST_LINE):
            lines.pop()
        is_start = self._line == 1 and not self._partial
        evidence = [number for number, line in enumerate(lines) if not line.isascii()]
        if is_start and lines and len(buffer) >= 4 and _may_be_wide(buffer):
            whole = min(len(buffer), _MOST_EVIDENCE) // 4 * 4
            self.encoding = _likeliest_encoding(buffer[:whole], _WIDE_ENCODINGS)
        elif evidence:
            self.encoding = self._narrow_encoding(lines, evidence)
        elif is_last:
            self.encoding = "utf-8"
        self.is_guess = self.encoding == "cp1252"
        self._codec = self._new_codec()

    def _narrow_encoding(self, lines: list[bytes], evidence: list[int]) -> str:
        """Go by the lines that are not ASCII. A stray byte must not decide how others are read."""
        if self._is_live:
            if self._bad_rows.skips or self._line + evidence[0] > _OPENING_LINES:
                return "utf-8"
            evidence = evidence[:1]  # how many have come depends on how the bytes were cut
        shown = [lines[number] for number in evidence[:_OPENING_LINES]]
        is_valid = [line.decode(errors="ignore").encode() == line for line in shown]
        return "utf-8" if any(is_valid) else _likeliest_encoding(b"".join(shown), ["cp1252"])


def _may_be_wide(opening: bytes) -> bool:
    return b"\0" in opening[:4] or opening.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def _not_text(encoding: str) -> str:
    return (
        f"this is not {encoding} text. Give its encoding, such as --encoding cp1252, cp1251, "
        "gbk or cp932, or save it as UTF-8."
    )


def _has_long_line(text: str) -> bool:
    start = 0
    while len(text) - start > LONGEST_LINE:
        if not (start := text.rfind("\n", start, start + LONGEST_LINE + 1) + 1):
            return True
    return False


def _likeliest_encoding(evidence: bytes, choices: list[str]) -> str:
    """Return UTF-8 if none of the choices fits, so that the lines at fault are reported."""
    from charset_normalizer import from_bytes

    best = from_bytes(evidence, cp_isolation=choices).best()
    return codecs.lookup(best.encoding).name if best else "utf-8"
