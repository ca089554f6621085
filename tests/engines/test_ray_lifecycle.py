"""However a run on Ray ends, it leaves no process and no folder, and it disturbs no other run."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import ROOT
from support.command import COMMAND, tdn_ray, wait_until

ON_RAY = ("--algorithm", "greedy", "--workers", "1", "--format", "jsonl")


class Run:
    """A command whose processes can be told by their temporary folder."""

    def __init__(self, command, folder):
        self.folder = folder
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        environment = os.environ | {"TMPDIR": folder}
        self.process = subprocess.Popen(
            command, env=environment, text=True, process_group=0, **pipes
        )

    def ask(self, row):
        print(row, file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def family(self):
        family = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                # Workers overwrite their environment with their title, but keep their logs open.
                marks = [
                    process.environ().get("TMPDIR", ""),
                    *(f.path for f in process.open_files()),
                ]
                family += [process] if any(mark.startswith(self.folder) for mark in marks) else []
        return family

    def assert_ends_clean(self, status, last_input=None):
        output, notices = self.process.communicate(last_input, timeout=200)
        assert self.process.returncode == status, notices
        assert "Traceback" not in notices
        wait_until(lambda: not self.family(), seconds=10)
        assert not list(Path(self.folder).iterdir())
        return output, notices


@pytest.fixture
def launch():
    runs = []
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as parent:  # short enough for Ray

        def start(*command):
            Path(folder := f"{parent}/{len(runs)}").mkdir()
            runs.append(Run(command or [*COMMAND, "track", "-", *ON_RAY], folder))
            return runs[-1]

        yield start
        for run in runs:
            run.process.kill()


def test_two_runs_at_once_one_failing(launch):
    good, bad = launch(), launch()
    assert (good.ask("a,b,1")["seeds"], bad.ask("x,y,1")["seeds"]) == (["a"], ["x"])
    assert len(good.family()) > 4
    bad.assert_ends_clean(2, "x,,2\n")
    assert good.ask("b,c,2")["spread"] == 3
    _, notices = good.assert_ends_clean(0)
    assert "Recovering" not in notices
    assert notices.count("too light for Ray") == 1


def test_ctrl_c_and_sigterm(launch):
    interrupted, terminated = launch(), launch()
    assert interrupted.ask("a,b,1") == terminated.ask("a,b,1")
    [actor] = [each for each in terminated.family() if each.name().startswith("ray::Shard")]
    actor.kill()  # Ray has its own words for this, and they must not get among the answers
    assert terminated.ask("b,c,2")["spread"] == 3
    os.killpg(interrupted.process.pid, signal.SIGINT)  # as a terminal does
    terminated.process.terminate()
    for run in (interrupted, terminated):
        run.process.wait(100)
        assert run.assert_ends_clean(130)[0] == ""


def test_ctrl_c_while_ray_is_starting(launch):
    run = launch(*COMMAND, "demo", *ON_RAY)
    wait_until(lambda: len(run.family()) > 1)
    run.process.send_signal(signal.SIGINT)
    run.assert_ends_clean(130)


def test_the_local_cluster_script(launch):
    script = ROOT / "cluster" / "local_job.py"
    job = ("demo", "--algorithm", "anchored", "--batch", "1", "--format", "csv")
    output, _ = launch(sys.executable, script, "--nodes", "2", *job).assert_ends_clean(0)
    assert output == tdn_ray(*job).stdout
