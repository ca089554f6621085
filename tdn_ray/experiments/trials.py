"""One algorithm's run on a stream, reduced to the figures that experiments compare.

A trial can have a process of its own, so that its peak memory is its own too.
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
    steps: Array  # of the answers
    spreads: Array
    upper_bounds: Array
    oracle_calls: Array  # so far, at each
    interactions: int
    traversals: int
    seconds: float

    def quality_against(self, best: "Trial", by_bounds: bool = False) -> Array:
        """Each spread over the other's at the same step, or its bound, where anything was live."""
        theirs = (best.upper_bounds if by_bounds else best.spreads)[
            np.searchsorted(best.steps, self.steps)
        ]
        return self.spreads[theirs > 0] / theirs[theirs > 0]


def run_trial(
    session: Session,
    batches: Iterable[Interactions],
    every: int | None,
    limit: int | None = None,
) -> Trial:
    before, started = session.position.interactions, time.perf_counter()
    parts = [answers.records for answers in answers_to(batches, session, every, limit)]
    seconds, position = time.perf_counter() - started, session.position
    records = np.concatenate([np.empty(0, ANSWER), *parts])
    columns = (records[name].copy() for name in ("step", "spread", "upper_bound", "oracle_calls"))
    steps, spreads, bounds, calls = columns
    if decimals := session.settings.measure.decimals:
        spreads, bounds = spreads / 10**decimals, bounds / 10**decimals
    return Trial(
        steps, spreads, bounds, calls, position.interactions - before, position.traversals, seconds
    )


def in_process(settings: Settings) -> Session:
    session = Session(settings, Execution())
    session.listed_nodes.stop_checking()  # an experiment does that once, for all its trials
    return session


def store_stream(batches: Iterable[Interactions], folder: Path) -> int:
    """Returns the number of interactions."""
    count = 0
    with (folder / "stream").open("wb") as file:
        for batch in batches:
            pickle.dump(batch, file)
            count += len(batch)
    return count


def trial_in_new_process(folder: Path, settings: Settings, every: int) -> tuple[Trial, float]:
    """A trial on the stream in this folder, and its peak memory in MB."""
    (folder / "request").write_bytes(pickle.dumps((settings, every)))
    command = python_calling(serve, str(folder))
    if status := subprocess.run(command, stdin=subprocess.DEVNULL).returncode:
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
    folder = Path(folder_name)
    settings, every = pickle.loads((folder / "request").read_bytes())
    reply: object
    try:
        # Loading the kernels would take longer than a short trial does.
        run_trial(in_process(settings), _stored_stream(folder), every, limit=1)
        reply = run_trial(in_process(settings), _stored_stream(folder), every), peak_megabytes()
    except (TdnRayError, MemoryError) as error:
        reply = error
    (folder / "reply").write_bytes(pickle.dumps(reply))


def _stored_stream(folder: Path) -> Iterator[Interactions]:
    with (folder / "stream").open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)
