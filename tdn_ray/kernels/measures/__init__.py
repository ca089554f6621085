"""Lazy greedy and the rankings for the measures that count whom the seeds surely reach.

`objective.py` says what a measure must offer, as an *objective* on the *network* of `network.py`.
Here a node is a number in that network, and its place in the live graph is its *slot*.

- `temporal.py` is reach along paths in time order.
- `reachability.py` is the paper's reach.

`greedy.py` picks seeds by either, with the heap in `shortlist.py`. `certificate.py` proves a
tight bound on the optimum of either. The mean spread under chances is in `kernels/cascade`.
"""
