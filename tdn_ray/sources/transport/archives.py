"""The bytes of a file or a pipe, unpacked. What a file is, is told by its first bytes."""

import io
import math
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from tdn_ray.sources.transport.arriving import followed_buffers, piped_buffers
from tdn_ray.sources.transport.compression import DAMAGE, compression_of
from tdn_ray.sources.transport.heads import HEAD_BYTES, WithWholeHead, format_of, is_enough
from tdn_ray.system.notices import InputError, counted
from tdn_ray.system.prefix import Prefix

BUFFER_BYTES = 1 << 20
MOST_DOCUMENT_BYTES = 1 << 30
_DOCUMENTS = ("JSON list", "GEXF", "GraphML")  # each is read into memory whole
_MOST_WRAPPERS = 4
_NOTES = re.compile(
    r"(?i)(?:read_?me|licen[cs]e|copying|changelog|citation|_success)(?:\..*)?"
    r"|.*\.(?:md|rst|pdf|html?|bib|png|jpe?g)"
)
_SHOWN = 10


class FilePosition(NamedTuple):
    read: Prefix = Prefix()
    # What has been read of a rotated log's other parts: the fields of each `Reading`.
    finished: tuple[tuple[Any, ...], ...] | None = None


class ByteSource:
    """An open input, with its wrappers taken off. `origin` is None for standard input."""

    def __init__(
        self,
        origin: Path | IO[Any] | None,
        name: str,
        exits: ExitStack,
        follow: bool,
        member: str | None = None,
    ) -> None:
        self._name, self._exits = name, exits
        self.member = member  # until an archive has used it
        self.wrappers: list[str] = []
        self.format: str | None = None  # None for lines of text
        path = origin if isinstance(origin, Path) else None
        self._is_pipe = origin is None or bool(path and not path.is_file())
        self._can_seek = bool(path and path.is_file())
        try:
            self.file: Any = exits.enter_context(_open(origin))
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
        self.raw = self.file  # with its wrappers on
        self._followed = path if follow and not self._is_pipe else None
        with self.reading():
            self._unpack()
        is_plain_file = path and not (self._is_pipe or self.wrappers or self.format)
        self.position = FilePosition() if is_plain_file else None  # after the last buffer
        if self._followed and (self.wrappers or self.format):
            raise InputError(f"--follow needs plain lines of text, unlike {name}. Leave it out.")
        if self.member is not None and self.format != "workbook":
            raise InputError(f"{name} is no archive or workbook. Leave out --member.")

    def go_to(self, start: FilePosition) -> None:
        """For a plain file that begins with what was read before."""
        self.position = start
        self.file.seek(start.read.length)

    def buffers(self) -> Iterator[bytes]:
        """The bytes as they come. An empty buffer says that the next one will be waited for."""
        if self._is_pipe:
            buffers = piped_buffers(self.file, self.raw, BUFFER_BYTES)
        elif self._followed:
            buffers = followed_buffers(self.file, self._followed, BUFFER_BYTES)
        else:
            buffers = iter(lambda: self.file.read(BUFFER_BYTES), b"")
        with self.reading():
            for buffer in buffers:
                if self.position and buffer:
                    self.position = self.position._replace(read=self.position.read.after(buffer))
                yield buffer

    @contextmanager
    def reading(self, *damage: type[Exception]) -> Iterator[None]:
        """Give what else the library in use raises for a damaged file."""
        damage += (*DAMAGE, zipfile.BadZipFile, tarfile.TarError)
        try:
            yield
        except damage as error:
            raise InputError(
                f"{self._name} is cut off or damaged ({error}). Download or export it again."
            ) from None

    def _unpack(self) -> None:
        while not self.format:
            head = self._head()
            if len(self.wrappers) > _MOST_WRAPPERS:
                raise InputError(f"{self._name} is packed many times over. Unpack it first.")
            if compression := compression_of(head):
                self._go_into(compression.name, compression.open(self.file))
            elif head.startswith(b"PK\x03\x04"):
                self._open_zip()
            elif head[257:263] in (b"ustar\x00", b"ustar "):
                self._open_tar()
            else:
                self.format = format_of(head)
                break
        if self.format in _DOCUMENTS:
            self._make_seekable(MOST_DOCUMENT_BYTES)
            self._check_document_size()
        elif self.format:
            self._make_seekable()
        elif head.startswith(b"SQLite format 3\0"):
            raise InputError(
                f"{self._name} is an SQLite database, which tdn-ray does not read. Export its "
                "table as CSV, as sqlite3 -csv -header does."
            )

    def _head(self) -> bytes:
        """Look at enough of the first bytes to tell the format, and leave them to be read."""
        if not (self._can_seek or is_enough(self.file.peek(HEAD_BYTES))):
            gathered = io.BufferedReader(WithWholeHead(self.file), max(BUFFER_BYTES, HEAD_BYTES))
            if self.raw is self.file:
                self.raw = gathered
            self.file = gathered
        return self.file.peek(HEAD_BYTES)[:HEAD_BYTES]

    def _check_document_size(self) -> None:
        if self.file.seek(0, io.SEEK_END) > MOST_DOCUMENT_BYTES:
            raise InputError(
                f"{self._name} is one document ({self.format}) of over "
                f"{MOST_DOCUMENT_BYTES >> 20:,} MB, which is the most that is read into memory. "
                "Give a row to a line, as CSV or JSON Lines."
            )
        self.file.seek(0)

    def _go_into(self, wrapper: str, file: Any) -> None:
        self.file, self._can_seek = self._exits.enter_context(file), False
        self.wrappers.append(wrapper)

    def _open_zip(self) -> None:
        self._make_seekable()
        archive = self._exits.enter_context(zipfile.ZipFile(self.file))
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if "[Content_Types].xml" in names or "mimetype" in names:
            self.format = "workbook"
            self.file.seek(0)
            return
        chosen = self._chosen(names)
        try:
            self._go_into("zip", archive.open(chosen))
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise InputError(f"Cannot unzip {self._name} ({error}). Unpack it first.") from None

    def _open_tar(self) -> None:
        self._make_seekable()
        archive = self._exits.enter_context(tarfile.TarFile(fileobj=self.file))
        names = [each.name for each in archive if each.isfile()]
        self._go_into("tar", archive.extractfile(self._chosen(names)))

    def _chosen(self, names: list[str]) -> str:
        wanted, self.member = self.member, None
        return choose_member(names, likely_members(names), wanted, self._name, "file")

    def _make_seekable(self, most_bytes: float = math.inf) -> None:
        """Go on from a copy, for formats that cannot be read from front to back.

        The copy ends as soon as it is longer than `most_bytes`.
        """
        if not self._can_seek:
            copy = self._exits.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            while copy.tell() <= most_bytes and (buffer := self.file.read(BUFFER_BYTES)):
                copy.write(buffer)
            copy.seek(0)
            self.file, self._is_pipe, self._can_seek = copy, False, True


