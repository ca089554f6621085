"""The live graph, and playing a piece of the stream into it.

A *node* is a slot in the graph's array of nodes. A label id has one only while it has a live edge.
The *log* is the array of edges in order of arrival, and an edge's *index* is its place there. A
*pair* is a source and a target, which may have several live edges.

`adjacency.py` defines the graph, and `store.py` owns its arrays. `history.py` and
`history_store.py` do the same for a plain list of edges, from which a graph can catch up.
"""
