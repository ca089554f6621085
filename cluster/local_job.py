"""Start a Ray head and worker nodes on loopback, run a tdn-ray command on them, and stop them."""

import argparse
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from ray.cluster_utils import Cluster

from tdn_ray.engines.ray.runtime.home import new_home, private_environment, temp_dir
from tdn_ray.engines.ray.runtime.start import starting_privately
from tdn_ray.system.signals import signals_deferred


class LocalCluster(NamedTuple):
    """A Ray cluster on loopback, and the private home folder of its processes."""

    nodes: Cluster
    home: Path

    @property
    def environment(self) -> Mapping[str, str]:
        """The whole environment for a process that is to join it."""
        return private_environment(self.home)

    def add_node(self, cpus: int) -> None:
        """Start a node. The first that is added becomes the head."""
        with signals_deferred(), starting_privately(self.home):
            self.nodes.add_node(
                num_cpus=cpus,
                resources={"TPU": 0},  # if Ray found any, it would ask a metadata service
                include_dashboard=False,
                temp_dir=temp_dir(self.home),
            )


@contextmanager
def local_cluster(worker_nodes: int, cpus_each: int) -> Iterator[LocalCluster]:
    """Start a head with no CPUs and some worker nodes, and stop them when the block ends."""
    with new_home() as home:
        try:
            cluster = LocalCluster(Cluster(shutdown_at_exit=False), home)
            cluster.add_node(cpus=0)
            for _ in range(worker_nodes):
                cluster.add_node(cpus_each)
            yield cluster
        finally:
            with signals_deferred():
                _kill_nodes(home)


def _kill_nodes(home: Path) -> None:
    """Kill our children that have `home` in their arguments, and all their descendants.

    Ray's own shutdown would give each process a second to end, and leave the workers to linger.
    """
    children = []
    descendants = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(str(home) in argument for argument in child.cmdline()):
                children.append(child)
                descendants += child.children(recursive=True)
    for process in [*children, *descendants]:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(children, timeout=5)


def _parse_options() -> argparse.Namespace:
    example = "example: cluster/local --nodes 2 track edges.csv --algorithm anchored"
    parser = argparse.ArgumentParser("cluster/local", description=__doc__, epilog=example)
    parser.add_argument("--nodes", type=int, default=2, help="worker nodes (default: 2)")
    parser.add_argument("--cpus", type=int, default=1, help="for each worker node (default: 1)")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="as for tdn-ray (default: demo)")
    options = parser.parse_args()
    if min(options.nodes, options.cpus) < 1:
        parser.error("--nodes and --cpus must be at least 1")
    if options.command[:1] == ["--"]:
        del options.command[0]
    if not options.command:
        options.command = ["demo"]
    return options


def _run_job(cluster: LocalCluster, workers: int, command: list[str]) -> int:
    """Run a tdn-ray command on the cluster, and return its status."""
    name, *arguments = command
    on_cluster = ["--address", cluster.nodes.address, "--workers", str(workers)]
    full_command = [sys.executable, "-m", "tdn_ray", name, *on_cluster, *arguments]
    with subprocess.Popen(full_command, env=cluster.environment) as job:
        try:
            return job.wait()
        except KeyboardInterrupt:
            job.terminate()
            return job.wait()  # it needs the cluster until it has stopped


def main() -> int:
    options = _parse_options()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that `kill` acts as Ctrl-C does
    with local_cluster(options.nodes, options.cpus) as cluster:
        address = cluster.nodes.address
        print(f"A head and {options.nodes} worker nodes are up at {address}.", file=sys.stderr)
        return _run_job(cluster, workers=options.nodes * options.cpus, command=options.command)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)  # the status that a shell gives
