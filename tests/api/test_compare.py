"""`tdn_ray.compare`."""

import threading
from contextlib import suppress

import psutil
import pytest
from support.command import records, wait_until

import tdn_ray


def test_it_returns_its_table_and_writes_nothing(folder):
    greedy, unrefined = tdn_ray.compare("in.csv", algorithms=["hist-unrefined"], k=2, every=100)
    spreads = [
        [answer["spread"] for answer in records("in.csv", "-k", 2, "--every", 100, *options)]
        for options in (["--no-refine"], ["--algorithm", "greedy"])
    ]
    assert (greedy["algorithm"], greedy["mean_quality"]) == ("greedy", 1)
    assert unrefined["least_quality"] == min(a / b for a, b in zip(*spreads, strict=True))
    assert [path.name for path in folder.iterdir()] == ["in.csv"]


def test_a_killed_process_is_an_error(folder):
    def kill_a_trial():
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if "serve" in child.cmdline():
                    child.kill()
                    return True
        return False

    threading.Thread(target=wait_until, args=(kill_a_trial,)).start()
    with pytest.raises(tdn_ray.RunError, match="ran greedy was killed"):
        tdn_ray.compare("in.csv")
