"""Compiled building blocks: the live graph, traversals, the sieve and lazy greedy."""
