"""Parquet and TSV hold what JSON Lines does, and no file's name misleads in silence."""

import csv
import json
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
from pyarrow import parquet
from support.command import service, tdn_ray, wait_until
from support.logs import START, clean_text, events

from tdn_ray import InputError, SettingsError, Tracker, to_frame, track
from tdn_ray.sinks.records.parquet import tables as parquet_tables

ROWS = [*events(5, 600), *(('=a\t"b', f"x{i}", START + 9000) for i in range(70))]
OPTIONS = {"k": 3, "algorithm": "greedy", "step": "1m", "lifetime": "window:5m"}


def json_records(**options):
    track(ROWS, output="out.jsonl", **OPTIONS, **options)
    return [json.loads(line) for line in Path("out.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("options", [{}, {"weights": {"u1": 0.25}}, {"per_seed": True}])
def test_parquet(folder, options):
    track(ROWS, output="out.parquet", **OPTIONS, **options)
    expected = json_records(**options)
    if "per_seed" in options:
        for record in expected:
            record["date"] = datetime.fromisoformat(record["date"])
    assert parquet.read_table("out.parquet").to_pylist() == expected
    assert [each.name for each in folder.glob("out.parquet*")] == ["out.parquet"]


def test_tsv(folder):
    track(ROWS, output="out.tsv", **OPTIONS)
    track(ROWS, output="seeds.tsv", per_seed=True, **OPTIONS)
    answers, seeds = (
        list(csv.DictReader(Path(name).read_text().splitlines(), delimiter="\t"))
        for name in ("out.tsv", "seeds.tsv")
    )
    assert [{key: json.loads(row[key]) for key in row} for row in answers] == json_records()
    assert (seeds[-1]["seed"], seeds[-1]["direct"]) == ("'=a\t\"b", "70")


def test_a_resumed_parquet_file_has_the_same_bytes(folder, monkeypatch):
    monkeypatch.setattr(parquet_tables, "ROWS_IN_A_ROW_GROUP", 500)
    track("in.csv", output="whole.parquet", algorithm="greedy")
    for limit in (700, 1900, None):
        track("in.csv", output="out.parquet", algorithm="greedy", checkpoint="saved", limit=limit)
    assert Path("out.parquet").read_bytes() == Path("whole.parquet").read_bytes()
    track("in.csv", output="out.parquet", algorithm="greedy", k=1)
    with pytest.raises(SettingsError, match="does not hold the answers"):
        track("in.csv", output="out.parquet", algorithm="greedy", checkpoint="saved")
    assert len(parquet.read_table("out.parquet")["seeds"][-1]) == 1


def test_parquet_with_no_answers_has_its_columns_and_a_file_keeps_its_mode(folder):
    Path("out.parquet").touch(0o600)
    track("in.csv", output="out.parquet", algorithm="greedy", since=10**6)
    assert parquet.read_table("out.parquet").column_names == list(json_records()[0])
    assert Path("out.parquet").stat().st_mode & 0o777 == 0o600


def test_parquet_after_a_crash(folder):
    options = ("--algorithm", "greedy", "--checkpoint", "saved", "-o", "out.parquet")
    Path("log.csv").write_bytes(clean_text(ROWS[:300]))
    with service("log.csv", "--follow", "--checkpoint-every", 0, *options):
        wait_until(Path("saved/state.tdn").exists)
        wait_until(Path("out.parquet.part").read_bytes)
    half_a_table = Path("out.parquet.part").read_bytes()[:100]
    with Path("out.parquet.part").open("ab") as spool:
        spool.write(half_a_table)
    shutil.copy("log.csv", "copy.csv")
    tdn_ray("track", "log.csv", *options)
    track("copy.csv", algorithm="greedy", output="whole.parquet")
    assert Path("out.parquet").read_bytes() == Path("whole.parquet").read_bytes()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"output": "x.xlsx"}, "would hold a plain text table, and not .xlsx"),
        ({"output": "x.gexf"}, "give --graph"),
        ({"output": "x.csv.gz"}, "and not .gz"),
        ({"output": "x.XLSX", "format": "csv"}, "would hold CSV, and not .xlsx"),
        ({"output": "x.csv", "format": "parquet"}, "would hold Parquet, and not .csv"),
        ({"events": "x.csv"}, "End the name in .jsonl"),
        ({"stats": "x.parquet"}, "End the name in .json"),
        ({"report": "x.pdf"}, "End the name in .html"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(folder, options, complaint):
    with pytest.raises(SettingsError, match=complaint):
        track([("a", "b")], k=1, **options)
    assert not list(folder.glob("x*"))


def test_a_json_file_is_said_to_hold_json_lines(folder, caplog):
    track([("a", "b")], output="x.txt", k=1)
    assert not caplog.text
    track([("a", "b")], output="x.json", k=1)
    assert "JSON Lines" in caplog.text


def test_a_table_has_dates_and_keeps_labels_whole(capsys, monkeypatch):
    labels = [f"account number {i}" for i in range(9)]
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    track([(label, f"{label}!", START) for label in labels], algorithm="greedy", step=1, every=1)
    answers, final = capsys.readouterr().out.split("\n\n", 1)
    assert max(map(len, answers.splitlines())) <= 80
    assert all(label in answers for label in labels)
    assert "2023-11-14T22:13:20Z" in answers
    assert "(time 2023-11-14T22:13:20Z)" in final


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_frame_with_real_dates(unit):
    answers = list(Tracker().run([("a", "b", START * unit)]))
    assert to_frame(answers, dates=True)["time"][0] == datetime.fromtimestamp(START, UTC)
    with pytest.raises(InputError, match="from 1970"):
        to_frame(Tracker().run([("a", "b", 7)]), dates=True)
