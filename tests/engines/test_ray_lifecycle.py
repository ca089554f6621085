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
from support.actors import descendants
from support.command import COMMAND, tdn_ray, wait_until

from tdn_ray import Tracker
from tdn_ray.engines.ray.runtime.home import new_home

pytestmark = pytest.mark.slow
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
        wait_until(lambda: not (self.family() or list(Path(self.folder).iterdir())), seconds=10)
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
    bad.assert_ends_clean(2, "x,y,never\n")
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


def saving_run(launch, folder):
    run = launch(*COMMAND, "track", "-", *ON_RAY, "--checkpoint", folder)
    assert run.ask("a,b,1")["spread"] == 2
    return run


def saved_spread(folder):
    with Tracker.load(folder) as tracker:
        return tracker.top().spread


@pytest.mark.parametrize("name", ["raylet", "gcs_server"])
def test_a_frozen_ray_does_not_hold_up_a_stop(launch, name, tmp_path):
    run = saving_run(launch, tmp_path)
    [frozen], [actor] = (descendants(each, run.process.pid) for each in (name, "ray::Shard"))
    frozen.suspend()
    actor.kill()  # so that the next answer needs both of Ray's servers
    print("b,c,2", file=run.process.stdin, flush=True)
    with pytest.raises(subprocess.TimeoutExpired):
        run.process.wait(2)
    run.process.terminate()
    run.process.wait(100)
    _, notices = run.assert_ends_clean(130)
    assert "Stopped and saved after step 1 with 2 interactions read" in notices
    assert "no answer for" not in notices  # it did not sit out the wait for a frozen Ray
    assert saved_spread(tmp_path) == 2


@pytest.mark.parametrize("name", ["raylet", "gcs_server"])
def test_the_run_carries_on_when_its_ray_dies(launch, name, tmp_path):
    run = saving_run(launch, tmp_path)
    [server], [actor] = (descendants(each, run.process.pid) for each in (name, "ray::Shard"))
    server.kill()
    actor.kill()
    assert run.ask("b,c,2")["spread"] == 3
    assert "Recovering from step 1." in run.assert_ends_clean(0)[1]


@pytest.mark.parametrize("driver_first", [False, True])
def test_sigterm_to_every_process_at_once(launch, driver_first, tmp_path):
    run = saving_run(launch, tmp_path)
    driver = psutil.Process(run.process.pid)
    for process in [*driver.children(recursive=True), driver][:: -1 if driver_first else 1]:
        with suppress(psutil.Error):
            process.terminate()
    run.process.wait(100)
    assert "Stopped and saved" in run.assert_ends_clean(130)[1]
    assert saved_spread(tmp_path) == 2


def test_sigterm_to_every_process_while_ray_is_starting(launch):
    run = launch()
    print("a,b,1", file=run.process.stdin, flush=True)
    wait_until(lambda: descendants("raylet", run.process.pid))
    for process in run.family():
        with suppress(psutil.Error):
            process.terminate()
    run.process.wait(100)
    run.assert_ends_clean(130)


def test_a_driver_that_is_killed_leaves_nothing(launch):
    run = launch()
    run.ask("a,b,1")
    [home] = Path(run.folder).iterdir()
    for number in range(5_000):  # so that Ray is seen to have gone before the folder has
        (home / str(number)).mkdir()
    run.process.kill()
    wait_until(lambda: not home.exists())
    run.assert_ends_clean(-signal.SIGKILL)


def test_a_start_clears_the_folders_of_dead_runs_only(launch, monkeypatch):
    dead = launch()
    dead.ask("a,b,1")
    monkeypatch.setattr(tempfile, "tempdir", dead.folder)
    [home] = Path(dead.folder).iterdir()
    (stranger := home.with_name("tdn-12345678")).mkdir()
    with new_home():
        assert home.exists()
    family = dead.family()
    for action in (psutil.Process.suspend, psutil.Process.kill):
        for process in family:
            with suppress(psutil.Error):
                action(process)
    dead.process.communicate()
    assert home.exists()
    with new_home() as own:
        assert set(Path(dead.folder).iterdir()) == {own, stranger}


def test_the_local_cluster_script(launch, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "that-of-another-cluster")
    script = ROOT / "cluster" / "local_job.py"
    job = ("demo", "--algorithm", "anchored", "--batch", "1", "--format", "csv")
    output, _ = launch(sys.executable, script, "--nodes", "2", *job).assert_ends_clean(0)
    assert output == tdn_ray(*job).stdout


def test_why_ray_did_not_start(tmp_path):
    (tmp_path / "ray.py").write_text("raise ImportError('a library is missing')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert "a library is missing" in tdn_ray("demo", *ON_RAY, status=1, env=environment).stderr
