"""One algorithm's run on a stream, reduced to the figures that experiments compare."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.execution import Execution
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.pieces import ANSWER
from tdn_ray.run.loop import answers_to
from tdn_ray.session.session import Session


class Trial(NamedTuple):
    steps: Array  # of the answers
    spreads: Array
    oracle_calls: Array  # so far, at each
    interactions: int
    traversals: int
    seconds: float

    def quality_against(self, best: "Trial") -> Array:
        """Each spread over the other's at the same step, where anything was live."""
        theirs = best.spreads[np.searchsorted(best.steps, self.steps)]
        return self.spreads[theirs > 0] / theirs[theirs > 0]


def run_trial(
    session: Session, batches: Iterable[Interactions], every: int | None, limit: int | None = None
) -> Trial:
    before, started = session.position.interactions, time.perf_counter()
    parts = [answers.records for answers in answers_to(batches, session, every, limit)]
    seconds, position = time.perf_counter() - started, session.position
    records = np.concatenate([np.empty(0, ANSWER), *parts])
    columns = (records[name].copy() for name in ("step", "spread", "oracle_calls"))
    steps, spreads, calls = columns
    if decimals := session.settings.node_lists.decimals:
        spreads = spreads / 10**decimals
    return Trial(
        steps, spreads, calls, position.interactions - before, position.traversals, seconds
    )


def in_process(settings: Settings) -> Session:
    session = Session(settings, Execution())
    session.listed_nodes.stop_checking()  # an experiment does that once, for all its trials
    return session
