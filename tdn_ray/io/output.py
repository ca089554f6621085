"""Where answers go, and in which format."""

import sys
from pathlib import Path
from typing import BinaryIO

from tdn_ray.io.records import CSV_HEADER, csv_lines, jsonl_lines
from tdn_ray.io.table import TABLE_HEADER, table_lines
from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.notices import RunError, SettingsError
from tdn_ray.model.settings import check_choice

_FORMATS = {
    "table": (TABLE_HEADER, table_lines),
    "jsonl": (b"", jsonl_lines),
    "csv": (CSV_HEADER, csv_lines),
}
_BY_EXTENSION = {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".csv": "csv"}


def choose_format(name: str | None, path: Path | None) -> str:
    if name is None:
        return _BY_EXTENSION.get(path.suffix.lower(), "table") if path else "table"
    check_choice("format", name, _FORMATS)
    return name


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


def open_for_writing(path: Path | None) -> BinaryIO:
    """A file, or for None standard output, which closing leaves open."""
    if path is None:
        return open(sys.stdout.fileno(), "wb", closefd=False)
    try:
        return path.open("wb")
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path}: {error.strerror}. Choose another path."
        ) from None


class AnswerWriter:
    """Writes each block through at once, so that a reader downstream never waits on a buffer."""

    def __init__(self, file: BinaryIO, format_name: str) -> None:
        self._file = file
        header, self._format = _FORMATS[format_name]
        self._header = header

    def write(self, block: AnswerBlock) -> None:
        if len(block):
            self._send(self._format(block))

    def finish(self) -> None:
        self._send(b"")

    def _send(self, lines: bytes) -> None:
        try:
            self._file.write(self._header + lines)
            self._file.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise RunError(f"Cannot write the answers: {error.strerror}.") from None
        self._header = b""
