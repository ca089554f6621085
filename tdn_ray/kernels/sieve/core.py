"""The live graph's core: its largest strongly connected component."""

from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.kernels.graph.adjacency import Graph
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.components import find_components
from tdn_ray.kernels.sieve.state import HEAD, Scratch, new_scratch
from tdn_ray.model.arrays import Array, Record, new_record
from tdn_ray.model.constants import FOREVER


def core_of(store: GraphStore, scratch: Scratch | None) -> Array:
    """The label ids of its nodes. Of equals, it is the one with the eldest leader."""
    view, scratch = new_record(HEAD), scratch or new_scratch(1, store.node_room, undo_depth=0)
    view["born_by"], view["until"] = FOREVER, store.now
    nodes = scratch.found[: _find(store.updater.graph, view, scratch)]
    sizes, leaders = (scratch.components[name][nodes] for name in ("size", "leader"))
    largest = leaders[sizes == sizes.max(initial=0)]
    if not len(largest):
        return largest
    eldest = largest[store.updater.graph.nodes["rank"][largest].argmin()]
    return store.ids_of(nodes[leaders == eldest])


@entry
def _find(graph: Graph, view: Record, scratch: Scratch) -> int:
    return find_components(graph, view, scratch)[0]
