"""`anchored --hops 1` beside NetworKit's GroupDegree, which solves the same problem in C++."""

import importlib.util
import json
import tempfile
import time
from pathlib import Path
from statistics import fmean

import numpy as np
from harness import measure, print_header, print_row, warm_up
from parallel import BY_COLUMN
from streams import C2A, HEADER, HIGGS, read_whole, write_rows

from tdn_ray.model.labels import Label

K, SAMPLES = 10, 40
CASES = (
    ("Higgs", HIGGS, "higgs", 0.001),
    ("Higgs", HIGGS, "higgs", 0.00002),
    ("MathOverflow c2a", C2A, "stackexchange", 0.00002),
)


def group_degree(pairs: set[tuple[Label, Label]]) -> tuple[float, int]:
    """The seconds of one answer, and its spread. Building the graph is not timed."""
    import networkit

    numbers: dict[Label, int] = {}
    edges = [[numbers.setdefault(end, len(numbers)) for end in pair] for pair in sorted(pairs)]
    graph = networkit.Graph(len(numbers), directed=True)
    for source, target in edges:
        graph.addEdge(source, target)
    started = time.perf_counter()
    search = networkit.centrality.GroupDegree(graph, K, countGroupNodes=True)
    search.run()
    seconds, seeds = time.perf_counter() - started, set(search.groupMaxDegree())
    return seconds, len(seeds | {target for source, target in edges if source in seeds})


def time_group_degree(data: Path) -> None:
    if not (importlib.util.find_spec("networkit") and (data / HIGGS).exists()):
        print("\nGroupDegree is not timed: it needs networkit, and the SNAP files in --data.")
        return
    warm_up(["anchored"])
    print_header("Stream", "Live edges", "Answers/s", "GroupDegree", "Ratio", "Spread over theirs")
    with tempfile.TemporaryDirectory() as scratch:
        stream, run = Path(scratch) / "stream.csv", Path(scratch) / "run.jsonl"
        for name, file, preset, p in CASES:
            rows = read_whole(data / file, preset)
            with stream.open("w") as text:
                text.write(HEADER)
                steps, lifetimes = np.arange(1, len(rows) + 1), write_rows(text, rows, p)
            options = (*BY_COLUMN, "--algorithm", "anchored", "--hops", 1, "-k", K)
            ours = len(rows) / measure(stream, *options, "--output", run).seconds
            lines, samples = run.read_text().splitlines(), []
            for now in np.linspace(len(rows) / SAMPLES, len(rows), SAMPLES).astype(int):
                live = rows[(steps <= now) & (now < steps + lifetimes)]
                seconds, spread = group_degree(
                    pairs := {*zip(live.source, live.target, strict=True)}
                )
                samples.append((seconds, json.loads(lines[now - 1])["spread"] / spread, len(pairs)))
            seconds, quality, edges = map(fmean, zip(*samples, strict=True))
            rates = f"{ours:,.0f}", f"{1 / seconds:,.0f}", f"{ours * seconds:,.0f}"
            print_row(name, f"{edges:,.0f}", *rates, f"{quality:.3f}")
