"""Checking and opening the files that a run writes."""

import codecs
import io
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Literal, TextIO

from tdn_ray.system.files import check_not_in_use, replacing, writing_to
from tdn_ray.system.notices import SettingsError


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
    check_not_in_use(path)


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
    try:
        return path.open(mode)
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from None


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


@contextmanager
def results_in(folder: Path | None) -> Iterator[None]:
    """Make an experiment's folder first, so that a bad path does not cost the work."""
    if folder is None:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    with writing_to(f"in {folder}", reader_may_stop=True):
        yield
