"""Questions about a session's live graph, asked and answered in labels. It must be drained."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tdn_ray.kernels.graph.queries import GraphQueries
from tdn_ray.kernels.graph.ranking import rank_seeds
from tdn_ray.model.answers import Explanation, RankedSeed, Ranking
from tdn_ray.model.constants import FOREVER, NONE
from tdn_ray.model.labels import Label, other_spelling
from tdn_ray.model.node_lists import amount
from tdn_ray.runs.session import Session

if TYPE_CHECKING:
    import networkx


def ranking(session: Session) -> list[RankedSeed]:
    seeds, decimals = session.answer().last.seeds, session.settings.node_lists.decimals
    ranked = rank_seeds(session.engine.store, session.labels.find(seeds))
    return Ranking(
        RankedSeed(seeds[place], amount(reach, decimals), amount(adds, decimals), direct)
        for place, direct, reach, adds in ranked.tolist()
    )


def reached(session: Session, seeds: list[Label]) -> set[Label]:
    ids = GraphQueries(session.engine.store).reached(session.labels.find(seeds))
    return set(session.labels.decode(ids))


def spread(session: Session, seeds: list[Label]) -> int | float:
    units = GraphQueries(session.engine.store).spread(session.labels.find(seeds))
    return amount(units, session.settings.node_lists.decimals)


def live_spellings(session: Session, labels: list[Label]) -> dict[Label, Label]:
    """For each label that is not live, its digits as text or as an integer, if that is live."""
    others = {label: other for label in labels if (other := other_spelling(label)) is not None}
    if not others:
        return {}
    ids = session.labels.find([*others, *others.values()])
    live = set(session.labels.decode(ids[session.engine.store.nodes_of(ids) != NONE]))
    return {label: other for label, other in others.items() if label not in live and other in live}


def explain(session: Session, label: Label) -> Explanation:
    seeds = [seed.label for seed in ranking(session)]
    graph, seed_ids = GraphQueries(session.engine.store), session.labels.find(seeds)
    if not len(own := graph.live(session.labels.find([label]))):
        return Explanation(label)
    node, as_amount = int(own[0]), partial(amount, decimals=session.settings.node_lists.decimals)
    paths = (graph.shortest_path(seed, node) for seed in seed_ids.tolist() if seed != node)
    labelled = [session.labels.decode(path).tolist() for path in paths if len(path)]
    return Explanation(
        label,
        is_live=True,
        is_candidate=graph.is_candidate(node),
        is_seed=label in seeds,
        direct=graph.audience(node),
        reach=as_amount(graph.spread(own)),
        adds=as_amount(graph.spread(np.append(seed_ids, own)) - graph.spread(seed_ids)),
        paths={path[0]: path for path in labelled},
    )


def live_graph(session: Session, marks_seeds: bool) -> "networkx.DiGraph":
    """If it `marks_seeds`, a node is `reached_by` the highest seed in rank that reaches it."""
    import networkx

    graph = networkx.DiGraph()
    graph.add_weighted_edges_from(_live_edges(session), weight="expiry")
    if marks_seeds:
        seeds = [seed.label for seed in ranking(session)]
        graph.add_nodes_from(list(graph), seed=False, reached_by=None)
        graph.add_nodes_from(seeds, seed=True)
        queries = GraphQueries(session.engine.store)
        for seed in reversed(seeds):
            ids = queries.reached(session.labels.find([seed]))
            graph.add_nodes_from(session.labels.decode(ids), reached_by=seed)
    return graph


def _live_edges(session: Session) -> list[tuple[Label, Label, float]]:
    """Each as (source, target, expiry), by expiry. So a pair's last edge gives the pair's."""
    edges = session.engine.store.snapshot().arrivals
    edges = edges[edges["expiry"].argsort(kind="stable")]
    expiries = [math.inf if each == FOREVER else each for each in edges["expiry"].tolist()]
    sources, targets = (session.labels.decode(edges[end]) for end in ("source", "target"))
    return list(zip(sources, targets, expiries, strict=True))
