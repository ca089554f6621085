"""A cluster made by the real `ray start`, on hosts that have a bridge and no route out."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT
from support.command import COMMAND, tdn_ray, undisturbed

from tdn_ray.system.folders import cache_root

pytestmark = pytest.mark.slow
# When the first process of a process namespace ends, Linux kills the rest, however stubborn.
ISOLATE = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--fork", "--kill-child"]
OPTIONS = ("--algorithm", "anchored", "--lifetime", "window:200")
CASES = {
    "one graph": (OPTIONS, "auto"),
    "groups": ((*OPTIONS, "--by", "topic", "--every", "5"), "auto"),
    "parts": (
        ("-k", "2", "--chance", "0.2", "--lifetime", "fade:40", "--every", "30"),
        "partitioned",
    ),
}


def skip_unless_isolated(set_up):
    """Skip the test unless this shell command works in namespaces of its own."""
    has_tools = all(shutil.which(tool) for tool in ("unshare", "ip"))
    if (
        not has_tools
        or subprocess.run([*ISOLATE, "sh", "-c", set_up], capture_output=True).returncode
    ):
        pytest.skip("needs iproute2 and the right to make namespaces")


def with_topics(rows):
    """Return the text of a table with one more column, which has seven topics in turn."""
    header, *body = [row.strip() for row in rows]
    lines = [f"{header},topic\n"]
    lines += [f"{row},t{number % 7}\n" for number, row in enumerate(body)]
    return "".join(lines)


@pytest.mark.parametrize("case", CASES)
def test_a_job_waits_for_nodes_loses_one_and_grows_back(folder, rows, case):
    options, placement = CASES[case]
    (folder / "in.csv").write_text(with_topics(rows))
    bridge = "ip link add switch type bridge"
    skip_unless_isolated(f"mount -t tmpfs none /run && {bridge} && ip netns add host")
    expected = undisturbed(*options)
    script = [sys.executable, "-P", ROOT / "tests/support/hosts.py", "in.csv"]
    job = [*COMMAND, "track", "-", "--format", "jsonl", *options, "--placement", placement]
    with (folder / "out.jsonl").open("w") as output:
        done = subprocess.run(
            [*ISOLATE, *script, *job], stdout=output, stderr=subprocess.PIPE, text=True, timeout=400
        )
    assert done.returncode == 0, done.stderr
    assert "the Ray cluster has 0 free of 0" in done.stderr
    assert "did not start" not in done.stderr  # as it would on the node that is cut off
    last_change = done.stderr.split("Going on with ")[-1]
    assert last_change.startswith("2 of 2 workers")
    assert (folder / "out.jsonl").read_text() == expected


def test_the_slurm_script_with_stand_ins_for_slurm(tmp_path):
    """The job runs on one node, which is a network namespace with no route out.

    As on Debian, the node's own name stands for a loopback address.
    """
    stand_ins = {
        "getent": "echo 127.0.1.1 STREAM one",
        "scontrol": "echo one",
        "srun": 'shift 4; echo "$@" >&2; exec "$@"',
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    network = (
        "ip link set lo up && ip link add out type veth peer name nowhere && "
        "ip address add 10.77.0.1/24 dev out && ip link set out up && ip link set nowhere up"
    )
    skip_unless_isolated(network)
    job = ("demo", "--algorithm", "greedy", "--limit", "400", "--batch", "9", "--format", "csv")
    environment = {
        **{name: value for name, value in os.environ.items() if not name.startswith("RAY_")},
        "PATH": f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}",
        "TDN_RAY_CACHE": str(cache_root()),
        "SLURM_JOB_ID": str(os.getpid()),
        "SLURM_JOB_NODELIST": "one",
        "SLURM_CPUS_PER_TASK": "2",
    }
    command = [*ISOLATE, "sh", "-c", f"{network} && {ROOT}/cluster/job.slurm {' '.join(job)}"]
    done = subprocess.run(
        command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    shutil.rmtree(f"/tmp/ray-{os.getpid()}", ignore_errors=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout == tdn_ray(*job).stdout
    assert "--node-ip-address=10.77.0.1" in done.stderr
    assert sorted(each.name for each in tmp_path.iterdir()) == list(stand_ins)
