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


@pytest.mark.parametrize("option", ["--output", "--stats", "--report", "--trace"])
def test_no_output_replaces_the_functions_file(folder, option):
    refusal = tdn_ray("track", "in.csv", *OWN, option, "mine.py", status=2).stderr
    assert "the --objective file" in refusal
    assert (folder / "mine.py").read_bytes() == EXAMPLES.read_bytes()


def test_what_a_function_prints_stays_out_of_the_answers(folder):
    (folder / "loud.py").write_text(
        "import mine\n"
        "print('loading')\n"
        "def closeness(graph, seeds):\n"
        "    print('called')\n"
        "    return mine.closeness(graph, seeds)\n"
    )
    options = ("--objective", "loud.py:closeness", *OWN[2:], "--format", "jsonl")
    done = tdn_ray("track", "in.csv", *options)
    assert done.stdout == undisturbed(*OWN)
    assert {"loading", "called"} <= set(done.stderr.splitlines())


def test_a_package_with_no_init_file_is_sent_along(folder):
    (folder / "helpers").mkdir()
    (folder / "helpers/sizes.py").write_text("def size(seeds): return len(seeds)\n")
    (folder / "own.py").write_text(
        "import helpers.sizes\ndef size(graph, seeds): return helpers.sizes.size(seeds)\n"
    )
    options = ("--objective", "own.py:size", *OWN[2:], "--algorithms", "greedy")
    assert "greedy" in tdn_ray("compare", "in.csv", *options).stdout


@pytest.mark.parametrize("options", [("--algorithm", "sieve"), ("--lifetime", "window:20")])
def test_groups_refuse_a_function_that_has_changed(folder, rows, options):
    lines = [f"{row.strip()},t{number % 3}\n" for number, row in enumerate(rows[1:100])]
    (folder / "in.csv").write_text("source,target,time,tag\n" + "".join(lines))
    options = ("--objective", "own.py:size", "--by", "tag", "--batch", 5, *options)
    code = "def size(graph, seeds): return len(seeds)"
    (folder / "own.py").write_text(code)
    track(*options, "--limit", 30)
    track(*options, "--limit", 60)

    (folder / "own.py").write_text(f"{code} / 100")
    assert "size() has changed" in track(*options, status=2).stderr
    (folder / "own.py").write_text(code)
    track(*options)
    assert (folder / "out.jsonl").read_text() == undisturbed(*options)


def test_a_number_too_large_for_a_float_is_refused(folder):
    (folder / "own.py").write_text("def huge(graph, seeds): return 10**400 * len(seeds)")
    refusal = tdn_ray("track", "in.csv", "--objective", "own.py:huge", status=2).stderr
    assert "must return a number from 0" in refusal
