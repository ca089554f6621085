"""A label names the same node in a file, a frame, a list and an event."""

import json
import uuid

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.tables import saved

from tdn_ray import InputError, Tracker, read_interactions, top

SPELLINGS = ["Jos\u00e9", "Jose\u0301", "Jos\u00e9 ", "\u00a0Jos\u00e9"]
ROWS = [(name, f"n{row}", row) for row, name in enumerate(SPELLINGS)]
COLUMNS = dict(zip("uvt", map(list, zip(*ROWS, strict=True)), strict=True))
FOREVER = {"algorithm": "greedy", "k": 1, "lifetime": "infinite"}


def json_lines(rows):
    return saved(" / ".join(json.dumps(dict(zip("uvt", row, strict=True))) for row in rows))


@pytest.mark.parametrize(
    "data",
    [
        lambda: saved(" / ".join("{},{},{}".format(*row) for row in ROWS)),
        lambda: json_lines(ROWS),
        lambda: ROWS,
        lambda: iter(ROWS),
        lambda: pd.DataFrame(COLUMNS),
        lambda: pl.DataFrame(COLUMNS),
        lambda: pa.table(COLUMNS),
    ],
)
def test_spaces_and_accents_in_a_table(data):
    assert {row[0] for row in read_interactions(data())} == {"Jos\u00e9"}


def test_spaces_and_accents_in_events_and_questions():
    added = Tracker(**FOREVER)
    for row in ROWS:
        added.add(*row)
    updated = Tracker(**FOREVER)
    updated.update([row[:2] for row in ROWS])
    for tracker in (added, updated):
        assert [tracker.spread([name]) for name in SPELLINGS] == [5] * 4


def test_an_event_is_held_to_a_files_limit():
    with pytest.raises(InputError, match="10,000 bytes"):
        Tracker().add("x" * 50_000, "b", 1)


def test_a_uuid_is_its_text():
    name = uuid.UUID(int=7)
    [answer] = Tracker(**FOREVER).add(name, "b", 1)
    assert list(answer.seeds) == [str(name)]
    assert list(read_interactions([(name, "b", 1)])) == [(str(name), "b", 1)]


def test_an_event_with_nobody_at_one_end():
    tracker = Tracker(**FOREVER)
    assert tracker.add("[deleted]", "b", 1) == []
    with pytest.raises(InputError, match="--missing NA"):
        tracker.add("NA", "b", 2)
    assert Tracker(missing="NA", **FOREVER).add("NA", "b", 2) == []
    [answer] = Tracker(literal=True, **FOREVER).add("NA", "b", 2)
    assert list(answer.seeds) == ["NA"]


def test_the_seeds_of_top_score_in_a_tracker_on_the_same_file():
    path = saved("7 8 1 / 7 9 2 / 10 11 3")
    tracker = Tracker(**FOREVER)
    list(tracker.run(path))
    assert tracker.spread(top(path, k=1)["seed"]) == 3
    assert tracker.spread([7]) == 3


def test_ignoring_case_holds_for_side_files_events_and_questions():
    path = saved("u,v,t / @Ivy,a,1 / IVY,B,2 / Jo,b,3")
    weights = saved("node,weight / @B,10", "weights.csv")
    banned = saved("@IVY", "banned.txt")
    tracker = Tracker(ignore_case=True, weights=weights, exclude=banned, **FOREVER)
    *_, answer = tracker.run(path)
    assert (list(answer.seeds), answer.spread) == (["jo"], 11)
    assert tracker.spread(["@iVy"]) == 12
    [answer] = tracker.add("JO", "@A", 4)
    assert answer.spread == 12


def test_a_group_in_brackets_is_the_same_in_a_file_and_in_events():
    rows = [("a", "b", 1, "[news]"), ("b", "c", 2, "news"), ("c", "d", 3, "sport")]
    path = saved(" / ".join(["u,v,t,tag", *("{},{},{},{}".format(*row) for row in rows)]))
    read = {answer.group for answer in Tracker(by="tag", **FOREVER).run(path)}
    tracker = Tracker(by="tag", **FOREVER)
    added = set()
    for *row, tag in rows:
        added |= {answer.group for answer in tracker.add(*row, group=tag)}
    assert read == added == {"[news]", "news", "sport"}
