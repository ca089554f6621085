"""The sieve and lazy greedy, with the traversals and bounds that they need."""
