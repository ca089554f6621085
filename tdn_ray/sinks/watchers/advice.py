"""Advice on a run's answers, where they are exact and yet likely to mislead, and on its cost.

Each piece of advice is given at most once. "The paper's measure" is the number of nodes that the
seeds reach by paths of any length, with no lists of nodes.
"""

import time

import numpy as np

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sources.profile.summary import LEAST_CORE
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log

MANY_RECORDS = 1_000_000
_MANY_GROUPS = 10  # at the average step
SECONDS_TO_JUDGE_SPEED = 3
LONG_RUN_MINUTES = 2


def advise_on_settings(settings: Settings) -> None:
    """Warn if the algorithm aims at something other than what the run measures."""
    is_papers_measure = settings.measure.is_unlimited_reach and settings.node_lists.is_plain
    if settings.traits.optimises_cascades and not is_papers_measure:
        log.warning(
            f"{settings.algorithm} picks seeds for independent cascades. It keeps to the "
            "candidates and is scored by your measure, but it does not optimise that measure."
        )


class SpeedAdvice(Sink):
    """Tells the user of a long run of `hist` that there is a faster way to the same guarantee."""

    def __init__(self, session: Session) -> None:
        settings = session.settings
        self._session = session
        is_refined_hist = settings.traits.instances is Instances.HISTOGRAM and settings.refine
        self._may_advise = is_refined_hist and not settings.measure.own_function
        # The forecast uses the rate since the last look, because a run slows as its graph grows.
        self._looked_at = time.monotonic()
        self._rows_at_last_look = session.position.interactions

    def write(self, answers: Answers) -> None:
        if not self._may_advise:
            return
        rows_left = self._session.rows_left
        if not rows_left:  # the input has ended, or its length is not known
            return
        now = time.monotonic()
        seconds = now - self._looked_at
        rows = self._session.position.interactions - self._rows_at_last_look
        if not rows or seconds < SECONDS_TO_JUDGE_SPEED:
            return
        self._looked_at = now
        self._rows_at_last_look += rows

        minutes_left = rows_left / rows * seconds / 60
        if minutes_left >= LONG_RUN_MINUTES:
            self._may_advise = False
            log.warning(
                f"At this rate hist needs about {minutes_left:,.0f} more minutes. --algorithm "
                "anchored has the same guarantee, and is usually much faster on a large graph."
            )


class VolumeAdvice(Sink):
    """Tells the user how to get fewer records, once many groups have made very many."""

    def __init__(self) -> None:
        self._records = 0
        self._steps = 0

    @staticmethod
    def applies_to(settings: Settings) -> bool:
        """Whether a step can have many records: under `--by` it has one for each live group."""
        return settings.is_grouped

    def write(self, answers: Answers) -> None:
        # The one chance to warn is in the call that brings the count up to `MANY_RECORDS`.
        if self._records >= MANY_RECORDS:
            return
        self._records += len(answers)
        self._steps += len(np.unique(answers.records["step"]))
        has_many_groups = self._records >= _MANY_GROUPS * self._steps
        if self._records >= MANY_RECORDS and has_many_groups:
            log.warning(
                f"{self._records:,} records so far: one for each live group at each answer. For "
                "fewer, give a larger --every, or --changes-only."
            )


class AnswerAdvice(Sink):
    """Warns of seeds that owe their place to a core, to random draws or to misnamed weights.

    A core is a set of nodes that all reach each other.
    """

    def __init__(self, session: Session, stream: InputStream) -> None:
        settings = session.settings
        self._session = session
        self._settings = settings
        self._stream = stream
        self._looks_for_core = settings.measure.is_unlimited_reach and not settings.is_grouped
        self._spread_at_last_look = 0

    def write(self, answers: Answers) -> None:
        if not (answers and self._looks_for_core):
            return
        step, spread = answers.records[["step", "spread"]][-1].tolist()
        # A look takes a pass over the graph, so there is one only when the spread has doubled.
        has_doubled = spread > 2 * self._spread_at_last_look
        # If the session has gone on to a later step, its graph no longer matches this answer.
        if has_doubled and step == self._session.position.step:
            self._spread_at_last_look = spread
            self._look_for_core(answers, self._session.graph())

    def finish(self, ending: Ending) -> None:
        self._session.listed_nodes.check_matches()  # warns of lists whose labels hardly occurred
        if self._looks_for_core:
            self._look_for_core(ending.answers, ending.graph)
        if self._settings.hops and ending.has_seeds:
            self._warn_of_drawn_lifetimes()
        self._warn_of_weights_for_sources_only()

    def _look_for_core(self, answers: Answers, graph: LiveGraph) -> None:
        """Warn if most of the last answer's spread comes through one core, and then stop looking.

        A core of fewer than `LEAST_CORE` nodes does not count.
        """
        answer = answers.last
        if answer.live_nodes < LEAST_CORE:
            return
        core = graph.core_reached_by(answer.seeds, LEAST_CORE)
        if core is None:
            return
        # Unlike `answer.spread`, the record's spread is in the same integer units as the core's.
        spread = int(answers.records["spread"][-1])
        if 2 * core.spread > spread:
            self._looks_for_core = False
            log.warning(
                f"At step {answer.step:,}, {core.spread / spread:.0%} of the spread comes through "
                f"one core of {core.size:,} nodes that all reach each other, and any node that "
                "points at it gets the credit. To find who is influential, try --hops 2."
            )

    def _warn_of_drawn_lifetimes(self) -> None:
        settings = self._settings
        if not settings.parsed_lifetime.is_drawn:
            return
        remedy = "window:W"
        # Suggest a fading lifetime only if the run's other settings allow one.
        if settings.measure.can_fade and not settings.certify:
            remedy += ". Or --algorithm greedy --lifetime fade:H takes the mean over such draws"
        log.warning(
            "These seeds rest on lifetimes that were drawn at random, so another --seed can "
            f"give other names. To avoid that, use --lifetime {remedy}."
        )

    def _warn_of_weights_for_sources_only(self) -> None:
        """Warn if the targets' labels have a prefix, and no label among the weights has it.

        Targets get a prefix where they are another kind of thing than the sources.
        """
        prefix = self._stream.findings.target_prefix
        weights = self._settings.node_lists.weights
        if prefix and weights and not any(label.startswith(prefix) for label in weights):
            log.warning(
                f"The weights are all for sources. To weigh a target, put {prefix!r} before its "
                "label."
            )
