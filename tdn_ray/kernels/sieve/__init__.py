"""The sieve and lazy greedy, with the traversals and bounds that they need.

Start with `state`, which defines a sieve and the words that the other modules use.

- A round of the paper's Algorithm 1 goes through `reach`, `delta`, `affected` and `admission`.
  Its thresholds come from `grid`, and `scoring` gives its answer.
- `bounds`, `hop_bounds`, `hubs` and `components` only spare traversals, and change no answer.
- `greedy` uses the same parts, and `workspace` holds the memory for all of them.
"""
