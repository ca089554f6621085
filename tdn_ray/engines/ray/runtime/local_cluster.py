"""A throwaway cluster on loopback, for trying out what a real one would do."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from ray.cluster_utils import Cluster

from tdn_ray.engines.ray.runtime.home import new_home, private_environment, temp_dir
from tdn_ray.engines.ray.runtime.internals import forget_token
from tdn_ray.engines.ray.runtime.start import starting_privately
from tdn_ray.system.signals import signals_deferred


class LocalCluster(NamedTuple):
    nodes: Cluster
    home: Path

    @property
    def environment(self) -> Mapping[str, str]:
        """What a process needs in order to join it."""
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
    forget_token()  # the next cluster will have another
