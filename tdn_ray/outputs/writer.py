"""Where answers go, and in which format."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias, cast

from tdn_ray.model.answers import AnswerBlock
from tdn_ray.model.checks import check_choice
from tdn_ray.model.notices import RunError, SettingsError
from tdn_ray.outputs.files import open_for_writing
from tdn_ray.outputs.records import CSV_HEADER, csv_lines, jsonl_lines
from tdn_ray.outputs.seed_records import SEED_CSV_HEADER, seed_csv_lines, seed_jsonl_lines
from tdn_ray.outputs.table import SEED_TABLE_HEADER, TABLE_HEADER, seed_table_lines, table_lines

_Format: TypeAlias = tuple[bytes, Callable[[AnswerBlock], bytes | memoryview]]  # with its header
_FORMATS: dict[str, _Format] = {
    "table": (TABLE_HEADER, table_lines),
    "jsonl": (b"", jsonl_lines),
    "csv": (CSV_HEADER, csv_lines),
}
_SEED_FORMATS: dict[str, _Format] = {
    "table": (SEED_TABLE_HEADER, seed_table_lines),
    "jsonl": (b"", seed_jsonl_lines),
    "csv": (SEED_CSV_HEADER, seed_csv_lines),
}
_BY_EXTENSION = {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".csv": "csv"}
_TAIL_BYTES = 256  # by which a resumed run knows its output


def choose_format(name: str | None, path: Path | None) -> str:
    if name is None:
        return _BY_EXTENSION.get(path.suffix.lower(), "table") if path else "table"
    check_choice("format", name, _FORMATS)
    return name


class AnswerWriter:
    """Writes each block through at once, so that a reader downstream never waits on a buffer."""

    def __init__(
        self,
        path: Path | None,
        format_name: str,
        changes_only: bool,
        mark: dict[str, Any] | None,
        per_seed: bool = False,
    ) -> None:
        """Given a `mark`, it carries on from there, and what was written after it is cut off."""
        self._name, self._changes_only = path or "the answers", changes_only
        self._header, self._format = (_SEED_FORMATS if per_seed else _FORMATS)[format_name]
        self._is_file = path is not None and (path.is_file() or not path.exists())
        self._last_seeds = mark and mark["last_seeds"]
        self._tail = b""
        if mark and self._is_file != (mark["length"] is not None):
            then = "a stream" if self._is_file else "an --output file"
            raise SettingsError(f"The checkpoint's run wrote to {then}, and so must this one.")
        # An earlier run's file is left alone until there is something to put in its place.
        self._is_stale = self._is_file and not (mark and mark["length"])
        if path and mark and mark["length"]:
            self._cut_back(path, mark)
        self._file = open_for_writing(path, "ab" if self._is_file else "wb")
        self.is_terminal = self._file.isatty()

    def write(self, block: AnswerBlock) -> None:
        if block and self._changes_only:
            block = block.only_changes(
                None if self._last_seeds is None else frozenset(self._last_seeds)
            )
            self._last_seeds = block.last.seeds if block else self._last_seeds
        if block:
            self._send(self._format(block))

    def finish(self, ending: bytes = b"", has_header: bool = True) -> None:
        """`has_header` says whether to write the header even though no answer came."""
        self._header *= has_header
        self._send(ending)

    def mark(self) -> dict[str, Any]:
        """Make all that has been written durable, and say where it ends."""
        if self._is_file:
            with self._writing():
                os.fsync(self._file.fileno())
        length = self._file.tell() if self._is_file else None
        return {"length": length, "tail": self._tail, "last_seeds": self._last_seeds}

    def close(self) -> None:
        # Only a write that failed or was given up leaves anything in the buffer, so none is sent.
        with suppress(OSError):
            cast(io.BufferedWriter, self._file).raw.close()

    def _cut_back(self, path: Path, mark: dict[str, Any]) -> None:
        length, self._tail = mark["length"], mark["tail"]
        with suppress(OSError), path.open("rb") as file:
            file.seek(length - len(self._tail))
            if file.read(len(self._tail)) == self._tail:
                os.truncate(path, length)
                self._header = b""
                return
        raise SettingsError(
            f"{path} does not hold the answers that the checkpoint's run wrote. Give the same "
            "--output, or start afresh with another --checkpoint folder."
        )

    def _send(self, lines: bytes | memoryview) -> None:
        if self._header:
            lines, self._header = self._header + lines, b""
        with self._writing():
            self._file.write(lines)
            self._file.flush()
        self._tail = (self._tail + lines[-_TAIL_BYTES:])[-_TAIL_BYTES:]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            if self._is_stale:
                self._file.seek(self._file.truncate(0))
                self._is_stale = False
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise RunError(f"Cannot write {self._name}: {error.strerror}.") from None
