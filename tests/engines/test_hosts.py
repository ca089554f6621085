"""A cluster made by the real `ray start`, on hosts that have a bridge and no route out."""

import shutil
import subprocess
import sys

import pytest
from support import ROOT
from support.command import COMMAND, undisturbed

# When the first process of a process namespace ends, Linux kills the rest, however stubborn.
ISOLATE = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--fork", "--kill-child"]
OPTIONS = ("--algorithm", "anchored", "--lifetime", "window:200")


def test_a_job_waits_for_nodes_loses_one_and_grows_back(folder):
    probe = "mount -t tmpfs none /run && ip link add switch type bridge && ip netns add host"
    tools = shutil.which("unshare") and shutil.which("ip")
    if not tools or subprocess.run([*ISOLATE, "sh", "-c", probe], capture_output=True).returncode:
        pytest.skip("needs iproute2 and the right to make namespaces")
    expected = undisturbed(*OPTIONS)
    script = [sys.executable, "-P", ROOT / "tests/support/hosts.py", "in.csv"]
    job = [*COMMAND, "track", "-", "--format", "jsonl", *OPTIONS]
    with (folder / "out.jsonl").open("w") as output:
        done = subprocess.run(
            [*ISOLATE, *script, *job], stdout=output, stderr=subprocess.PIPE, text=True, timeout=400
        )
    assert done.returncode == 0, done.stderr
    assert "the Ray cluster has 0 free of 0" in done.stderr
    assert done.stderr.rpartition("Going on with ")[2].startswith("2 of 2 workers")
    assert (folder / "out.jsonl").read_text() == expected
