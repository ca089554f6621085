"""Times our answers beside those of peers: other libraries that solve the same problem in C++.

- For one hop, the peer is NetworKit's GroupDegree.
- For the mean spread, it is PyNetIM's IMM. CyNetDiff scores its seeds and our own.
- For paths in time order, it is Reticula.

A peer starts afresh for each answer. Building its graph is not timed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean

import networkx as nx
import numpy as np
from growth import CHANCE, MEAN_SPREAD, TIME_ORDER, TRIES, K, time_answers
from harness import measure, print_header, print_row, warm_up
from inputs import (
    BY_COLUMN,
    C2A,
    HIGGS,
    LARGE_GRAPH_P,
    SMALL_GRAPH_P,
    live_pairs,
    write_with_lifetimes,
)

from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label

GROUP_DEGREE_CASES = ((HIGGS, SMALL_GRAPH_P), (HIGGS, LARGE_GRAPH_P), (C2A, LARGE_GRAPH_P))
GROUP_DEGREE_SAMPLES = 40  # it answers at this many evenly spaced steps

# IMM and Reticula are timed on one window of the Higgs stream.
FIRST_ROW = 100_000
WINDOW = 50_000
SIMULATIONS = 20_000


def time_group_degree(data: Path) -> None:
    """Print `anchored --hops 1` beside GroupDegree."""
    if not (find_spec("networkit") and HIGGS.is_in(data)):
        print("\nGroupDegree is not timed: it needs networkit, and the SNAP files in --data.")
        return
    warm_up(["anchored"])
    print_header("Stream", "Live edges", "Answers/s", "GroupDegree", "Ratio", "Spread over theirs")
    with tempfile.TemporaryDirectory() as scratch:
        for dataset, p in GROUP_DEGREE_CASES:
            cells = _compare_with_group_degree(dataset.read(data), p, Path(scratch))
            print_row(dataset.name, *cells)


def _compare_with_group_degree(rows: Interactions, p: float, folder: Path) -> list[str]:
    """Return the table's cells for these rows, with geometric lifetimes of this `p`."""
    stream = folder / "stream.csv"
    output = folder / "run.jsonl"
    lifetimes = write_with_lifetimes(stream, rows, p)
    options = (*BY_COLUMN, "--algorithm", "anchored", "--hops", 1, "-k", K)
    our_rate = len(rows) / measure(stream, *options, "--output", output).seconds
    our_answers = output.read_text().splitlines()

    their_seconds = []
    qualities = []
    live_edges = []
    first_step = len(rows) / GROUP_DEGREE_SAMPLES
    for step in np.linspace(first_step, len(rows), GROUP_DEGREE_SAMPLES).astype(int):
        pairs = set(live_pairs(rows, lifetimes, step))
        seconds, their_spread = _run_group_degree(pairs)
        our_spread = json.loads(our_answers[step - 1])["spread"]
        their_seconds.append(seconds)
        qualities.append(our_spread / their_spread)
        live_edges.append(len(pairs))
    their_rate = 1 / fmean(their_seconds)
    return [
        f"{fmean(live_edges):,.0f}",
        f"{our_rate:,.0f}",
        f"{their_rate:,.0f}",
        f"{our_rate / their_rate:,.0f}",
        f"{fmean(qualities):.3f}",
    ]


def _run_group_degree(pairs: set[tuple[Label, Label]]) -> tuple[float, int]:
    """Return the seconds of one answer, and its spread."""
    import networkit

    node_ids: dict[Label, int] = {}
    edges = []
    for source, target in sorted(pairs):
        node_ids.setdefault(source, len(node_ids))
        node_ids.setdefault(target, len(node_ids))
        edges.append((node_ids[source], node_ids[target]))
    graph = networkit.Graph(len(node_ids), directed=True)
    for edge in edges:
        graph.addEdge(*edge)

    started = time.perf_counter()
    search = networkit.centrality.GroupDegree(graph, K, countGroupNodes=True)
    search.run()
    seconds = time.perf_counter() - started

    seeds = set(search.groupMaxDegree())
    audience = {target for source, target in edges if source in seeds}
    return seconds, len(seeds | audience)


