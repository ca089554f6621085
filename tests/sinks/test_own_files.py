"""A run destroys only what it wrote, or was plainly told to replace."""

import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from support.command import COMMAND, service, tdn_ray, track, undisturbed, wait_until
from support.folders import contents_of_files, mode_of

from tdn_ray import SettingsError, Tracker

OUTPUTS = [
    ("--output", "out.jsonl"),
    ("--output", "out.parquet"),
    ("--output", "out.csv", "--split-output", 1000),
    ("--events", "events.jsonl"),
    ("--stats", "stats.json"),
    ("--graph", "graph.gexf"),
    ("--report", "page.html", "--output", "out.jsonl"),
]
each_output = pytest.mark.parametrize("output", OUTPUTS, ids=lambda output: output[1])
HISTORY = "what earlier runs wrote\n"


def files_of_the_user():
    """A refused run may leave an empty checkpoint folder."""
    return {path: data for path, data in contents_of_files().items() if path.name != "lock"}


def in_shell(words):
    command = f"{shlex.join(COMMAND)} {words}"
    return subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=False)


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@each_output
def test_a_mistyped_checkpoint_folder_replaces_nothing(folder, output):
    tdn_ray("track", "in.csv", "--checkpoint", "saved", *output)
    before = files_of_the_user()
    mistyped = ("track", "in.csv", "--checkpoint", "savde", "--limit", 100, *output)
    refusal = tdn_ray(*mistyped, status=2).stderr
    assert "is already there" in refusal
    assert "--overwrite" in refusal
    assert files_of_the_user() == before

    tdn_ray(*mistyped, "--overwrite")
    tdn_ray(*mistyped)  # the files are now its own
    assert any(files_of_the_user().get(path) != data for path, data in before.items())


def test_a_run_whose_checkpoint_was_deleted_is_a_new_run(folder):
    track()
    for path in Path("saved").glob("state.tdn*"):
        path.unlink()
    before = contents_of_files()
    assert "out.jsonl is already there" in track(status=2).stderr
    assert contents_of_files() == before


@each_output
def test_a_followed_run_replaces_nothing(folder, output):
    tdn_ray("track", "in.csv", *output)
    before = contents_of_files()
    with service("in.csv", "--follow", *output) as process:
        process.join(30)
        assert process.exitcode == 2
    assert "--overwrite" in Path("2").read_text()
    assert before.items() <= contents_of_files().items()


def test_a_run_that_was_killed_before_its_first_save_starts_again(folder):
    options = ("--checkpoint", "saved", "--checkpoint-every", 1000, "-o", "out.jsonl")
    with service("in.csv", "--follow", *options):
        wait_until(lambda: Path("out.jsonl").exists() and Path("out.jsonl").read_text())
    assert not Path("saved/state.tdn").exists()
    track()
    assert Path("out.jsonl").read_text() == undisturbed()


def test_any_other_run_replaces_its_output(folder):
    Path("out.jsonl").write_text(HISTORY)
    tdn_ray("track", "in.csv", "-o", "out.jsonl")
    assert Path("out.jsonl").read_text() == undisturbed()


@pytest.mark.parametrize(
    "words",
    [
        "--events /dev/stdout -o /dev/null >> history",
        "--output /dev/stdout >> history",
        "--stats /dev/stdout -o /dev/null >> history",
        "--stats /dev/stderr 2>> history",
        "--events /dev/fd/7 7>> history",
    ],
)
def test_a_file_that_the_shell_opened_is_added_to(folder, words):
    Path("history").write_text(HISTORY)
    assert in_shell(f"track in.csv --limit 50 {words}").returncode == 0
    text = Path("history").read_text()
    assert text.startswith(HISTORY)
    assert "step" in text


def test_two_outputs_on_one_descriptor_keep_every_record(folder):
    options = "track in.csv --format jsonl"
    tdn_ray(*options.split(), "-o", "out.jsonl", "--events", "events.jsonl")
    expected = Path("out.jsonl").read_text() + Path("events.jsonl").read_text()
    assert in_shell(f"{options} --events /dev/stdout > both").returncode == 0
    assert sorted(Path("both").read_text().splitlines()) == sorted(expected.splitlines())


