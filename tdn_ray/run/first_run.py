"""The first run of an algorithm on a machine: all its kernels are compiled before it starts.

A *kernel* is a function that numba compiles. This process compiles the algorithm's own kernels. If
there is a second core, another process compiles the rest at the same time.
"""

import pickle
import subprocess
from contextlib import ExitStack

import numpy as np

from tdn_ray.algorithms.settings import KernelSet, Settings
from tdn_ray.engines.graph_host import compile_kernels, one_edge_piece
from tdn_ray.engines.snapshots import measure_on, store_for
from tdn_ray.kernels.compiler import cache
from tdn_ray.kernels.compiler.jit import compile_ahead, progress
from tdn_ray.kernels.graph.store import GraphSnapshot, GraphStore
from tdn_ray.kernels.graph.surroundings import surroundings
from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.kernels.sieve.admission import offer
from tdn_ray.kernels.sieve.state import Sieve
from tdn_ray.kernels.sieve.workspace import new_workspace
from tdn_ray.measures.measure import Measure
from tdn_ray.model.answers import Answers, distinct_sets
from tdn_ray.model.arrays import Array
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import NO_ATTRIBUTES, blank_answers
from tdn_ray.sinks.records.answer_lines import jsonl_lines
from tdn_ray.sinks.watchers.progress import progress_bar
from tdn_ray.system.machine import usable_cores
from tdn_ray.system.programs import python_calling


def prepare_kernels(kernels: KernelSet) -> None:
    """Compile a run's kernels with a progress bar, unless an earlier run has done so.

    A kernel that this misses is still compiled when it is first needed.
    """
    # This file is written at the end, to tell later runs that the kernels are in the cache.
    marker = cache.cache_folder("algorithms") / f"ready.{cache.digest(repr(kernels))}"
    if marker.exists():
        return
    progress.tell()  # tell the user that kernels are being compiled
    with ExitStack() as exits:
        helper = None
        if usable_cores() > 1:
            helper = _start_helper(kernels, exits)
        _show_progress(exits)
        # The kernels for --certify are left to the helper, and those for a resume until needed.
        compile_kernels(kernels._replace(certify=False), may_restore=False)
        if helper:
            helper.wait()
    cache.save(marker, None)


def _start_helper(kernels: KernelSet, exits: ExitStack) -> "subprocess.Popen[bytes]":
    """Start the process that compiles the other kernels. Closing `exits` kills it."""
    command = python_calling(_compile_other_kernels, pickle.dumps(kernels).hex())
    quiet = subprocess.DEVNULL
    helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    exits.enter_context(helper)
    exits.callback(helper.kill)
    return helper


def _show_progress(exits: ExitStack) -> None:
    """Count the kernels that this process compiles on a progress bar, until `exits` is closed."""
    show = exits.enter_context(progress_bar(None, "kernels"))
    progress.on_kernel = lambda: show(progress.kernels)
    exits.callback(setattr, progress, "on_kernel", lambda: None)


def _compile_other_kernels(pickled_kernels: str) -> None:
    """Compile the kernels that a run needs besides its algorithm's. This runs in the helper.

    A kernel is compiled when it is first called, so each is called on a graph of one edge, and the
    results are dropped.
    """
    kernels: KernelSet = pickle.loads(bytes.fromhex(pickled_kernels))
    settings = kernels.simplest_settings()
    piece = one_edge_piece(settings)
    edge = piece.arrivals
    ids = np.arange(2, dtype=np.int32)
    graph = GraphSnapshot(1, ids, edge, piece.attributes)
    if not settings.is_mean_greedy:
        _compile_store_kernels(settings, graph)
    _compile_questions(measure_on(settings, graph), ids)
    _compile_record_text(ids)
    labels = LabelTable(["a", "b"], edge)
    labels.encode(LabelColumn.of(["a"]), edge["expiry"].copy(), 0)
    labels.decode(labels.find(["a"]))


def _compile_store_kernels(settings: Settings, graph: GraphSnapshot) -> None:
    """Compile the kernels that go with adjacency lists."""
    store = store_for(settings, graph)
    # Sieves serve only the measures that need no chances, times or labels. Their kernel comes
    # first, so that it is in the cache by the time that the main process needs it.
    if not (settings.measure.needs_details or settings.needs_labels):
        _compile_admission(store)
    # Asking for more room than the store has runs the kernels that compact it.
    store.reserve(graph.arrivals.repeat(store.edge_room), NO_ATTRIBUTES)
    surroundings(graph.arrivals, graph.label_ids, hops=0)


def _compile_admission(store: GraphStore) -> None:
    """Compile `offer`, the kernel by which a sieve admits seeds, without running it."""
    workspace = new_workspace(store, rows=1, k=1, undo_depth=1)
    first_sieve = Sieve(*(rows[0] for rows in workspace.pool))
    batch = workspace.edge_scratch.batch
    compile_ahead(offer, store.updater.graph, first_sieve, workspace.scratch, batch)


def _compile_questions(measure: Measure, ids: Array) -> None:
    """Compile the kernels behind the questions that can be put to a live graph."""
    measure.rank(ids)
    measure.spread(ids)
    measure.core()
    measure.tight_bound(1)
    measure.best_alone(1)
    measure.gains(ids[:1], ids[1:])


def _compile_record_text(ids: Array) -> None:
    """Compile the kernels that write answers as text, by writing one empty answer."""
    records = blank_answers(np.array([1]))
    set_of_answer, set_starts, _ = distinct_sets(ids[None], records["size"])
    answers = Answers(
        records=records,
        times=None,
        has_dates=False,
        set_of_answer=set_of_answer,
        set_starts=set_starts,
        members=np.arange(0),
        labels=[],
    )
    jsonl_lines(answers)
