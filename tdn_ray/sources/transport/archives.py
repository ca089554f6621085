"""Opening a file or a pipe, and unpacking its bytes. Its first bytes tell what it is.

A *wrapper* is a layer of compression or an archive. A *member* is a file in an archive, or a sheet
in a workbook. A *document* is a format that is read into memory whole. A *note* is a file that
comes with data and only describes it, such as a README. KONECT is a public collection of networks,
whose archives name their files in a way of their own.
"""

import io
import math
import re
import tarfile
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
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
_DOCUMENTS = ("JSON list", "GEXF", "GraphML")
_MOST_WRAPPERS = 4
_ZIP_MAGIC = b"PK\x03\x04"
_SQLITE_MAGIC = b"SQLite format 3\0"
_TAR_MAGICS = (b"ustar\x00", b"ustar ")
_TAR_MAGIC_OFFSET = 257
_NOTE_NAME = re.compile(
    r"(?i)(?:read_?me|licen[cs]e|copying|changelog|citation|_success)(?:\..*)?"
    r"|.*\.(?:md|rst|pdf|html?|bib|png|jpe?g)"
)
_MOST_NAMES_SHOWN = 10


class FilePosition(NamedTuple):
    """How far a plain file or a rotated log has been read.

    Attributes:
        read: a fingerprint of the bytes that have been read, from the top of the file. Its `length`
            is the offset at which to go on. For a rotated log, the file is the one that the latest
            bytes came from.
        finished: a record of what has been read of each of a rotated log's other files, as the
            fields of a `ledger.Reading`. It is empty if there are no such files yet, and None if
            the position was reached without --rotated.
    """

    read: Prefix = Prefix()
    finished: tuple[tuple[Any, ...], ...] | None = None


