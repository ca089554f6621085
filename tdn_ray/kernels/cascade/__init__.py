"""The mean spread under chances, on a graph that is split by target into any number of parts.

One process is the case of one part. In the order in which they are best read:

- `rows.py`: interactions in the compact form in which they travel and are stored.
- `log.py`, `log_store.py`: one part's interactions, in order of arrival.
- `part.py`: all that a part works with at one step, and the rule that makes sums repeatable.
- `pairs.py`, `gains.py`, `bounds.py`: a part's share of loading, measuring and bounding.
- `pooling.py`: adding up the parts' sums.
- `graph.py`: what the parts together offer to greedy.
- `shortlist.py`, `search.py`: lazy greedy, and the rankings.
"""