def time_peers(data: Path) -> None:
    """Print the mean spread beside IMM, and paths in time order beside Reticula."""
    if not HIGGS.is_in(data):
        print(f"\nOther libraries are not timed: {HIGGS.file} is not in --data.")
        return
    print_header("Measure", "Peer", "An answer", "The peer", "Ratio", "Our score and the peer's")
    rows = HIGGS.read(data)[FIRST_ROW:]
    _compare_with_imm(rows)
    _compare_with_reticula(rows)


def _compare_with_imm(rows: Interactions) -> None:
    if not (find_spec("pynetim") and find_spec("cynetdiff")):
        print_row("Mean spread", "skipped: install PyNetIM and CyNetDiff")
        return
    graph = _graph_with_chances(rows[:WINDOW])
    our_seconds, our_seeds = time_answers(rows, WINDOW, MEAN_SPREAD)
    their_seconds, their_seeds = _run_imm(graph)
    our_score = _simulated_spread(graph, our_seeds)
    their_score = _simulated_spread(graph, their_seeds)
    scores = f"{our_score:,.1f} and {their_score:,.1f}"
    print_row("Mean spread", "PyNetIM's IMM", *_time_cells(our_seconds, their_seconds), scores)


def _graph_with_chances(rows: Interactions) -> nx.DiGraph:
    """Return a graph whose edges have the chance that any of their interactions works."""
    graph = nx.DiGraph()
    counts = Counter(zip(rows.source, rows.target, strict=True))
    for (source, target), count in counts.items():
        graph.add_edge(source, target, activation_prob=1 - (1 - CHANCE) ** count)
    return graph


def _run_imm(graph: nx.DiGraph) -> tuple[float, list[Label]]:
    """Return the seconds and the seeds of IMM's fastest try."""
    import pynetim

    labels = list(graph)
    numbered = nx.convert_node_labels_to_integers(graph)
    chances = [chance for _, _, chance in numbered.edges(data="activation_prob")]
    their_graph = pynetim.IMGraph(list(numbered.edges), chances, renumber=False)
    tries = []
    for random_seed in range(TRIES):
        started = time.perf_counter()
        seeds = pynetim.IMMAlgorithm(their_graph, "IC", epsilon=0.1, random_seed=random_seed).run(K)
        seconds = time.perf_counter() - started
        tries.append((seconds, [labels[seed] for seed in seeds]))
    return min(tries)


def _simulated_spread(graph: nx.DiGraph, seeds: list[Label]) -> float:
    """Return the mean size of a cascade from the seeds, with no hop limit."""
    from cynetdiff.utils import networkx_to_ic_model

    model, node_ids = networkx_to_ic_model(graph, rng=0)
    model.set_seeds([node_ids[seed] for seed in seeds])
    total = 0
    for _ in range(SIMULATIONS):
        model.reset_model()
        model.advance_until_completion()
        total += model.get_num_activated_nodes()
    return total / SIMULATIONS


def _compare_with_reticula(rows: Interactions) -> None:
    """Print the two times. The scores are Reticula's reach for our first seed, and its largest."""
    python = os.environ.get("RETICULA_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import reticula"], capture_output=True).returncode:
        print_row("Time order", "skipped: set RETICULA_PYTHON to a Python that has Reticula")
        return
    live = rows[:WINDOW]
    events = zip(map(int, live.source), map(int, live.target), live.time.tolist(), strict=True)
    command = [python, str(Path(__file__).with_name("reticula_reach.py"))]
    reply = subprocess.check_output(command, input=json.dumps(list(events)), text=True)
    their_seconds, reaches = json.loads(reply)
    our_seconds, our_seeds = time_answers(rows, WINDOW, TIME_ORDER)
    our_score = reaches[str(our_seeds[0])]
    scores = f"{our_score:,} and {max(reaches.values()):,}"
    times = _time_cells(our_seconds, their_seconds)
    print_row("Time order", "Reticula's `out_cluster`", *times, scores)


def _time_cells(our_seconds: float, their_seconds: float) -> list[str]:
    return [
        f"{our_seconds * 1e3:,.2f} ms",
        f"{their_seconds * 1e3:,.0f} ms",
        f"{their_seconds / our_seconds:,.0f}",
    ]
