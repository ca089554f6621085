"""A private Ray inside a user's program, which may close, fork and use threads as it likes."""

import subprocess
import sys
from pathlib import Path

import pytest
from support.command import tdn_ray
from support.programs import run_program

pytestmark = pytest.mark.slow

# If anything asks Ray to start with its defaults, the program ends there instead.
PRELUDE = """
    import os, sys, threading, psutil, ray, tdn_ray

    real_init = ray.init

    def init_only_with_options(**options):
        if not options:
            os._exit(99)
        return real_init(**options)

    ray.init = init_only_with_options

    def descendants(name):
        family = psutil.Process().children(recursive=True)
        return [each for each in family if each.name().startswith(name)]

    def gateway():
        children = psutil.Process().children()
        [found] = [each for each in children if "gateway_process" in " ".join(each.cmdline())]
        return found

    def new_tracker():
        tracker = tdn_ray.Tracker(algorithm="greedy", k=1, workers=1)
        tracker.update([("a", "b")])
        return tracker

    def spread_after(tracker, *edge):
        tracker.update([edge])
        return tracker.top().spread
"""


def output_of(body):
    """Run a program that is to lose no actor, and return the words that it prints."""
    done = run_program(PRELUDE + body, timeout=120)
    assert "Traceback" not in done.stderr
    assert "Recovering" not in done.stderr
    return done.stdout.split()


def test_a_tracker_whose_ray_has_gone_never_starts_another():
    body = """
    from tdn_ray.engines.ray.runtime.home import new_home
    from tdn_ray.engines.ray.runtime.start import start_alone

    with new_tracker() as tracker:
        home = gateway().environ()["HOME"]
        print(oct(os.stat(home).st_mode & 0o777), os.path.exists(f"{home}/.ray/auth_token"))
    print(spread_after(tracker, "b", "c"), ray.is_initialized(), os.path.exists(home))
    with new_home() as home:
        start_alone(1, home)  # the program's own
        tracker = new_tracker()
        ray.shutdown()
    print(spread_after(tracker, "b", "c"), ray.is_initialized())
    """
    assert output_of(body) == ["0o700", "True", "3", "False", "False", "3", "False"]


def test_ray_outlives_the_thread_that_started_it_and_a_fork():
    body = """
    made = []
    thread = threading.Thread(target=lambda: made.append(new_tracker()))
    thread.start()
    thread.join()
    [tracker] = made
    [actor] = descendants("ray::Shard")
    print(spread_after(tracker, "b", "c"), flush=True)
    if not os.fork():  # this child carries on in process, and cannot start a Ray of its own
        with tracker:
            print(spread_after(tracker, "x", "a"))
        try:
            new_tracker()
        except tdn_ray.RunError:
            sys.exit(7)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    if not os.fork():  # this one just ends, which must not end its parent's Ray
        sys.exit(0)
    print(os.wait()[1], spread_after(tracker, "c", "d"))
    print(descendants("ray::Shard") == [actor])
    """
    assert output_of(body) == ["3", "4", "7", "0", "4", "True"]


def test_nothing_is_imported_from_the_working_folder(folder):
    for name in ("statistics", "numpy"):
        (folder / f"{name}.py").write_text("open('imported', 'w')")
    script = Path(sys.executable).with_name("tdn-ray")
    options = ("track", "in.csv", "--algorithm", "greedy", "--limit", "50")
    on_ray = subprocess.run([script, *options, "--workers", "1"], capture_output=True, text=True)
    assert on_ray.stdout == tdn_ray(*options, cwd=folder).stdout
    assert not (folder / "imported").exists()


def test_a_program_outlives_its_ray():
    body = """
    try:
        with new_tracker() as tracker:
            [raylet] = descendants("raylet")
            raylet.kill()
            print(spread_after(tracker, "b", "c"))
            gateway().kill()
            print(spread_after(tracker, "c", "d"))
    finally:
        print("finally", len(psutil.Process().children(recursive=True)))
    """
    assert run_program(PRELUDE + body, timeout=200).stdout.split() == ["3", "4", "finally", "0"]
