"""Times Reticula on every source's reach. It runs apart, since Reticula needs Python 3.12.

It reads [source, target, time] rows as JSON, and writes the seconds and each source's reach.
"""

import json
import sys
import time

import reticula


def main() -> None:
    rows, kinds = json.load(sys.stdin), (reticula.int64, reticula.int64)
    network = reticula.directed_temporal_network[kinds]([tuple(row) for row in rows])
    adjacency = reticula.temporal_adjacency.simple[reticula.directed_temporal_edge[kinds]]()
    before, started = rows[0][2] - 1, time.perf_counter()
    reaches = {
        source: reticula.out_cluster(network, adjacency, source, before).volume()
        for source in {row[0] for row in rows}
    }
    json.dump([time.perf_counter() - started, reaches], sys.stdout)


if __name__ == "__main__":
    main()
