"""Frames and arrays with unusual types give the rows that they show, or a question."""

import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.tables import edges, refusal

from tdn_ray import InputError, Tracker, read_interactions

ENDS = {"u": ["a", "b"], "v": ["b", "c"]}
SPANS = [timedelta(hours=1), timedelta(days=2)]
IN_SECONDS = "a>b@3600 b>c@172800"


def in_parquet(frame):
    frame.to_parquet("in.parquet")
    return Path("in.parquet")


FRAMES = {
    "polars objects": (
        lambda: pl.DataFrame({"u": pl.Series(["a", "b"], dtype=pl.Object), "v": ["b", "c"]}),
        "a>b@1 b>c@2",
    ),
    "an index of durations": (lambda: pd.DataFrame(ENDS, index=pd.to_timedelta(SPANS)), IN_SECONDS),
    "a range of times in Parquet's metadata": (
        lambda: in_parquet(pd.DataFrame(ENDS, index=pd.RangeIndex(20, 0, -10, name="time"))),
        "b>c@10 a>b@20",
    ),
    "categorical periods": (
        lambda: pd.DataFrame(
            ENDS | {"t": pd.Categorical(pd.period_range("2024-01", periods=2, freq="M"))}
        ),
        "a>b@2024-01-01 b>c@2024-02-01",
    ),
    "categorical durations": (
        lambda: pd.DataFrame(ENDS | {"t": pd.Categorical(pd.to_timedelta(SPANS))}),
        IN_SECONDS,
    ),
    "Python's durations": (lambda: ENDS | {"t": SPANS}, IN_SECONDS),
    "a matrix": (lambda: np.array([[1, 2, 5], [2, 3, 6]]).view(np.matrix), "1>2@5 2>3@6"),
    "a dict of Arrow arrays": (
        lambda: {"u": pa.array(["a", "b"]), "v": pa.chunked_array([["b"], ["c"]])},
        "a>b@1 b>c@2",
    ),
    "an unused list of wide integers": (
        lambda: pl.DataFrame(ENDS | {"x": pl.Series([[1], [2]], dtype=pl.List(pl.Int128))}),
        "a>b@1 b>c@2",
    ),
    "small ids in float32": (lambda: np.array([[1, 2, 5]], np.float32), "1>2@5"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_read_rightly(kind):
    make, expected = FRAMES[kind]
    assert edges(make()).replace(".0", "") == expected


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, dict])
@pytest.mark.parametrize("column", ["u", "t"])
def test_a_float32_that_has_lost_digits(make, column):
    columns = {"u": np.array([1, 2]), "v": np.array([3, 4]), "t": np.array([5, 6])}
    columns[column] = np.array([1_700_000_000, 1_700_000_001], np.float32)
    assert "float32" in refusal(make(columns))


@pytest.mark.parametrize("absent", [pd.NA, pd.NaT, None, float("nan")], ids=repr)
def test_a_missing_value_is_no_group(absent):
    frame = pd.DataFrame(ENDS | {"t": [1, 2], "tag": pd.Series(["x", absent], dtype=object)})
    with pytest.raises(InputError, match="row 2"):
        list(Tracker(by="tag").run(frame))
    with pytest.raises(InputError, match="group"):
        Tracker(by="tag").add("a", "b", 1, group=absent)


def test_each_skipped_row_is_named_once_even_if_it_has_a_list(caplog):
    rows = [("a", "b", 1)] * 9 + [("a", ["b", "c"], "x")] * 4
    assert list(read_interactions(rows, skip_bad_rows=True)) == rows[:9]
    assert re.findall(r"Skipped .*row (\d+)", caplog.text) == ["10", "11", "12", "13"]
