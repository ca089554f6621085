"""Labels that may be one node in several spellings, or several nodes in one cell."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.evidence.rows import several_question, splitting_option
from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.sources.questions import Questions
from tdn_ray.sources.spec import ReadSpec
from tdn_ray.sources.values.cells import as_mask, bytes_of, is_text, matching
from tdn_ray.sources.values.labels import folded

# The distinct labels that are compared, so that memory stays flat.
_MOST_LABELS = 250_000
_MOST_BYTES = 1 << 25
_SEPARATORS = ",;|"
_PLAIN_BYTES = bytes(set(range(128)) - set(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ@,;|"))
_SPELLINGS_SHOWN = 3


def may_have_spellings(parsed: Parsed) -> bool:
    """Whether any label has a capital, an @, a separator or a character beyond ASCII."""
    columns = filter(is_text, (parsed.source, parsed.target))
    return any(bytes_of(texts).translate(None, _PLAIN_BYTES) for texts in columns)


def check_spellings(
    chunks: Iterable[Parsed], spec: ReadSpec, are_apart: bool, questions: Questions
) -> None:
    """Ask about the labels of some rows, which must be iterable more than once.

    If the ends `are_apart`, they name different things.
    """
    sources = _distinct(each.source for each in chunks)
    targets = _distinct(each.target for each in chunks)
    both = pa.concat_arrays([sources, targets]).unique()
    for labels in (sources, targets) if are_apart else (both,):
        if spellings := _with_one_key(labels, _without_case(labels)):
            remedy = "give --ignore-case"
        elif spellings := _with_one_key(labels, _as_they_look(labels)):
            remedy = "spell them alike"
        else:
            continue
        shown = ", ".join(map(quoted, spellings[:_SPELLINGS_SHOWN]))
        questions.add(
            "spellings",
            f"{_first_place(chunks, spellings[1])}: the labels {shown} may be one node. If so, "
            f"{remedy}. If they are different nodes, give --literal.",
        )
    for end, labels in zip(spec.columns.ends, (sources, targets), strict=True):
        found = None if end in spec.separators else _list_of(labels, labels if are_apart else both)
        if found:
            label, separator = found
            option = splitting_option(spec, end)
            question = several_question(label, option, separator)
            questions.add(option, f"{_first_place(chunks, label)}: {question}")


def _distinct(columns: Iterable[object]) -> pa.Array:
    known = pa.array([], pa.string())
    waiting: list[pa.Array] = []
    for texts in columns:
        if is_text(texts):
            waiting.append(pc.unique(texts))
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


def _as_they_look(labels: pa.Array) -> pa.Array | None:
    """Put plain characters for no-break spaces, full-width letters and curly apostrophes."""
    if bytes_of(labels).isascii():
        return None
    return pc.replace_substring(pc.utf8_normalize(labels, "NFKD"), "\u2019", "'")


def _with_one_key(labels: pa.Array, keys: pa.Array | None) -> list[str]:
    """Return the first labels that share a key."""
    if keys is None:
        return []
    codes = keys.dictionary_encode().indices.to_numpy()
    shared = np.flatnonzero(np.bincount(codes) > 1)
    return labels.filter(codes == shared[0]).tolist() if len(shared) else []


def _list_of(labels: pa.Array, alone: pa.Array) -> tuple[str, str] | None:
    """Find a label with a separator, one of whose parts is a label by itself too."""
    data = bytes_of(labels)
    if not any(separator in data for separator in _SEPARATORS.encode()):
        return None
    doubted = labels.filter(matching(labels, f"[{_SEPARATORS}]"))
    parts = pc.split_pattern_regex(doubted, f"[{_SEPARATORS}]")
    are_labels = as_mask(pc.is_in(pc.utf8_trim_whitespace(parts.flatten()), alone))
    if not are_labels.any():
        return None
    label = doubted[pc.list_parent_indices(parts)[int(are_labels.argmax())].as_py()].as_py()
    return label, re.findall(f"[{_SEPARATORS}]", label)[0]


def _first_place(chunks: Iterable[Parsed], label: str) -> str:
    for parsed in chunks:
        has_label = np.zeros(len(parsed), bool)
        for texts in filter(is_text, (parsed.source, parsed.target)):
            has_label |= as_mask(pc.equal(texts, label))
        if has_label.any():
            return f"{parsed.origin} {parsed.places[has_label][0]}"
    raise AssertionError("the label is from these rows")
