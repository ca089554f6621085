"""Answers in a Parquet file, which can be neither read nor added to until it is closed.

So they gather in a spool, FILE.part, from which the file is written when the run ends or stops. A
resumed run fills a new spool from the old one if a crash left that, and otherwise from the file.

A "mark" says where the output ended when a checkpoint was saved. Here its `length` is the number of
records, and its `tail` is the last record as JSON.
"""

import json
import sys
from collections.abc import Generator
from contextlib import AbstractContextManager, ExitStack, closing
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from tdn_ray.model.answers import Answers
from tdn_ray.sinks.files.writing import is_regular, is_terminal, open_for_writing
from tdn_ray.sinks.records.output_file import Mark, OutputFile, RecordFile, wrong_file_error
from tdn_ray.sinks.records.parquet.spool import (
    DamagedSpoolError,
    is_spool,
    spool_for,
    spooled_form,
    spooled_tables,
)
from tdn_ray.sinks.records.parquet.tables import ArrowFormat, row_groups
from tdn_ray.system.files import replacing, reserved, writing_to
from tdn_ray.system.folders import TemporaryFolder
from tdn_ray.system.notices import RunError, SettingsError
from tdn_ray.system.prefix import Prefix

_ROWS_A_READ = 1 << 13


class ParquetFile(RecordFile):
    """Adds answers to a spool as they come, and writes the Parquet file from that on closing."""

    def __init__(self, path: Path | None, arrow_format: ArrowFormat, mark: Mark | None) -> None:
        self._path = path
        self._disk_path = path if is_regular(path) else None  # None for a stream
        self._format = arrow_format
        self._row_count = 0
        self._last_record = ""  # as JSON, by which a resumed run recognises its own output
        self._schema: pa.Schema | None = None
        # A run that fails before its first answer leaves any earlier file as it is.
        self._writes_on_close = False
        self._has_checkpoint = mark is not None  # a checkpoint relies on the spool's records
        with ExitStack() as exits, writing_to(path):
            if self._disk_path:
                exits.enter_context(reserved(self._disk_path))
                self._spool_path = spool_for(self._disk_path)
                spool_mark = self._start_spool(self._disk_path, mark)
            else:
                folder = exits.enter_context(closing(TemporaryFolder("tdn-ray-")))
                self._spool_path = folder.path / "answers"
                spool_mark = None
            self._spool = OutputFile(self._spool_path, spool_mark)
            self._exits = exits.pop_all()

    def write(self, answers: Answers) -> None:
        # A failure in this loop may leave part of a table in the spool. The flag then stays off, so
        # that `close` makes no Parquet file from such a spool.
        self._writes_on_close = False
        for table in self._format.tables(answers):
            self._note_table(table)
            self._spool.write(spooled_form(table))
        self._writes_on_close = True

    def finish(self, closing_text: str | None = None) -> None:
        self._writes_on_close = True

    def mark(self) -> Mark:
        self._spool.mark()
        self._has_checkpoint = True
        return {"length": self._row_count, "tail": self._last_record}

    def close(self) -> None:
        """Write the Parquet file if `_writes_on_close` is set, and remove the spool.

        The spool is kept only if the file was not written and a checkpoint needs its records.
        """
        keeps_spool = self._has_checkpoint and self._row_count > 0
        with self._exits, closing(self._spool):
            try:
                if self._writes_on_close:
                    self._write_whole()
                    keeps_spool = False
            finally:
                if not keeps_spool:
                    self._spool_path.unlink(missing_ok=True)

    def _note_table(self, table: pa.Table) -> None:
        """Bring the schema, the count of rows and the last record up to date with a new table."""
        # The schema widens to suit all tables so far, as when times go from integers to floats.
        schemas = [self._schema or table.schema, table.schema]
        self._schema = pa.unify_schemas(schemas, promote_options="permissive")
        self._row_count += len(table)
        if len(table):
            # The time is left out, since whole times may later become fractions.
            last_row = table[-1:].drop_columns("time")
            self._last_record = json.dumps(last_row.to_pylist(), default=str)

    def _start_spool(self, path: Path, mark: Mark | None) -> Mark:
        """Make a new spool, with the file's permissions and any records up to `mark`.

        Return the spool's own mark, in bytes, from which an `OutputFile` can go on. If records were
        copied, `close` will write the Parquet file even if no new answer comes.
        """
        check_spool_is_free(path)
        written = Prefix()
        with replacing(self._spool_path, like=path) as spool:
            if mark and mark["length"]:
                for table in self._tables_until(mark, path):
                    data = spooled_form(table)
                    spool.write(data)
                    written = written.after(data)
                self._writes_on_close = True
        return written._asdict()

    def _tables_until(self, mark: Mark, path: Path) -> Generator[pa.Table, None, None]:
        """Read back the answers that a checkpoint counts on, from any old spool or the file.

        Each table also goes through `_note_table`, which advances `_row_count` and `_last_record`.
        Raise if there are fewer records than the mark says, or if the last is not the mark's.
        """
        if self._spool_path.exists():
            tables = spooled_tables(self._spool_path)
        else:
            tables = _tables_in_file(path)
        with closing(tables):
            while self._row_count < mark["length"]:
                rows_left = mark["length"] - self._row_count
                try:
                    table = next(tables)[:rows_left]
                    self._note_table(table)
                except DamagedSpoolError:
                    raise SettingsError(
                        f"{self._spool_path} is damaged. Restore a copy of it, or start afresh "
                        "with another --checkpoint folder and another --output."
                    ) from None
                except (StopIteration, pa.ArrowException, OSError, KeyError):
                    raise wrong_file_error(path) from None
                yield table
        if self._last_record != mark["tail"]:
            raise wrong_file_error(path)

    def _write_whole(self) -> None:
        """Write the Parquet file from the spool, unless another program has changed the spool."""
        self._spool.sync()  # this also brings `has_changed` up to date
        try:
            if self._spool.has_changed:
                raise DamagedSpoolError
            name = self._path or "the answers"
            with writing_to(name, reader_may_stop=True), self._opened() as file:
                self._write_row_groups(file)
        except DamagedSpoolError:
            raise RunError(
                f"Cannot write {self._path}, since {self._spool_path} was changed. Run again."
            ) from None

    def _opened(self) -> AbstractContextManager[BinaryIO]:
        if self._disk_path:
            return replacing(self._disk_path)
        return open_for_writing(self._path)

    def _write_row_groups(self, file: BinaryIO) -> None:
        from pyarrow import parquet

        schema = self._schema or self._format.empty_schema()
        tables = (table.cast(schema, safe=False) for table in spooled_tables(self._spool_path))
        writer = parquet.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True)
        with writer:
            for group in row_groups(tables):
                writer.write_table(group)


def check_can_hold_parquet(path: Path | None, has_checkpoint: bool) -> None:
    """Refuse to send Parquet to a terminal, or to any stream if the run has a checkpoint.

    A resumed run must read its records back, which a stream does not allow.
    """
    if is_regular(path):
        return
    is_on_terminal = path is None and is_terminal(sys.stdout)
    if has_checkpoint or is_on_terminal:
        raise SettingsError("Here Parquet must go to a file. Give --output FILE.")


def check_spool_is_free(path: Path) -> None:
    """Refuse a Parquet file whose spool would take the place of another program's file."""
    spool = spool_for(path)
    if spool.exists() and not is_spool(spool):
        raise SettingsError(
            f"The answers for {path} gather in {spool.name}, and another program's file has that "
            "name. Move it away, or choose another --output."
        )


def _tables_in_file(path: Path) -> Generator[pa.Table, None, None]:
    from pyarrow import parquet

    with parquet.ParquetFile(path, page_checksum_verification=True) as file:
        for batch in file.iter_batches(_ROWS_A_READ):
            yield pa.Table.from_batches([batch])
