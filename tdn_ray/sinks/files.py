"""Checking and opening the files that a run writes."""

import codecs
import fcntl
import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Literal, TextIO

from tdn_ray.system.files import check_not_in_use, descriptor_named_by, replacing, writing_to
from tdn_ray.system.notices import SettingsError

SPOOL_SUFFIX = ".part"


def is_regular(path: Path | None) -> bool:
    """Whether it is a file on disk, or will be once it is written.

    A name such as /dev/stdout is a stream wherever it leads, since the shell has opened that file.
    """
    if path is None or descriptor_named_by(path) is not None:
        return False
    return path.is_file() or not path.exists()


def has_content(path: Path) -> bool:
    """Whether replacing this file would lose anything."""
    return is_regular(path) and path.exists() and path.stat().st_size > 0


def spool_for(path: Path) -> Path:
    """Return where the answers for a Parquet file gather until it is written."""
    path = path.resolve()
    return path.with_name(path.name + SPOOL_SUFFIX)


def check_writable(path: Path) -> None:
    """Find out now, and without touching the file, what would otherwise end a long run."""
    descriptor = descriptor_named_by(path)
    cause = None
    if descriptor is not None:
        if not _is_open_for_writing(descriptor):
            cause = "it is not open for writing"
    elif path.is_dir():
        cause = "it is a folder"
    elif not os.access(path if path.exists() else path.parent, os.W_OK):
        cause = "it or its folder is missing or read-only"
    if cause:
        raise SettingsError(f"Cannot write {path}: {cause}. Choose another path.")
    check_not_in_use(path)


def _is_open_for_writing(descriptor: int) -> bool:
    try:
        flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    except (OSError, OverflowError):
        return False
    return flags & os.O_ACCMODE != os.O_RDONLY


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and not stream.closed and stream.isatty()


def standard_output() -> TextIO:
    if sys.stdout is None or sys.stdout.closed:
        raise no_standard_output()
    return sys.stdout


def no_standard_output() -> SettingsError:
    return SettingsError("Standard output is closed. Open it, or send the results to a file.")


def tell(text: str) -> None:
    """Write to standard error, unless that is closed or has gone. A run does not depend on it."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()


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
        standard_output().flush()
        is_replaced = sys.stdout is not sys.__stdout__
        if is_replaced:
            return io.BufferedWriter(_ReplacedStandardOutput())
        return open(sys.stdout.fileno(), "wb", closefd=False)
    descriptor = descriptor_named_by(path)
    try:
        if descriptor is None:
            return path.open(mode)
        # To open it by name would empty the file that the shell has opened for adding to.
        _flush_standard_streams()
        return open(descriptor, "wb", closefd=False)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from None


def _flush_standard_streams() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()


@contextmanager
def writing_whole(path: Path) -> Iterator[BinaryIO]:
    """A write that fails leaves any earlier file as it was, unless the folder is read-only."""
    check_writable(path)
    can_replace = is_regular(path) and os.access(path.resolve().parent, os.W_OK)
    with writing_to(path), replacing(path) if can_replace else open_for_writing(path) as file:
        yield file


def write_json(path: Path, content: object) -> None:
    with writing_whole(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")
