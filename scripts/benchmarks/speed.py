"""Times the trackers, as whole processes that write an answer after every interaction."""

import argparse
import compileall
import os
from collections.abc import Callable
from pathlib import Path

from certificates import time_certificates
from coordinator import time_objectives, time_tracing
from first_run import time_first_runs
from groups import time_groups
from growth import time_growth, time_shapes
from harness import ROOT, describe_machine, warm_up
from hop_limit import time_hop_limit
from large_graph import time_large_graph, time_means_beside
from peers import time_group_degree, time_peers
from service import time_service
from streams import ALGORITHMS, time_beside, time_streams
from topics import time_topics
from windows import time_windows
from workers import time_workers, time_workers_on_measures

# Each part is given the folder of downloads, and prints its tables.
PARTS: dict[str, Callable[[Path], None]] = {
    "streams": time_streams,
    "growth": lambda _: time_growth(ALGORITHMS),
    "windows": time_windows,
    "measures": time_hop_limit,
    "peers": time_peers,
    "group-degree": time_group_degree,
    "certificates": time_certificates,
    "first-run": lambda _: time_first_runs(),
    "shapes": lambda _: time_shapes(),
    "groups": time_groups,
    "service": time_service,
    "topics": lambda _: time_topics(),
    "workers": time_workers,
    "measure-workers": time_workers_on_measures,
    "objectives": lambda _: time_objectives(),
    "trace": lambda _: time_tracing(),
    "large-graph": time_large_graph,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("TDN_RAY_DATA", ".")
    parser.add_argument("--data", type=Path, default=folder, help="a folder of SNAP downloads")
    parser.add_argument("--only", choices=PARTS, help="run just this part")
    parser.add_argument("--beside", type=Path, help="time some parts beside another checkout")
    options = parser.parse_args()
    print(describe_machine())
    if options.beside:
        _time_beside(options.beside.resolve(), options.data, options.only)
        return
    warm_up(ALGORITHMS)
    for name, time_part in PARTS.items():
        if options.only in (None, name):
            time_part(options.data)


def _time_beside(other: Path, data: Path, only: str | None) -> None:
    for checkout in (ROOT, other):  # or one without its bytecode would seem slow to start
        compileall.compile_dir(checkout / "tdn_ray", quiet=1)
    if only in (None, "streams"):
        time_beside(other, data)
    if only in (None, "large-graph"):
        time_means_beside(other, data)
    if only in (None, "first-run"):
        time_first_runs(other)


if __name__ == "__main__":
    main()
