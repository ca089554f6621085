"""A followed log under the real logrotate."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from support.command import service, wait_until
from support.logs import HEADER, START, text

LOGROTATE = shutil.which("logrotate") or shutil.which("logrotate", path="/usr/sbin")
# The writer keeps the renamed part until `postrotate` ends, and then that part is compressed.
CONFIGURATION = """
{log} {{
    rotate 5
    compress
    create
    postrotate
        touch {log}-renamed
        while [ -e {log}-renamed ]; do sleep 0.05; done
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


def rotate_while_writing(file, late_rows):
    renamed = Path("log-renamed")
    with subprocess.Popen([LOGROTATE, "--force", "--state", "state", "configuration"]) as rotation:
        wait_until(renamed.exists)
        time.sleep(2)  # for the run to reach the end of the renamed part
        file.write(text(late_rows))
        renamed.unlink()
    assert rotation.returncode == 0


@pytest.mark.skipif(not LOGROTATE, reason="needs logrotate")
def test_rows_written_during_postrotate_are_read_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("configuration").write_text(CONFIGURATION.format(log=tmp_path / "log"))
    Path("configuration").chmod(0o644)
    Path("log").write_bytes(HEADER)
    with service(*COMMAND):
        for first in (0, 3007):
            with Path("log").open("ab", buffering=0) as file:
                file.write(text(ROWS[first : first + 3000]))
                wait_until(lambda first=first: len(counted()) >= first + 2999)
                rotate_while_writing(file, ROWS[first + 3000 : first + 3007])
        Path("log").write_bytes(text(ROWS[6014:]))
        wait_until(lambda: ROWS[-1][0] in counted())
    assert Path("log.2.gz").exists()
    assert counted() == [row[0] for row in ROWS]
