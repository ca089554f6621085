"""Answers in a Parquet file, which can be neither read nor added to until it is closed.

So they gather in a spool, FILE.part, from which the file is written when the run ends or stops. A
resumed run fills a new spool from the old one if a crash left that, and otherwise from the file.
"""

import json
import os
import shutil
import sys
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa

from tdn_ray.model.answers import Answers
from tdn_ray.sinks.files import is_regular, open_for_writing, sync_folder, writing_to
from tdn_ray.sinks.records.arrow_tables import ArrowFormat
from tdn_ray.sinks.records.output_file import Mark, OutputFile, not_the_checkpoints
from tdn_ray.system.folders import TemporaryFolder
from tdn_ray.system.notices import SettingsError

_ROWS_A_GROUP = 1 << 17


class ParquetFile:
    is_terminal = _is_closed = False

    def __init__(self, path: Path | None, form: ArrowFormat, mark: Mark | None) -> None:
        self._path, self._form = path, form
        self._folder = None if is_regular(path) else TemporaryFolder("tdn-ray-")
        beside = self._folder.path / "answers" if self._folder else Path(str(path)).resolve()
        self._spool_path = beside.with_name(f"{beside.name}.part")
        self._rows, self._tail, self._is_wanted = 0, "", False
        self._schema: pa.Schema | None = None
        if mark and mark["length"]:
            self._resume(beside, mark)
        else:
            self._spool = OutputFile(self._spool_path, b"", None)

    def write(self, answers: Answers) -> None:
        self._add(self._form.as_table(answers))

    def finish(self, ending: bytes | None = None) -> None:
        self._is_wanted = True

    def mark(self) -> Mark:
        self._spool.mark()
        return {"length": self._rows, "tail": self._tail}

    def close(self) -> None:
        """A run that failed before its first answer leaves an earlier file alone."""
        if self._is_closed:
            return
        self._is_closed = True
        self._spool.close()
        if self._is_wanted:
            with writing_to(self._path or "the answers", reader_may_stop=True):
                self._write_whole()
        self._spool_path.unlink(missing_ok=True)

    def _add(self, table: pa.Table) -> None:
        """Each table is an Arrow stream of its own, since whole times may give way to fractions."""
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as stream:
            stream.write_table(table)
        self._spool.write(memoryview(sink.getvalue()).cast("B"))
        schemas = [self._schema or table.schema, table.schema]
        self._schema = pa.unify_schemas(schemas, promote_options="permissive")
        self._is_wanted = True
        self._rows += len(table)
        if len(table):  # by which a resumed run knows its output
            self._tail = json.dumps(table[-1:].drop_columns("time").to_pylist(), default=str)

    def _resume(self, path: Path, mark: Mark) -> None:
        has_spool = self._spool_path.exists()
        tables = _spooled(self._spool_path) if has_spool else _stored(path)
        self._spool = OutputFile(fresh := path.with_name(f"{path.name}.new"), b"", None)
        with suppress(pa.ArrowInvalid, OSError, KeyError), closing(tables):
            while self._rows < mark["length"] and (table := next(tables, None)) is not None:
                self._add(table[: mark["length"] - self._rows])
        if self.mark() != {name: mark.get(name) for name in ("length", "tail")}:
            self._spool.close()
            fresh.unlink()
            raise not_the_checkpoints(path)
        fresh.replace(self._spool_path)
        sync_folder(path.parent)

    def _write_whole(self) -> None:
        if self._folder:
            with open_for_writing(self._path) as file:
                self._write_groups(file)
            return
        with (fresh := self._spool_path.with_suffix(".new")).open("wb") as file:
            self._write_groups(file)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(self._spool_path.with_suffix(""), fresh)
        fresh.replace(self._spool_path.with_suffix(""))
        sync_folder(fresh.parent)

    def _write_groups(self, file: BinaryIO) -> None:
        """Groups have a fixed size, so that the bytes do not depend on how the answers came."""
        from pyarrow import parquet

        schema, waiting, rows = self._schema or self._form.usual_schema, [], 0
        with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
            for table in _spooled(self._spool_path) if self._rows else ():
                waiting.append(table.cast(schema, safe=False))
                rows += len(table)
                while rows >= _ROWS_A_GROUP:
                    joined = pa.concat_tables(waiting)
                    writer.write_table(joined[:_ROWS_A_GROUP].combine_chunks())
                    waiting, rows = [joined[_ROWS_A_GROUP:]], rows - _ROWS_A_GROUP
            if rows:
                writer.write_table(pa.concat_tables(waiting).combine_chunks())


def check_can_hold_parquet(path: Path | None, has_checkpoint: bool) -> None:
    if not is_regular(path) and (has_checkpoint or (path is None and sys.stdout.isatty())):
        raise SettingsError("Here Parquet must go to a file. Give --output FILE.")


def _spooled(path: Path) -> Generator[pa.Table, None, None]:
    with pa.OSFile(str(path)) as file:
        while file.tell() < file.size():
            yield pa.ipc.open_stream(file).read_all()


def _stored(path: Path) -> Generator[pa.Table, None, None]:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        yield from map(file.read_row_group, range(file.num_row_groups))
