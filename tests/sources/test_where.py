"""`--where` reads an input as if the other rows were not in it."""

import io
import json
import random
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from support.command import service, tdn_ray, track, wait_until

from tdn_ray import InputError, SettingsError, compare, read_interactions

NAMES = ["source", "target", "time", "kind", "site"]
RNG = random.Random(1)
ROWS = [
    (f"u{RNG.randrange(40)}", f"v{RNG.randrange(40)}", t, RNG.choice(["RT", "MT", "é"]), t % 3)
    for t in range(1, 601)
]
CASES = [
    ("kind=RT", lambda row: row[3] == "RT"),
    (["4=RT", "kind=e\u0301"], lambda row: row[3] != "MT"),
    (["kind!=RT", "site=1"], lambda row: row[3] != "RT" and row[4] == 1),
    (["site!=0", "site!=2", "source!=u1", "kind!="], lambda row: row[4] == 1 and row[0] != "u1"),
    ({"site": [0, 2.0], "KIND": "MT"}, lambda row: row[4] != 1 and row[3] == "MT"),
]


def text_of(rows, names=NAMES):
    return "".join(",".join(map(str, row)) + "\n" for row in [names, *rows])


def as_parquet(frame):
    frame.astype({"kind": "category", "site": float}).to_parquet(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


FORMS = {
    "csv": lambda frame: io.StringIO(frame.to_csv(index=False)),
    "quoted": lambda frame: io.StringIO(frame.to_csv(index=False, quoting=1)),
    "jsonl": lambda frame: io.StringIO(frame.to_json(orient="records", lines=True)),
    "parquet": as_parquet,
    "pandas": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "iterator": lambda frame: iter(frame.to_dict("records")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_keeps_the_same_rows(form):
    for where, holds in CASES:
        data = FORMS[form](pd.DataFrame(ROWS, columns=NAMES))
        assert list(read_interactions(data, where=where)) == [x[:3] for x in ROWS if holds(x)]


@pytest.mark.parametrize("options", [(), ("--time", "none"), ("--step", 10, "--undirected")])
def test_the_bytes_are_those_of_the_filtered_file(options, tmp_path):
    """The other rows have no good time or target, and none of that matters."""
    spoilt = [row if row[3] == "RT" else (row[0], "", "soon", *row[3:]) for row in ROWS]
    (tmp_path / "all.csv").write_text(text_of(spoilt))
    (tmp_path / "some.csv").write_text(text_of(row for row in ROWS if row[3] == "RT"))
    run = ("--format", "jsonl", "--lifetime", "geometric:0.05", *options)
    expected = tdn_ray("track", tmp_path / "some.csv", *run).stdout
    assert tdn_ray("track", tmp_path / "all.csv", "--where", "kind=RT", *run).stdout == expected
    assert tdn_ray("track", "-", "--where", "4=RT", *run, input=text_of(spoilt)).stdout == expected


def test_a_list_has_each_of_its_values_and_a_flag_is_spelled_as_in_json():
    rows = [("a", ["ai", "ml"], True), ("b", [], True), ("c", None, False), ("d", ["ml"], True)]
    dicts = [{"source": u, "target": "x", "tags": tags, "seen": seen} for u, tags, seen in rows]
    text = "".join(json.dumps(each) + "\n" for each in dicts)
    for where, kept in {"tags=ml": "ad", "tags!=ai": "bcd", "seen=false": "c"}.items():
        for data in (io.StringIO(text), pl.DataFrame(dicts)):
            stream = read_interactions(data, where=where, time="none")
            assert "".join(source for source, *_ in stream) == kept


@pytest.mark.parametrize("where", ["kind=rt", "kind!=rt"])
def test_a_value_that_no_row_has(where, caplog):
    rows = [("a", "b", t, "MT" if t == 2 else "RT", 0) for t in range(1, 6)]
    message = f"no row has 'rt' in column kind, for --where {where}. .* are 'RT', 'MT'"
    with pytest.raises(InputError, match=message):
        list(read_interactions(io.StringIO(text_of(rows)), where=where))
    live = (dict(zip(NAMES, row, strict=True)) for row in rows)
    assert len(list(read_interactions(live, where=where))) == 5 * ("!" in where)
    assert caplog.text.count("so far no row has 'rt'") == 1


def test_conditions_that_make_no_sense():
    for where in ("kind", "=RT", "time>=May", 4, {"kind": []}):
        with pytest.raises(SettingsError, match="--where"):
            read_interactions(ROWS, where=where)
    with pytest.raises(InputError, match=r"no column 'sort' for --where.*'kind'"):
        list(read_interactions(io.StringIO(text_of(ROWS)), where="sort=RT"))


def test_a_checkpoint_goes_on_with_the_same_rows(folder):
    expected = tdn_ray("track", "-", "--where", "kind=RT", "--format", "jsonl", input=text_of(ROWS))
    others = [("a", "b", 300, "MT", 0)] * 3
    for rows in (ROWS[:300], ROWS[:300] + others, ROWS[:300] + others + ROWS[300:]):
        Path("in.csv").write_text(text_of(rows))
        track("--where", "kind=RT")
    assert Path("out.jsonl").read_text() == expected.stdout
    assert "(now kind=MT)" in track("--where", "kind=MT", status=2).stderr
    Path("next.csv").write_text(text_of([("a", "b", 700, "MT", 0)]))
    assert "so far no row" in track("--where", "kind=RT", "--continues", source="next.csv").stderr


def test_a_followed_log_says_that_nothing_matches_and_goes_on(folder):
    Path("in.csv").write_text(text_of([("a", "b", 1, "MT", 0)]))
    with service("in.csv", "--follow", "--where", "kind=RT", "-o", "out.jsonl"):
        wait_until(lambda: Path("2").exists() and "values are 'MT'" in Path("2").read_text())
        with Path("in.csv").open("a") as log:
            log.write("c,d,2,RT,0\n")
        wait_until(lambda: Path("out.jsonl").exists() and '["c"]' in Path("out.jsonl").read_text())


def test_compare_takes_it():
    def calls(rows, **options):
        table = compare(pd.DataFrame(rows, columns=NAMES), algorithms="greedy", **options)
        return table[0]["oracle_calls"]

    assert calls(ROWS, where="kind=RT") == calls([row for row in ROWS if row[3] == "RT"])
