"""`--sql`: DuckDB runs a query on the input, and its result is read like any other table."""

import codecs
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.bad_rows import SKIPPING_ADVICE, BadRows
from tdn_ray.sources.table import CHUNK_ROWS, Cells, Table
from tdn_ray.sources.transport.archives import MOST_DOCUMENT_BYTES
from tdn_ray.sources.values.cells import as_text, is_absent, without_dictionary
from tdn_ray.system.folders import TemporaryFolder, with_home
from tdn_ray.system.notices import InputError, RunError, SettingsError

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

# Installing or loading an extension would use the network. One thread keeps the rows in order.
OFFLINE: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "threads": 1,
}
_COPY_COLUMN = "tdn_ray_copy"  # has the path of the copy that a row is from
_LEAST_OBJECT_BYTES = 1 << 24  # DuckDB is always told to allow JSON objects of this size
# Strings and comments match too, so that the words inside them are passed over.
_QUERY_WORD = re.compile(r"""'[^']*'|--.*|"(?P<quoted>[^"]+)"|(?P<bare>[^\W\d]\w*)""")


def query_file(given: str | None) -> Path | None:
    """Return the file that `--sql @FILE` names, or None if the option is not written so."""
    if given and given.startswith("@"):
        return with_home(given[1:])
    return None


def query_text(given: str) -> str:
    """Return the query itself, which may be in a file."""
    path = query_file(given)
    if path is None:
        return given
    try:
        return path.read_text("utf-8-sig")
    except (OSError, UnicodeError) as error:
        # Only an OSError has `strerror`.
        cause = getattr(error, "strerror", "it is not in UTF-8")
        raise SettingsError(f"Cannot read the query in {path}: {cause}. Check it.") from None


def names_in(query: str) -> list[str]:
    """Return the words of a query that may be the names of columns."""
    words = (found["quoted"] or found["bare"] for found in _QUERY_WORD.finditer(query))
    return [word for word in words if word]


