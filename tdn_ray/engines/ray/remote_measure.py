"""A measure whose graph is in other processes."""

from collections.abc import Callable
from operator import methodcaller
from typing import Any, Concatenate, ParamSpec, TypeVar

from tdn_ray.measures.measure import Measure, Path
from tdn_ray.model.arrays import Array

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class RemoteMeasure(Measure):
    """Sends each question to a process that has the real measure, and waits for the reply."""

    def __init__(self, ask: Callable[[Callable[[Measure], Any]], Any]) -> None:
        """`ask` has a function called on the real measure, and returns its result."""
        self._ask = ask

    def spread(self, seeds: Array) -> int:
        return self._call(Measure.spread, seeds)

    def reached(self, seeds: Array) -> Array:
        return self._call(Measure.reached, seeds)

    def chances(self, seeds: Array) -> tuple[Array, Array]:
        return self._call(Measure.chances, seeds)

    def rank(self, seeds: Array) -> Array:
        return self._call(Measure.rank, seeds)

    def path(self, source: int, target: int) -> Path | None:
        return self._call(Measure.path, source, target)

    def best_alone(self, k: int) -> tuple[Array, Array]:
        return self._call(Measure.best_alone, k)

    def gains(self, seeds: Array, nodes: Array) -> Array:
        return self._call(Measure.gains, seeds, nodes)

    def pair_chances(self) -> list[tuple[int, int, float]]:
        return self._call(Measure.pair_chances)

    def overlaps(self, seeds: Array) -> list[int]:
        return self._call(Measure.overlaps, seeds)

    def edge_count(self) -> int:
        return self._call(Measure.edge_count)

    def edges(self, sources: Array | None = None) -> Array:
        return self._call(Measure.edges, sources)

    def live(self, nodes: Array) -> Array:
        return self._call(Measure.live, nodes)

    def is_candidate(self, node: int) -> bool:
        return self._call(Measure.is_candidate, node)

    def _call(
        self,
        method: Callable[Concatenate[Measure, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> Value:
        # The method goes by its name, since the real measure overrides it.
        return self._ask(methodcaller(method.__name__, *arguments, **keywords))
