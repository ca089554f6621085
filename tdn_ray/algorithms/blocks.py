"""The anchored tracker's blocks of time. Where they begin depends on the stream alone."""

import numpy as np

from tdn_ray.algorithms.algorithm import StatePlanner
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.model.arrays import Array, Record, fields, grown, new_record
from tdn_ray.model.pieces import Piece

TALLEST = 40  # a block has at most 2^40 steps
SMALL_GRAPH = 100  # edges; up to here greedy is cheap, and one edge can matter much
_EXPIRING_SHARE = 24  # at most one in this many of the edges live at its start expires in it
_ARRIVING_SHARE = 12  # and it ends early once arrivals pass one in this many

BLOCK = fields(
    start=np.int64,
    height=np.int64,  # it has 2^height steps
    room=np.int64,  # how many more edges may arrive in it
    last_answer=np.int64,  # answered here or by another actor
)
_STORED = {"start": "start", "height": "height", "room": "room", "last_report": "last_answer"}


def block_from(state: State) -> Record:
    block = new_record(BLOCK)
    for name, field in _STORED.items():
        block[field] = state.get(name, 0)
    return block


def state_of(block: Record) -> State:
    return {name: int(block[field]) for name, field in _STORED.items()}


@inline
def next_start(block: Record) -> int:
    """Blocks start on time even in a silence, so that they do not depend on when we answer."""
    return block.start + (1 << block.height)


@inline
def has_ended(block: Record, now: int, arrived: int) -> bool:
    """Count a step's new edges."""
    block.room -= arrived
    return now == next_start(block) or block.room < 0


@kernel
def start_block(block: Record, now: int, expiries: Array, by_life: Array) -> None:
    """Begin the longest block in which few of the live edges expire."""
    for height in range(len(by_life)):
        by_life[height] = 0
    for expiry in expiries:
        by_life[bit_length(expiry - now + 1)] += 1
    height, expiring, most_expiring = 0, 0, len(expiries) // _EXPIRING_SHARE
    while height < TALLEST and expiring + by_life[height + 1] <= most_expiring:
        height += 1
        expiring += by_life[height]
    block.start, block.height = now, height
    block.room = max(0, len(expiries) - SMALL_GRAPH) // _ARRIVING_SHARE


@entry
def _plan(
    block: Record, added: Array, until: int, expiries: Array, count: int, by_life: Array
) -> int:
    """The first `count` of `expiries` include every live edge's. Returns that count afterwards."""
    done = 0
    while done < len(added) or next_start(block) <= until:
        now, first = next_start(block), done
        if done < len(added):
            now = min(now, added[done].born)
        while done < len(added) and added[done].born == now:
            expiries[count] = added[done].expiry
            count, done = count + 1, done + 1
        if has_ended(block, now, done - first):
            live = 0
            for expiry in expiries[:count]:
                expiries[live] = expiry
                live += expiry >= now
            count = live
            start_block(block, now, expiries[:count], by_life)
    return count


class BlockPlanner(StatePlanner):
    def __init__(self, live_edges: Array, state: State) -> None:
        self._block, self._by_life = block_from(state), np.zeros(64, np.int64)
        self._expiries, self._count = live_edges["expiry"].copy(), len(live_edges)

    def state_after(self, piece: Piece, added: Array) -> State:
        if (needed := self._count + len(added)) > len(self._expiries):
            self._expiries = grown(self._expiries, 2 * needed)
        arguments = (added, piece.last_step, self._expiries, self._count, self._by_life)
        self._count = _plan(self._block, *arguments)
        self._block["last_answer"] = piece.answer_steps.max(initial=self._block["last_answer"])
        # An actor that takes up a block runs its greedy again, so a piece should hold a few.
        self.least_piece = 3 * self._count // _ARRIVING_SHARE
        return state_of(self._block)
