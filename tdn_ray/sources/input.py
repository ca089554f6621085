"""Telling what kind of input we have been given, and opening it as a table."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.detect.text.layout import LayoutFinder, find_layout
from tdn_ray.sources.detect.text.opening import TextInput, TextPosition
from tdn_ray.sources.formats import frames, graph_files, objects, python_data, workbooks
from tdn_ray.sources.formats.more_columns import partitions_of
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.synthetic import SyntheticFrame
from tdn_ray.sources.table import Table
from tdn_ray.sources.transport.archives import BUFFER_BYTES, ByteSource
from tdn_ray.sources.transport.decoding import Decoder
from tdn_ray.sources.transport.file_sets import files_in
from tdn_ray.sources.transport.rotated_lines import RotatedLines
from tdn_ray.sources.transport.rotated_log import RotatedLog
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import InputError, SettingsError, counted


class InputFiles(NamedTuple):
    """The files that an input reads, which no output may replace."""

    name: str
    paths: list[Path]
    descriptor: int | None  # of standard input or an open file
    rotated: str | None  # the pattern of a log's earlier parts


class Input:
    """A file, a set of files, a pipe or a program's data."""

    may_have_gap = False  # whether to go on when part of a rotated log is missing
    is_graph_file = False  # once it has been opened

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        layout_of: LayoutFinder = find_layout,
        opening_time: Callable[[bytes], float | None] = lambda _: None,
    ) -> None:
        """`layout_of` is for a text that holds something other than interactions.

        `opening_time` reads the time of a text's first rows, to put a rotated log's parts in order.
        """
        self._data = data
        self._options = options
        self._layout_of = layout_of
        self._opening_time = opening_time
        is_named = isinstance(data, str | os.PathLike)
        self._is_open_file = not is_named and _is_open_file(data)
        self._start = _position_in(data) if self._is_open_file else None
        self.is_file = is_named or self._is_open_file
        self.path = with_home(data) if is_named and data != "-" else None
        self.name = str(self.path or "standard input") if is_named else "the input"
        if isinstance(data, SyntheticFrame):
            self.name = "a generated stream"
        self.partitions: dict[str, str] = {}  # the columns that its folders' names give
        self.parts = [self]  # the tables to read, one after another
        self.wrappers: list[str] = []
        self.decoder: Decoder | None = None
        self._bytes: ByteSource | RotatedLines | None = None
        if files := files_in(data):
            self._become_a_set_of(files)
        else:
            self._check_is_there()

    @property
    def can_reread(self) -> bool:
        if self.parts != [self]:
            return all(part.can_reread for part in self.parts)
        if self._is_open_file:
            return self._start is not None
        if self.is_file:
            return bool(self.path and self.path.is_file() and not self._options.follow)
        return not (isinstance(self._data, Iterator) or hasattr(self._data, "read_next_batch"))

    @property
    def has_other_parts_waiting(self) -> bool:
        """Whether a pause is only between two parts of a rotated log."""
        return isinstance(self._bytes, RotatedLines) and not self._bytes.is_caught_up

    @property
    def files(self) -> InputFiles:
        paths = [part.path for part in self.parts if part.path]
        return InputFiles(self.name, paths, self._descriptor(), self._options.rotated)

    def packaging(self) -> list[str]:
        """Return the compression and the encoding that have been met so far."""
        decoder = self.decoder
        if not decoder or not decoder.encoding:
            return self.wrappers
        guess = " (a guess: see --encoding)" if decoder.is_guess else ""
        return [*self.wrappers, decoder.encoding + guess]

    @property
    def position(self) -> TextPosition | None:
        """The place after the lines that its table has taken, if a later run could start there."""
        decoder = self.decoder
        file = self._bytes and self._bytes.position
        if not (decoder and file) or decoder.unended_last_line or decoder.undecodable_last_line:
            return None
        return TextPosition(file, decoder.state, self._text.head)

    def can_start_at(self, position: TextPosition) -> bool:
        """Whether it begins with what was read. A rotated log looks for the place as it goes."""
        if self._options.rotated:
            return True
        if self.parts != [self] or not (self.path and self.path.is_file()):
            return False
        with suppress(OSError), self.path.open("rb") as file:
            return bool(position.file.read.length) and position.file.read.begins(file.fileno())
        return False

    def open(self, bad_rows: BadRows, exits: ExitStack, start: TextPosition | None = None) -> Table:
        bad_rows.name = self.name
        bad_rows.place_name = "row"
        if not self.is_file:
            return python_data.table_of(self._data, bad_rows, self._options.sparse_keys())
        if self.path and self._options.rotated:
            return self._log_table(self.path, self._options.rotated, bad_rows, start)
        source = self.open_bytes(exits)
        if source.format is None:
            return self._text_table(source, bad_rows, start)
        if source.format == "workbook":
            return self._sheet_table(source, bad_rows)
        if source.format in ("GEXF", "GraphML"):
            self.is_graph_file = True
            return graph_files.graph_table(source, self.name, bad_rows, self._options.node_labels)
        if source.format == "JSON list":
            return objects.json_list_table(source, self.name, bad_rows, self._options.sparse_keys())
        return frames.arrow_file_table(source)

    def open_bytes(self, exits: ExitStack) -> ByteSource:
        if self._start is not None:
            self._data.seek(self._start)
        origin = self._data if self._is_open_file else self.path
        source = ByteSource(origin, self.name, exits, self._options.follow, self._options.member)
        self.wrappers = source.wrappers
        self._bytes = source
        return source

    def _descriptor(self) -> int | None:
        if isinstance(self._data, str) and self._data == "-":
            return 0
        with suppress(AttributeError, OSError, ValueError):
            return self._data.fileno()
        return None

    def _check_is_there(self) -> None:
        path = self.path
        if self._options.rotated:
            is_to_come = path and not path.exists() and path.parent.is_dir()
            if not (path and (path.is_file() or is_to_come)):
                raise SettingsError(f"--rotated is for a log file, and {self.name} is not one.")
        elif path and not path.exists():
            raise InputError(f"Cannot read {self.name}: there is no such file. Check the path.")
        if not (self.is_file or python_data.can_be_a_table(self._data)):
            raise InputError(
                f"Cannot read interactions from {type(self._data).__name__}. Give a path, a frame, "
                "an array, tuples or a graph."
            )

    def _become_a_set_of(self, files: list[Path]) -> None:
        if self._options.follow:
            raise SettingsError(
                "--follow reads one file. Give just the one that grows, and put quotes round any "
                "pattern after --rotated."
            )
        self.parts = [Input(file, self._options, self._layout_of) for file in files]
        for part, file in zip(self.parts, files, strict=True):
            part.partitions = partitions_of(file, self.path)
        if not self.path:
            self.name = str(files[0])
            if len(files) > 1:
                self.name += f" and {counted(len(files) - 1, 'other file')}"

    def _begin_text(self, bad_rows: BadRows, start: TextPosition | None) -> Decoder:
        is_live = not self.can_reread
        is_decoded = self._is_open_file and isinstance(self._data, io.TextIOBase)
        encoding = "utf-8" if is_decoded else self._options.encoding
        bad_rows.place_name = "line"
        self._text = TextInput(self._options, self._layout_of, bad_rows, is_live)
        self.decoder = Decoder(encoding, bad_rows, is_live, start and start.decoder)
        return self.decoder

    def _text_table(
        self, source: ByteSource, bad_rows: BadRows, start: TextPosition | None
    ) -> Table:
        decoder = self._begin_text(bad_rows, start)
        if start:
            source.go_to(start.file)
        return self._text.table(decoder.lines(source.buffers()), start and start.head)

    def _log_table(
        self, path: Path, pattern: str, bad_rows: BadRows, start: TextPosition | None
    ) -> Table:
        decoder = self._begin_text(bad_rows, start)
        parts = RotatedLog(
            path, pattern, start and start.file, self._opening_time, self.may_have_gap
        )
        lines = RotatedLines(parts, decoder, bad_rows)
        self._bytes = lines
        lines.table = self._text.table(iter(lines), start and start.head)
        return lines.table

    def _sheet_table(self, source: ByteSource, bad_rows: BadRows) -> Table:
        self.wrappers.append("a workbook's sheet")
        sheet = workbooks.read_sheet(source, self.name)
        buffers = iter(partial(io.BytesIO(sheet.text).read, BUFFER_BYTES), b"")
        text = TextInput(self._options, self._layout_of, bad_rows, is_live=False)
        lines = Decoder("utf-8", bad_rows).lines(buffers)
        table = text.table(lines, None, delimiter="\t", quote='"')
        table.rounded_numbers = sheet.rounded_numbers
        table.is_sheet = True
        return table


def _is_open_file(data: Any) -> bool:
    return callable(getattr(data, "read", None)) and hasattr(data, "closed")


def _position_in(file: Any) -> int | None:
    """Return None if it cannot be read from there again."""
    try:
        return file.tell() if file.seekable() else None
    except (OSError, ValueError):
        return None
