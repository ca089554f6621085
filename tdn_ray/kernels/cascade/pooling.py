"""Adding up what the parts know of a node, in the part that owns it.

A node's outgoing pairs are in the parts that own their targets, where the node is *foreign*. Each
part sends each other part a *parcel* with its figures for the nodes that the other owns. So a part
handles about as many figures as it has nodes, however many parts there are.

A node's *age* is where it first appears among the live interactions.
"""

from tdn_ray.kernels.cascade.log import owner_of
from tdn_ray.kernels.cascade.pairs import number_node
from tdn_ray.kernels.cascade.part import Part, capped_sum
from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE


@entry
def sort_by_owner(part: Part, nodes: Array, starts: Array) -> None:
    """List the foreign nodes by owner. Those of part p go in `nodes[starts[p] : starts[p + 1]]`."""
    counts = part.counts
    part_count = part.log.counts.parts
    starts[:] = 0
    for label_id in part.ids[counts.first_node : counts.first_own]:
        starts[owner_of(part.log, label_id) + 1] += 1

    # Turn each owner's count into the place of its first node. Placing then moves that to its end.
    placed = 0
    for owner in range(part_count):
        node_count = starts[owner + 1]
        starts[owner + 1] = placed
        placed += node_count
    for node in range(counts.first_node, counts.first_own):
        owner = owner_of(part.log, part.ids[node])
        nodes[starts[owner + 1]] = node
        starts[owner + 1] += 1


@entry
def meet_nodes(part: Part, label_ids: Array, ages: Array, degrees: Array, nodes: Array) -> None:
    """Take in another part's ages and counts of pairs for owned nodes, and list those in `nodes`.

    A node that is the target of no live row may be new to its owner, and is added.
    """
    for place in range(len(label_ids)):
        node = part.node_of_id[label_ids[place]]
        if node == NONE:
            node = number_node(part, label_ids[place], ages[place], part.counts.end_node)
            part.counts.end_node += 1
            part.starts[node + 1] = part.counts.pairs
            part.ages[node] = ages[place]
            part.degrees[node] = 0
            part.last_pair[node] = NONE
        part.ages[node] = min(part.ages[node], ages[place])
        part.degrees[node] += degrees[place]
        nodes[place] = node


@entry
def add_parcel(sums: Array, nodes: Array, parcel: Array) -> None:
    """Add another part's sums for these nodes to this part's."""
    for place in range(len(nodes)):
        sums[nodes[place]] = capped_sum(sums[nodes[place]], parcel[place])
