"""Finds files of one input that have the same rows, as exports with overlapping dates do.

A file is known by its rows' *origin*, such as "edges.csv, line". A *place* is a row's number in it.
A file's *span* runs from its earliest time to its latest.
"""

from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tdn_ray.model.arrays import Array
from tdn_ray.sources.bad_rows import Origin, quoted
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.values.cells import as_text

_MOST_ROWS = 300_000  # about so many rows are sampled at most, so that memory stays flat
_MOST_COPIES = 3  # only the first so many files that have a row are paired up
# For each of two files, count its rows in the other's span. The files overlap if the rows that
# both have are this share of the smaller count. Without times, true repeats are common, so the
# share must be higher.
_SHARE_WITH_TIMES = 0.5
_SHARE_WITHOUT_TIMES = 0.9
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio
_LOW_BITS_DROPPED = np.uint64(40)


class _Span(NamedTuple):
    first: float
    last: float


class _Row(NamedTuple):
    source: str
    target: str
    time: float
    group: bytes | None


class Overlap:
    """Notes each file's span of time. Only where spans meet does it compare rows."""

    def __init__(self, has_times: bool) -> None:
        self._has_times = has_times
        self._spans: dict[Origin, _Span] = {}

    def add(self, parsed: Parsed) -> None:
        """Widen a file's span to take in these rows of it."""
        known = self._spans.get(parsed.origin, _Span(first=np.inf, last=-np.inf))
        times = self._times(parsed)
        first = min(known.first, times.min())
        last = max(known.last, times.max())
        self._spans[parsed.origin] = _Span(first, last)

    def question(self, chunks: Iterable[Parsed]) -> str | None:
        """Return a question about the first two files that overlap, or None if no two do.

        `chunks` are the rows that were added. If any spans meet, they are gone through twice.
        """
        places = self._places_of_rows(chunks)
        times: dict[Origin, list[float]] = {origin: [] for origin in self._spans}
        shared_counts: Counter[tuple[Origin, Origin]] = Counter()  # by pair of files
        examples: dict[tuple[Origin, Origin], _Row] = {}
        for row, place_by_origin in places.items():
            origins = list(place_by_origin)
            for origin in origins:
                times[origin].append(row.time)
            for pair in combinations(origins[:_MOST_COPIES], 2):
                shared_counts[pair] += 1
                examples.setdefault(pair, row)

        sorted_times = {origin: np.sort(times[origin]) for origin in times}
        least_share = _SHARE_WITH_TIMES if self._has_times else _SHARE_WITHOUT_TIMES
        for (one, other), count in shared_counts.items():
            most_possible = min(
                _count_within(sorted_times[one], self._spans[other]),
                _count_within(sorted_times[other], self._spans[one]),
            )
            if count >= least_share * most_possible:
                row = examples[one, other]
                first = one.at(places[row][one])
                second = other.at(places[row][other])
                return (
                    f"{first}, and {second}: both have the "
                    f"row from {quoted(row.source)} to {quoted(row.target)}. The files seem to "
                    "overlap, so their rows would count twice. Leave one out, or give --sql "
                    "'SELECT DISTINCT * FROM input'. If the rows are different interactions, give "
                    "--literal."
                )
        return None

    def _places_of_rows(self, chunks: Iterable[Parsed]) -> dict[_Row, dict[Origin, int]]:
        """Return each row's place in each file, for a sample of the times that files share.

        The result is keyed by the row, and then by the file's origin.
        """
        firsts = np.sort([span.first for span in self._spans.values()])
        lasts = np.sort([span.last for span in self._spans.values()])
        are_spans_apart = (firsts[1:] > lasts[:-1]).all()
        if are_spans_apart:
            return {}

        def are_in_several_spans(times: Array) -> Array:
            begun_span_counts = firsts.searchsorted(times, "right")
            ended_span_counts = lasts.searchsorted(times, "left")
            return begun_span_counts - ended_span_counts > 1

        candidate_count = sum(
            int(are_in_several_spans(self._times(parsed)).sum()) for parsed in chunks
        )
        one_time_in = 1 + candidate_count // _MOST_ROWS  # one time in so many is sampled
        # Many rows may have one time, so each file has a limit too: twice an even share.
        rows_left = dict.fromkeys(self._spans, 2 * _MOST_ROWS // len(self._spans) + 1)
        places: dict[_Row, dict[Origin, int]] = {}
        for parsed in chunks:
            times = self._times(parsed)
            # Times are sampled by their hashes, so that every file keeps the same ones.
            are_sampled = are_in_several_spans(times) & (_hashes(times) % one_time_in == 0)
            sampled = parsed[are_sampled][: rows_left[parsed.origin]]
            rows_left[parsed.origin] -= len(sampled)
            for row, place in zip(self._rows(sampled), sampled.places.tolist(), strict=True):
                place_by_origin = places.setdefault(row, {})
                place_by_origin.setdefault(parsed.origin, place)
        return places

    def _rows(self, parsed: Parsed) -> Iterable[_Row]:
        sources = as_text(parsed.source).tolist()
        targets = as_text(parsed.target).tolist()
        groups = [None] * len(parsed) if parsed.group is None else parsed.group.tolist()
        return map(_Row, sources, targets, self._times(parsed).tolist(), groups)

    def _times(self, parsed: Parsed) -> Array:
        """Return the rows' times. If the input has none, all are 0, so that all the spans meet."""
        return parsed.time if self._has_times else np.zeros(len(parsed))


def _count_within(sorted_times: Array, span: _Span) -> int:
    up_to_last = sorted_times.searchsorted(span.last, "right")
    before_first = sorted_times.searchsorted(span.first, "left")
    return int(up_to_last - before_first)


def _hashes(times: Array) -> Array:
    """Return a hash of each time. A product's high bits are the ones that are well mixed."""
    bits = times.astype(np.float64).view(np.uint64)
    return (bits * _HASH_MULTIPLIER) >> _LOW_BITS_DROPPED
