"""Answers in a Parquet file, which can be neither read nor added to until it is closed.

So they gather in a spool, FILE.part, from which the file is written when the run ends or stops. A
resumed run fills a new spool from the old one if a crash left that, and otherwise from the file.
"""

import json
import sys
from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from tdn_ray.model.answers import Answers
from tdn_ray.sinks.files import is_regular, is_terminal, open_for_writing, spool_for
from tdn_ray.sinks.records.output_file import Mark, OutputFile, RecordFile, not_the_checkpoints
from tdn_ray.sinks.records.parquet_spool import (
    DamagedSpoolError,
    is_spool,
    spooled_form,
    spooled_tables,
)
from tdn_ray.sinks.records.parquet_tables import ArrowFormat, row_groups
from tdn_ray.system.files import replacing, reserved, writing_to
from tdn_ray.system.folders import TemporaryFolder
from tdn_ray.system.notices import RunError, SettingsError
from tdn_ray.system.prefix import Prefix

_ROWS_A_READ = 1 << 13


class ParquetFile(RecordFile):
    def __init__(self, path: Path | None, form: ArrowFormat, mark: Mark | None) -> None:
        self._path = path
        self._form = form
        self._is_on_disk = is_regular(path)
        self._rows = 0
        self._tail = ""  # the last record, by which a resumed run knows its output
        self._schema: pa.Schema | None = None
        self._is_wanted = False  # a run that fails before its first answer leaves an earlier file
        self._is_marked = mark is not None  # a checkpoint counts on the spool
        with ExitStack() as exits, writing_to(path):
            if path and self._is_on_disk:
                exits.enter_context(reserved(path))
                self._spool_path = spool_for(path)
                spool_mark = self._start_spool(path, mark)
            else:
                folder = exits.enter_context(closing(TemporaryFolder("tdn-ray-")))
                self._spool_path = folder.path / "answers"
                spool_mark = None
            self._spool = OutputFile(self._spool_path, spool_mark)
            self._exits = exits.pop_all()

    def write(self, answers: Answers) -> None:
        self._is_wanted = False  # a write that fails leaves part of a table in the spool
        for table in self._form.tables(answers):
            self._note(table)
            self._spool.write(spooled_form(table))
        self._is_wanted = True

    def finish(self, last_words: bytes | None = None) -> None:
        self._is_wanted = True

    def mark(self) -> Mark:
        self._spool.mark()
        self._is_marked = True
        return {"length": self._rows, "tail": self._tail}

    def close(self) -> None:
        """The spool stays only if a checkpoint counts on it, and the file could not be written."""
        is_needed = self._is_marked and self._rows
        with self._exits, closing(self._spool):
            try:
                if self._is_wanted:
                    self._write_whole()
                    is_needed = False
            finally:
                if not is_needed:
                    self._spool_path.unlink(missing_ok=True)

    def _note(self, table: pa.Table) -> None:
        """Take account of a table that goes into the spool."""
        schemas = [self._schema or table.schema, table.schema]
        self._schema = pa.unify_schemas(schemas, promote_options="permissive")
        self._rows += len(table)
        if len(table):
            self._tail = json.dumps(table[-1:].drop_columns("time").to_pylist(), default=str)

    def _start_spool(self, path: Path, mark: Mark | None) -> Mark:
        """Make a new spool with the file's mode and any answers so far, and return its mark."""
        check_spool_is_free(path)
        written = Prefix()
        with replacing(self._spool_path, like=path) as spool:
            if mark and mark["length"]:
                for table in self._tables_until(mark, path):
                    data = spooled_form(table)
                    spool.write(data)
                    written = written.after(data)
                self._is_wanted = True
        return written._asdict()

    def _tables_until(self, mark: Mark, path: Path) -> Generator[pa.Table, None, None]:
        """Read back the answers that a checkpoint counts on."""
        has_spool = self._spool_path.exists()
        with closing(spooled_tables(self._spool_path) if has_spool else _stored(path)) as tables:
            while self._rows < mark["length"]:
                try:
                    table = next(tables)[: mark["length"] - self._rows]
                    self._note(table)
                except DamagedSpoolError:
                    raise SettingsError(
                        f"{self._spool_path} is damaged. Restore a copy of it, or start afresh "
                        "with another --checkpoint folder and another --output."
                    ) from None
                except (StopIteration, pa.ArrowException, OSError, KeyError):
                    raise not_the_checkpoints(path) from None
                yield table
        if self._tail != mark["tail"]:
            raise not_the_checkpoints(path)

    def _write_whole(self) -> None:
        self._spool.sync()  # which looks for changes
        path = self._path if self._is_on_disk else None
        try:
            if self._spool.has_changed:
                raise DamagedSpoolError
            with (
                writing_to(self._path or "the answers", reader_may_stop=True),
                replacing(path) if path else open_for_writing(self._path) as file,
            ):
                self._write_groups(file)
        except DamagedSpoolError:
            raise RunError(
                f"Cannot write {self._path}, since {self._spool_path} was changed. Run again."
            ) from None

    def _write_groups(self, file: BinaryIO) -> None:
        from pyarrow import parquet

        schema = self._schema or self._form.empty_schema()
        tables = (table.cast(schema, safe=False) for table in spooled_tables(self._spool_path))
        writer = parquet.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True)
        with writer:
            for group in row_groups(tables):
                writer.write_table(group)


def check_can_hold_parquet(path: Path | None, has_checkpoint: bool) -> None:
    if not is_regular(path) and (has_checkpoint or (path is None and is_terminal(sys.stdout))):
        raise SettingsError("Here Parquet must go to a file. Give --output FILE.")


def check_spool_is_free(path: Path) -> None:
    """Refuse a Parquet file whose spool would take the place of another program's file."""
    spool = spool_for(path)
    if spool.exists() and not is_spool(spool):
        raise SettingsError(
            f"The answers for {path} gather in {spool.name}, and another program's file has that "
            "name. Move it away, or choose another --output."
        )


def _stored(path: Path) -> Generator[pa.Table, None, None]:
    from pyarrow import parquet

    with parquet.ParquetFile(path, page_checksum_verification=True) as file:
        for batch in file.iter_batches(_ROWS_A_READ):
            yield pa.Table.from_batches([batch])
