"""Warning early that a live run is going to outgrow the memory.

A run's graph grows until its first interactions expire, which may take weeks. It is then as large
as the rate of interactions times their mean lifetime, and both are known within a few steps.
"""

import math
from typing import NamedTuple

from tdn_ray.model.answers import Answers
from tdn_ray.model.constants import FOREVER
from tdn_ray.model.sizing import BYTES_A_LABEL, bytes_for_graph, bytes_in_words
from tdn_ray.session.session import Session
from tdn_ray.sinks.sink import Sink
from tdn_ray.system.machine import available_bytes
from tdn_ray.system.notices import log

_LEAST_INTERACTIONS = 1000  # from which a rate is worked out
# At first nearly every label is new. The nodes' growth is judged only after this many interactions.
INTERACTIONS_TO_JUDGE_NODES = 1_000_000
_BYTES_AN_EDGE = 200  # in the adjacency lists of the other measures that keep every interaction
_SECONDS_A_YEAR = 365 * 86_400


class _Look(NamedTuple):
    """How far a run had got at some moment, in this process and in any before it."""

    interactions: int
    nodes: int


class GrowthAdvice(Sink):
    """Tells the user, once, if the live interactions will not fit when the graph is full grown.

    It serves the measures that keep every interaction. The others drop repeats, so their size does
    not follow from a rate.
    """

    def __init__(self, session: Session, is_on_a_cluster: bool) -> None:
        """On a cluster, greedy under a chance or a fade keeps only the labels on this machine."""
        self._session = session
        self._holds_only_labels = is_on_a_cluster and session.settings.is_mean_greedy
        self._may_advise = session.settings.measure.needs_details
        self._last_look = _Look(interactions=0, nodes=0)
        # The memory for the graph is what is free, and what a resumed run's graph has taken.
        self._room = available_bytes() + self._bytes_for(session.live_interactions, session.size)

    def write(self, answers: Answers) -> None:
        """Look again each time that the number of interactions has doubled."""
        count = self._session.position.interactions
        is_due = count >= max(2 * self._last_look.interactions, _LEAST_INTERACTIONS)
        if not (self._may_advise and is_due):
            return
        look = _Look(count, self._session.size)
        self._check(look)
        self._last_look = look

    def _check(self, look: _Look) -> None:
        steps = self._steps_until_full_grown()
        if steps is None:
            return
        interactions = look.interactions / self._session.position.step * steps
        needed = self._bytes_for(interactions, self._nodes_expected(look, interactions))
        if needed <= self._room:
            return
        self._may_advise = False
        remedy = "Give a shorter --lifetime, or a smaller --max-lifetime"
        if self._session.settings.is_mean_greedy and not self._holds_only_labels:
            remedy += ", or spread the graph over a cluster with --address and --workers"
        log.warning(
            f"This run will outgrow the memory. At its rate so far, about {interactions:,.0f} "
            f"interactions will be live at step {steps:,.0f}. They need {bytes_in_words(needed)} "
            f"or more here, and there is room for {bytes_in_words(self._room)}. {remedy}."
        )

    def _steps_until_full_grown(self) -> float | None:
        """Return the mean lifetime in steps, or a year's steps if nothing expires.

        Return None if that is not known, as when each row brings its own lifetime.
        """
        settings = self._session.settings
        mean = settings.lifetime_rule(self._session.position.scale).mean
        if mean < FOREVER:
            return mean
        width = settings.step_width
        if settings.lifetime == "infinite" and width and width.is_duration:
            return float(_SECONDS_A_YEAR / width.size)
        return None

    def _nodes_expected(self, look: _Look, interactions: float) -> float:
        """Return how many nodes so many interactions will have, if nodes keep coming as they have.

        The count of distinct labels in a stream grows about as a power of the stream's length.
        """
        earlier = self._last_look
        can_judge = look.interactions >= INTERACTIONS_TO_JUDGE_NODES and earlier.nodes > 0
        if not can_judge or interactions <= look.interactions:
            return look.nodes
        node_growth = math.log(max(look.nodes / earlier.nodes, 1))
        power = min(node_growth / math.log(look.interactions / earlier.interactions), 1)
        return look.nodes * (interactions / look.interactions) ** power

    def _bytes_for(self, interactions: float, nodes: float) -> float:
        settings = self._session.settings
        if settings.is_grouped or not settings.is_mean_greedy:
            return interactions * _BYTES_AN_EDGE
        if self._holds_only_labels:
            return nodes * BYTES_A_LABEL
        return bytes_for_graph(interactions, nodes)
