"""Checking and opening the files that a run writes."""

import codecs
import io
import os
import sys
from pathlib import Path
from typing import Any, BinaryIO, Literal

from tdn_ray.model.notices import SettingsError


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


def check_writable(path: Path) -> None:
    """Find out now, and without touching the file, what would otherwise end a long run."""
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        cause = "it is a folder" if path.is_dir() else "it or its folder is missing or read-only"
        raise SettingsError(f"Cannot write {path}: {cause}. Choose another path.")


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
