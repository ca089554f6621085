"""The mean spread under chances, on a graph in one part or in many.

- `holder.py`: one part, with all that can be asked of it.
- `parts.py`: what the parts offer together, and the case of one part.
- `team.py`, `divided.py`: several parts, wherever they are, as one graph.
- `spread.py`: the `Measure`.
"""
