"""An input that is the result of `--sql`."""

import re
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from tdn_ray.sources.bad_rows import BadRows, row_in_words
from tdn_ray.sources.formats import frames, sql
from tdn_ray.sources.input import Input, InputFiles, InputPosition
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import Table
from tdn_ray.sources.transport.archives import BUFFER_BYTES, ByteSource
from tdn_ray.system.notices import SettingsError, log

# The options that apply to the query's input. All others apply to its result.
_ABOUT_FILES = ("delimiter", "quote", "encoding", "member", "header", "node_labels")
# How an object or a list of objects begins, after any byte order mark.
_JSON_OPENING = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"|\[\s*[{\]])')


class QueriedInput(Input):
    """The result of `--sql` on an input. The query is run once, when it is first opened."""

    def __init__(self, data: Any, options: ReadOptions) -> None:
        assert options.sql is not None
        self.query = sql.query_text(options.sql)
        self._query_file = sql.query_file(options.sql)
        file_options = {name: getattr(options, name) for name in _ABOUT_FILES}
        # A line of the input that has one of the query's names in it is taken for the header.
        names_in_query = tuple(sql.names_in(self.query))
        self._queried = Input(data, ReadOptions(**file_options, header_words=names_in_query))
        if not self._queried.can_reread:
            raise SettingsError(
                f"--sql needs the whole input, and {self._queried.name} is live. Give a file."
            )
        super().__init__((), options)  # it has no data of its own
        self.name = f"the query on {self._queried.name}"
        self.is_file = self._queried.is_file or self._queried.is_set

    @property
    def can_reread(self) -> bool:
        return True

    @property
    def files(self) -> InputFiles:
        files = self._queried.files
        if self._query_file:
            return files._replace(paths=[*files.paths, self._query_file])
        return files

    def open(
        self, bad_rows: BadRows, exits: ExitStack, start: InputPosition | None = None
    ) -> Table:
        bad_rows.name = self.name
        bad_rows.place_in_words = row_in_words
        _, result_file = self._result
        source = ByteSource(result_file, self.name, exits, follow=False)
        return frames.arrow_file_table(source, "a table")

    @cached_property
    def _result(self) -> tuple[sql.Query, Path]:
        """The query and the file of its result. The file lasts only while the query is kept."""
        query = sql.Query(self.query)
        bad_rows = BadRows("", self._options.skip_bad_rows)
        wants_file_names = "filename" in map(str.lower, sql.names_in(self.query))
        for part in self._queried.parts:
            constant_columns = dict(part.partitions)  # each has one value for the whole file
            if wants_file_names:
                constant_columns["filename"] = part.name
            with ExitStack() as exits:
                was_added = _add_file_itself(query, part, constant_columns, exits)
                if not was_added:  # so we read it, and give DuckDB its table
                    query.add_table(part.open(bad_rows, exits), bad_rows, constant_columns)
        if bad_rows.skipped:
            log.warning(f"Bad rows skipped in {self._queried.name}: {bad_rows.skipped:,}.")
        return query, query.run()


def _add_file_itself(
    query: sql.Query, part: Input, constant_columns: dict[str, str], exits: ExitStack
) -> bool:
    """Give DuckDB the file itself if it is Parquet or JSON, and return whether it was given.

    DuckDB reads those formats better than we do.
    """
    if not part.is_file:
        return False
    source = part.open_bytes(exits)
    with source.reading():
        if source.format == "Parquet":
            query.add_file(source.file, ".parquet", constant_columns)
        elif _JSON_OPENING.match(source.file.peek(BUFFER_BYTES)):
            query.add_file(source.file, ".json", constant_columns)
        else:
            return False
    return True
