"""From bytes as they were saved to numbered lines of text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.system.notices import InputError

LONGEST_LINE = 1_000_000
_TOO_LONG = f"the line is over {LONGEST_LINE:,} characters long. Give one row to a line."
_MOST_PASSED_OVER = 50 * LONGEST_LINE  # of one line. A file with more is no table at all.
_UNDECODABLE = "\udcff"  # stands for bytes that are no text. No decoder gives it otherwise.
_MARKING = "tdn_ray.mark"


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


codecs.register_error(_MARKING, lambda error: (_UNDECODABLE, error.end))


class Lines(NamedTuple):
    """Whole lines, each ending in a line feed. None at all means that the input is idle."""

    text: str
    first: int  # the number of the first


IDLE = Lines("", 0)


class DecoderState(NamedTuple):
    """Where a decoder stands between two buffers."""

    encoding: str | None = None
    is_guess: bool = False
    line: int = 1
    partial: str = ""  # of that line
    is_after_return: bool = False  # the line feed that goes with it may come much later
    is_in_long_line: bool = False
    codec: tuple[bytes, int] | None = None


class Decoder:
    """A line that is too long, or is no text, is reported as a bad row and given as a blank."""

    def __init__(
        self,
        encoding: str | None,
        bad_rows: BadRows,
        is_live: bool = False,
        state: DecoderState | None = None,
    ) -> None:
        self._bad_rows, self._is_live, self._is_start = bad_rows, is_live, state is None
        state = state or DecoderState()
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
        if self._codec and self._codec.getstate()[0]:
            self.undecodable_last_line = self._line
        elif last := self._partial.rstrip("\x1a"):  # the end-of-file mark of DOS tools
            self.unended_last_line = self._line
            yield self.checked(last + "\n", self._line)

    def decode(self, buffer: bytes) -> Lines:
        """The lines that this buffer completes."""
        text = self._text_of(buffer)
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
        unended = self._partial, self._line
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
            self._codec.getstate() if self._codec else None,
        )

    def _new_codec(self) -> codecs.IncrementalDecoder | None:
        errors = "strict" if self.is_guess else _MARKING
        return codecs.getincrementaldecoder(self.encoding)(errors) if self.encoding else None

    def _text_of(self, buffer: bytes) -> str:
        if buffer and not self.encoding:
            self.encoding = detect_encoding(
                buffer, self._is_start, self._is_live, self._bad_rows.skips
            )
            self.is_guess, self._is_start = self.encoding == GUESS, False
            self._codec = self._new_codec()
        if not self._codec:
            return buffer.decode("ascii")
        if self.is_guess and self._is_live:  # its opening was evidence enough
            return NOT_WESTERN.sub(_UNDECODABLE, buffer.decode(GUESS, "replace"))
        try:
            text = self._codec.decode(buffer)
        except UnicodeError as error:
            self._refuse(buffer[: getattr(error, "start", 0)])
        if self.is_guess and NOT_WESTERN.search(text):
            self._refuse(buffer[: len(NOT_WESTERN.split(text)[0])])
        return text

    def _refuse(self, before: bytes) -> NoReturn:
        """For a fault of the whole text, which skipping rows would only hide."""
        text = before.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
        cause = _not_text("utf-8" if self.is_guess else str(self.encoding))
        raise InputError(self._bad_rows.at(self._line + text.count("\n"), cause)) from None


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
