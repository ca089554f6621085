"""Asks about labels that may be one node in several spellings, or several nodes in one cell.

A *label* is a node's name. An *end* is the column of the sources or of the targets.
"""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.evidence.rows import question_about_list, splitting_option
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.questions import Questions
from tdn_ray.sources.spec import ReadSpec
from tdn_ray.sources.table import Cells
from tdn_ray.sources.values.cells import as_mask, bytes_of, is_text, matching
from tdn_ray.sources.values.labels import folded

# Limits on the distinct labels that are compared, so that memory stays flat.
_MOST_LABELS = 250_000
_MOST_BYTES = 1 << 25
_MOST_LIVE_ROWS = 1000  # to compare later labels would take ever more memory
_SEPARATORS = ",;|"
_PLAIN_BYTES = bytes(set(range(128)) - set(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ@,;|"))
_SPELLINGS_SHOWN = 3


def may_have_spellings(parsed: Parsed) -> bool:
    """Return whether any label has a capital, an @, a separator or a character beyond ASCII."""
    columns = filter(is_text, (parsed.source, parsed.target))
    unusual_bytes = (bytes_of(texts).translate(None, delete=_PLAIN_BYTES) for texts in columns)
    return any(unusual_bytes)


def check_spellings(
    chunks: Iterable[Parsed], spec: ReadSpec, are_apart: bool, questions: Questions
) -> None:
    """Add any questions about the labels of the `chunks`, which must be iterable more than once.

    If the sources and the targets `are_apart`, they name different things, and are not compared.
    """
    sources = _distinct(parsed.source for parsed in chunks)
    targets = _distinct(parsed.target for parsed in chunks)
    _ask_about_labels(sources, targets, chunks, spec, are_apart, questions)


class LiveSpellings:
    """Does what `check_spellings` does for the first rows of a live input, as they come."""

    def __init__(self) -> None:
        self._room = _MOST_LIVE_ROWS
        self._chunks: list[Parsed] = []
        # These two have the distinct labels of those chunks.
        self._sources = pa.array([], pa.string())
        self._targets = pa.array([], pa.string())
        self._may_have_spellings = False

    @property
    def is_full(self) -> bool:
        return self._room == 0

    def add(self, parsed: Parsed, spec: ReadSpec, are_apart: bool, questions: Questions) -> None:
        """Take as many of these rows as there is room for, and add any questions."""
        # Indexing by a mask makes a copy. A slice would keep the whole chunk in memory.
        kept = parsed[np.arange(len(parsed)) < self._room]
        self._room -= len(kept)
        self._chunks.append(kept)
        self._sources = _distinct([self._sources, kept.source])
        self._targets = _distinct([self._targets, kept.target])
        self._may_have_spellings |= may_have_spellings(kept)
        if self._may_have_spellings:
            _ask_about_labels(
                self._sources, self._targets, self._chunks, spec, are_apart, questions
            )


def _ask_about_labels(
    sources: pa.Array,
    targets: pa.Array,
    chunks: Iterable[Parsed],
    spec: ReadSpec,
    are_apart: bool,
    questions: Questions,
) -> None:
    """Add any questions about the distinct labels of each end. The `chunks` give their places."""
    both = pa.concat_arrays([sources, targets]).unique()
    if are_apart:
        _ask_about_spellings(sources, chunks, questions)
        _ask_about_spellings(targets, chunks, questions)
    else:
        _ask_about_spellings(both, chunks, questions)

    for end, labels in zip(spec.columns.ends, (sources, targets), strict=True):
        if end in spec.separators:  # its cells have been split already
            continue
        found = _find_list(labels, known=labels if are_apart else both)
        if found:
            label, separator = found
            option = splitting_option(spec, end)
            question = question_about_list(label, option, separator)
            questions.add(option, f"{_first_place(chunks, label)}: {question}")


def _ask_about_spellings(labels: pa.Array, chunks: Iterable[Parsed], questions: Questions) -> None:
    """Ask about the first labels that differ only in case, or else that look alike.

    The question points to the row of the `chunks` in which the second spelling first appears.
    """
    spellings = _sharing_a_key(labels, keys=_without_case(labels))
    remedy = "give --ignore-case"
    if not spellings and not bytes_of(labels).isascii():  # look-alikes need characters beyond ASCII
        spellings = _sharing_a_key(labels, keys=_as_they_look(labels))
        remedy = "spell them alike"
    if not spellings:
        return
    shown = ", ".join(map(quoted, spellings[:_SPELLINGS_SHOWN]))
    questions.add(
        "spellings",
        f"{_first_place(chunks, spellings[1])}: the labels {shown} may be one node. If so, "
        f"{remedy}. If they are different nodes, give --literal.",
    )


def _distinct(columns: Iterable[Cells]) -> pa.Array:
    """Return the distinct labels of text, as they first appear. Stop early if they are many."""
    known = pa.array([], pa.string())
    waiting: list[pa.Array] = []
    for texts in columns:
        if is_text(texts):
            waiting.append(pc.unique(texts))
        # A merge reads all the known labels, so it is put off until as many again are waiting.
        if sum(map(len, waiting)) > len(known):
            known = pa.concat_arrays([known, *waiting]).unique()
            waiting = []
            if len(known) > _MOST_LABELS or known.nbytes > _MOST_BYTES:
                break
    return pa.concat_arrays([known, *waiting]).unique()


def _without_case(labels: pa.Array) -> pa.Array:
    """Return the labels as `--ignore-case` would have them."""
    if bytes_of(labels).isascii():
        return pc.replace_substring_regex(pc.ascii_lower(labels), "^@(.)", r"\1")
    return pa.array(map(folded, labels.tolist()), pa.string())


def _as_they_look(labels: pa.Array) -> pa.Array:
    """Put plain characters for no-break spaces, full-width letters and curly apostrophes."""
    return pc.replace_substring(pc.utf8_normalize(labels, "NFKD"), "\u2019", "'")


def _sharing_a_key(labels: pa.Array, keys: pa.Array) -> list[str]:
    """Return the first group of labels that have the same key, or an empty list.

    `keys[i]` is `labels[i]` in a simpler form, such as in lower case.
    """
    codes = keys.dictionary_encode().indices.to_numpy()
    shared_codes = np.flatnonzero(np.bincount(codes) > 1)
    if not len(shared_codes):
        return []
    return labels.filter(codes == shared_codes[0]).tolist()


def _find_list(labels: pa.Array, known: pa.Array) -> tuple[str, str] | None:
    """Find a label that looks like a list, since one of its parts is itself a `known` label.

    Return the first such label and the first separator in it, or None if there is no such label.
    """
    data = bytes_of(labels)
    if not any(separator in data for separator in _SEPARATORS.encode()):
        return None
    any_separator = f"[{_SEPARATORS}]"
    doubted = labels.filter(matching(labels, any_separator))
    lists = pc.split_pattern_regex(doubted, any_separator)
    parts = pc.utf8_trim_whitespace(lists.flatten())
    are_known = as_mask(pc.is_in(parts, known))
    if not are_known.any():
        return None
    first_known_part = int(are_known.argmax())
    position = pc.list_parent_indices(lists)[first_known_part].as_py()
    label = doubted[position].as_py()
    return label, re.findall(any_separator, label)[0]


def _first_place(chunks: Iterable[Parsed], label: str) -> str:
    """Return the file and line where a label first appears, for a message."""
    for parsed in chunks:
        has_label = np.zeros(len(parsed), bool)
        for texts in filter(is_text, (parsed.source, parsed.target)):
            has_label |= as_mask(pc.equal(texts, label))
        if has_label.any():
            return parsed.origin.at(parsed.places[has_label][0])
    raise AssertionError("the label is from these rows")
