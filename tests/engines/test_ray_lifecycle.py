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
SERVERS = ["raylet", "gcs_server"]
HOLD_A_HOME = """
from tdn_ray.engines.ray.runtime.home import new_home

with new_home() as home:
    print(home, flush=True)
    input()
"""


class Run:
    """A running command, whose processes can be told by the temporary folder that it was given."""

    def __init__(self, command, folder):
        self.folder = folder
        self.process = subprocess.Popen(
            command,
            env=os.environ | {"TMPDIR": str(folder)},
            text=True,
            process_group=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )

    def send(self, row):
        print(row, file=self.process.stdin, flush=True)

    def ask(self, row):
        """Send a row, and return the answer to it."""
        self.send(row)
        return json.loads(self.process.stdout.readline())

    def descendant(self, name):
        [process] = descendants(name, of=self.process.pid)
        return process

    def family(self):
        """Return all of its processes, even those that have outlived their parent."""
        return [process for process in psutil.process_iter() if self._uses_folder(process)]

    def _uses_folder(self, process):
        """Workers overwrite their environment with their title, but keep their logs open."""
        try:
            paths = [process.environ().get("TMPDIR", "")]
            paths += [file.path for file in process.open_files()]
        except psutil.Error:
            return False
        return any(path.startswith(str(self.folder)) for path in paths)

    def assert_ends_clean(self, status, last_input=None):
        """Close its input, check how it ends, and return its output and its notices."""
        output, notices = self.process.communicate(last_input, timeout=200)
        assert self.process.returncode == status, notices
        assert "Traceback" not in notices
        wait_until(lambda: not any(self.folder.iterdir()) and not self.family(), seconds=10)
        return output, notices

    def assert_stops_clean(self):
        """Check that a signal ends it while its input is still open."""
        self.process.wait(100)
        return self.assert_ends_clean(130)


@pytest.fixture
def launch():
    """Starts a command as a `Run`. With no arguments, it tracks standard input on Ray."""
    runs = []
    with tempfile.TemporaryDirectory(prefix="t", dir="/tmp") as parent:  # short enough for Ray

        def start(*command):
            folder = Path(parent, str(len(runs)))
            folder.mkdir()
            runs.append(Run(command or [*COMMAND, "track", "-", *ON_RAY], folder))
            return runs[-1]

        yield start
        for run in runs:
            run.process.kill()


def terminate_all(processes):
    for process in processes:
        with suppress(psutil.Error):
            process.terminate()


def saving_run(launch, folder):
    """Return a run with checkpoints in this folder, which has given its first answer."""
    run = launch(*COMMAND, "track", "-", *ON_RAY, "--checkpoint", folder)
    assert run.ask("a,b,1")["spread"] == 2
    return run


def saved_spread(folder):
    with Tracker.load(folder) as tracker:
        return tracker.top().spread


def test_two_runs_at_once_one_failing(launch):
    good = launch()
    bad = launch()
    assert good.ask("a,b,1")["seeds"] == ["a"]
    assert bad.ask("x,y,1")["seeds"] == ["x"]
    assert len(good.family()) > 4
    bad.assert_ends_clean(2, last_input="x,y,never\n")
    assert good.ask("b,c,2")["spread"] == 3
    _, notices = good.assert_ends_clean(0)
    assert "Recovering" not in notices
    assert notices.count("too light for Ray") == 1


def test_ctrl_c_and_sigterm(launch):
    interrupted = launch()
    terminated = launch()
    assert interrupted.ask("a,b,1") == terminated.ask("a,b,1")
    # Ray has its own words for a dead actor, and they must not get among the answers.
    terminated.descendant("ray::Shard").kill()
    assert terminated.ask("b,c,2")["spread"] == 3
    os.killpg(interrupted.process.pid, signal.SIGINT)  # as a terminal does
    terminated.process.terminate()
    for run in (interrupted, terminated):
        output, _ = run.assert_stops_clean()
        assert output == ""


def test_ctrl_c_while_ray_is_starting(launch):
    run = launch(*COMMAND, "demo", *ON_RAY)
    wait_until(psutil.Process(run.process.pid).children)
    run.process.send_signal(signal.SIGINT)
    run.assert_ends_clean(130)


@pytest.mark.parametrize("server", SERVERS)
def test_a_frozen_ray_does_not_hold_up_a_stop(launch, server, tmp_path):
    run = saving_run(launch, tmp_path)
    run.descendant(server).suspend()
    run.descendant("ray::Shard").kill()  # so that the next answer needs both of Ray's servers
    run.send("b,c,2")
    with pytest.raises(subprocess.TimeoutExpired):
        run.process.wait(2)
    run.process.terminate()
    _, notices = run.assert_stops_clean()
    assert "Stopped and saved after step 1 with 2 interactions read" in notices
    assert "no answer for" not in notices  # it did not sit out the wait for a frozen Ray
    assert saved_spread(tmp_path) == 2


def test_the_run_carries_on_when_its_ray_dies(launch, tmp_path):
    run = saving_run(launch, tmp_path)
    for server, row, spread in (("raylet", "b,c,2", 3), ("gcs_server", "c,d,3", 4)):
        actor = run.descendant("ray::Shard")
        run.descendant(server).kill()
        with suppress(psutil.NoSuchProcess):  # it may have ended with the raylet
            actor.kill()
        assert run.ask(row)["spread"] == spread
    _, notices = run.assert_ends_clean(0)
    assert "Recovering from step 1." in notices
    assert "Recovering from step 2." in notices
    assert "which gave no" not in notices  # it saw each death, and sat out no wait


@pytest.mark.parametrize("driver_first", [False, True])
def test_sigterm_to_every_process_at_once(launch, driver_first, tmp_path):
    run = saving_run(launch, tmp_path)
    driver = psutil.Process(run.process.pid)
    processes = [*driver.children(recursive=True), driver]
    if driver_first:
        processes.reverse()
    terminate_all(processes)
    _, notices = run.assert_stops_clean()
    assert "Stopped and saved" in notices
    assert saved_spread(tmp_path) == 2


def test_sigterm_to_every_process_while_ray_is_starting(launch):
    run = launch()
    run.send("a,b,1")
    wait_until(lambda: descendants("raylet", of=run.process.pid))
    terminate_all(run.family())
    run.assert_stops_clean()


def test_a_driver_that_is_killed_leaves_nothing(launch):
    run = launch()
    run.ask("a,b,1")
    [home] = run.folder.iterdir()
    for number in range(5_000):  # so that Ray is seen to have gone before the folder has
        (home / str(number)).mkdir()
    run.process.kill()
    wait_until(lambda: not home.exists())
    run.assert_ends_clean(-signal.SIGKILL)


def test_a_start_clears_the_folders_of_dead_runs_only(launch, monkeypatch):
    run = launch(sys.executable, "-c", HOLD_A_HOME)
    home = Path(run.process.stdout.readline().strip())
    stranger = run.folder / "tdn-12345678"
    stranger.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(run.folder))
    with new_home():
        assert home.exists()
    run.process.kill()
    run.process.communicate()
    assert home.exists()
    with new_home() as own:
        assert set(run.folder.iterdir()) == {own, stranger}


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
