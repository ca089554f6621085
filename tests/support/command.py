"""Running `tdn-ray` as a user does."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

COMMAND = [sys.executable, "-m", "tdn_ray"]
TIMEOUT = 500
WITH_SUPPORT = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])

# Imports and loading kernels are most of a small run's time, so runs are forked from a process that
# has done both. Those with an environment or streams of their own start from nothing.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(["support.warm"])


def _fork(arguments, folder):
    with mock.patch.dict(os.environ, PYTHONPATH=WITH_SUPPORT):  # for the server, if this starts it
        (process := FORKS.Process(target=_main_on_files, args=(arguments, folder))).start()
    return process


def _main_on_files(arguments, folder):
    from tdn_ray.cli.main import main

    for descriptor in range(3):
        flags = os.O_RDWR | os.O_CREAT | os.O_APPEND
        os.dup2(os.open(folder / str(descriptor), flags), descriptor)
    sys.argv[1:] = arguments
    main()


@contextmanager
def service(*arguments):
    """`track`, running until it is killed. What it says gathers in the file `2`."""
    process = _fork(["track", *map(str, arguments)], Path.cwd())
    try:
        yield process
    finally:
        process.kill()
        process.join()


def _forked(arguments, input=""):
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("0").write_text(input)
        process = _fork(arguments, folder)
        process.join(TIMEOUT)
        process.kill()
        texts = ((folder / descriptor).read_text() for descriptor in "12")
        return subprocess.CompletedProcess(arguments, process.exitcode, *texts)


def tdn_ray(*arguments, status=0, **options):
    arguments = list(map(str, arguments))
    if options.keys() <= {"input"}:
        done = _forked(arguments, **options)
    else:
        done = subprocess.run(
            [*COMMAND, *arguments], capture_output=True, text=True, timeout=TIMEOUT, **options
        )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def start(*arguments, **options):
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def records(*arguments, **options):
    output = tdn_ray("track", *arguments, "--format", "jsonl", **options).stdout
    return [json.loads(line) for line in output.splitlines()]


def track(*options, source="in.csv", output="out.jsonl", **more):
    """With checkpoints, in the `folder` fixture."""
    return tdn_ray("track", source, "--checkpoint", "saved", "--output", output, *options, **more)


def undisturbed(*options, form="jsonl"):
    return tdn_ray("track", "in.csv", "--format", form, *options).stdout


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)
