"""Times Reticula on every source's reach. It runs apart, since Reticula needs Python 3.12.

It reads [source, target, time] rows as JSON, and writes the seconds and each source's reach.
"""

import json
import sys
import time

import reticula


def main() -> None:
    rows = json.load(sys.stdin)
    node_and_time_types = (reticula.int64, reticula.int64)
    edge_type = reticula.directed_temporal_edge[node_and_time_types]
    network = reticula.directed_temporal_network[node_and_time_types]([tuple(row) for row in rows])
    adjacency = reticula.temporal_adjacency.simple[edge_type]()
    _, _, first_time = rows[0]

    started = time.perf_counter()
    sources = {source for source, _, _ in rows}
    reaches = {
        source: reticula.out_cluster(network, adjacency, source, first_time - 1).volume()
        for source in sources
    }
    seconds = time.perf_counter() - started
    json.dump([seconds, reaches], sys.stdout)


if __name__ == "__main__":
    main()
