"""Questions about a session's live graph, asked and answered in labels. It must be drained."""

import math

from tdn_ray.kernels.graph.queries import rank_seeds, reached_labels
from tdn_ray.model.answers import RankedSeed
from tdn_ray.model.labels import Label
from tdn_ray.model.sentinels import FOREVER
from tdn_ray.runs.session import Session


def ranking(session: Session) -> list[RankedSeed]:
    seeds = session.answer().last.seeds
    ranks = rank_seeds(session.engine.store, session.labels.find(seeds))
    return [RankedSeed(seeds[place], reach, adds) for place, reach, adds in ranks]


def reached(session: Session, seeds: list[Label]) -> set[Label]:
    ids = reached_labels(session.engine.store, session.labels.find(seeds))
    return set(session.labels.decode(ids))


def live_edges(session: Session) -> list[tuple[Label, Label, float]]:
    """Each as (source, target, expiry), by expiry. So a pair's last edge gives the pair's."""
    edges = session.engine.store.snapshot().arrivals
    edges = edges[edges["expiry"].argsort(kind="stable")]
    expiries = [math.inf if each == FOREVER else each for each in edges["expiry"].tolist()]
    sources, targets = (session.labels.decode(edges[end]) for end in ("source", "target"))
    return list(zip(sources, targets, expiries, strict=True))
