"""Answers in a Parquet file, which can be neither read nor added to until it is closed.

So they gather in a spool, FILE.part, from which the file is written when the run ends or stops. A
resumed run fills a new spool from the old one if a crash left that, and otherwise from the file.
"""

import json
import sys
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa

from tdn_ray.model.answers import Answers
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.interactions import timestamp_column
from tdn_ray.sinks.files import is_regular, is_terminal, open_for_writing
from tdn_ray.sinks.records.answer_lines import FIELDS
from tdn_ray.sinks.records.output_file import Mark, OutputFile, RecordFile, not_the_checkpoints
from tdn_ray.sinks.records.seed_lines import SEED_FIELDS
from tdn_ray.system.files import replacing, reserved, writing_to
from tdn_ray.system.folders import TemporaryFolder
from tdn_ray.system.notices import RunError, SettingsError
from tdn_ray.system.prefix import Prefix

_SEEDS = pa.list_(pa.field("element", pa.string()))  # as Parquet gives it back


SPOOL_SUFFIX = ".part"
_ROWS_A_GROUP = 1 << 17


def _answer_table(answers: Answers) -> pa.Table:
    records, bounds = answers.records, answers.records["upper_bound"]
    sets = pa.ListArray.from_arrays(
        answers.set_starts, _labels(answers).take(answers.members), _SEEDS
    )
    columns = (
        _amounts(records["step"]),
        _times(answers),
        sets.take(answers.set_of_answer),
        _amounts(records["spread"], answers.decimals),
        _amounts(bounds, answers.decimals, missing=bounds == FOREVER),
        *(_amounts(records[name]) for name in FIELDS[5:]),
    )
    return _with_groups(pa.table(list(columns), names=FIELDS), answers, slice(None))


def _seed_table(answers: Answers) -> pa.Table:
    rows, ranks, seeds, members = answers.ranked_seeds()
    times = np.zeros(len(answers), np.int64) if answers.times is None else answers.times
    columns = (
        _amounts(answers.records["step"][rows]),
        _times(answers).take(rows),
        timestamp_column(times, answers.has_dates, answers.tick).take(rows),
        _amounts(ranks + 1),
        _labels(answers).take(members),
        _amounts(seeds["direct"], answers.direct_decimals),
        _amounts(seeds["reach"], answers.decimals),
        _amounts(seeds["adds"], answers.decimals),
        _amounts(answers.records["spread"][rows], answers.decimals),
    )
    return _with_groups(pa.table(list(columns), names=SEED_FIELDS), answers, rows)


def _with_groups(table: pa.Table, answers: Answers, rows: Array | slice) -> pa.Table:
    if not answers.groups:
        return table
    names, places = answers.groups
    return table.append_column("group", pa.array(names, pa.string()).take(places[rows]))


def _labels(answers: Answers) -> pa.Array:
    texts = (str(label).encode(errors="backslashreplace") for label in answers.labels)
    return pa.array(texts, pa.string())


def _times(answers: Answers) -> pa.Array:
    if answers.times is None:
        return pa.nulls(len(answers))
    return (
        timestamp_column(answers.times, True, None)
        if answers.has_dates
        else pa.array(answers.times)
    )


def _amounts(units: Array, decimals: int = 0, missing: Array | None = None) -> pa.Array:
    return pa.array(units / 10**decimals if decimals else units.astype(np.int64), mask=missing)


class ArrowFormat(NamedTuple):
    as_table: Callable[[Answers], pa.Table]
    fields: tuple[str, ...]

    @property
    def usual_schema(self) -> pa.Schema:
        """For a file with no records to go by."""
        kinds = {
            "seeds": _SEEDS,
            "seed": pa.string(),
            "group": pa.string(),
            "date": pa.timestamp("us", "UTC"),
        }
        return pa.schema((name, kinds.get(name, pa.int64())) for name in self.fields)


BY_ANSWER, BY_SEED = ArrowFormat(_answer_table, FIELDS), ArrowFormat(_seed_table, SEED_FIELDS)


class ParquetFile(RecordFile):
    def __init__(self, path: Path | None, form: ArrowFormat, mark: Mark | None) -> None:
        self._path, self._form, self._is_on_disk = path, form, is_regular(path)
        self._rows, self._tail = 0, ""
        self._schema: pa.Schema | None = None
        self._is_wanted = False  # a run that fails before its first answer leaves an earlier file
        self._is_marked = mark is not None  # a checkpoint counts on the spool
        with ExitStack() as exits, writing_to(path):
            if path and self._is_on_disk:
                exits.enter_context(reserved(path))
                self._spool_path = spool_for(path)
            else:
                folder = exits.enter_context(closing(TemporaryFolder("tdn-ray-")))
                self._spool_path = folder.path / "answers"
            spooled = self._resume(path, mark) if path and mark and mark["length"] else None
            self._spool = OutputFile(self._spool_path, spooled)
            self._exits = exits.pop_all()

    def write(self, answers: Answers) -> None:
        self._is_wanted = False  # a write that fails leaves part of a table in the spool
        self._spool.write(self._spooled_form(self._form.as_table(answers)))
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

    def _spooled_form(self, table: pa.Table) -> memoryview:
        """Each table is an Arrow stream of its own, since whole times may give way to fractions."""
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as stream:
            stream.write_table(table)
        schemas = [self._schema or table.schema, table.schema]
        self._schema = pa.unify_schemas(schemas, promote_options="permissive")
        self._rows += len(table)
        if len(table):  # by which a resumed run knows its output
            self._tail = json.dumps(table[-1:].drop_columns("time").to_pylist(), default=str)
        return memoryview(sink.getvalue()).cast("B")

    def _resume(self, path: Path, mark: Mark) -> Mark:
        """Returns the mark of the new spool."""
        tables = _spooled(self._spool_path) if self._spool_path.exists() else _stored(path)
        written = Prefix()
        with replacing(self._spool_path) as spool, closing(tables):
            while self._rows < mark["length"]:
                try:
                    data = self._spooled_form(next(tables)[: mark["length"] - self._rows])
                except (StopIteration, pa.ArrowInvalid, OSError, KeyError):
                    raise not_the_checkpoints(path) from None
                spool.write(data)
                written = written.after(data)
            if self._tail != mark["tail"]:
                raise not_the_checkpoints(path)
        self._is_wanted = True
        return written._asdict()

    def _write_whole(self) -> None:
        self._spool.sync()  # which looks for changes
        if self._spool.has_changed:
            raise RunError(f"Cannot write {self._path} without {self._spool_path}. Run again.")
        path = self._path if self._is_on_disk else None
        with (
            writing_to(self._path or "the answers", reader_may_stop=True),
            replacing(path) if path else open_for_writing(self._path) as file,
        ):
            self._write_groups(file)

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


def spool_for(path: Path) -> Path:
    path = path.resolve()
    return path.with_name(path.name + SPOOL_SUFFIX)


def check_can_hold_parquet(path: Path | None, has_checkpoint: bool) -> None:
    if not is_regular(path) and (has_checkpoint or (path is None and is_terminal(sys.stdout))):
        raise SettingsError("Here Parquet must go to a file. Give --output FILE.")


def _spooled(path: Path) -> Generator[pa.Table, None, None]:
    with pa.OSFile(str(path)) as file:
        while file.tell() < file.size():
            yield pa.ipc.open_stream(file).read_all()


def _stored(path: Path) -> Generator[pa.Table, None, None]:
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        yield from map(file.read_row_group, range(file.num_row_groups))
