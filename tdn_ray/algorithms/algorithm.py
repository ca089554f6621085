"""What every algorithm offers to the engines."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, TypeAlias

from tdn_ray.algorithms.settings import Settings
from tdn_ray.kernels.graph.piece_cursor import Playback, start_playback
from tdn_ray.kernels.graph.store import LiveGraph
from tdn_ray.kernels.sieve.workspace import Bench, new_bench, refit
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome, Piece

# All that an algorithm knows beyond the live graph, in types that msgpack can carry. It is the
# same for every engine and shard count. Nodes are label ids. Empty at the start of a stream.
State: TypeAlias = dict[str, Any]


class Share(NamedTuple):
    """The threshold shards that one process holds, out of `shards`."""

    shards: int
    mine: tuple[int, ...]


def begin_piece(bench: Bench, live: LiveGraph, piece: Piece) -> tuple[Bench, Playback]:
    """Make room for a piece, and start counting its work."""
    live.reserve(piece)
    bench.scratch.tally["oracle_calls"] = bench.scratch.tally["traversals"] = 0
    return refit(bench, live), start_playback(piece, min(bench.pool.heads["k"][0], live.node_room))


def end_piece(bench: Bench, playback: Playback) -> Outcome:
    tally, reports = bench.scratch.tally, playback.reports
    seeds = playback.seeds[:, : reports["size"].max(initial=0)]
    return Outcome(reports, seeds, int(tally["oracle_calls"]), int(tally["traversals"]))


class Algorithm(ABC):
    """Follows pieces of a stream on a live graph of its own."""

    nested_trials: ClassVar[int] = 0  # how many undo logs it may have open at once
    keeps_repeats: ClassVar[bool] = False  # whether it counts a pair's live interactions

    def __init__(self, settings: Settings, live: LiveGraph, share: Share, state: State) -> None:
        self.settings, self.live, self.share = settings, live, share
        self.bench = new_bench(live, 1, settings.k, self.nested_trials)
        self._resume(state)

    def process(self, piece: Piece, wanted: Array | None = None) -> Outcome:
        """Play a piece and answer at its report steps, or at the `wanted` ones among them."""
        self.bench, playback = begin_piece(self.bench, self.live, piece)
        if wanted is not None:
            playback.reports["wanted"] = wanted
        self._run(playback)
        return end_piece(self.bench, playback)

    def export(self) -> State:
        return {}

    def _resume(self, state: State) -> None:  # noqa: B027 (most algorithms have no state)
        """Take up from `state`, with the live graph as it was when that was exported."""

    @abstractmethod
    def _run(self, playback: Playback) -> None:
        """Play the whole piece, and fill in the wanted reports."""
