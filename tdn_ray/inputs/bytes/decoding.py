"""From bytes as they were saved to numbered lines of text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn

from tdn_ray.inputs.bad_rows import BadRows
from tdn_ray.model.notices import InputError

LONGEST_LINE = 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Read as cp1252, other alphabets come out as runs of accented letters, or as rare signs.
_NOT_WESTERN = re.compile("[À-ÿ]{3}|[^\x00-\x7fÀ-ÿŠšŽžŒœ€£°ºª´«»¿¡‘’“”–—…\xa0]")


class Lines(NamedTuple):
    """Whole lines, each ending in a line feed. None at all means that the input is idle."""

    text: str
    first: int  # the number of the first


class Decoder:
    def __init__(self, encoding: str | None, bad_rows: BadRows) -> None:
        self.encoding, self._bad_rows = encoding, bad_rows
        self.is_guess = False
        self.unended_last_line: int | None = None  # it is given, with a line end added
        self.undecodable_last_line: int | None = None  # it stops in mid-character, and is not given
        self._line = 1
        self._partial = ""

    def lines(self, blocks: Iterable[bytes]) -> Iterator[Lines]:
        after_return = False
        for text in self._texts(blocks):
            # A carriage return ends its line at once; the line feed after it may come much later.
            whole = text.removeprefix("\n") if after_return else text
            after_return = text.endswith("\r") if text else after_return
            if "\r" in whole:
                whole = whole.replace("\r\n", "\n").replace("\r", "\n")
            whole = (self._partial + whole).replace("\n\ufeff", "\n").removeprefix("\ufeff")
            end = whole.rfind("\n") + 1
            self._check_length(whole)
            self._partial = whole[end:]
            if end or not text:
                yield Lines(_composed(whole[:end]), self._line)
                self._line += whole.count("\n")
        if last := self._partial.rstrip("\x1a"):  # the end-of-file mark of DOS tools
            self.unended_last_line = self._line
            yield Lines(_composed(last) + "\n", self._line)

    def _texts(self, blocks: Iterable[bytes]) -> Iterator[str]:
        decoder, is_start = None, True
        for block in blocks:
            if block and not self.encoding:
                self.encoding = self._detect(block, is_start)
                is_start = False
            if not self.encoding:
                yield block.decode("ascii")
                continue
            decoder = decoder or codecs.getincrementaldecoder(self.encoding)()
            try:
                text = decoder.decode(block)
            except UnicodeError as error:
                self._refuse(block[: getattr(error, "start", 0)], self.encoding)
            if self.is_guess and _NOT_WESTERN.search(text):
                self._refuse(block[: len(_NOT_WESTERN.split(text)[0])], "utf-8")
            yield text
        if decoder and decoder.getstate()[0]:
            self._partial, self.undecodable_last_line = "", self._line

    def _detect(self, block: bytes, is_start: bool) -> str | None:
        """The encoding, or None for as long as all is ASCII and it makes no difference."""
        if is_start:
            for mark, encoding in _MARKS.items():
                if block.startswith(mark):
                    return encoding
            even, odd = block[0:400:2], block[1:400:2]
            if 3 * abs(odd.count(0) - even.count(0)) > len(even):
                return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
        if block.isascii():
            return None
        # Any valid sequence shows that this is UTF-8, whatever stray bytes it may have too.
        decoded = codecs.getincrementaldecoder("utf-8")("ignore").decode(block)
        self.is_guess = decoded.isascii() and not block[:-3].isascii()
        return "cp1252" if self.is_guess else "utf-8"

    def _refuse(self, before: bytes, encoding: str) -> NoReturn:
        text = before.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
        name = "utf-8" if self.is_guess else encoding
        raise InputError(
            self._bad_rows.at(
                self._line + text.count("\n"),
                f"this is not {name} text. Give its encoding, such as --encoding cp1252, cp1251, "
                "gbk or cp932, or save it as UTF-8.",
            )
        ) from None

    def _check_length(self, text: str) -> None:
        start = 0
        while len(text) - start > LONGEST_LINE:
            end = text.rfind("\n", start, start + LONGEST_LINE + 1)
            if end < 0:
                cause = (
                    f"the line is over {LONGEST_LINE:,} characters long. Give one row to a line."
                )
                raise InputError(self._bad_rows.at(self._line + text.count("\n", 0, start), cause))
            start = end + 1


def _composed(text: str) -> str:
    """An accent may be stored apart from its letter, and must not make a second node."""
    return unicodedata.normalize("NFC", text)
