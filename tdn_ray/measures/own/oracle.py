"""Asking the user's objective what seeds are worth on one graph.

Spreads are rounded to six decimals, and counted as whole numbers of that *unit*, so that they
compare exactly. A node's *gain* is what it adds to the spread of some seeds.
"""

from collections.abc import Collection, Iterable
from numbers import Real
from typing import cast

from tdn_ray.measures.own.views import View
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import MOST_DECIMALS, amount_text
from tdn_ray.model.own_functions import OwnFunction
from tdn_ray.system.notices import FunctionError, counted

UNITS_IN_ONE = 10**MOST_DECIMALS
MOST_VALUE = 10**12  # which keeps a spread's units well within 64 bits
# Two sums of floats may differ by this much and still be equal: some units, and a share of the
# larger that is more than single precision loses.
_NOISE_UNITS = 3
_NOISE_SHARE = 1e-6
_MOST_SHOWN = 12  # nodes or edges in a message


class Oracle:
    """Values sets of seeds on one view, and remembers each value."""

    def __init__(self, function: OwnFunction, view: View) -> None:
        self.view = view
        self.graph = view.to_networkx()
        self._function = function
        self._spreads: dict[frozenset[Label], int] = {frozenset(): 0}

    def spread(self, seeds: Iterable[Label]) -> int:
        """Return the spread of some of the view's nodes."""
        seed_set = frozenset(seeds)
        if seed_set not in self._spreads:
            self._spreads[seed_set] = self.evaluate(seed_set)
        return self._spreads[seed_set]

    def learn(self, own_spreads: dict[Label, int]) -> None:
        """Take the spreads of single nodes from another process that has the same view."""
        for node, spread in own_spreads.items():
            self._spreads[frozenset([node])] = spread

    def gain(self, node: Label, seeds: Collection[Label], fewer: Collection[Label] = ()) -> int:
        """Return what a node adds to some seeds.

        Raise a `FunctionError` if that is below 0, or above what it adds to `fewer` of those seeds.
        """
        before = self.spread(seeds)
        after = self.spread([*seeds, node])
        if is_surely_more(before, after):
            raise self.counter_example(
                "is not monotone",
                f"it gives {_shown(before)} for {_set_of(seeds)}, and only {_shown(after)} with "
                f"{node!r} too",
                [*seeds, node],
            )
        earlier_gain = self.spread([*fewer, node]) - self.spread(fewer)
        if is_surely_more(after, before + earlier_gain):
            raise self.counter_example(
                "is not submodular",
                f"{node!r} adds {_shown(earlier_gain)} to {_set_of(fewer)}, but "
                f"{_shown(after - before)} to the larger set {_set_of(seeds)}",
                [*seeds, node],
            )
        return after - before

    def check_not_below(self, smaller: "Oracle", seeds: Collection[Label]) -> None:
        """Raise a `FunctionError` if some seeds are worth less here than on a part of this view."""
        before = smaller.spread(seeds)
        after = self.spread(seeds)
        if is_surely_more(before, after):
            added = [pair for pair in self.view.pairs if not smaller.graph.has_edge(*pair)]
            raise smaller.counter_example(
                "falls as edges are added",
                f"it gives {_shown(before)} for {_set_of(seeds)}, and only {_shown(after)} once "
                f"the graph also has {_edges(added)}",
                seeds,
            )

    def check_zero_for_no_seeds(self) -> None:
        if spread := self.evaluate(frozenset()):
            raise self.counter_example("is not 0 for no seeds", f"it gives {_shown(spread)}", [])

    def evaluate(self, seeds: frozenset[Label]) -> int:
        """Call the function, check its result, and return that in units."""
        value = self._function(self.graph, seeds)
        if not (isinstance(value, Real) and -0.5 / UNITS_IN_ONE < cast(float, value) <= MOST_VALUE):
            raise FunctionError(
                f"Your function {self._function} returned {value!r:.80} for {_set_of(seeds)}. It "
                f"must return a number from 0 to {MOST_VALUE:.0e}."
            )
        # The last digits of a sum depend on its order, which for a set differs between processes.
        # They are dropped first, so that they cannot decide which way a half is rounded.
        thousandths = round(float(f"{float(value):.14g}") * UNITS_IN_ONE * 1000)
        return (thousandths + 500) // 1000

    def counter_example(self, fault: str, evidence: str, nodes: Collection[Label]) -> FunctionError:
        """Return the error for a rule that the function breaks at these nodes of the view."""
        pairs = self.view.pairs
        place = f"the graph {_edges(pairs)}"
        if len(pairs) > _MOST_SHOWN:
            near = [pair for pair in pairs if pair[0] in nodes or pair[1] in nodes] or pairs
            place = f"a graph of {counted(len(pairs), 'edge')}, among them {_edges(near)}"
        return FunctionError(
            f"Your function {self._function} {fault}: {evidence}. That is on {place}. The "
            "guarantees need an objective that is 0 for no seeds, monotone and submodular, and "
            "that does not fall as edges are added."
        )


class LatestOracle:
    """Gives an oracle for each view, and the same one again if the view is the same as the last."""

    def __init__(self, function: OwnFunction) -> None:
        self._function = function
        self._oracle: Oracle | None = None

    def on(self, view: View) -> Oracle:
        if self._oracle is None or self._oracle.view != view:
            self._oracle = Oracle(self._function, view)
        return self._oracle


def is_surely_more(one: int, other: int) -> bool:
    """Whether one spread is above another by more than rounding can explain."""
    return one - other > _NOISE_UNITS + _NOISE_SHARE * one


def _shown(units: int) -> str:
    return amount_text(max(units, 0), MOST_DECIMALS)


def _set_of(nodes: Collection[Label]) -> str:
    return "{" + _listed(sorted(map(repr, nodes))) + "}"


def _edges(pairs: list[tuple[Label, Label]]) -> str:
    return _listed([f"{source!r} -> {target!r}" for source, target in pairs])


def _listed(items: list[str]) -> str:
    text = ", ".join(items[:_MOST_SHOWN])
    more = len(items) - _MOST_SHOWN
    return f"{text} and {more:,} more" if more > 0 else text
