"""What the parts of a graph under chances offer together, and the case of one part.

The graph is split by the interactions' targets, and a *holder* has each part. The parts keep every
interaction that is live at a recent step, and are *loaded* at one of those steps at a time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

from tdn_ray.kernels.cascade.graph import ChanceGraph, Undivided
from tdn_ray.kernels.cascade.log_store import WHOLE
from tdn_ray.kernels.cascade.rows import RowPiece
from tdn_ray.kernels.cascade.search import Search, give_answers, load, new_search
from tdn_ray.measures.mean.holder import PartHolder
from tdn_ray.model.arrays import Array
from tdn_ray.model.constants import NONE

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class Parts(ABC):
    """All the parts of one graph, wherever they are held.

    Attributes:
        id_count: a number above every label id so far.
        row_count: about how many interactions are live.
    """

    def __init__(self) -> None:
        self.id_count = 0
        self.row_count = 0
        self._loaded_step = NONE  # NONE if the parts have changed since they were loaded
        self._search = new_search(node_room=0, seed_room=0)

    @abstractmethod
    def add(self, piece: RowPiece) -> None:
        """Give each part its share of a piece's rows."""

    @abstractmethod
    def ask(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        """Call a method of every part's holder, and return the results in the parts' order."""

    def graph_at(self, step: int) -> ChanceGraph:
        """Return the graph that is live at a step. Load the parts, unless they are at that step."""
        graph = self._graph()
        if self._loaded_step != step:
            self._loaded_step = NONE  # in case loading fails
            load(graph, step)
            self._loaded_step = step
        return graph

    def search_for(self, seed_count: int) -> Search:
        """Return a search with room for the graph, and for lists of so many seeds."""
        search = self._search
        if self.id_count >= len(search.shortlist.entries) or seed_count > len(search.ids):
            # Room that is never written to takes no memory.
            seed_room = max(seed_count, len(search.ids))
            self._search = new_search(node_room=2 * self.id_count, seed_room=seed_room)
        return self._search

    def answer_greedily(self, k: int, answers: Array, seeds: Array, ranked: Array) -> None:
        """Fill in some answers, with their rows of `seeds` and of any rankings.

        Their oracle calls count from 0. The parts are left loaded at the last answer's step.
        """
        search = self.search_for(seeds.shape[1])
        search.shortlist.counts.oracle_calls = 0
        self._loaded_step = NONE
        give_answers(self._graph(), search, min(k, self.id_count), answers, seeds, ranked)
        self._loaded_step = int(answers["step"][-1])

    @abstractmethod
    def _graph(self) -> ChanceGraph:
        """Return the graph, which need not be loaded."""

    def _note_piece(self, id_count: int, row_count: int) -> None:
        """Take the counts after a piece. The piece may have moved rows, so loading is due."""
        self.id_count = id_count
        self.row_count = row_count
        self._loaded_step = NONE


class OnePart(Parts):
    """A whole graph in this process."""

    def __init__(self, hops: int, scale: int) -> None:
        """An answer's spread is the mean weight times `scale`, rounded to a whole number."""
        super().__init__()
        self.holder = PartHolder(WHOLE, hops, scale)

    def add(self, piece: RowPiece) -> None:
        row_count = self.holder.add(piece)
        self._note_piece(self.holder.store.id_count, row_count)

    def ask(
        self,
        method: Callable[Concatenate[PartHolder, Arguments], Value],
        /,
        *arguments: Arguments.args,
        **keywords: Arguments.kwargs,
    ) -> list[Value]:
        return [method(self.holder, *arguments, **keywords)]

    def _graph(self) -> ChanceGraph:
        part = self.holder.part_with_room()
        return Undivided(part, part.totals)
