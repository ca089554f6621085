"""The bytes of a file or a pipe, unpacked. What a file is, is told by its first bytes."""

import bz2
import gzip
import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from tdn_ray.inputs.bytes.arriving import followed_blocks, piped_blocks
from tdn_ray.model.notices import InputError

BLOCK_BYTES = 1 << 20
_UNPACKERS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"\xfd7zXZ\x00": ("xz", lzma.LZMAFile),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda file: _buffered(pa.CompressedInputStream(file, "zstd"))),
    **{b"BZh%d1AY&SY" % level: ("bz2", bz2.BZ2File) for level in range(1, 10)},
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_ZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_SPREADSHEET = "is a spreadsheet. Save the sheet as CSV."


class ByteSource:
    """An open input, with its wrappers taken off. `path` is None for standard input."""

    def __init__(self, path: Path | None, name: str, exits: ExitStack, follow: bool) -> None:
        self._name, self._exits = name, exits
        self.wrappers: list[str] = []
        self._is_pipe = path is None or not path.is_file()
        try:
            self.file: Any = exits.enter_context(_open(path))
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
        self._raw, self._followed = self.file, path if follow and not self._is_pipe else None
        with self.reading():
            self._unpack()
            self.is_parquet = self._head().startswith(_PARQUET + b"\x15")
            if self.is_parquet and (self._is_pipe or self.wrappers):
                self._spool()
        if self._followed and (self.wrappers or self.is_parquet):
            raise InputError(f"--follow needs plain text, and {name} is packed. Leave it out.")

    def blocks(self) -> Iterator[bytes]:
        """The bytes as they come. An empty block says that the next one will be waited for."""
        with self.reading():
            if self._is_pipe:
                yield from piped_blocks(self.file, self._raw, BLOCK_BYTES)
            elif self._followed:
                yield from followed_blocks(self.file, self._followed, BLOCK_BYTES)
            else:
                yield from iter(lambda: self.file.read(BLOCK_BYTES), b"")

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            raise InputError(
                f"{self._name} is cut off or damaged ({error}). Download or export it again."
            ) from None

    def _head(self) -> bytes:
        return self.file.peek(512)[:512]

    def _unpack(self) -> None:
        if self._head().startswith(_OLD_EXCEL):
            raise InputError(f"{self._name} {_SPREADSHEET}")
        if self._head().startswith(_ZIP):
            self._open_zip()
        for magic, (wrapper, unpack) in _UNPACKERS.items():
            if self._head().startswith(magic):
                self.file = self._exits.enter_context(unpack(self.file))
                self.wrappers.append(wrapper)
        if self._head()[257:263] in (b"ustar\x00", b"ustar "):
            self._open_tar()

    def _open_zip(self) -> None:
        if self._is_pipe:
            self._spool()
        archive = self._exits.enter_context(zipfile.ZipFile(self.file))
        names = [each.filename for each in archive.infolist() if not each.is_dir()]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise InputError(f"{self._name} {_SPREADSHEET}")
        try:
            self.file = self._exits.enter_context(archive.open(self._only(names)))
        except RuntimeError as error:  # a password, or a method that Python lacks
            raise InputError(f"Cannot unzip {self._name} ({error}). Unpack it first.") from None
        self.wrappers.append("zip")

    def _open_tar(self) -> None:
        self._spool()
        archive = self._exits.enter_context(tarfile.TarFile(fileobj=self.file))
        self.file = archive.extractfile(
            self._only([each.name for each in archive if each.isfile()])
        )
        self.wrappers.append("tar")

    def _only(self, names: list[str]) -> str:
        """The one member that holds the data. KONECT's comes with notes, and is named `out.*`."""
        names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
        names = [name for name in names if PurePosixPath(name).name.startswith("out.")] or names
        if len(names) != 1:
            raise InputError(f"{self._name} holds {len(names)} files. Unpack it, and give one.")
        return names[0]

    def _spool(self) -> None:
        """Go on from a copy, for formats that cannot be read from front to back."""
        copy = self._exits.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self.file, copy)
        copy.seek(0)
        self.file, self._is_pipe = copy, False


def _open(path: Path | None) -> Any:
    return path.open("rb", BLOCK_BYTES) if path else open(0, "rb", BLOCK_BYTES, closefd=False)


def _buffered(stream: Any) -> Any:
    return io.BufferedReader(stream, BLOCK_BYTES)
