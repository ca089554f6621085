"""The mean spread and paths in time order: beside other libraries, and as the live graph grows."""

import importlib.util
import json
import math
import multiprocessing
import os
import random
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import networkx as nx
from harness import print_header, print_row
from shapes import SHAPES
from streams import HIGGS, read_whole

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.model.interactions import Interactions, TimeScale, interactions_from_lists
from tdn_ray.model.labels import Label
from tdn_ray.run.loop import answers_to
from tdn_ray.session.single import SingleSession
from tdn_ray.system.machine import peak_megabytes

K, CHANCE, LIVE, FIRST_ROW = 10, 0.1, 50_000, 100_000
MEAN: dict[str, Any] = {"chance": CHANCE}
IN_TIME: dict[str, Any] = {"time_respecting": True}
SIZES = (5_000, 50_000, 500_000)
SECONDS, TRIES, SIMULATIONS = 0.4, 3, 20_000


def time_answers(rows: Interactions, live: int, **measure: Any) -> tuple[float, list[Label]]:
    """Fill a window, and answer after each later row. Returns the seconds, and the first seeds."""
    session = SingleSession(Settings(K, lifetime=f"window:{live}", **measure), Execution())
    *_, filled = filter(None, answers_to([rows[:live]], session, every=live))
    first, count, paces = live, 1, []
    for _ in range(1 + TRIES):  # the first says how many answers to time
        started = time.perf_counter()
        count = sum(map(len, answers_to([rows[first : first + count]], session, every=1)))
        paces.append((time.perf_counter() - started) / count)
        first, count = first + count, math.ceil(SECONDS / paces[-1])
    return min(paces[1:]), filled.last.seeds


def simulated(graph: nx.DiGraph, seeds: list[Label]) -> float:
    """The mean size of a cascade with no hop limit."""
    from cynetdiff.utils import networkx_to_ic_model

    (model, numbers), total = networkx_to_ic_model(graph, rng=0), 0
    model.set_seeds([numbers[seed] for seed in seeds])
    for _ in range(SIMULATIONS):
        model.reset_model()
        model.advance_until_completion()
        total += model.get_num_activated_nodes()
    return total / SIMULATIONS


def time_imm(graph: nx.DiGraph) -> tuple[float, list[Label]]:
    """Building its graph is not timed."""
    import pynetim

    labels, numbered, runs = list(graph), nx.convert_node_labels_to_integers(graph), []
    chances = [chance for *_, chance in numbered.edges(data="activation_prob")]
    theirs = pynetim.IMGraph(list(numbered.edges), chances, renumber=False)
    for number in range(TRIES):
        started = time.perf_counter()
        seeds = pynetim.IMMAlgorithm(theirs, "IC", epsilon=0.1, random_seed=number).run(K)
        runs.append((time.perf_counter() - started, [labels[seed] for seed in seeds]))
    return min(runs)


def beside_imm(rows: Interactions) -> None:
    if not all(map(importlib.util.find_spec, ("pynetim", "cynetdiff"))):
        print_row("Mean spread", "skipped: install PyNetIM and CyNetDiff")
        return
    graph, pairs = nx.DiGraph(), Counter(zip(rows[:LIVE].source, rows[:LIVE].target, strict=True))
    for pair, count in pairs.items():
        graph.add_edge(*pair, activation_prob=1 - (1 - CHANCE) ** count)
    (ours, our_seeds), (theirs, their_seeds) = time_answers(rows, LIVE, **MEAN), time_imm(graph)
    scores = f"{simulated(graph, our_seeds):,.1f} and {simulated(graph, their_seeds):,.1f}"
    print_row("Mean spread", "PyNetIM's IMM", *_times(ours, theirs), scores)


def beside_reticula(rows: Interactions) -> None:
    python = os.environ.get("RETICULA_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import reticula"], capture_output=True).returncode:
        print_row("Time order", "skipped: set RETICULA_PYTHON to a Python that has Reticula")
        return
    live = rows[:LIVE]
    events = zip(map(int, live.source), map(int, live.target), live.time.tolist(), strict=True)
    command = [python, str(Path(__file__).with_name("reticula_reach.py"))]
    reply = subprocess.check_output(command, input=json.dumps(list(events)), text=True)
    theirs, reaches = json.loads(reply)
    ours, seeds = time_answers(rows, LIVE, **IN_TIME)
    scores = f"{reaches[str(seeds[0])]:,} and {max(reaches.values()):,}"
    print_row("Time order", "Reticula's `out_cluster`", *_times(ours, theirs), scores)


def _times(ours: float, theirs: float) -> tuple[str, str, str]:
    return f"{ours * 1e3:,.2f} ms", f"{theirs * 1e3:,.0f} ms", f"{theirs / ours:,.0f}"


def time_peers(data: Path) -> None:
    if not (data / HIGGS).exists():
        print(f"\nOther libraries are not timed: {HIGGS} is not in --data.")
        return
    print_header("Measure", "Peer", "An answer", "The peer", "Ratio", "Our score and the peer's")
    rows = read_whole(data / HIGGS, "higgs")[FIRST_ROW:]
    beside_imm(rows)
    beside_reticula(rows)


def time_shape(name: str, live: int, measure: dict[str, Any]) -> tuple[float, float]:
    rng, length = random.Random(0), 4 * live
    pairs = (SHAPES[name](row, length, rng) for row in range(1, live + 50_000))
    sources, targets = zip(*pairs, strict=True)
    rows = interactions_from_lists(
        sources, targets, range(len(sources)), [0] * len(sources), TimeScale()
    )
    return time_answers(rows, live, **measure)[0], peak_megabytes()


def time_shapes() -> None:
    """Each figure has a process of its own, so that its peak memory is its own."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh_process:
        for title, measure in (("Mean spread", MEAN), ("Time order", IN_TIME)):
            print_header(title, *(f"{live:,} live" for live in SIZES), "Growth", "MB")
            for name in SHAPES:
                runs = [fresh_process.submit(time_shape, name, x, measure).result() for x in SIZES]
                seconds, megabytes = zip(*runs, strict=True)
                growth = ", ".join(f"{more / less:.1f}" for less, more in pairwise(seconds))
                times = (f"{each * 1e3:,.2f} ms" for each in seconds)
                print_row(name, *times, growth, ", ".join(f"{each:.0f}" for each in megabytes))
