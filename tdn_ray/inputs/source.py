"""Telling what kind of input we have been given, and opening it as a table."""

import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.inputs.bad_rows import BadRows
from tdn_ray.inputs.bytes.archives import ByteSource
from tdn_ray.inputs.bytes.decoding import Decoder, Lines
from tdn_ray.inputs.file_sets import files_in
from tdn_ray.inputs.meaning.conventions import preset_of
from tdn_ray.inputs.meaning.vocabulary import is_time
from tdn_ray.inputs.options import ReadOptions
from tdn_ray.inputs.synthetic import SyntheticFrame
from tdn_ray.inputs.table import SAMPLE_ROWS, Table
from tdn_ray.inputs.tables import documents, frames, graph_files, objects
from tdn_ray.inputs.tables.delimited import DelimitedText
from tdn_ray.inputs.tables.layout import LayoutFinder, find_layout
from tdn_ray.model.notices import InputError, SettingsError, counted

_MOST_SAMPLE_CHARACTERS = 1 << 22


class InputSource:
    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        layout_of: LayoutFinder = find_layout,
    ) -> None:
        """`layout_of` is for a text that holds something other than interactions."""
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
        self.path = Path(data).expanduser() if is_named and data != "-" else None
        self.name = str(self.path or "standard input") if is_named else "the input"
        if isinstance(data, SyntheticFrame):
            self.name = "a generated stream"
        self.parts = [self]  # the tables to read, one after another
        if files := files_in(data):
            self._become_a_set_of(files)
        elif self.path and not self.path.exists():
            raise InputError(f"Cannot read {self.name}: there is no such file. Check the path.")
        if not (self.is_file or isinstance(data, Iterable) or hasattr(data, "__arrow_c_stream__")):
            raise InputError(
                f"Cannot read interactions from {type(data).__name__}. Give a path, a frame, an "
                "array, tuples or a graph."
            )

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
    def is_standard_input(self) -> bool:
        return isinstance(self._data, str) and self._data == "-"

    @property
    def paths(self) -> list[Path]:
        return [part.path for part in self.parts if part.path]

    def likely_preset(self) -> str | None:
        """It takes a look of its own, so an input that cannot be read twice gets none."""
        if not self.can_reread:
            return None
        with ExitStack() as exits:
            first = self.parts[0]
            return preset_of(first.open(BadRows(first.name, skip=True), exits), first.name)

    def packaging(self) -> list[str]:
        """The compression and encoding met so far."""
        decoder = self.decoder
        if not decoder or not decoder.encoding:
            return self.wrappers
        guess = " (a guess: see --encoding)" if decoder.is_guess else ""
        return [*self.wrappers, decoder.encoding + guess]

    def open(self, bad_rows: BadRows, exits: ExitStack) -> Table:
        if self.is_file:
            return self._file_table(bad_rows, exits)
        data, bad_rows.place_name = self._data, "row"
        if self._is_graph:
            rows = objects.numbered(objects.graph_rows(data))
            table = objects.ObjectRows(rows, "a graph", bad_rows, self._sparse_keys)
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
        return objects.ObjectRows(objects.numbered(data), "rows", bad_rows, self._sparse_keys)

    def _become_a_set_of(self, files: list[Path]) -> None:
        if self._options.follow:
            raise SettingsError("--follow reads one file. Give just the one that grows.")
        self.parts = [InputSource(file, self._options, self._layout_of) for file in files]
        if not self.path:
            self.name = (
                f"{files[0]} and {counted(len(files) - 1, 'other file')}"
                if files[1:]
                else str(files[0])
            )

    @property
    def _sparse_keys(self) -> list[str]:
        """If bad rows are skipped, a key may first appear after any number of them."""
        names = self._options.column_names() if self._options.skip_bad_rows else []
        return [name for name in names if "+" not in name]  # that joins two

    def _file_table(self, bad_rows: BadRows, exits: ExitStack) -> Table:
        options, origin = self._options, self._data if self._is_open_file else self.path
        if self._start is not None:
            self._data.seek(self._start)
        source = ByteSource(origin, self.name, exits, options.follow, options.member)
        self.wrappers = source.wrappers
        if source.format is None:
            is_text = self._is_open_file and isinstance(self._data, io.TextIOBase)
            self.decoder = Decoder("utf-8" if is_text else options.encoding, bad_rows)
            return self._text_table(self.decoder.lines(source.blocks()), bad_rows)
        bad_rows.place_name = "row"
        if source.format == "workbook":
            self.wrappers.append("a workbook's sheet")
            lines = Decoder("utf-8", bad_rows).lines(documents.sheet_as_text(source, self.name))
            return self._text_table(lines, bad_rows, delimiter="\t")
        if source.format in ("GEXF", "GraphML"):
            return graph_files.graph_table(source, self.name, bad_rows)
        if source.format == "JSON list":
            return documents.json_list_table(source, self.name, bad_rows, self._sparse_keys)
        return frames.arrow_file_table(source)

    def _shows_a_row(self, head: list[str]) -> bool:
        """A live input must not wait for a sample, but a lone line of words may be a header."""
        if objects.is_json(head, self.name):
            return True
        layout = self._layout_of(head, self._options)
        may_be_header = len(layout.rows) == 1 and not layout.names and self._options.header is None
        if may_be_header and layout.width > 2 and self._options.time != "none":
            return any(map(is_time, layout.rows[0]))
        return bool(layout.rows)

    def _text_table(
        self, body: Iterator[Lines], bad_rows: BadRows, delimiter: str | None = None
    ) -> Table:
        text, head, is_idle = "", [], False
        for lines in body:
            text += lines.text
            head, is_idle = text.split("\n", 10 * SAMPLE_ROWS)[:-1], not lines.text
            is_enough = len(head) >= 10 * SAMPLE_ROWS or len(text) > _MOST_SAMPLE_CHARACTERS
            if is_enough or (is_idle and self._shows_a_row(head)):
                break
        rest = itertools.chain([Lines("", 0)] if is_idle else [], body)
        whole = itertools.chain([Lines(text, 1)], rest)
        if objects.is_json(head, self.name):
            rows = objects.json_rows(whole, bad_rows)
            return objects.ObjectRows(rows, "JSON Lines", bad_rows, self._sparse_keys)
        if objects.is_networkx_edge_list(head):
            rows = objects.networkx_rows(whole, bad_rows)
            return objects.ObjectRows(rows, "a networkx edge list", bad_rows, self._sparse_keys)
        options = replace(self._options, delimiter=delimiter or self._options.delimiter)
        comments = sum(1 for _ in itertools.takewhile(lambda line: line[:1] in "#%", head))
        layout = self._layout_of(head[: comments + SAMPLE_ROWS], options)
        first = Lines(text.split("\n", layout.start)[-1], layout.start + 1)
        return DelimitedText(layout, head[: layout.start], itertools.chain([first], rest), bad_rows)


def _position_in(file: Any) -> int | None:
    """None if it cannot be read from there again."""
    try:
        return file.tell() if file.seekable() else None
    except (OSError, ValueError):
        return None
