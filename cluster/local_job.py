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
    nodes: Cluster
    home: Path

    @property
    def environment(self) -> Mapping[str, str]:
        """The whole environment for a process that is to join it."""
        return private_environment(self.home)

    def add_node(self, cpus: int) -> None:
        """The first is the head."""
        with signals_deferred(), starting_privately(self.home):
            self.nodes.add_node(
                num_cpus=cpus, include_dashboard=False, temp_dir=temp_dir(self.home)
            )


@contextmanager
def local_cluster(worker_nodes: int, cpus_each: int) -> Iterator[LocalCluster]:
    """A head with no CPUs, and some worker nodes."""
    with new_home() as home:
        try:
            cluster = LocalCluster(Cluster(shutdown_at_exit=False), home)
            for cpus in (0, *[cpus_each] * worker_nodes):
                cluster.add_node(cpus)
            yield cluster
        finally:
            with signals_deferred():
                _stop(home)


def _stop(home: Path) -> None:
    """Ray would give each process a second to end tidily, and leave the workers to linger."""
    started, family = [], []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(str(home) in argument for argument in child.cmdline()):
                started.append(child)
                family += [child, *child.children(recursive=True)]
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(started, timeout=5)


def main() -> int:
    example = "example: cluster/local --nodes 2 track edges.csv --algorithm anchored"
    parser = argparse.ArgumentParser("cluster/local", description=__doc__, epilog=example)
    parser.add_argument("--nodes", type=int, default=2, help="worker nodes (default: 2)")
    parser.add_argument("--cpus", type=int, default=1, help="for each worker node (default: 1)")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="as for tdn-ray (default: demo)")
    options = parser.parse_args()
    if min(options.nodes, options.cpus) < 1:
        parser.error("--nodes and --cpus must be at least 1")
    name, *arguments = options.command[options.command[:1] == ["--"] :] or ["demo"]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with local_cluster(options.nodes, options.cpus) as cluster:
        nodes, environment = cluster.nodes, cluster.environment
        print(
            f"A head and {options.nodes} worker nodes are up at {nodes.address}.", file=sys.stderr
        )
        ours = ["--address", nodes.address, "--workers", str(options.nodes * options.cpus)]
        command = [sys.executable, "-m", "tdn_ray", name, *ours, *arguments]
        with subprocess.Popen(command, env=environment) as job:
            try:
                return job.wait()
            except KeyboardInterrupt:
                job.terminate()  # and wait: it needs the cluster until it has stopped
                return job.wait()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
