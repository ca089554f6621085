"""Checking and opening the files that a run writes."""

import codecs
import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

from tdn_ray.system.notices import RunError, SettingsError


def check_distinct(files: dict[str, Path | None], reads_standard_input: bool = False) -> None:
    """Refuse to write over the input, or two things to one file, under whatever name or link."""
    roles: dict[object, str] = {}
    if reads_standard_input:
        files = {"standard input": Path("/dev/stdin")} | files
    for role, path in files.items():
        if path is None or (path.exists() and not path.is_file()):
            continue
        identity = (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()
        if roles.setdefault(identity, role) != role:
            raise SettingsError(f"{role} would overwrite {roles[identity]}. Choose another path.")


def is_regular(path: Path | None) -> bool:
    """Whether it is a file on disk, or will be once it is written."""
    return path is not None and (path.is_file() or not path.exists())


def check_writable(path: Path) -> None:
    """Find out now, and without touching the file, what would otherwise end a long run."""
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        cause = "it is a folder" if path.is_dir() else "it or its folder is missing or read-only"
        raise SettingsError(f"Cannot write {path}: {cause}. Choose another path.")


@contextmanager
def writing_to(name: object, *, reader_may_stop: bool = False) -> Iterator[None]:
    """Name the file if a write fails.

    If the `reader_may_stop` early, as `head` does, a broken pipe is passed on and is no failure.
    """
    try:
        yield
    except OSError as error:
        if reader_may_stop and isinstance(error, BrokenPipeError):
            raise
        raise RunError(f"Cannot write {name}: {error.strerror or error}.") from None


def sync_folder(folder: Path) -> None:
    """Make its names durable. Some network filesystems refuse, and need no such call."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
            raise


class _ReplacedStandardOutput(io.RawIOBase):
    """A notebook, or a program that captures output, has put a text stream in `sys.stdout`."""

    def __init__(self) -> None:
        self._stream, self._decoder = sys.stdout, codecs.getincrementaldecoder("utf-8")()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._stream.write(self._decoder.decode(data))
        self._stream.flush()
        return len(data)


def open_for_writing(path: Path | None, mode: Literal["wb", "ab"] = "wb") -> BinaryIO:
    """A file, or for None standard output, which closing leaves open."""
    if path is None:
        sys.stdout.flush()
        is_replaced = sys.stdout is not sys.__stdout__
        if is_replaced:
            return io.BufferedWriter(_ReplacedStandardOutput())
        return open(sys.stdout.fileno(), "wb", closefd=False)
    try:
        return path.open(mode)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from None
