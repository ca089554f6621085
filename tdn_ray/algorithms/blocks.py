"""The anchored tracker's blocks of time. Where they begin depends on the stream alone.

A *block* is a span of 2^height steps in which the live graph changes little: few of the edges that
are live at its start expire in it, and it ends early if many arrive. The next block starts at once.
"""

import numpy as np

from tdn_ray.algorithms.algorithm import StatePlanner
from tdn_ray.algorithms.state import State
from tdn_ray.kernels.bits import WORD_BITS
from tdn_ray.kernels.compiler.intrinsics import bit_length
from tdn_ray.kernels.compiler.jit import entry, inline, kernel
from tdn_ray.model.arrays import Array, Record, fields, grown, new_record
from tdn_ray.model.pieces import Piece

MOST_HEIGHT = 40  # a block has at most 2^40 steps
SMALL_GRAPH = 100  # edges; up to here greedy is cheap, and one edge can matter much
_EXPIRING_SHARE = 24  # at most one in this many of the edges live at a block's start expires in it
_ARRIVING_SHARE = 12  # and the block ends early once arrivals pass one in this many
_BLOCKS_PER_PIECE = 3  # an actor that takes up a block runs its greedy again, so give it a few

BLOCK = fields(
    start=np.int64,
    height=np.int64,  # it has 2^height steps
    room=np.int64,  # how many more edges may arrive in it
    last_answer=np.int64,  # the last step that was answered, here or by another actor
)
# The field that each name in a stored state stands for.
_STORED = {"start": "start", "height": "height", "room": "room", "last_report": "last_answer"}


def block_from(state: State) -> Record:
    """Return the block that a state describes. An empty state gives the one before any edge."""
    block = new_record(BLOCK)
    for name, field in _STORED.items():
        block[field] = state.get(name, 0)
    return block


def state_of(block: Record) -> State:
    return {name: int(block[field]) for name, field in _STORED.items()}


@inline
def next_start(block: Record) -> int:
    """Return the step at which the next block starts, unless this one ends early.

    Blocks start on time even in a silence, so that they do not depend on when answers are given.
    """
    return block.start + (1 << block.height)


@inline
def has_ended(block: Record, now: int) -> bool:
    """Return whether a new block is due, once this step's edges have been taken from its room."""
    return now == next_start(block) or block.room < 0


@kernel
def start_block(block: Record, now: int, expiries: Array, by_height: Array) -> None:
    """Begin the longest block in which few of the live edges, with these `expiries`, expire.

    `by_height` is scratch space. It counts the edges by the height of the lowest block that they
    would not live through.
    """
    for height in range(len(by_height)):
        by_height[height] = 0
    for expiry in expiries:
        steps_left = expiry - now + 1
        by_height[bit_length(steps_left)] += 1

    most_expiring = len(expiries) // _EXPIRING_SHARE
    height = expiring = 0
    while height < MOST_HEIGHT and expiring + by_height[height + 1] <= most_expiring:
        height += 1
        expiring += by_height[height]
    block.start = now
    block.height = height
    block.room = max(0, len(expiries) - SMALL_GRAPH) // _ARRIVING_SHARE


@entry
def _plan(
    block: Record, added: Array, last_step: int, expiries: Array, count: int, by_height: Array
) -> int:
    """Bring `block` up to the `last_step` of a piece that adds these edges, as the tracker would.

    `expiries[:count]` has the expiry of every live edge, and of some that have expired. The added
    edges' are appended to it, and its new length is returned.
    """
    done = 0
    while done < len(added) or next_start(block) <= last_step:
        now = next_start(block)
        if done < len(added):
            now = min(now, added[done].born)
        while done < len(added) and added[done].born == now:
            expiries[count] = added[done].expiry
            count += 1
            done += 1
            block.room -= 1
        if has_ended(block, now):
            count = _keep_live(expiries[:count], now)
            start_block(block, now, expiries[:count], by_height)
    return count


@inline
def _keep_live(expiries: Array, now: int) -> int:
    """Move the expiries that have not passed to the front, and return their number."""
    kept = 0
    for expiry in expiries:
        expiries[kept] = expiry
        kept += expiry >= now  # a filter with no branch
    return kept


class BlockPlanner(StatePlanner):
    """Works out the block after each piece from the edges' expiries alone, with no graph."""

    def __init__(self, live_edges: Array, state: State) -> None:
        self._block = block_from(state)
        self._by_height = np.zeros(WORD_BITS, np.int64)
        self._expiries = live_edges["expiry"].copy()
        self._count = len(live_edges)  # how many of `_expiries` are in use

    def state_after(self, piece: Piece, added: Array) -> State:
        needed = self._count + len(added)
        if needed > len(self._expiries):
            self._expiries = grown(self._expiries, 2 * needed)
        self._count = _plan(
            self._block, added, piece.last_step, self._expiries, self._count, self._by_height
        )
        self._block["last_answer"] = piece.answer_steps.max(initial=self._block["last_answer"])
        self.least_piece = _BLOCKS_PER_PIECE * self._count // _ARRIVING_SHARE
        return state_of(self._block)
