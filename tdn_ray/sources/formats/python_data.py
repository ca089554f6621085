"""Data that a program has in memory, as a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tdn_ray.sources.bad_rows import BadRows
from tdn_ray.sources.formats import frames
from tdn_ray.sources.formats.objects import ObjectRows, numbered
from tdn_ray.sources.table import Table


def can_be_a_table(data: object) -> bool:
    return isinstance(data, Iterable) or hasattr(data, "__arrow_c_stream__")


def table_of(data: Any, bad_rows: BadRows, wanted: Sequence[str]) -> Table:
    """Open a graph, a frame, an array or some rows.

    A library's objects are recognised by their attributes, so that the library need not be
    imported. The `wanted` keys count as columns even if none of the first rows has them.
    """
    if hasattr(data, "edges") and hasattr(data, "is_directed"):
        return _networkx_table(data, bad_rows, wanted)
    if hasattr(data, "iloc") and data.ndim == 2:
        return frames.pandas_table(data)
    if hasattr(data, "get_columns"):
        return frames.polars_table(data)
    if isinstance(data, np.ndarray):
        return frames.numpy_table(data)
    if isinstance(data, Mapping):
        # A dict whose keys are tuples goes on to the last case, which reads those keys as rows.
        is_keyed_by_edges = isinstance(next(iter(data), None), tuple)
        if not is_keyed_by_edges:
            return frames.mapping_table(data)
    is_one_column = hasattr(data, "dtype")  # such as a Series, which may offer Arrow's stream too
    if hasattr(data, "__arrow_c_stream__") and not is_one_column:
        return frames.arrow_table(data)
    return ObjectRows(numbered(data), "rows", bad_rows, wanted)


def _networkx_table(graph: Any, bad_rows: BadRows, wanted: Sequence[str]) -> Table:
    rows = (
        {**attributes, "source": source, "target": target}
        for source, target, attributes in graph.edges(data=True)
    )
    table = ObjectRows(numbered(rows), "a graph", bad_rows, wanted)
    table.is_undirected = not graph.is_directed()
    return table
