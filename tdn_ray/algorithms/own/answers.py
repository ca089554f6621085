"""Filling in the answer that is due with seeds that were chosen on a view."""

from tdn_ray.kernels.graph.piece_cursor import PieceCursor
from tdn_ray.measures.own.measure import ranking
from tdn_ray.measures.own.oracle import Oracle
from tdn_ray.measures.own.views import LabelledGraph
from tdn_ray.model.labels import Label


def give_seeds(
    cursor: PieceCursor, seeds: list[Label], graph: LabelledGraph, oracle: Oracle
) -> None:
    """Give the answer these seeds, their spread and any ranking. `oracle` is on the live graph."""
    due = cursor.upcoming["answer"]
    answer = cursor.answers[due]
    answer["size"] = len(seeds)
    answer["spread"] = oracle.spread(seeds)
    cursor.seeds[due, : len(seeds)] = graph.ids_of(seeds)
    if answer["is_ranked"]:
        cursor.ranked[due, : len(seeds)] = ranking(oracle, seeds)