class _ProgramsFile(io.RawIOBase):
    """A file that a program has opened, and that stays open. Its text is given as UTF-8."""

    def __init__(self, file: IO[Any]) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._file.read(max(1, len(buffer) // 4))  # a character takes up to four bytes
            data = data.encode() if isinstance(data, str) else data
        except ValueError as error:
            raise InputError(f"Cannot read the open file ({error}). Give its path.") from None
        buffer[: len(data)] = data
        return len(data)


def _open(origin: Path | IO[Any] | None) -> Any:
    if origin is None:
        return open(0, "rb", BUFFER_BYTES, closefd=False)
    if isinstance(origin, Path):
        return origin.open("rb", max(BUFFER_BYTES, HEAD_BYTES))
    return io.BufferedReader(_ProgramsFile(origin), 4 * BUFFER_BYTES)


def data_files(names: list[str]) -> list[str]:
    """Less hidden files and notes, among which are those beside KONECT's `out.NAME`."""
    bases = {name: PurePosixPath(name).name for name in names}
    visible = [name for name in names if not bases[name].startswith(".")]
    konect = (base.removeprefix("out.") for base in bases.values() if base.startswith("out."))
    konect_notes = tuple(f"{kind}.{network}" for network in konect for kind in ("meta", "ent"))
    data = [name for name in visible if not bases[name].startswith(konect_notes)]
    return [name for name in data if not _NOTES.fullmatch(bases[name])] or visible


def likely_members(names: list[str]) -> list[str]:
    """An archive gives one file, and KONECT names that `out.*`."""
    data = data_files(names)
    return [name for name in data if PurePosixPath(name).name.startswith("out.")] or data


def choose_member(
    names: list[str], likely: list[str], wanted: str | None, holder: str, noun: str
) -> str:
    """A file may be `wanted` without its folders. Otherwise just one must be `likely`."""
    if wanted is not None:
        likely = [name for name in names if PurePosixPath(name).name == wanted]
        likely = [wanted] if wanted in names else likely
    if len(likely) == 1:
        return likely[0]
    choices = likely or names
    if not choices:
        raise InputError(f"{holder} holds no {noun}. Export it again.")
    shown = ", ".join(map(repr, choices[:_SHOWN])) + (" and more" if choices[_SHOWN:] else "")
    fault = (
        f"has no {noun} {wanted!r}"
        if wanted and not likely
        else f"holds {counted(len(choices), noun)}"
    )
    raise InputError(f"{holder} {fault}. Choose with --member from {shown}.")
