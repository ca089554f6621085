"""A followed log under the real logrotate."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from support.command import service, wait_until
from support.logs import HEADER, START, text

LOGROTATE = shutil.which("logrotate") or shutil.which("logrotate", path="/usr/sbin")
# The writer adds to the renamed part until `postrotate` ends, and then that part is compressed.
CONFIGURATION = """
{folder}/log {{
    rotate 5
    compress
    create
    postrotate
        sleep 2
        cat {folder}/late >> {folder}/log.1
    endscript
}}
"""
COMMAND = "log --follow --rotated log.* --checkpoint saved -o out.jsonl -k 1 --lifetime window:1"
ROWS = [(f"row{number}", "target", START + number) for number in range(6021)]


def counted():
    """Return the source of each row that has been tracked.

    Each row is the only live one at its step, so the answers name the rows.
    """
    output = Path("out.jsonl")
    if not output.exists():
        return []
    *whole_lines, _ = output.read_text().split("\n")
    return [json.loads(line)["seeds"][0] for line in whole_lines]


def rotate(late_rows):
    """Run logrotate. These rows are added to the old part after it has been renamed."""
    Path("late").write_bytes(text(late_rows))
    subprocess.run([LOGROTATE, "--force", "--state", "state", "configuration"], check=True)


def append(rows):
    """Add rows to the log, and wait until they have been tracked."""
    with Path("log").open("ab") as file:
        file.write(text(rows))
    last_source, _, _ = rows[-1]
    wait_until(lambda: last_source in counted())


@pytest.mark.skipif(not LOGROTATE, reason="needs logrotate")
def test_rows_written_during_postrotate_are_read_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("configuration").write_text(CONFIGURATION.format(folder=tmp_path))
    Path("configuration").chmod(0o644)
    Path("log").write_bytes(HEADER)
    with service(*COMMAND.split()):
        append(ROWS[:3000])
        rotate(late_rows=ROWS[3000:3007])
        append(ROWS[3007:6007])
        rotate(late_rows=ROWS[6007:6014])
        append(ROWS[6014:])
    assert Path("log.2.gz").exists()
    assert counted() == [source for source, _, _ in ROWS]
