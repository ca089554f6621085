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
COMMAND = (
    *("log", "--follow", "--rotated", "log.*", "--checkpoint", "saved", "-o", "out.jsonl"),
    *("-k", 1, "--lifetime", "window:1"),
)
ROWS = [(f"row{number}", "target", START + number) for number in range(6021)]


def counted():
    """Each row is the only live one at its step, so the answers name the rows."""
    lines = Path("out.jsonl").read_text().split("\n")[:-1] if Path("out.jsonl").exists() else []
    return [json.loads(line)["seeds"][0] for line in lines]


def rotate(late_rows):
    Path("late").write_bytes(text(late_rows))
    subprocess.run([LOGROTATE, "--force", "--state", "state", "configuration"], check=True)


def append(rows):
    with Path("log").open("ab") as file:
        file.write(text(rows))
    wait_until(lambda: rows[-1][0] in counted())


@pytest.mark.skipif(not LOGROTATE, reason="needs logrotate")
def test_rows_written_during_postrotate_are_read_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("configuration").write_text(CONFIGURATION.format(folder=tmp_path))
    Path("configuration").chmod(0o644)
    Path("log").write_bytes(HEADER)
    with service(*COMMAND):
        append(ROWS[:3000])
        rotate(late_rows=ROWS[3000:3007])
        append(ROWS[3007:6007])
        rotate(late_rows=ROWS[6007:6014])
        append(ROWS[6014:])
    assert Path("log.2.gz").exists()
    assert counted() == [row[0] for row in ROWS]
