"""The anchored tracker's blocks of time. Where they begin depends on the stream alone.

A *block* is a span of 2^height steps in which the live graph changes little: few of the edges that
are live at its start expire in it, and it ends early if many arrive. The next block starts at once.

Under Ray several processes, the *actors*, take the *pieces* of the stream in turn. `BlockPlanner`
works out the block in which each piece starts, so that no actor has to play the others' pieces.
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
# A block that starts with at most this many live edges has no room for arrivals. The run of greedy
# that each block needs is then cheap, and one edge can matter much.
SMALL_GRAPH = 100
_EXPIRING_SHARE = 24  # at most one in this many of the edges live at a block's start expires in it
_ARRIVING_SHARE = 12  # and the block ends early once arrivals pass one in this many
# An actor that starts in the middle of a block repeats that block's run of greedy. So that this is
# a small part of its work, a piece should have the arrivals of about this many blocks.
_BLOCKS_PER_PIECE = 3

BLOCK = fields(
    start=np.int64,
    height=np.int64,  # it has 2^height steps
    room=np.int64,  # how many more edges may arrive in it
    last_answer=np.int64,  # the last step that was answered, here or by another actor
)
# The field that each key of a stored state stands for. A "report" there is an answer.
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

    # Double the block for as long as few enough edges would expire in it.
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
    block: Record,
    added: Array,
    last_step: int,
    expiries: Array,
    expiry_count: int,
    by_height: Array,
) -> int:
    """Bring `block` up to the `last_step` of a piece that adds these edges, as the tracker would.

    `expiries[:expiry_count]` has the expiry of every live edge, and of some that have expired.
    The expiries of the added edges are appended, and some that have passed may be dropped. Return
    the new length of the list. `by_height` is scratch space for `start_block`.
    """
    taken_count = 0
    while taken_count < len(added) or next_start(block) <= last_step:
        # Go to the next step at which a block is due or an edge arrives.
        now = next_start(block)
        if taken_count < len(added):
            now = min(now, added[taken_count].born)
        while taken_count < len(added) and added[taken_count].born == now:
            expiries[expiry_count] = added[taken_count].expiry
            expiry_count += 1
            taken_count += 1
            block.room -= 1
        if has_ended(block, now):
            expiry_count = _keep_live(expiries[:expiry_count], now)
            start_block(block, now, expiries[:expiry_count], by_height)
    return expiry_count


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
        self._expiry_count = len(live_edges)  # how many of `_expiries` are in use

    def state_after(self, piece: Piece, added: Array) -> State:
        """Move the block to the end of a piece, and return its state. Update `least_piece` too."""
        needed = self._expiry_count + len(added)
        if needed > len(self._expiries):
            self._expiries = grown(self._expiries, 2 * needed)  # so that growing is rare
        self._expiry_count = _plan(
            self._block, added, piece.last_step, self._expiries, self._expiry_count, self._by_height
        )
        self._block["last_answer"] = piece.answer_steps.max(initial=self._block["last_answer"])
        # A block has room for about one arrival for every `_ARRIVING_SHARE` live edges.
        self.least_piece = _BLOCKS_PER_PIECE * self._expiry_count // _ARRIVING_SHARE
        return state_of(self._block)
