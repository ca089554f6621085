"""`read_interactions`: the reader's face to Python programs."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from tdn_ray.inputs.options import ReadOptions
from tdn_ray.inputs.reader import Reader
from tdn_ray.model.interactions import Label, python_times


class InteractionStream:
    """Interactions in time order, for `Tracker.run`. Iterating gives (source, target, time)."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def __iter__(self) -> Iterator[tuple[Label, Label, int | float | datetime]]:
        for rows in self._reader.batches():
            times = python_times(rows.time, rows.scale.is_date)
            for source, target, time in zip(rows.source, rows.target, times, strict=True):
                yield source, target, time
                if rows.undirected:
                    yield target, source, time


def read_interactions(
    data: Any,
    /,
    *,
    source: str | int | None = None,
    target: str | int | None = None,
    time: str | int | None = None,
    lifetime_column: str | int | None = None,
    preset: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    time_format: str | None = None,
    time_unit: str | None = None,
    late: str = "error",
    reverse: bool = False,
    undirected: bool = False,
    bipartite: bool = False,
    project: str | float | None = None,
    project_cap: int = 10,
    skip_bad_rows: bool = False,
    follow: bool = False,
) -> InteractionStream:
    """Read "source influenced target at time" from a file or from data in memory.

    `data` is a path, "-" for standard input, a pandas, polars or Arrow frame, a numpy array, an
    iterable of tuples or dicts, or a networkx graph whose edges have a time. Each keyword does
    what the option of that name does for `tdn-ray track`; columns go by name or by number from 1.

    Reading starts when the stream is used. All but a pipe or an iterator is checked whole, and
    sorted if need be, before its first row is given. What was detected goes to the `tdn_ray`
    logger.

    >>> list(read_interactions([("bob", "carol", 2), ("alice", "bob", 1)]))
    [('alice', 'bob', 1), ('bob', 'carol', 2)]

    Raises:
        InputError: naming the line, the cause and the remedy.
    """
    options = ReadOptions(
        source=source,
        target=target,
        time=time,
        lifetime_column=lifetime_column,
        preset=preset,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        time_format=time_format,
        time_unit=time_unit,
        late=late,
        reverse=reverse,
        undirected=undirected,
        bipartite=bipartite,
        project=project,
        project_cap=project_cap,
        skip_bad_rows=skip_bad_rows,
        follow=follow,
    )
    return InteractionStream(Reader(data, options))


def reader_for(data: Any, needs_lifetimes: bool) -> Reader:
    """The reader of a stream, or of anything that `read_interactions` takes."""
    reader = data._reader if isinstance(data, InteractionStream) else Reader(data, ReadOptions())
    return reader.with_lifetimes() if needs_lifetimes else reader
