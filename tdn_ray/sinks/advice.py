"""Advice on a run's answers, where they are exact and yet likely to mislead. Each is given once."""

from time import monotonic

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

_SECONDS_TO_JUDGE, _LONG_MINUTES = 3, 2
_MANY_RECORDS, _MANY_GROUPS = 1_000_000, 10


def advise_on_settings(settings: Settings) -> None:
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
        self._is_due = settings.traits.instances is Instances.HISTOGRAM and settings.refine
        self._session, self._since = session, (monotonic(), session.position.interactions)

    def write(self, answers: Answers) -> None:
        """It goes by the latest rate, since a run slows down as its graph grows."""
        if not (self._is_due and (left := self._session.rows_left)):
            return
        done = self._session.position.interactions
        seconds, rows = monotonic() - self._since[0], done - self._since[1]
        if rows and seconds >= _SECONDS_TO_JUDGE:
            self._since = monotonic(), done
            if (minutes := left / rows * seconds / 60) >= _LONG_MINUTES:
                self._is_due = False
                log.warning(
                    f"At this rate hist needs about {minutes:,.0f} more minutes. --algorithm "
                    "anchored has the same guarantee, and is usually much faster on a large graph."
                )


class VolumeAdvice(Sink):
    """Under `--by`, each answer has a record for every live group, changed or not."""

    def __init__(self) -> None:
        self._records = self._steps = 0

    def write(self, answers: Answers) -> None:
        if self._records >= _MANY_RECORDS:
            return
        self._records += len(answers)
        self._steps += len(np.unique(answers.records["step"]))
        if self._records >= max(_MANY_RECORDS, _MANY_GROUPS * self._steps):
            log.warning(
                f"{self._records:,} records so far: one for each live group at each answer. For "
                "fewer, give a larger --every, or --changes-only."
            )


class AnswerAdvice(Sink):
    def __init__(self, session: Session, stream: InputStream) -> None:
        self._session, self._settings, self._stream = session, session.settings, stream
        settings = session.settings
        self._looks_for_core = settings.measure.is_unlimited_reach and not settings.is_grouped
        self._spread_at_last_look = 0

    def write(self, answers: Answers) -> None:
        """A look takes a pass over the graph, so there is one only when the spread has doubled."""
        if answers and self._looks_for_core:
            step, spread = answers.records[["step", "spread"]][-1].tolist()
            if spread > 2 * self._spread_at_last_look and step == self._session.position.step:
                self._spread_at_last_look = spread
                self._look_for_core(answers, self._session.graph())

    def finish(self, ending: Ending) -> None:
        self._session.listed_nodes.check_matches()
        if self._looks_for_core:
            self._look_for_core(ending.answers, ending.graph)
        if self._settings.hops and ending.has_seeds:
            self._tell_of_draws()
        prefix, weights = self._stream.findings.target_prefix, self._settings.node_lists.weights
        if prefix and weights and not any(label.startswith(prefix) for label in weights):
            log.warning(
                f"The weights are all for sources. To weigh a target, put {prefix!r} before its "
                "label."
            )

    def _tell_of_draws(self) -> None:
        settings = self._settings
        if settings.parsed_lifetime.is_drawn:
            remedy = "window:W"
            if settings.measure.can_fade and not settings.certify:
                remedy += ". Or --algorithm greedy --lifetime fade:H takes the mean over such draws"
            log.warning(
                "These seeds rest on lifetimes that were drawn at random, so another --seed can "
                f"give other names. To avoid that, use --lifetime {remedy}."
            )

    def _look_for_core(self, answers: Answers, graph: LiveGraph) -> None:
        answer, spread = answers.last, int(answers.records["spread"][-1])
        core = answer.live_nodes >= LEAST_CORE and graph.core_reached_by(answer.seeds, LEAST_CORE)
        size, through_core = core or (0, 0)
        if 2 * through_core > spread:
            self._looks_for_core = False
            log.warning(
                f"At step {answer.step:,}, {through_core / spread:.0%} of the spread comes through "
                f"one core of {size:,} nodes that all reach each other, and any node that "
                "points at it gets the credit. To find who is influential, try --hops 2."
            )
