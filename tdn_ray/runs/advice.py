"""Advice on a run's answers, where they are exact and yet likely to mislead. Each is given once."""

from dataclasses import replace
from time import monotonic

import numpy as np

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import LocalEngine
from tdn_ray.kernels.graph.queries import GraphQueries
from tdn_ray.kernels.sieve.core import core_of
from tdn_ray.model.answers import Answers
from tdn_ray.model.node_lists import amount_text
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.runs.queries import ranking
from tdn_ray.runs.session import Session
from tdn_ray.sources.summary import LEAST_CORE
from tdn_ray.system.notices import log

_SECONDS_TO_JUDGE, _LONG_MINUTES = 3, 2


def advise_on_settings(settings: Settings) -> None:
    lists = settings.node_lists
    if settings.traits.optimises_cascades and (settings.hops or not lists.is_plain):
        log.warning(
            f"{settings.algorithm} picks seeds for independent cascades. It keeps to the "
            "candidates and is scored by your measure, but it does not optimise that measure."
        )


def advise_on_prefix(settings: Settings, prefix: str) -> None:
    weights = settings.node_lists.weights
    if prefix and weights and not any(label.startswith(prefix) for label in weights):
        log.warning(
            f"The weights are all for sources. To weigh a target, put {prefix!r} before its label."
        )


class SpeedAdvice:
    """Tells the user of a long run of `hist` that there is a faster way to the same guarantee."""

    def __init__(self, settings: Settings, rows: int | None, done: int) -> None:
        is_wanted = settings.traits.instances is Instances.HISTOGRAM and settings.refine
        self._rows = rows if is_wanted else None
        self._since = monotonic(), done

    def note(self, done: int) -> None:
        """It goes by the latest rate, since a run slows down as its graph grows."""
        seconds, rows = monotonic() - self._since[0], done - self._since[1]
        if self._rows and rows and seconds >= _SECONDS_TO_JUDGE:
            self._since = monotonic(), done
            if (minutes := (self._rows - done) / rows * seconds / 60) >= _LONG_MINUTES:
                self._rows = None
                log.warning(
                    f"At this rate hist needs about {minutes:,.0f} more minutes. --algorithm "
                    "anchored has the same guarantee, and is usually much faster on a large graph."
                )


class AnswerAdvice:
    def __init__(self, session: Session) -> None:
        self._session, self._settings = session, session.settings
        self._looks_for_core = not session.settings.hops
        self._spread_at_last_look = 0

    def note(self, block: Answers) -> None:
        """A look takes a pass over the graph, so there is one only when the spread has doubled."""
        if block and self._looks_for_core:
            step, spread = block.records[["step", "spread"]][-1].tolist()
            if spread > 2 * self._spread_at_last_look and step == self._session.engine.now:
                self._spread_at_last_look = spread
                self._look_for_core(block)

    def conclude(self) -> None:
        """The session stands at its last step."""
        block = self._session.answer()
        if self._looks_for_core:
            self._look_for_core(block)
        if self._settings.traits.instances is Instances.HISTOGRAM and block.last.seeds:
            seeds = ranking(self._session)
            if len(seeds) < self._settings.k or not all(seed.adds for seed in seeds):
                self._compare_with_anchored(block)

    def _look_for_core(self, block: Answers) -> None:
        answer, spread = block.last, int(block.records["spread"][-1])
        if answer.live_nodes < LEAST_CORE:
            return
        store = self._session.engine.store
        if len(core := core_of(store, self._session.engine.scratch)) < LEAST_CORE:
            return
        graph, seeds = GraphQueries(store), self._session.labels.find(answer.seeds)
        through_core = graph.spread(core)
        if 2 * through_core > spread and core[0] in graph.reached(seeds):
            self._looks_for_core = False
            log.warning(
                f"At step {answer.step:,}, {through_core / spread:.0%} of the spread comes through "
                f"one core of {len(core):,} nodes that all reach each other, and any node that "
                "points at it gets the credit. To find who is influential, try --hops 2."
            )

    def _compare_with_anchored(self, block: Answers) -> None:
        """Its blocks depend on the whole stream, so greedy, on which it is built, stands in."""
        graph, settings = self._session.engine.snapshot().graph, self._settings
        greedy = replace(settings, algorithm="greedy", refine=True)
        engine = LocalEngine(greedy, Execution(), Snapshot(graph, {}))
        engine.submit(Piece(np.empty(0, ARRIVAL), np.array([graph.now])))
        theirs, ours = int(engine.collect().answers["spread"][0]), int(block.records["spread"][-1])
        if theirs > ours:
            theirs_text, ours_text = (amount_text(x, block.decimals, ",") for x in (theirs, ours))
            log.warning(
                f"{settings.algorithm} did not put all {settings.k:,} seeds to use. At the last "
                f"step, --algorithm anchored would reach about {theirs_text}, against {ours_text}."
            )