class ByteSource:
    """An open input, with its wrappers taken off.

    Attributes:
        file: gives the unpacked bytes.
        raw: the same input with its wrappers on.
        wrappers: the names of the wrappers, from the outside in.
        format: the name of the format, or None for lines of text.
        member: the name given with --member. It becomes None once an archive's member is chosen.
        position: the place after the last buffer. It is None unless the input is a regular file of
            lines, with no wrappers.
    """

    def __init__(
        self,
        origin: Path | IO[Any] | None,
        name: str,
        exits: ExitStack,
        follow: bool,
        member: str | None = None,
    ) -> None:
        """Open a path, a program's open file, or standard input if `origin` is None.

        `name` is what messages call the input. Whatever is opened here is closed by `exits`. With
        `follow`, `buffers` waits at the end of a regular file for it to grow.
        """
        self._name = name
        self._exits = exits
        self.member = member
        self.wrappers: list[str] = []
        self.format: str | None = None
        path = origin if isinstance(origin, Path) else None
        is_regular_file = path is not None and path.is_file()
        self._can_seek = is_regular_file
        self._is_pipe = origin is None or (path is not None and not is_regular_file)
        self._followed_path = path if follow and is_regular_file else None
        try:
            self.file: Any = exits.enter_context(_open(origin))
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
        self.raw = self.file
        with self.reading():
            self._unpack()
        is_plain_text = not (self.wrappers or self.format)
        self.position = FilePosition() if is_regular_file and is_plain_text else None
        if self._followed_path and not is_plain_text:
            raise InputError(f"--follow needs plain lines of text, unlike {name}. Leave it out.")
        # An archive would have used up `member`. A workbook's sheet is chosen later.
        if self.member is not None and self.format != "workbook":
            raise InputError(f"{name} is no archive or workbook. Leave out --member.")

    def go_to(self, start: FilePosition) -> None:
        """Skip to a position. The input must be a plain file that begins with the bytes read."""
        self.position = start
        self.file.seek(start.read.length)

    def buffers(self) -> Iterator[bytes]:
        """Yield the bytes as they come. An empty buffer says that a wait for more follows."""
        if self._is_pipe:
            buffers = piped_buffers(self.file, self.raw, BUFFER_BYTES)
        elif self._followed_path:
            buffers = followed_buffers(self.file, self._followed_path, BUFFER_BYTES)
        else:
            buffers = iter(lambda: self.file.read(BUFFER_BYTES), b"")
        with self.reading():
            for buffer in buffers:
                if self.position and buffer:
                    self.position = self.position._replace(read=self.position.read.after(buffer))
                yield buffer

    @contextmanager
    def reading(self, *damage: type[Exception]) -> Iterator[None]:
        """Report a damaged file as an `InputError`, within this block.

        `damage` has any further exceptions by which the caller's library reports one.
        """
        damage += (*DAMAGE, zipfile.BadZipFile, tarfile.TarError)
        try:
            yield
        except damage as error:
            raise InputError(
                f"{self._name} is cut off or damaged ({error}). Download or export it again."
            ) from None

    def _unpack(self) -> None:
        """Take off the wrappers, set `format`, and make the content ready to be read as that."""
        self._take_off_wrappers()
        if self.format in _DOCUMENTS:
            self._make_seekable(MOST_DOCUMENT_BYTES)
            self._check_document_size()
        elif self.format:
            self._make_seekable()

    def _take_off_wrappers(self) -> None:
        """Take off the wrappers one by one, and set `format` to that of what is inside."""
        while self.format != "workbook":  # which `_open_zip` may find a zip file to be
            head = self._peek_head()
            if len(self.wrappers) > _MOST_WRAPPERS:
                raise InputError(f"{self._name} is packed many times over. Unpack it first.")
            if compression := compression_of(head):
                self._enter_wrapper(compression.name, compression.open(self.file))
            elif head.startswith(_ZIP_MAGIC):
                self._open_zip()
            elif head.startswith(_TAR_MAGICS, _TAR_MAGIC_OFFSET):
                self._open_tar()
            elif head.startswith(_SQLITE_MAGIC):
                raise InputError(
                    f"{self._name} is an SQLite database, which tdn-ray does not read. Export its "
                    "table as CSV, as sqlite3 -csv -header does."
                )
            else:
                self.format = format_of(head)
                return

    def _peek_head(self) -> bytes:
        """Return enough of the first bytes to tell the format, and leave them to be read.

        A pipe or a decompressor may give too few at once. `file` is then replaced with a reader
        that waits for enough.
        """
        if not (self._can_seek or is_enough(self.file.peek(HEAD_BYTES))):
            gathered = io.BufferedReader(WithWholeHead(self.file), max(BUFFER_BYTES, HEAD_BYTES))
            if self.raw is self.file:
                self.raw = gathered
            self.file = gathered
        return self.file.peek(HEAD_BYTES)[:HEAD_BYTES]

    def _check_document_size(self) -> None:
        """Raise if the document is too large to read into memory. Otherwise rewind it."""
        if self.file.seek(0, io.SEEK_END) > MOST_DOCUMENT_BYTES:
            raise InputError(
                f"{self._name} is one document ({self.format}) of over "
                f"{MOST_DOCUMENT_BYTES >> 20:,} MB, which is the most that is read into memory. "
                "Give a row to a line, as CSV or JSON Lines."
            )
        self.file.seek(0)

    def _enter_wrapper(self, wrapper: str, content: Any) -> None:
        """Note a wrapper's name, and read from now on from `content`, the file inside it."""
        self.file = self._exits.enter_context(content)
        self._can_seek = False
        self.wrappers.append(wrapper)

    def _open_zip(self) -> None:
        """Go on with a zip file's chosen member. If the zip is a workbook, only set `format`."""
        self._make_seekable()
        archive = self._exits.enter_context(zipfile.ZipFile(self.file))
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if "[Content_Types].xml" in names or "mimetype" in names:  # Excel's, or OpenDocument's
            self.format = "workbook"
            self.file.seek(0)
            return
        chosen = self._take_member_choice(names)
        try:
            self._enter_wrapper("zip", archive.open(chosen))
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise InputError(f"Cannot unzip {self._name} ({error}). Unpack it first.") from None

    def _open_tar(self) -> None:
        self._make_seekable()
        archive = self._exits.enter_context(tarfile.TarFile(fileobj=self.file))
        names = [each.name for each in archive if each.isfile()]
        self._enter_wrapper("tar", archive.extractfile(self._take_member_choice(names)))

    def _take_member_choice(self, names: list[str]) -> str:
        """Return the name of the archive's file to read, and clear `member`, which is now used."""
        wanted = self.member
        self.member = None  # so that it is not applied to an archive inside this one
        return choose_member(names, _likely_members(names), wanted, self._name, "file")

    def _make_seekable(self, most_bytes: float = math.inf) -> None:
        """Replace `file` with a temporary copy, unless it can seek already.

        Some formats cannot be read from front to back. Copying stops as soon as the copy is longer
        than `most_bytes`.
        """
        if self._can_seek:
            return
        copy = self._exits.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while copy.tell() <= most_bytes:
            buffer = self.file.read(BUFFER_BYTES)
            if not buffer:
                break
            copy.write(buffer)
        copy.seek(0)
        self.file = copy
        self._is_pipe = False
        self._can_seek = True


