"""Functions for `objective` and `algorithm`. Ray's actors cannot import this module."""

import runpy

import networkx as nx

from support import ROOT

EXAMPLES = ROOT / "docs/guides/mine.py"
_examples = runpy.run_path(str(EXAMPLES))
closeness = _examples["closeness"]
breadth = _examples["breadth"]
busiest = _examples["busiest"]


def reach(graph, seeds):
    return sum(map(len, nx.bfs_layers(graph, list(seeds))))


def faint(graph, seeds):
    """Every spread is far below 1."""
    return 0.003 * closeness(graph, seeds)


def capped(graph, seeds):
    """An edge can raise a node's gain over some seeds and leave its own spread as it was."""
    audience = {target for seed in seeds for target in graph[seed]}
    return sum(min(2, sum(seed in graph.pred[node] for seed in seeds)) for node in audience) ** 0.5


def with_teams(stream):
    def named(label):
        return f"team{int(label[1:]) % 3}/{label}"

    return [
        [(named(source), named(target), life) for source, target, life in step] for step in stream
    ]