def quoted_identifier(name: str) -> str:
    """Return a column's name in quotes, as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


class Query:
    """Gathers an input's files in a private folder, and runs a query on them as the table `input`.

    Each file there is a *copy*. JSON and Parquet keep their nesting and their types. A text file's
    cells stay text. An *implied* column is one that a file's path gives, such as its name.
    """

    def __init__(self, text: str) -> None:
        self._text = text
        self._folder = TemporaryFolder("tdn-ray-sql-")
        self._copies: dict[Path, Mapping[str, str]] = {}  # each with the columns that it implies

    def add_file(self, file: IO[bytes], suffix: str, implied: Mapping[str, str]) -> None:
        """Copy in a file of JSON or Parquet, without any byte order mark.

        `suffix` is ".json" or ".parquet". `implied` has the value of each implied column.
        """
        with self._new_copy(suffix, implied).open("wb") as copy:
            opening = file.read(len(codecs.BOM_UTF8))
            copy.write(opening.removeprefix(codecs.BOM_UTF8))
            shutil.copyfileobj(file, copy)

    def add_table(self, table: Table, bad_rows: BadRows, implied: Mapping[str, str]) -> None:
        """Add a table of any other format, as a Parquet file for each chunk of its rows.

        A bad row raises its error here, unless `bad_rows` is skipping such rows.
        """
        from pyarrow import parquet

        names = _distinct_names(table)
        columns = list(range(table.width))
        if table.names and not table.sample:  # with no rows, it must still give its columns
            empty = pa.table({name: pa.array([], pa.string()) for name in names})
            parquet.write_table(empty, self._new_copy(".parquet", implied))
        chunks = table.chunks(columns) if columns else ()  # an empty input has no columns
        for chunk in chunks:
            if chunk is None:  # the input is idle
                continue
            bad_rows.raise_first(SKIPPING_ADVICE)
            arrays = [_as_arrow(chunk.cells[column], table.has_types) for column in columns]
            rows = pa.table(arrays, names=names)
            usable = bad_rows.usable(chunk.places)
            if usable is not None:  # None means that every row is usable
                rows = rows.filter(usable)
            bad_rows.count_skipped()
            parquet.write_table(rows, self._new_copy(".parquet", implied))
        # Bad lines may have been found after the last chunk.
        bad_rows.raise_first(SKIPPING_ADVICE)
        bad_rows.count_skipped()

    def run(self) -> Path:
        """Run the query, and return the path of an Arrow file that has its result.

        The file lasts as long as this object.
        """
        result = self._folder.path / "result"
        with self._connection() as database:
            self._check_is_one_select(database)
            self._load(database)
            rows = database.sql(self._text)
            if self._has_no_fixed_order(database):
                rows = rows.order("ALL")  # by every column, so that the order is always the same
            batches = pa.RecordBatchReader.from_stream(rows)
            with pa.ipc.new_stream(str(result), batches.schema) as writer:
                for batch in batches:
                    writer.write_table(pa.table(batch), CHUNK_ROWS)
        return result

    def _new_copy(self, suffix: str, implied: Mapping[str, str]) -> Path:
        """Return the path for the next copy, and note the columns that it implies."""
        path = self._folder.path / f"{len(self._copies)}{suffix}"
        self._copies[path] = implied
        return path

    @contextmanager
    def _connection(self) -> Iterator["DuckDBPyConnection"]:
        """Open a database, and turn its errors into ours.

        The database is on disk, so that the input need not fit in memory.
        """
        import duckdb

        try:
            with duckdb.connect(self._folder.path / "database", config=OFFLINE) as database:
                database.execute("SET TimeZone = 'UTC'; SET python_enable_replacements = false")
                database.execute("SET enable_progress_bar = false")
                yield database
        except duckdb.OutOfMemoryException:
            raise RunError("--sql ran out of memory. Give it less input.") from None
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise InputError(f"--sql failed: {self._in_users_words(error)}") from None

    def _check_is_one_select(self, database: "DuckDBPyConnection") -> None:
        statements = database.extract_statements(self._text)
        if [statement.type.name for statement in statements] != ["SELECT"]:
            raise SettingsError("--sql takes one SELECT, such as 'SELECT * FROM input'.")

    def _load(self, database: "DuckDBPyConnection") -> None:
        """Make the table `input` of all the copies. Their columns are matched by name."""
        selects = []
        parameters = {}  # the files for each reader, as the SQL parameter `$read_json` or the like
        for suffix, reader in ((".parquet", "read_parquet"), (".json", "read_json")):
            copies = [path for path in self._copies if path.suffix == suffix]
            if not copies:
                continue
            options = (
                f"union_by_name = true, hive_partitioning = false, filename = '{_COPY_COLUMN}'"
            )
            if suffix == ".json":
                options += f", {_json_options(copies)}"
            selects.append(f"SELECT * FROM {reader}(${reader}, {options})")
            parameters[reader] = [str(path) for path in copies]
        if not selects:
            raise InputError("The input is empty, so --sql has no table to read.")
        union = " UNION ALL BY NAME ".join(selects)
        database.execute(f"CREATE TABLE input AS {union}", parameters)
        self._add_implied_columns(database)
        database.execute(f"ALTER TABLE input DROP COLUMN {_COPY_COLUMN}")

    def _add_implied_columns(self, database: "DuckDBPyConnection") -> None:
        """Add each implied column that `input` lacks. A row gets the value of its own copy."""
        existing = {name.casefold() for name in database.table("input").columns}
        names = dict.fromkeys(name for implied in self._copies.values() for name in implied)
        copies = [str(path) for path in self._copies]
        for name in names:
            if name.casefold() in existing:
                continue
            column = quoted_identifier(name)
            values = [implied.get(name) or None for implied in self._copies.values()]  # by copy
            database.execute(f"ALTER TABLE input ADD COLUMN {column} VARCHAR")
            # Each row finds its copy in `copies`, and takes the value at the same index.
            database.execute(
                f"UPDATE input SET {column} = $values[list_position($copies, {_COPY_COLUMN})]",
                {"values": values, "copies": copies},
            )

    def _has_no_fixed_order(self, database: "DuckDBPyConnection") -> bool:
        """Return whether the query has a join or a grouping, and no ORDER BY.

        The order of its rows may then vary with DuckDB's version.
        """
        [(tree,)] = database.execute("SELECT json_serialize_sql(?)", [self._text]).fetchall()
        modifiers = json.loads(tree)["statements"][0]["node"]["modifiers"]
        has_order_by = any(modifier["type"] == "ORDER_MODIFIER" for modifier in modifiers)
        if has_order_by:
            return False
        plan = str(database.execute(f"EXPLAIN (FORMAT JSON) {self._text}").fetchall())
        return bool(re.search(r'"name": "\w*(?:JOIN|GROUP_BY|CROSS_PRODUCT)', plan))

    def _in_users_words(self, error: Exception) -> str:
        """Return DuckDB's message on one line, without its quote of the query or our own paths."""
        message, _, _ = str(error).partition("\n\nLINE")
        text = " ".join(message.split())
        if "INSTALL " in text:
            return "it needs one of DuckDB's extensions, and those are never loaded. Do without it."
        path_of_a_copy = rf"{re.escape(str(self._folder.path))}/\d+\.\w+"
        return re.sub(path_of_a_copy, "the input", text)


def _json_options(copies: list[Path]) -> str:
    """Return the options with which DuckDB looks at every row, and makes a field of every key."""
    # A whole file may be one object. DuckDB reserves memory by `maximum_object_size`, so that limit
    # is kept as low as the files allow.
    largest_file = max(path.stat().st_size for path in copies)
    largest_object = max(_LEAST_OBJECT_BYTES, min(largest_file + 1, MOST_DOCUMENT_BYTES))
    return (
        f"sample_size = -1, maximum_sample_files = {len(copies)}, "
        f"maximum_object_size = {largest_object}, "
        "map_inference_threshold = -1, field_appearance_threshold = 0"
    )


def _distinct_names(table: Table) -> list[str]:
    """Return a distinct name for each column.

    A column with no name, or with that of an earlier one, gets a name such as `column2`.
    """
    names: list[str] = []
    for column, name in enumerate(table.names or [""] * table.width):
        is_free = name and name.casefold() not in map(str.casefold, names)
        names.append(name if is_free else f"column{column}")
    return names


def _as_arrow(cells: Cells, has_types: bool) -> pa.Array:
    """Return a column's values as an Arrow array, with null for no value. Mixed types become text.

    Unless the table `has_types`, an empty text in an Arrow array counts as no value.
    """
    if isinstance(cells, pa.Array):
        return without_dictionary(cells) if has_types else _null_if_empty(cells)
    with suppress(pa.ArrowException, OverflowError):
        return pa.array([None if is_absent(cell) else cell for cell in cells])
    return _null_if_empty(as_text(cells))  # Arrow found no one type for the values


def _null_if_empty(texts: pa.Array) -> pa.Array:
    return pc.if_else(pc.equal(texts, ""), None, texts)
