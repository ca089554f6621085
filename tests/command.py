"""Running `tdn-ray` as a user does."""

import json
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "tdn_ray"]


def tdn_ray(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=500, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def start(*arguments, **options):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def records(*arguments, **options):
    output = tdn_ray("track", *arguments, "--format", "jsonl", **options).stdout
    return [json.loads(line) for line in output.splitlines()]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
