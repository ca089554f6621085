"""Telling what kind of input we have been given, and opening it as a table."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tdn_ray.inputs.bad_rows import BadRows
from tdn_ray.inputs.bytes.archives import ByteSource
from tdn_ray.inputs.bytes.decoding import Decoder, Lines
from tdn_ray.inputs.meaning.vocabulary import is_time
from tdn_ray.inputs.options import ReadOptions
from tdn_ray.inputs.synthetic import SyntheticFrame
from tdn_ray.inputs.table import SAMPLE_ROWS, Table
from tdn_ray.inputs.tables import frames, objects
from tdn_ray.inputs.tables.delimited import DelimitedText
from tdn_ray.inputs.tables.layout import Layout, find_layout
from tdn_ray.model.notices import InputError


class InputSource:
    def __init__(
        self,
        data: Any,
        options: ReadOptions,
        layout_of: Callable[[list[str]], Layout] | None = None,
    ) -> None:
        """`layout_of` is for a text that holds something other than interactions."""
        self._data, self._options = data, options
        self._layout_of = layout_of or partial(find_layout, options=options)
        self._is_bytes = isinstance(data, str | os.PathLike)
        self._is_graph = hasattr(data, "edges") and hasattr(data, "is_directed")
        self.wrappers: list[str] = []
        self.decoder: Decoder | None = None
        self.path = Path(data).expanduser() if self._is_bytes and data != "-" else None
        self.name = str(self.path or "standard input") if self._is_bytes else "the input"
        if isinstance(data, SyntheticFrame):
            self.name = "a generated stream"
        if self.path and (self.path.is_dir() or not self.path.exists()):
            cause = "it is a folder" if self.path.is_dir() else "there is no such file"
            raise InputError(f"Cannot read {self.name}: {cause}. Check the path.")
        if not (
            self._is_bytes or isinstance(data, Iterable) or hasattr(data, "__arrow_c_stream__")
        ):
            raise InputError(
                f"Cannot read interactions from {type(data).__name__}. Give a path, a frame, an "
                "array, tuples or a graph."
            )

    @property
    def can_reread(self) -> bool:
        if self._is_bytes:
            return bool(self.path and self.path.is_file() and not self._options.follow)
        return not (isinstance(self._data, Iterator) or hasattr(self._data, "read_next_batch"))

    @property
    def is_standard_input(self) -> bool:
        return self._is_bytes and self.path is None

    @property
    def is_undirected(self) -> bool:
        return self._is_graph and not self._data.is_directed()

    def packaging(self) -> list[str]:
        """The compression and encoding met so far."""
        decoder = self.decoder
        if not decoder or not decoder.encoding:
            return self.wrappers
        guess = " (a guess: see --encoding)" if decoder.is_guess else ""
        return [*self.wrappers, decoder.encoding + guess]

    def open(self, bad_rows: BadRows, exits: ExitStack) -> Table:
        data = self._data
        if self._is_bytes:
            source = ByteSource(self.path, self.name, exits, self._options.follow)
            self.wrappers = source.wrappers
            if not source.is_parquet:
                self.decoder = Decoder(self._options.encoding, bad_rows)
                return self._text_table(self.decoder.lines(source.blocks()), bad_rows)
        bad_rows.place_name = "row"
        if self._is_bytes:
            return frames.parquet_table(source, self.name)
        if self._is_graph:
            return objects.ObjectRows(
                objects.numbered(objects.graph_rows(data)), "a graph", bad_rows
            )
        if hasattr(data, "iloc") and data.ndim == 2:
            return frames.pandas_table(data)
        if isinstance(data, np.ndarray):
            return frames.numpy_table(data)
        if hasattr(data, "__arrow_c_stream__") and not hasattr(data, "dtype"):  # not one column
            return frames.arrow_table(data)
        return objects.ObjectRows(objects.numbered(data), "rows", bad_rows)

    def _shows_a_row(self, head: list[str]) -> bool:
        """A live input must not wait for a sample, but a lone line of words may be a header."""
        if objects.is_json(head, self.name):
            return True
        layout = self._layout_of(head)
        may_be_header = len(layout.rows) == 1 and not layout.names and self._options.header is None
        if may_be_header and layout.width > 2 and self._options.time != "none":
            return any(map(is_time, layout.rows[0]))
        return bool(layout.rows)

    def _text_table(self, body: Iterator[Lines], bad_rows: BadRows) -> Table:
        text, head, is_idle = "", [], False
        for lines in body:
            text += lines.text
            head, is_idle = text.split("\n", 10 * SAMPLE_ROWS)[:-1], not lines.text
            if len(head) >= 10 * SAMPLE_ROWS or (is_idle and self._shows_a_row(head)):
                break
        rest = itertools.chain([Lines("", 0)] if is_idle else [], body)
        if objects.is_json(head, self.name):
            rows = objects.json_rows(itertools.chain([Lines(text, 1)], rest), bad_rows)
            return objects.ObjectRows(rows, "JSON Lines", bad_rows)
        comments = sum(1 for _ in itertools.takewhile(lambda line: line[:1] in "#%", head))
        layout = self._layout_of(head[: comments + SAMPLE_ROWS])
        first = Lines(text.split("\n", layout.start)[-1], layout.start + 1)
        return DelimitedText(layout, head[: layout.start], itertools.chain([first], rest), bad_rows)
