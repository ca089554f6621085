"""Trials. Each is one algorithm's run on a stream, reduced to the figures that experiments compare.

A trial can have a process of its own, so that its peak memory is its own too. The stream, the
request and the reply then pass as pickles in a folder.
"""

import pickle
import signal
import subprocess
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.pieces import ANSWER
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session
from tdn_ray.system.machine import peak_megabytes
from tdn_ray.system.notices import RunError, TdnRayError
from tdn_ray.system.programs import python_calling


class Trial(NamedTuple):
    """The figures of one run. Each array has an entry for each answer."""

    steps: Array
    spreads: Array
    upper_bounds: Array  # on the best possible spread
    oracle_calls: Array  # since the start of the stream
    interactions: int  # how many this run took in
    traversals: int  # of the graph, since the start of the stream
    seconds: float

    def quality_against(self, best: "Trial", by_bounds: bool = False) -> Array:
        """Divide each of this trial's spreads by the spread of `best` at the same step.

        With `by_bounds`, divide by the upper bound of `best` instead. `best` must have an answer at
        each of this trial's steps. A step is left out if the divisor is 0, as when nothing is live.
        """
        same_steps = np.searchsorted(best.steps, self.steps)
        theirs = best.upper_bounds[same_steps] if by_bounds else best.spreads[same_steps]
        is_live = theirs > 0
        return self.spreads[is_live] / theirs[is_live]


def run_trial(
    session: Session,
    batches: Iterable[Interactions],
    every: int | None,
    limit: int | None = None,
) -> Trial:
    """Feed batches to a session, which may have had others before, and time it.

    It answers at every `every`th step and at the last, and takes at most `limit` interactions.
    """
    interactions_before = session.position.interactions
    started = time.perf_counter()
    parts = [answers.records for answers in answers_to(batches, session, every, limit)]
    seconds = time.perf_counter() - started

    records = np.concatenate([np.empty(0, ANSWER), *parts])
    # The columns are copied, so that the rest of the records can be freed.
    spreads = records["spread"].copy()
    upper_bounds = records["upper_bound"].copy()
    # Records hold whole numbers: with two decimals, a spread of 1.25 is held as 125.
    if decimals := session.settings.measure.decimals:
        spreads = spreads / 10**decimals
        upper_bounds = upper_bounds / 10**decimals
    return Trial(
        steps=records["step"].copy(),
        spreads=spreads,
        upper_bounds=upper_bounds,
        oracle_calls=records["oracle_calls"].copy(),
        interactions=session.position.interactions - interactions_before,
        traversals=session.position.traversals,
        seconds=seconds,
    )


def in_process(settings: Settings) -> Session:
    """Open a session for a trial in this process."""
    session = Session(settings, Execution())
    session.listed_nodes.stop_checking()  # experiments check the node lists once for all trials
    return session


def store_stream(batches: Iterable[Interactions], folder: Path) -> int:
    """Store batches in a folder, for `trial_in_new_process`. Return how many rows they have."""
    count = 0
    with (folder / "stream").open("wb") as file:
        for batch in batches:
            pickle.dump(batch, file)
            count += len(batch)
    return count


def trial_in_new_process(folder: Path, settings: Settings, every: int) -> tuple[Trial, float]:
    """Run a trial on the stream stored in this folder. Return it, and its peak megabytes."""
    (folder / "request").write_bytes(pickle.dumps((settings, every)))
    command = python_calling(serve, str(folder))
    status = subprocess.run(command, stdin=subprocess.DEVNULL).returncode
    if status:  # a negative status is the number of the signal that killed the process, negated
        end = f"was killed ({signal.strsignal(-status)})" if status < 0 else "failed"
        raise RunError(
            f"The process that ran {settings.algorithm} {end}. If memory ran out, give a --limit "
            "or shorter lifetimes."
        )
    reply = pickle.loads((folder / "reply").read_bytes())
    if isinstance(reply, BaseException):
        raise reply
    return reply


def serve(folder_name: str) -> None:
    """Run the trial that the folder requests, and leave a reply. The new process starts here."""
    folder = Path(folder_name)
    settings, every = pickle.loads((folder / "request").read_bytes())
    reply: object
    try:
        # A trial of one row loads the kernels, which takes longer than a short trial does.
        run_trial(in_process(settings), _stored_stream(folder), every, limit=1)
        trial = run_trial(in_process(settings), _stored_stream(folder), every)
        reply = (trial, peak_megabytes())
    except (TdnRayError, MemoryError) as error:
        reply = error
    (folder / "reply").write_bytes(pickle.dumps(reply))


def _stored_stream(folder: Path) -> Iterator[Interactions]:
    with (folder / "stream").open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
