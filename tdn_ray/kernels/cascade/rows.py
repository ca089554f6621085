"""Interactions in a compact form, and the pieces of a stream that are made of them.

A *row* is one interaction, and has only its two ends. A *run* is some consecutive rows that have
the same birth, expiry and chance, and holds those once. With one chance and one lifetime for all,
a run is a whole step. An *arrival* is the full record of one edge, as other algorithms take it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tdn_ray.kernels.compiler.jit import entry
from tdn_ray.model.arrays import Array, fields, writeable
from tdn_ray.model.constants import NONE
from tdn_ray.model.pieces import ARRIVAL, NO_ATTRIBUTES, Figures, edge_layout

RUN = fields(
    born=np.int64,  # the step at which its rows arrive
    expiry=np.int64,  # the last step at which they are live
    chance=np.float64,  # at their birth
    length=np.int64,  # in rows
)
_RUN_DETAILS = ("born", "expiry", "chance")


class Rows(NamedTuple):
    """Some interactions, in order of arrival."""

    sources: Array  # label ids, as int32
    targets: Array
    runs: Array
    half_life: float  # of every chance, in steps; 0 if they do not fade

    @property
    def row_count(self) -> int:
        return len(self.sources)

    @property
    def id_count(self) -> int:
        """One more than the highest label id, or 0 if there are no rows."""
        return int(max(self.sources.max(initial=NONE), self.targets.max(initial=NONE))) + 1

    def for_each_row(self, name: str) -> Array:
        """Return a field of the runs, such as "expiry", with a value for each row."""
        return self.runs[name].repeat(self.runs["length"])

    def unexpired_at(self, step: int) -> "Rows":
        """Return the rows that have not expired before a step."""
        are_runs_kept = self.runs["expiry"] >= step
        if are_runs_kept.all():
            return self
        are_kept = are_runs_kept.repeat(self.runs["length"])
        runs = self.runs[are_runs_kept]
        return Rows(self.sources[are_kept], self.targets[are_kept], runs, self.half_life)

    def both_ways(self) -> "Rows":
        """Return the rows with each one followed by its reverse."""
        runs = self.runs.copy()
        runs["length"] *= 2
        sources = np.column_stack((self.sources, self.targets)).ravel()
        targets = np.column_stack((self.targets, self.sources)).ravel()
        return Rows(sources, targets, runs, self.half_life)

    def as_arrivals(self) -> Array:
        """Return an arrival for each row. Rows have no times, so neither do these."""
        arrivals = np.zeros(self.row_count, edge_layout(ARRIVAL, has_details=True))
        for name in _RUN_DETAILS:
            arrivals[name] = self.for_each_row(name)
        arrivals["source"] = self.sources
        arrivals["target"] = self.targets
        arrivals["half_life"] = self.half_life
        arrivals["time_fraction"] = np.nan
        return arrivals


NO_ROWS = Rows(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, RUN), half_life=0.0)


class RowPiece(NamedTuple):
    """A `Piece` that has rows in place of arrivals: the interactions of some whole steps.

    Its engine sets `keep_from`: the earliest step about which a question may still be asked.
    """

    rows: Rows
    answer_steps: Array
    attributes: Array = NO_ATTRIBUTES
    figures: Figures = Figures()
    keep_from: int = 0

    @property
    def edge_count(self) -> int:
        return self.rows.row_count

    @property
    def size(self) -> int:
        """The number of its rows or of its answers, whichever is more."""
        return max(self.edge_count, len(self.answer_steps))

    @property
    def last_step(self) -> int:
        """The step at which the graph stands once the piece is played; 0 if the piece is empty."""
        return int(max([0, *self.rows.runs["born"][-1:], *self.answer_steps[-1:]]))


def rows_from(arrivals: Array, sources: Array | None = None, targets: Array | None = None) -> Rows:
    """Return the rows of some arrivals. `sources` and `targets` may stand in for their ends."""
    if not len(arrivals):
        return NO_ROWS
    runs = np.empty(len(arrivals), RUN)
    run_count = _find_runs(writeable(arrivals), runs)
    return Rows(
        sources=arrivals["source"].copy() if sources is None else sources,
        targets=arrivals["target"].copy() if targets is None else targets,
        runs=runs[:run_count].copy(),
        half_life=float(arrivals["half_life"][0]),
    )


def joined(stretches: Sequence[Rows]) -> Rows:
    """Return consecutive stretches of one stream as one. There must be at least one."""
    if len(stretches) == 1:
        return stretches[0]
    return Rows(
        sources=np.concatenate([rows.sources for rows in stretches]),
        targets=np.concatenate([rows.targets for rows in stretches]),
        runs=np.concatenate([rows.runs for rows in stretches], dtype=RUN),
        half_life=max(rows.half_life for rows in stretches),  # a stretch with no rows has 0
    )


@entry
def _find_runs(arrivals: Array, runs: Array) -> int:
    """Fill in the runs that these arrivals make, and return how many there are."""
    count = 0
    for arrival in arrivals:
        if count:
            last = runs[count - 1]
            has_same_steps = arrival.born == last.born and arrival.expiry == last.expiry
            if has_same_steps and arrival.chance == last.chance:
                last.length += 1
                continue
        run = runs[count]
        run.born = arrival.born
        run.expiry = arrival.expiry
        run.chance = arrival.chance
        run.length = 1
        count += 1
    return count


@entry
def extend_lives(sources: Array, targets: Array, runs: Array, last_expiries: Array) -> None:
    """Raise each end's entry in `last_expiries`, which is by label id, to its row's expiry."""
    first = 0
    for run in runs:
        for row in range(first, first + run.length):
            last_expiries[sources[row]] = max(last_expiries[sources[row]], run.expiry)
            last_expiries[targets[row]] = max(last_expiries[targets[row]], run.expiry)
        first += run.length


@entry
def number_ends(sources: Array, targets: Array, new_ids: Array, old_ids: Array, count: int) -> int:
    """Replace the rows' ids with numbers in order of first appearance, and return their count.

    `count` have been given already. `new_ids` has those by old id, or NONE, and `old_ids` is the
    other way round.
    """
    for row in range(len(sources)):
        for ends in (sources, targets):
            if new_ids[ends[row]] == NONE:
                new_ids[ends[row]] = count
                old_ids[count] = ends[row]
                count += 1
            ends[row] = new_ids[ends[row]]
    return count
