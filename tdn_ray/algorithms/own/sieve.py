"""SieveADN as the paper prints it, for any spread that is monotone and submodular.

It keeps a set of seeds for each threshold (1 + epsilon)^i / 2k, where i is the threshold's *index*.
It uses those for which (1 + epsilon)^i lies between delta and 2k delta. *Delta* is the largest
spread of one node, and may be below 1. A *shard* has every so-many-th index.

The line numbers in comments are the paper's, in Algorithm 1. Spreads are in the oracle's units.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache

from tdn_ray.measures.own.oracle import UNITS_IN_ONE, Oracle
from tdn_ray.model.labels import Label


@dataclass
class PlainSieve:
    """One shard of an instance. It keeps no graph: each method is given an oracle on its view."""

    k: int
    epsilon: float
    shard: int = 0
    shard_count: int = 1
    delta: int = 0  # line 1
    sets: dict[int, list[Label]] = field(default_factory=dict)  # by index, in rising order
    value: int = 0  # the spread of its best set

    def feed(self, oracle: Oracle) -> int:
        """Run lines 3 to 11 on a view that has just gained edges. Return the oracle calls made."""
        # Line 3. For reach, only a new edge's ancestors could gain. In general any node may.
        own_spreads = {node: oracle.spread([node]) for node in oracle.view.candidates}
        calls = len(own_spreads) if self.shard == 0 else 0  # every shard needs them, and one counts

        self.delta = max([self.delta, *own_spreads.values()])  # line 4
        self.sets = {index: self.sets.get(index, []) for index in self._indices()}  # lines 5 to 7
        calls += sum(1 for seeds in self.sets.values() if seeds)  # for their spreads on this view

        for index, seeds in self.sets.items():  # lines 8 and 9
            threshold = self.threshold(index)
            for node, own_spread in own_spreads.items():
                if len(seeds) == self.k:
                    break
                if (
                    own_spread < threshold or node in seeds
                ):  # no gain is above the node's own spread
                    continue
                calls += 1
                if oracle.gain(node, seeds) >= threshold:  # line 10
                    seeds.append(node)  # line 11
        self.value = max(map(oracle.spread, self.sets.values()), default=0)
        return calls

    def best_index(self, oracle: Oracle) -> int | None:
        """Line 12: return the index of the best set, if there is any. A tie goes to the higher."""
        highest_first = reversed(self.sets)
        return max(highest_first, key=lambda index: oracle.spread(self.sets[index]), default=None)

    def upper_bound(self, oracle: Oracle) -> int:
        """Return a spread that no k candidates exceed, on the view that it was last fed.

        No candidate adds the threshold to a set that has room. Each bound allows for rounding.
        """
        bounds = [oracle.spread(oracle.view.candidates), self.k * self.delta + self.k // 2]
        for index, seeds in self.sets.items():
            if len(seeds) < self.k:
                bounds.append(oracle.spread(seeds) + self.k * self.threshold(index))
        return min(bounds)

    def threshold(self, index: int) -> int:
        """Return the least gain that reaches the threshold with this index."""
        return math.ceil(_in_units((1 + self.epsilon) ** index / (2 * self.k)))

    def copy(self) -> "PlainSieve":
        return replace(self, sets={index: list(seeds) for index, seeds in self.sets.items()})

    def _indices(self) -> list[int]:
        """Return the indices that delta calls for, and that belong to this shard."""
        if not self.delta:
            return []
        low = self.delta
        high = 2 * self.k * self.delta
        # Logarithms are not exact, so they only narrow the search.
        first = math.floor(math.log(low / UNITS_IN_ONE, 1 + self.epsilon)) - 1
        last = math.ceil(math.log(high / UNITS_IN_ONE, 1 + self.epsilon)) + 1
        return [
            index
            for index in range(first, last + 1)
            if index % self.shard_count == self.shard
            and low <= _in_units((1 + self.epsilon) ** index) <= high
        ]


@lru_cache(maxsize=4096)
def _in_units(amount: float) -> Fraction:
    return Fraction(amount) * UNITS_IN_ONE