@pytest.mark.parametrize(
    "words",
    [
        "track in.csv >> in.csv",
        "track - < in.csv >> in.csv",
        "track in.csv -o /dev/stdout >> in.csv",
        "top in.csv >> in.csv",
        "inspect in.csv >> in.csv",
    ],
)
def test_results_are_not_added_to_the_input(folder, words):
    before = contents_of_files()
    done = in_shell(words)
    assert done.returncode == 2
    assert "leads to the same file as" in done.stderr
    assert contents_of_files() == before


@pytest.mark.parametrize("part", ["e.log.1", "e.log.later"])
def test_an_output_is_no_part_of_the_log_by_another_name(folder, monkeypatch, part):
    for name in ("logs", "elsewhere"):
        Path(name).mkdir()
    shutil.copy("in.csv", "logs/e.log.1")
    Path("logs/e.log").touch()
    monkeypatch.chdir("elsewhere")
    log = ("../logs/e.log", "--follow", "--rotated", "../logs/e.log.*")
    with service(*log, "-o", folder / "logs" / part, "--overwrite") as process:
        process.join(30)
        assert process.exitcode == 2
    assert "also matches --output" in Path("2").read_text()
    assert (folder / "logs/e.log.1").read_bytes() == (folder / "in.csv").read_bytes()


def test_a_comparison_does_not_replace_its_input(folder):
    Path("res").mkdir()
    rows = [{"source": f"a{row % 5}", "target": f"b{row}", "time": row} for row in range(50)]
    Path("res/compare.json").write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    before = contents_of_files()
    refusal = tdn_ray("compare", "res/compare.json", "--output", "res", status=2)
    assert "would overwrite the input" in refusal.stderr
    assert contents_of_files() == before


def test_another_programs_part_file_is_kept(folder):
    Path("z.parquet.part").write_text("half a download")
    before = contents_of_files()
    assert "z.parquet.part" in tdn_ray("track", "in.csv", "-o", "z.parquet", status=2).stderr
    assert contents_of_files() == before


@pytest.mark.parametrize("name", ["state.tdn", "state.tdn.previous"])
def test_a_live_runs_checkpoint_is_kept_from_others(folder, name):
    Path("link").symlink_to(f"saved/{name}")
    options = ("--checkpoint", "saved", "--checkpoint-every", 0, "-o", "out.jsonl")
    with service("in.csv", "--follow", *options):
        wait_until(Path("saved/state.tdn").exists)
        assert "Another tdn-ray" in tdn_ray("track", "in.csv", "-o", "link", status=2).stderr
        with pytest.raises(SettingsError, match="Another tdn-ray"):
            Tracker().save("link")


def test_a_report_replaces_only_its_own_page_unless_one_is_named(folder):
    tdn_ray("track", "in.csv", "-o", "run.jsonl", "--report", "run.html")
    richer = Path("run.html").read_bytes()
    assert "--output run.html" in tdn_ray("report", "run.jsonl", status=2).stderr
    assert Path("run.html").read_bytes() == richer

    tdn_ray("report", "run.jsonl", "--output", "run.html")
    assert Path("run.html").read_bytes() != richer
    tdn_ray("report", "run.jsonl")


def test_checkpoints_and_saved_trackers_are_private(folder, usual_umask):
    track("--limit", 100)
    track()
    Tracker().save("tracker.tdn")
    assert mode_of("saved") == 0o700
    for name in ("saved/state.tdn", "saved/state.tdn.previous", "tracker.tdn"):
        assert mode_of(name) == 0o600


def test_a_folder_and_a_tracker_that_the_user_has_shared_stay_shared(folder, usual_umask):
    Path("saved").mkdir(0o750)
    Path("tracker.tdn").touch(0o640)
    track()
    Tracker().save("tracker.tdn")
    assert mode_of("saved") == 0o750
    assert mode_of("tracker.tdn") == 0o640


def test_a_spool_is_as_private_as_its_output(folder):
    Path("out.parquet").touch(0o600)
    with service("in.csv", "--follow", "-o", "out.parquet"):
        wait_until(Path("out.parquet.part").exists)
        assert mode_of("out.parquet.part") == 0o600


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
@pytest.mark.parametrize(("option", "name"), [("-o", "out.parquet"), ("--stats", "stats.json")])
def test_a_replaced_file_keeps_its_owner(folder, option, name):
    Path(name).write_text(HISTORY)
    os.chown(name, 1234, 5678)
    tdn_ray("track", "in.csv", option, name)
    status = Path(name).stat()
    assert status.st_size > len(HISTORY)
    assert (status.st_uid, status.st_gid) == (1234, 5678)
