"""HistApprox, the paper's Algorithm 3: SieveADN instances for a few lifetimes only.

    for each step:
        end the instance whose index has run out, and shift the others down
        ProcessEdges:      feed each instance the new edges that live long enough for it
                           for each new lifetime, copy its successor, and feed that what it lacks
        ReduceRedundancy:  drop each index between two whose values are close
        answer from the instance with the lowest index

Here an *index* is an expiry, so shifting happens by itself. Two indices are *close* if the later
one's value is at least (1 - epsilon) of the earlier one's. A *gap* is the space between two
neighbouring indices, or at either end. An index's *successor* is the next later instance.

A step's lifetimes are taken together, so however many it has, it waits for values twice: after the
feeds, and for the new indices.
"""

from bisect import bisect_left
from itertools import groupby

import numpy as np

from tdn_ray.algorithms.routing.instance_set import Fork
from tdn_ray.algorithms.routing.policy import Policy
from tdn_ray.model.arrays import Array


class HistApproxPolicy(Policy):
    """Keeps the histogram, which is the value of each index. Between steps each has an instance."""

    def take_step(self, expiries: list[int]) -> None:
        now = self._instances.now
        self._drop([index for index in self._values if index < now])
        if expiries:
            self._process_edges(expiries)
            self._reduce_redundancy()

    def answer(self) -> None:
        self._instances.answer(min(self._values))  # that one has seen the most edges

    def _process_edges(self, expiries: list[int]) -> None:
        """Feed the instances, and add an index for each of the new edges' expiries.

        One copy passes all the new indices of a gap as it is fed, which gives each its value. Most
        of them will be dropped at once, so only the gap's first gets an instance for now.
        """
        old = sorted(self._values)
        self._values |= self._instances.feed([index for index in old if index <= expiries[-1]])

        forks = []
        new = [expiry for expiry in expiries if expiry not in self._values]
        for place, in_gap in groupby(new, key=lambda expiry: bisect_left(old, expiry)):
            predecessor = old[place - 1] if place else None
            successor = old[place] if place < len(old) else None
            if predecessor is not None and successor is not None:
                values = self._spreads([predecessor, successor])
                if self._are_close(*values):  # whatever came between them would be dropped
                    continue
            forks.append(Fork(successor, list(in_gap)))
        self._values |= self._instances.fork_for_values(forks)

    def _reduce_redundancy(self) -> None:
        """Drop each index that lies between two close ones."""
        indices = sorted(self._values)
        values = self._spreads(indices)
        kept = set()
        place = 0
        while place < len(indices):
            kept.add(indices[place])
            last_close = np.flatnonzero(self._are_close(values[place], values))[-1]
            place = max(int(last_close), place + 1)
        self._give_instances(indices, kept)
        self._drop([index for index in indices if index not in kept])

    def _give_instances(self, indices: list[int], kept: set[int]) -> None:
        """Make an instance for each kept index that has none. Their values are known already."""
        forks = []
        successor = None
        passed: list[int] = []  # the indices since the successor, the latest first
        for index in reversed(indices):
            passed.append(index)
            has_instance = index in self._instances
            if index in kept and not has_instance:
                forks.append(Fork(successor, passed[::-1]))
            if index in kept or has_instance:
                successor = index
                passed = []
        self._instances.fork(forks)

    def _drop(self, indices: list[int]) -> None:
        for index in indices:
            del self._values[index]
            if index in self._instances:
                self._instances.release(index)

    def _spreads(self, indices: list[int]) -> Array:
        """Return these indices' values as the floats that are compared.

        An objective's are put back in its own terms, so that no rounding depends on our unit.
        """
        values = np.array([self._values[index] for index in indices], float)
        measure = self._settings.measure
        return values / 10**measure.decimals if measure.own_function else values

    def _are_close(self, earlier: Array, later: Array) -> Array:
        return later >= (1 - self._settings.epsilon) * earlier
