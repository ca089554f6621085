"""Files of one input that have the same rows, as exports with overlapping dates do."""

from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.values.cells import as_text

_MOST_ROWS = 300_000  # that are compared, so that memory stays flat
_MOST_COPIES = 3  # of a row, whose files are paired up
# Of the rows that one file has in the other's span. Without times, true repeats are common.
_SHARE_WITH_TIMES = 0.5
_SHARE_WITHOUT_TIMES = 0.9
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _Span(NamedTuple):
    first: float
    last: float
    rows: int


class _Row(NamedTuple):
    source: str
    target: str
    time: float
    group: bytes | None


class Overlap:
    """Notes each file's span of time. Only where spans meet does it compare rows."""

    def __init__(self, has_times: bool) -> None:
        self._has_times = has_times
        self._spans: dict[str, _Span] = {}  # by the rows' origin

    def add(self, parsed: Parsed) -> None:
        known = self._spans.get(parsed.origin, _Span(np.inf, -np.inf, 0))
        times = self._times(parsed)
        self._spans[parsed.origin] = _Span(
            min(known.first, times.min()), max(known.last, times.max()), known.rows + len(parsed)
        )

    def question(self, chunks: Iterable[Parsed]) -> str | None:
        """Go through the rows again if need be, and ask about the first two files that overlap."""
        places = self._places_of_rows(chunks)
        times: dict[str, list[float]] = {origin: [] for origin in self._spans}
        shared: Counter[tuple[str, str]] = Counter()
        examples: dict[tuple[str, str], _Row] = {}
        for row, by_origin in places.items():
            for origin in by_origin:
                times[origin].append(row.time)
            for pair in combinations(list(by_origin)[:_MOST_COPIES], 2):
                shared[pair] += 1
                examples.setdefault(pair, row)
        in_order = {origin: np.sort(each) for origin, each in times.items()}
        least_share = _SHARE_WITH_TIMES if self._has_times else _SHARE_WITHOUT_TIMES
        for (one, other), count in shared.items():
            could_be = min(self._within(in_order[one], other), self._within(in_order[other], one))
            if count >= least_share * could_be:
                row = examples[one, other]
                return (
                    f"{one} {places[row][one]}, and {other} {places[row][other]}: both have the "
                    f"row from {quoted(row.source)} to {quoted(row.target)}. The files seem to "
                    "overlap, so their rows would count twice. Leave one out, or give --sql "
                    "'SELECT DISTINCT * FROM input'. If the rows are different interactions, give "
                    "--literal."
                )
        return None

    def _places_of_rows(self, chunks: Iterable[Parsed]) -> dict[_Row, dict[str, int]]:
        """Return where each row is in each file, for a sample of the times that files share."""
        firsts = np.sort([span.first for span in self._spans.values()])
        lasts = np.sort([span.last for span in self._spans.values()])
        if (firsts[1:] > lasts[:-1]).all():
            return {}

        def are_shared(times: Array) -> Array:
            return firsts.searchsorted(times, "right") - lasts.searchsorted(times, "left") > 1

        stride = 1 + sum(int(are_shared(self._times(x)).sum()) for x in chunks) // _MOST_ROWS
        room = dict.fromkeys(self._spans, 2 * _MOST_ROWS // len(self._spans) + 1)
        places: dict[_Row, dict[str, int]] = {}
        for parsed in chunks:
            times = self._times(parsed)
            # Every file must keep the same times.
            mixed = times.astype(np.float64).view(np.uint64) * _MIXER >> np.uint64(40)
            chosen = parsed[are_shared(times) & (mixed % stride == 0)][: room[parsed.origin]]
            room[parsed.origin] -= len(chosen)
            for row, place in zip(self._rows(chosen), chosen.places.tolist(), strict=True):
                places.setdefault(row, {}).setdefault(parsed.origin, place)
        return places

    def _rows(self, parsed: Parsed) -> Iterable[_Row]:
        sources = as_text(parsed.source).tolist()
        targets = as_text(parsed.target).tolist()
        groups = [None] * len(parsed) if parsed.group is None else parsed.group.tolist()
        return map(_Row, sources, targets, self._times(parsed).tolist(), groups)

    def _times(self, parsed: Parsed) -> Array:
        return parsed.time if self._has_times else np.zeros(len(parsed))

    def _within(self, times: Array, origin: str) -> int:
        """Count the times, which are in order, that lie in another file's span."""
        span = self._spans[origin]
        return int(times.searchsorted(span.last, "right") - times.searchsorted(span.first, "left"))
