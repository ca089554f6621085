"""The first run of an algorithm on a machine: all its kernels are compiled before it starts.

A second process compiles those that are not the algorithm's own meanwhile, if it can have a core.
"""

import pickle
import subprocess
from contextlib import ExitStack

import numpy as np

from tdn_ray.algorithms.settings import KernelSet
from tdn_ray.engines.engine import store_for
from tdn_ray.engines.local import compile_kernels, one_edge_for
from tdn_ray.kernels.compiler import cache
from tdn_ray.kernels.compiler.jit import compile_ahead, progress
from tdn_ray.kernels.graph.store import GraphSnapshot
from tdn_ray.kernels.graph.surroundings import surroundings
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.kernels.sieve.admission import offer
from tdn_ray.kernels.sieve.state import Sieve
from tdn_ray.kernels.sieve.workspace import new_workspace
from tdn_ray.model.answers import Answers, distinct_sets
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import NO_ATTRIBUTES, blank_answers
from tdn_ray.sinks.progress import progress_bar
from tdn_ray.sinks.records.answer_lines import jsonl_lines
from tdn_ray.system.machine import usable_cores
from tdn_ray.system.programs import python_calling


def prepare_kernels(kernels: KernelSet) -> None:
    """Any that this misses are still compiled when they are first needed."""
    marker = cache.cache_folder("algorithms") / f"ready.{cache.digest(repr(kernels))}"
    if marker.exists():
        return
    progress.tell()
    with ExitStack() as exits:
        helper = None
        if usable_cores() > 1:
            command = python_calling(_compile_for_another, pickle.dumps(kernels).hex())
            quiet = subprocess.DEVNULL
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            exits.enter_context(helper)
            exits.callback(helper.kill)
        show = exits.enter_context(progress_bar(None, "kernels"))
        progress.on_kernel = lambda: show(progress.kernels)
        exits.callback(setattr, progress, "on_kernel", lambda: None)
        compile_kernels(kernels._replace(certify=False), may_restore=False)
        if helper:
            helper.wait()
    cache.save(marker, None)


def _compile_for_another(stored_kernels: str) -> None:
    """Use each of the kernels that a run needs beside its algorithm's, on one edge."""
    settings = pickle.loads(bytes.fromhex(stored_kernels)).simplest_settings()
    edge, ids = one_edge_for(settings), np.arange(2, dtype=np.int32)
    store = store_for(settings, GraphSnapshot(1, ids, edge))
    if not settings.measure.needs_details:  # the first process comes to this last
        _, pool, scratch, edges = new_workspace(store, rows=1, k=1, undo_depth=1)
        sieve = Sieve(*(rows[0] for rows in pool))
        compile_ahead(offer, store.updater.graph, sieve, scratch, edges.batch)
    store.reserve(edge.repeat(store.edge_room), NO_ATTRIBUTES)  # so many that it is compacted
    measure = settings.measure.on(store)
    measure.rank(ids)
    measure.spread(ids)
    measure.core()
    measure.tight_bound(1)
    measure.best_alone(1)
    measure.gains(ids[:1], ids[1:])
    records = blank_answers(np.array([1]))
    sets, starts, _ = distinct_sets(ids[None], records["size"])
    jsonl_lines(Answers(records, None, False, sets, starts, np.arange(0), []))
    surroundings(edge, ids, 0)
    labels = LabelTable(["a", "b"], edge)
    labels.encode(LabelColumn.of(["a"]), edge["expiry"].copy(), 0)
    labels.decode(labels.find(["a"]))
