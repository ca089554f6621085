"""Telling what kind of input we have been given, and opening it as a table."""

import glob
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.detect.conventions import preset_of
from tdn_ray.sources.detect.layout import LayoutFinder, find_layout
from tdn_ray.sources.detect.text_input import TextInput, TextPosition
from tdn_ray.sources.formats import frames, graph_files, objects, workbooks
from tdn_ray.sources.formats.more_columns import partitions_of
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.synthetic import SyntheticFrame
from tdn_ray.sources.table import Table
from tdn_ray.sources.transport.archives import BUFFER_BYTES, ByteSource, data_files
from tdn_ray.sources.transport.decoding import Decoder
from tdn_ray.sources.transport.rotated_lines import RotatedLines
from tdn_ray.sources.transport.rotated_log import RotatedLog
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import InputError, SettingsError, counted

# Spark and its like keep their own records under the first two. The others are a checkpoint's.
_NOT_DATA = re.compile(r"[._]|lock$|state\.tdn")


class Input:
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
        self._opening_time = opening_time
        self._data, self._options = data, options
        self._layout_of = layout_of
        is_named = isinstance(data, str | os.PathLike)
        self._is_open_file = (
            not is_named and callable(getattr(data, "read", None)) and hasattr(data, "closed")
        )
        self._is_graph = hasattr(data, "edges") and hasattr(data, "is_directed")
        self._start = _position_in(data) if self._is_open_file else None
        self.is_file = is_named or self._is_open_file
        self.wrappers: list[str] = []
        self.decoder: Decoder | None = None
        self._bytes: ByteSource | RotatedLines | None = None
        self.path = with_home(data) if is_named and data != "-" else None
        self.name = str(self.path or "standard input") if is_named else "the input"
        if isinstance(data, SyntheticFrame):
            self.name = "a generated stream"
        self.partitions: dict[str, str] = {}  # the columns that its folders' names give
        self.parts = [self]  # the tables to read, one after another
        if files := files_in(data):
            self._become_a_set_of(files)
        elif self.path and not (self.path.exists() or options.rotated):
            raise InputError(f"Cannot read {self.name}: there is no such file. Check the path.")
        if options.rotated and not (self.path and (self.path.is_file() or self._is_to_come)):
            raise SettingsError(f"--rotated is for a log file, and {self.name} is not one.")
        if not (self.is_file or isinstance(data, Iterable) or hasattr(data, "__arrow_c_stream__")):
            raise InputError(
                f"Cannot read interactions from {type(data).__name__}. Give a path, a frame, an "
                "array, tuples or a graph."
            )

    @property
    def _is_to_come(self) -> bool:
        return bool(self.path and not self.path.exists() and self.path.parent.is_dir())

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
        """A rotated log pauses between its parts too, and not only at its end."""
        return isinstance(self._bytes, RotatedLines) and not self._bytes.is_caught_up

    @property
    def is_standard_input(self) -> bool:
        return isinstance(self._data, str) and self._data == "-"

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self.parts if part.path]

    @property
    def descriptor(self) -> int | None:
        """That of standard input or of an open file, if the input is one of those."""
        if self.is_standard_input:
            return 0
        with suppress(AttributeError, OSError, ValueError):
            return self._data.fileno()
        return None

    @property
    def rotated(self) -> str | None:
        """The pattern of a log's earlier parts."""
        return self._options.rotated

    def likely_preset(self) -> str | None:
        """It takes a look of its own, so an input that cannot be read twice gets none."""
        if not self.can_reread:
            return None
        with ExitStack() as exits:
            if self._start is not None:
                exits.callback(self._data.seek, self._start)
            first = self.parts[0]
            return preset_of(first.open(BadRows(first.name, skip=True), exits), first.name)

    def packaging(self) -> list[str]:
        """The compression and encoding met so far."""
        decoder = self.decoder
        if not decoder or not decoder.encoding:
            return self.wrappers
        guess = " (a guess: see --encoding)" if decoder.is_guess else ""
        return [*self.wrappers, decoder.encoding + guess]

    @property
    def position(self) -> TextPosition | None:
        """After the lines that its table has taken, if a later run could start there."""
        decoder, file = self.decoder, self._bytes and self._bytes.position
        if not (decoder and file) or decoder.unended_last_line or decoder.undecodable_last_line:
            return None
        return TextPosition(file, decoder.state, self._text.head)

    def can_start_at(self, position: TextPosition) -> bool:
        """A rotated log must: it looks for the place among its parts as it goes."""
        if self._options.rotated:
            return True
        if self.parts != [self] or not (self.path and self.path.is_file()):
            return False
        with suppress(OSError), self.path.open("rb") as file:
            return bool(position.file.read.length) and position.file.read.begins(file.fileno())
        return False

    def open(self, bad_rows: BadRows, exits: ExitStack, start: TextPosition | None = None) -> Table:
        if self.is_file:
            return self._file_table(bad_rows, exits, start)
        data, bad_rows.place_name = self._data, "row"
        if self._is_graph:
            rows = objects.numbered(objects.graph_rows(data))
            table = objects.ObjectRows(rows, "a graph", bad_rows, self._options.sparse_keys())
            table.is_undirected = not data.is_directed()
            return table
        if hasattr(data, "iloc") and data.ndim == 2:
            return frames.pandas_table(data)
        if isinstance(data, np.ndarray):
            return frames.numpy_table(data)
        if isinstance(data, Mapping) and not isinstance(next(iter(data), None), tuple):
            return frames.mapping_table(data)
        if hasattr(data, "__arrow_c_stream__") and not hasattr(data, "dtype"):  # not one column
            return frames.arrow_table(data)
        return objects.ObjectRows(
            objects.numbered(data), "rows", bad_rows, self._options.sparse_keys()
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
            self.name = (
                f"{files[0]} and {counted(len(files) - 1, 'other file')}"
                if files[1:]
                else str(files[0])
            )

    def _file_table(self, bad_rows: BadRows, exits: ExitStack, start: TextPosition | None) -> Table:
        options, origin = self._options, self._data if self._is_open_file else self.path
        is_text = self._is_open_file and isinstance(self._data, io.TextIOBase)
        encoding, is_live = "utf-8" if is_text else options.encoding, not self.can_reread
        decoder = Decoder(encoding, bad_rows, is_live, start and start.decoder)
        self._text = text = TextInput(options, self._layout_of, bad_rows, is_live)
        if self.path and options.rotated:
            log = RotatedLog(
                self.path,
                options.rotated,
                start and start.file,
                self._opening_time,
                self.may_have_gap,
            )
            self.decoder, self._bytes = decoder, RotatedLines(log, decoder, bad_rows)
            self._bytes.table = text.table(iter(self._bytes), start and start.head)
            return self._bytes.table
        if self._start is not None:
            self._data.seek(self._start)
        source = ByteSource(origin, self.name, exits, options.follow, options.member)
        self.wrappers, self._bytes = source.wrappers, source
        if source.format is None:
            if start:
                source.go_to(start.file)
            self.decoder = decoder
            return text.table(decoder.lines(source.buffers()), start and start.head)
        bad_rows.place_name = "row"
        if source.format == "workbook":
            self.wrappers.append("a workbook's sheet")
            sheet = workbooks.read_sheet(source, self.name)
            buffers = iter(partial(io.BytesIO(sheet.text).read, BUFFER_BYTES), b"")
            table = text.table(
                Decoder("utf-8", bad_rows).lines(buffers), None, delimiter="\t", quote='"'
            )
            table.rounded_numbers = sheet.rounded_numbers
            return table
        if source.format in ("GEXF", "GraphML"):
            self.is_graph_file = True
            return graph_files.graph_table(source, self.name, bad_rows, options.node_labels)
        if source.format == "JSON list":
            return objects.json_list_table(source, self.name, bad_rows, options.sparse_keys())
        return frames.arrow_file_table(source)


def _position_in(file: Any) -> int | None:
    """None if it cannot be read from there again."""
    try:
        return file.tell() if file.seekable() else None
    except (OSError, ValueError):
        return None


def files_in(data: Any) -> list[Path] | None:
    """None if the input is not such a set. Its order settles only rows of equal time."""
    if isinstance(data, list | tuple) and data and all(map(_is_path, data)):
        if "-" in data:
            raise InputError("Standard input cannot be read along with files. Give it alone.")
        files = [file for each in data for file in files_in(each) or [with_home(each)]]
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("A file is given twice, so its rows would count twice. Give it once.")
        return files
    if not _is_path(data):
        return None
    if (path := with_home(data)).is_dir():
        if files := _data_in(path):
            return files
        raise InputError(f"Cannot read {path}: the folder has no data files. Check the path.")
    if path.exists() or not re.search(r"[*?\[]", str(path)):
        return None
    found = data_files(glob.glob(str(path), recursive=True))  # noqa: PTH207
    matches = sorted(found, key=_in_natural_order)
    files = [
        file
        for each in map(Path, matches)
        for file in (_data_in(each) if each.is_dir() else [each])
    ]
    return list(dict.fromkeys(files)) or None


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _data_in(folder: Path) -> list[Path]:
    names, seen = [], set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        is_new = (real := Path(parent).resolve()) not in seen
        seen.add(real)
        folders[:] = [name for name in folders if is_new and name[0] not in "._"]
        names += [str(Path(parent, name)) for name in files if is_new and not _NOT_DATA.match(name)]
    return [Path(name) for name in sorted(data_files(names), key=_in_natural_order)]


def _in_natural_order(name: str) -> list[str]:
    """So that part-2 comes before part-10."""
    return [part.zfill(40) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
