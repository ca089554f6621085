"""What a session needs from an engine, and the algorithms that engines can run."""

from importlib import import_module
from typing import NamedTuple, Protocol

from tdn_ray.algorithms.algorithm import Algorithm, State
from tdn_ray.kernels.graph.store import EMPTY_GRAPH, GraphSnapshot, GraphStore
from tdn_ray.model.pieces import Outcome, Piece

# Imported on demand: a run need not load, or compile, the algorithms that it does not use.
_ALGORITHMS = {
    "hist": "algorithms.hist_approx:HistApprox",
    "basic": "algorithms.basic_reduction:BasicReduction",
    "sieve": "algorithms.sieve_adn:SieveADN",
    "anchored": "algorithms.anchored:Anchored",
    "greedy": "algorithms.baselines.greedy:Greedy",
    "imm": "algorithms.baselines.imm:IMM",
    "tim": "algorithms.baselines.tim:TIMPlus",
    "dim": "algorithms.baselines.dim:DIM",
    "random": "algorithms.baselines.random_seeds:RandomSeeds",
}


def algorithm_class(name: str) -> type[Algorithm]:
    module, _, attribute = _ALGORITHMS[name].partition(":")
    return getattr(import_module(f"tdn_ray.{module}"), attribute)


def store_for(algorithm: str, snapshot: GraphSnapshot) -> GraphStore:
    return GraphStore(snapshot, algorithm_class(algorithm).keeps_repeats)


class Snapshot(NamedTuple):
    """Enough to carry on from, on any engine."""

    graph: GraphSnapshot
    state: State


BEGINNING = Snapshot(EMPTY_GRAPH, {})


class Engine(Protocol):
    """Takes pieces in order and gives back their outcomes in the same order."""

    depth: int  # how many pieces it may hold before one is collected
    largest_piece: int  # in arrivals or answers
    piece_seconds: float  # long enough to hide a piece's overhead, short enough to feel responsive

    @property
    def store(self) -> GraphStore:
        """The graph after the last piece collected."""

    def submit(self, piece: Piece) -> None: ...

    def collect(self) -> Outcome:
        """It may raise `Stopped`, and then the pieces in hand are never played."""

    def snapshot(self) -> Snapshot:
        """The graph and the algorithm's state after the last piece collected."""

    def restore(self, snapshot: Snapshot) -> None:
        """Start afresh from a snapshot. No piece may be in hand."""

    def close(self) -> None: ...
