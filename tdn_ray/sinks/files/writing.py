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


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before a long run and without touching the file."""
    cause = _why_not_writable(path)
    if cause:
        raise SettingsError(f"Cannot write {path}: {cause}. Choose another path.")
    check_not_in_use(path)


def _why_not_writable(path: Path) -> str | None:
    descriptor = descriptor_named_by(path)
    if descriptor is not None:
        return None if _is_open_for_writing(descriptor) else "it is not open for writing"
    if path.is_dir():
        return "it is a folder"
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        return "it or its folder is missing or read-only"
    return None


def _is_open_for_writing(descriptor: int) -> bool:
    try:
        flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    except (OSError, OverflowError):
        return False
    return (flags & os.O_ACCMODE) != os.O_RDONLY


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and not stream.closed and stream.isatty()


def standard_output() -> TextIO:
    """Return `sys.stdout`, or raise an error for the user if it is closed."""
    if sys.stdout is None or sys.stdout.closed:
        raise no_standard_output()
    return sys.stdout


def no_standard_output() -> SettingsError:
    return SettingsError("Standard output is closed. Open it, or send the results to a file.")


def tell(text: str) -> None:
    """Write to standard error, and ignore any failure, since a run does not depend on it."""
    if sys.stderr is not None:
        with suppress(OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()


class _ReplacedStandardOutput(io.RawIOBase):
    """Sends bytes to a text stream that a notebook, or another program, has put in `sys.stdout`."""

    def __init__(self) -> None:
        self._stream = sys.stdout
        self._decoder = codecs.getincrementaldecoder("utf-8")()

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._stream.write(self._decoder.decode(data))
        self._stream.flush()
        return len(data)


def open_for_writing(path: Path | None, mode: Literal["wb", "ab"] = "wb") -> BinaryIO:
    """Open a file, or for None standard output. Closing the result leaves a stream open."""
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
        # The path names a descriptor, as /dev/stdout does. Opening it by name would empty a file
        # that the shell has opened with >>, so use the descriptor, after any text that is buffered.
        _flush_standard_streams()
        return open(descriptor, "wb", closefd=False)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from None


def _flush_standard_streams() -> None:
    for stream in (sys.stdout, sys.stderr):
        if stream is not None:
            with suppress(OSError, ValueError):
                stream.flush()


@contextmanager
def writing_whole(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of any earlier one only once it is whole.

    A stream, or a file in a read-only folder, can only be written in place.
    """
    check_writable(path)
    can_replace = is_regular(path) and os.access(path.resolve().parent, os.W_OK)
    open_file = replacing if can_replace else open_for_writing
    with writing_to(path), open_file(path) as file:
        yield file


def write_json(path: Path, content: object) -> None:
    with writing_whole(path) as file:
        file.write(json.dumps(content, indent=2).encode() + b"\n")
