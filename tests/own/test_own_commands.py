"""The user's own functions on the command line."""

import json
import shutil
import subprocess

import pytest
from support.command import COMMAND, records, tdn_ray, track, undisturbed
from support.objectives import EXAMPLES

OWN = ("--objective", "mine.py:closeness", "-k", 2, "--batch", 5, "--lifetime", "window:6")


@pytest.fixture(autouse=True)
def examples(folder, rows):
    shutil.copy(EXAMPLES, folder)
    (folder / "in.csv").write_text("".join(rows[:200]))


def test_a_resumed_run_writes_the_same_bytes(folder):
    track(*OWN, "--limit", 90)
    track(*OWN)
    assert (folder / "out.jsonl").read_text() == undisturbed(*OWN)
    refusal = track(*OWN[2:], status=2).stderr
    assert "objective closeness() (now None)" in refusal


def test_a_module_in_the_working_folder_is_found():
    assert records("in.csv", "--objective", "mine:closeness", *OWN[2:]) == records("in.csv", *OWN)


def test_the_table_and_the_report_name_the_function(folder):
    table = tdn_ray("track", "in.csv", *OWN, "--report", "page.html", "--graph", "g.gexf").stdout
    assert "by closeness(), among" in table
    assert "the value of closeness()" in (folder / "page.html").read_text()
    assert "highest value of closeness()" in tdn_ray("top", "in.csv", *OWN[:4]).stdout
    assert "--algorithm busiest()" in tdn_ray("top", "in.csv", "--algorithm", "mine:busiest").stdout


def test_compare_names_a_row_as_it_was_given(folder):
    tdn_ray("compare", "in.csv", *OWN, "--algorithms", "hist,mine.py:busiest", "--output", "out")
    results = json.loads((folder / "out/compare.json").read_text())["results"]
    assert [row["algorithm"] for row in results] == ["greedy", "hist", "mine.py:busiest"]


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ("closeness", "takes FILE.py:NAME"),
        ("yours.py:closeness", "no file yours.py"),
        ("yours:closeness", "no module yours"),
        ("mine.py:nearness", "no function 'nearness'"),
    ],
)
def test_a_wrong_name_is_refused(given, complaint):
    assert complaint in tdn_ray("track", "in.csv", "--objective", given, status=2).stderr


@pytest.mark.parametrize("code", ["import no_such_thing", "def f(graph, seeds):\n    1 / 0"])
def test_an_error_shows_the_users_line(folder, code):
    (folder / "bad.py").write_text(code)
    command = [*COMMAND, "track", "in.csv", "--objective", "bad.py:f"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert f'File "{folder}/bad.py", line' in done.stderr
    assert f"\n    {code.splitlines()[-1].strip()}\n" in done.stderr
    assert "tdn_ray/" not in done.stderr
