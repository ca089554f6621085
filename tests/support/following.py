"""Following a rotated log without its real waits: in this process, or as a command."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

from support.command import FORKS, WITH_SUPPORT
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.transport import rotated_log

_IDLE_BATCHES = 8  # in a row show that all is read. Fewer may be a pause between two parts.


@pytest.fixture
def no_waiting(tmp_path, monkeypatch):
    """Work in an empty folder, with none of the waits of following a log."""
    monkeypatch.chdir(tmp_path)
    for name in ("PATIENCE_SECONDS", "GRACE_SECONDS", "IDLE_SECONDS", "POLL_SECONDS"):
        monkeypatch.setattr(rotated_log, name, 0)


class Follower:
    """Reads the file `log` with its rotated parts, and keeps its place as a checkpoint does.

    Attributes:
        rows: all that it has read, as (source, target, time).
        state: the place from which a restart goes on.
    """

    def __init__(self, **options):
        self.rows = []
        self.state = None
        self.restart(**options)

    def restart(self, may_have_gap=False, **options):
        """Begin a new run from the place that was kept. The options are those of reading."""
        usual_options = {"follow": True, "rotated": "log.*"}
        reader = Reader("log", ReadOptions(**(usual_options | options)))
        reader.on_state = self._keep
        reader.input.may_have_gap = may_have_gap
        if self.state:
            has_resumed = reader.start_at(self.state)
            assert has_resumed
        self._batches = reader.batches()

    def read_batch(self):
        rows = next(self._batches)
        self.rows += zip(rows.source, rows.target, rows.time.tolist(), strict=True)
        return rows

    def catch_up(self):
        """Read until the log has no more, and return all the rows so far."""
        idle_batches = 0
        while idle_batches < _IDLE_BATCHES:
            if self.read_batch():
                idle_batches = 0
            else:
                idle_batches += 1
        return self.rows

    def _keep(self, state):
        self.state = state


@contextmanager
def hasty_service(*arguments, notices):
    """Run `track` with short waits until it is killed. What it says is added to `notices`."""
    arguments = ["track", *map(str, arguments)]
    process = FORKS.Process(target=_main_in_haste, args=(arguments, Path.cwd(), notices))
    with mock.patch.dict(os.environ, PYTHONPATH=WITH_SUPPORT):  # for the server, if this starts it
        process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def _main_in_haste(arguments, folder, notices):
    """Run the command line in this process, with short waits."""
    from tdn_ray.cli.main import main

    rotated_log.PATIENCE_SECONDS = 0.3
    rotated_log.GRACE_SECONDS = 0.02
    rotated_log.IDLE_SECONDS = 0.02
    rotated_log.POLL_SECONDS = 0.002
    os.chdir(folder)
    notices_file = os.open(notices, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(notices_file, 2)  # as standard error
    sys.argv[1:] = arguments
    main()
