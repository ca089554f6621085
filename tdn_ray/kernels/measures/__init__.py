"""Lazy greedy and the rankings for any measure, and the measures that they run on.

`objective.py` says what a measure must offer, as an *objective* on the *network* of `network.py`.
Here a node is a number in that network, and its place in the live graph is its *slot*.

- `cascade.py` is the mean spread when interactions work by chance. It uses `pairs.py` and
  `cascade_bounds.py`.
- `temporal.py` is reach along paths in time order.
- `reachability.py` is the paper's reach.

`greedy.py` picks seeds by any of them, with the heap in `shortlist.py`. `certificate.py` proves a
tight bound on the optimum of the last two.
"""