class _ProgramsFile(io.RawIOBase):
    """A file that a program has opened, and that stays open. Its text is given as UTF-8."""

    def __init__(self, file: IO[Any]) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        # A file in text mode counts in characters, each of which may take four bytes.
        size = max(1, len(buffer) // 4)
        try:
            data = self._file.read(size)
            if isinstance(data, str):
                data = data.encode()
        except ValueError as error:
            raise InputError(f"Cannot read the open file ({error}). Give its path.") from None
        buffer[: len(data)] = data
        return len(data)


def _open(origin: Path | IO[Any] | None) -> Any:
    """Return a buffered reader of a path, of an open file, or for None of standard input."""
    if origin is None:
        return open(0, "rb", BUFFER_BYTES, closefd=False)
    if isinstance(origin, Path):
        return origin.open("rb", max(BUFFER_BYTES, HEAD_BYTES))
    # Four times the usual size, since `_ProgramsFile` may fill only a quarter of a buffer.
    return io.BufferedReader(_ProgramsFile(origin), 4 * BUFFER_BYTES)


def without_hidden_files_and_notes(paths: list[str]) -> list[str]:
    """Return the paths that may hold data. If all the visible files are notes, return those."""
    base_names = {path: PurePosixPath(path).name for path in paths}
    konect_prefixes = _konect_note_prefixes(base_names.values())
    visible = [path for path in paths if not base_names[path].startswith(".")]
    data = []
    for path in visible:
        base_name = base_names[path]
        if not (base_name.startswith(konect_prefixes) or _NOTE_NAME.fullmatch(base_name)):
            data.append(path)
    return data or visible


def _konect_note_prefixes(base_names: Iterable[str]) -> tuple[str, ...]:
    """Return `meta.NAME` and `ent.NAME` for each `out.NAME`. KONECT's notes begin with those."""
    beginnings = []
    for name in base_names:
        if name.startswith("out."):
            network = name.removeprefix("out.")
            beginnings += [f"meta.{network}", f"ent.{network}"]
    return tuple(beginnings)


def _likely_members(names: list[str]) -> list[str]:
    """Return the files of an archive that may be its table. KONECT's tables are named `out.*`."""
    data = without_hidden_files_and_notes(names)
    konect_tables = [name for name in data if PurePosixPath(name).name.startswith("out.")]
    return konect_tables or data


def choose_member(
    names: list[str], likely: list[str], wanted: str | None, holder: str, noun: str
) -> str:
    """Return the member to read, or raise an error that lists the choices.

    `names` has all the members. The `wanted` member may be named without its folders. If none is
    wanted, `likely` must have just one name, which is then chosen.
    In messages, `holder` is the name of the archive or workbook, and `noun` is what it holds.
    """
    if wanted is None:
        matches = likely
    elif wanted in names:
        matches = [wanted]
    else:
        matches = [name for name in names if PurePosixPath(name).name == wanted]
    if len(matches) == 1:
        return matches[0]

    # No member matches, or several do.
    choices = matches or names
    if not choices:
        raise InputError(f"{holder} holds no {noun}. Export it again.")
    shown = ", ".join(map(repr, choices[:_MOST_NAMES_SHOWN]))
    if len(choices) > _MOST_NAMES_SHOWN:
        shown += " and more"
    if wanted and not matches:
        fault = f"has no {noun} {wanted!r}"
    else:
        fault = f"holds {counted(len(choices), noun)}"
    raise InputError(f"{holder} {fault}. Choose with --member from {shown}.")
