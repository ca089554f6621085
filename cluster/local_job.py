"""Start a Ray head and worker nodes on loopback, run a tdn-ray command on them, and stop them."""

import argparse
import os
import signal
import subprocess
import sys

from tdn_ray.engines.ray.runtime.local_cluster import local_cluster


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
        with subprocess.Popen(command, env=os.environ | dict(environment)) as job:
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
