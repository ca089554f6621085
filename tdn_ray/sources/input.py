"""Telling what kind of input we have been given, and opening it as a table.

An input is *live* if it can be read only once, as it comes. A *rotated log* is a file whose earlier
lines have been moved to other files. A text's *head* is the first lines, from which its layout is
detected.
"""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from tdn_ray.sources.bad_rows import BadRows, line_in_words, row_in_words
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
from tdn_ray.sources.transport.kafka.partition import Bookmark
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


class TopicPosition(NamedTuple):
    """A place in a topic from which a later run can go on reading."""

    bookmarks: Mapping[int, Bookmark]  # by partition
    head: str  # the lines by which the messages' format was told, so that it is told alike again
    tombstones: int  # how many came before


InputPosition: TypeAlias = TextPosition | TopicPosition


class Input:
    """A file, a set of files, a pipe or a program's data.

    Attributes:
        is_file: whether it is a path, standard input or an open file, and not data in Python.
        parts: the inputs to read, one after another: the files of a set, or else just itself.
        partitions: the columns that its folders' names give, as `day=3/` does.
        wrappers: the compressions and archives that it is in, once it has been opened.
        decoder: turns its bytes into lines, once it has been opened. Only a text has one.
    """

    may_have_gap = False  # whether to go on when part of a rotated log is missing
    has_message_times = False  # whether each row comes with a time, besides any in its cells
    is_graph_file = False  # whether it is GEXF or GraphML, which is known once it has been opened

    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        layout_of: LayoutFinder = find_layout,
        opening_time: Callable[[bytes], float | None] = lambda _: None,
    ) -> None:
        """Check that the input is there, without opening it.

        Give `layout_of` for a text that holds something other than interactions. `opening_time`
        reads the time of a text's first rows, to put a rotated log's parts in order.
        """
        self._data = data
        self._options = options
        self._layout_of = layout_of
        self._opening_time = opening_time
        is_named = isinstance(data, str | os.PathLike)
        self._is_open_file = not is_named and _is_open_file(data)
        # Where an open file stood when it was given, if it can be read from there again.
        self._first_offset = _position_in(data) if self._is_open_file else None
        self.is_file = is_named or self._is_open_file
        self.path = with_home(data) if is_named and data != "-" else None
        if self.path:
            self.name = str(self.path)
        elif is_named:
            self.name = "standard input"
        elif isinstance(data, SyntheticFrame):
            self.name = "a generated stream"
        else:
            self.name = "the input"
        self.partitions: dict[str, str] = {}
        self.parts = [self]
        self.wrappers: list[str] = []
        self.decoder: Decoder | None = None
        self._bytes: ByteSource | RotatedLines | None = None
        if files := files_in(data):
            self._become_a_set_of(files)
        else:
            self._check_is_there()

    @property
    def is_set(self) -> bool:
        """Whether it is a list, a folder or a pattern of files, even if that has only one."""
        return self.parts != [self]

    @property
    def can_reread(self) -> bool:
        """Whether it can be read more than once. If not, it is live."""
        if self.is_set:
            return all(part.can_reread for part in self.parts)
        if self._is_open_file:
            return self._first_offset is not None
        if self.is_file:
            return bool(self.path and self.path.is_file() and not self._options.follow)
        is_arrow_stream = hasattr(self._data, "read_next_batch")
        return not (isinstance(self._data, Iterator) or is_arrow_stream)

    @property
    def has_other_parts_waiting(self) -> bool:
        """Whether a pause is only between two parts of a rotated log."""
        return isinstance(self._bytes, RotatedLines) and not self._bytes.is_caught_up

    @property
    def files(self) -> InputFiles:
        paths = [part.path for part in self.parts if part.path]
        return InputFiles(self.name, paths, self._descriptor(), self._options.rotated)

    @property
    def trouble(self) -> str | None:
        """Why it cannot be read at present, though it is waited for. Other threads may ask."""
        return None

    @property
    def messages_behind(self) -> int | None:
        """How many messages it has that have not been read, if it is a topic."""
        return None

    @property
    def tombstones(self) -> int:
        """How many of a topic's messages so far have had no value."""
        return 0

    def prepare(self) -> None:
        """Make any connection that it needs, and check what can be checked before it is opened."""

    def close(self) -> None:
        """End any connection that it still has."""

    def packaging(self) -> list[str]:
        """Return the compression and the encoding that have been met so far."""
        decoder = self.decoder
        if not decoder or not decoder.encoding:
            return self.wrappers
        guess = " (a guess: see --encoding)" if decoder.is_guess else ""
        return [*self.wrappers, decoder.encoding + guess]

    @property
    def position(self) -> InputPosition | None:
        """The place after the lines that its table has taken, if a later run could start there."""
        decoder = self.decoder
        file = self._bytes.position if self._bytes else None
        if not decoder or not file:
            return None
        # A later run could not start in the middle of a line.
        if decoder.unended_last_line or decoder.undecodable_last_line:
            return None
        return TextPosition(file, decoder.state, self._text.head)

    def can_start_at(self, position: InputPosition) -> bool:
        """Return whether the input begins with what was read up to this position."""
        if not isinstance(position, TextPosition):
            return False
        if self._options.rotated:  # the position is looked for later, among the log's parts
            return True
        if self.is_set or not (self.path and self.path.is_file()):
            return False
        bytes_read = position.file.read  # their length and checksums
        with suppress(OSError), self.path.open("rb") as file:
            return bytes_read.length > 0 and bytes_read.is_start_of(file.fileno())
        return False

    def open(
        self, bad_rows: BadRows, exits: ExitStack, start: InputPosition | None = None
    ) -> Table:
        """Open the input as a table of its format. A text may be opened at an earlier `start`.

        This also tells `bad_rows` the input's name, and whether its places are lines or rows.
        """
        assert not isinstance(start, TopicPosition)
        bad_rows.name = self.name
        bad_rows.place_in_words = row_in_words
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
        """Open a file's bytes from the top, unpacked. This also sets `wrappers`."""
        if self._first_offset is not None:
            self._data.seek(self._first_offset)
        origin = self._data if self._is_open_file else self.path
        source = ByteSource(origin, self.name, exits, self._options.follow, self._options.member)
        self.wrappers = source.wrappers
        self._bytes = source
        return source

    def _descriptor(self) -> int | None:
        """Return the file descriptor of standard input or an open file, if the input is one."""
        if isinstance(self._data, str) and self._data == "-":
            return 0
        with suppress(AttributeError, OSError, ValueError):
            return self._data.fileno()
        return None

    def _check_is_there(self) -> None:
        """Raise unless the input is a file that exists, or data that can be read as a table.

        A rotated log need not exist yet, since it may just have been moved away.
        """
        path = self.path
        if self._options.rotated:
            if not path or not _is_or_may_become_a_file(path):
                raise SettingsError(f"--rotated is for a log file, and {self.name} is not one.")
        elif path and not path.exists():
            raise InputError(f"Cannot read {self.name}: there is no such file. Check the path.")
        if not (self.is_file or python_data.can_be_a_table(self._data)):
            raise InputError(
                f"Cannot read interactions from {type(self._data).__name__}. Give a path, a frame, "
                "an array, tuples or a graph."
            )

    def _become_a_set_of(self, files: list[Path]) -> None:
        """Make these files the input's `parts`. An input with no path is named after the first."""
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
        """Set `_text` and `decoder`, tell `bad_rows` to speak of lines, and return the decoder."""
        is_live = not self.can_reread
        # A file that is open in text mode has been decoded already, and reaches us as UTF-8.
        is_decoded = self._is_open_file and isinstance(self._data, io.TextIOBase)
        encoding = "utf-8" if is_decoded else self._options.encoding
        bad_rows.place_in_words = line_in_words
        self._text = TextInput(self._options, self._layout_of, bad_rows, is_live)
        self.decoder = Decoder(encoding, bad_rows, is_live, start.decoder if start else None)
        return self.decoder

    def _text_table(
        self, source: ByteSource, bad_rows: BadRows, start: TextPosition | None
    ) -> Table:
        decoder = self._begin_text(bad_rows, start)
        if start:
            source.go_to(start.file)
        lines = decoder.lines(source.buffers())
        return self._text.table(lines, start.head if start else None)

    def _log_table(
        self, path: Path, pattern: str, bad_rows: BadRows, start: TextPosition | None
    ) -> Table:
        """Open the log at `path`, and its earlier parts that match `pattern`, as one table."""
        decoder = self._begin_text(bad_rows, start)
        file_start = start.file if start else None
        rotated_log = RotatedLog(path, pattern, file_start, self._opening_time, self.may_have_gap)
        lines = RotatedLines(rotated_log, decoder, bad_rows)
        self._bytes = lines
        lines.table = self._text.table(iter(lines), start.head if start else None)
        return lines.table

    def _sheet_table(self, source: ByteSource, bad_rows: BadRows) -> Table:
        """Open a workbook's sheet, which is turned into tab-separated text and read as that."""
        self.wrappers.append("a workbook's sheet")
        sheet = workbooks.read_sheet(source, self.name)
        buffers = iter(partial(io.BytesIO(sheet.text).read, BUFFER_BYTES), b"")
        text = TextInput(self._options, self._layout_of, bad_rows, is_live=False)
        lines = Decoder("utf-8", bad_rows).lines(buffers)
        table = text.table(lines, None, delimiter="\t", quote='"')
        table.rounded_numbers = sheet.rounded_numbers
        table.is_sheet = True
        return table


def _is_or_may_become_a_file(path: Path) -> bool:
    if path.exists():
        return path.is_file()
    return path.parent.is_dir()


def _is_open_file(data: Any) -> bool:
    return callable(getattr(data, "read", None)) and hasattr(data, "closed")


def _position_in(file: Any) -> int | None:
    """Return where an open file stands, or None if it cannot be read from there again."""
    try:
        return file.tell() if file.seekable() else None
    except (OSError, ValueError):
        return None
