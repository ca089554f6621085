"""The yardstick: lazy greedy in networkx, from scratch for each answer, as one would write it."""

import heapq
from collections.abc import Hashable

import networkx as nx


def greedy_spread(graph: nx.DiGraph, k: int) -> int:
    """Only a strongly connected component that nothing reaches can hold the best next pick."""
    components = nx.condensation(graph)
    members = nx.get_node_attributes(components, "members")
    queue = []
    for component, parents in components.in_degree:
        if not parents:
            below = nx.dfs_preorder_nodes(components, component)
            reach = {node for each in below for node in members[each]}
            queue.append((-len(reach), component, reach))
    heapq.heapify(queue)
    covered: set[Hashable] = set()
    while queue and k:
        stale_gain, component, reach = heapq.heappop(queue)
        reach -= covered
        if len(reach) == -stale_gain:
            covered |= reach
            k -= 1
        else:
            heapq.heappush(queue, (-len(reach), component, reach))
    return len(covered)
