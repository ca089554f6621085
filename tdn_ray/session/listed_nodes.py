"""Finding a stream's nodes in the user's lists, and saying so when few of them are there."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.pieces import ARRIVAL, ATTRIBUTES, NO_ATTRIBUTES
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.system.notices import counted, log

_FEW = 0.5  # of a list's labels
_EARLY_LOOK = 200_000  # edges' ends. A live stream may never end, so a list with no match is told.


class _Index(NamedTuple):
    labels: LabelTable
    attributes: Array  # by its ids. The last, which NONE finds, is for nodes that are not listed.
    ids: dict[str, Array]  # of each option's labels


_indexes: WeakKeyDictionary[NodeLists, _Index] = WeakKeyDictionary()  # a replay needs it again


class ListedNodes:
    def __init__(self, lists: NodeLists, is_from_start: bool) -> None:
        """Only one that sees the stream from its start can tell which labels do not occur."""
        self._lists, self._index = lists, None
        if not lists.is_plain:
            self._index = _indexes[lists] = _indexes.get(lists) or _index_of(lists)
            self._has_occurred = np.zeros(len(self._index.attributes), bool)
        self._unchecked = dict(self._index.ids) if self._index and is_from_start else {}
        self._ends_seen, self._has_checked_early = 0, False

    def attributes_of(self, *columns: tuple[LabelColumn, Array]) -> Array:
        """Give labels with their ids in the session."""
        if self._index is None:
            return NO_ATTRIBUTES
        rows = np.concatenate([self._index.labels.look_up(each.as_text()) for each, _ in columns])
        attributes = self._index.attributes[rows]
        attributes["label_id"] = np.concatenate([ids for _, ids in columns])
        self._has_occurred[rows] = True
        self._ends_seen += len(rows)
        if self._ends_seen >= _EARLY_LOOK:
            self.check_early()
        return attributes

    def stop_checking(self) -> None:
        self._unchecked = {}

    def check_early(self) -> None:
        """More may come, so this speaks only of a list with no match at all. It looks once."""
        if not self._has_checked_early:
            self._has_checked_early = True
            self._check(0, " so far")

    def check_matches(self) -> None:
        self._check(_FEW, "")

    def _check(self, least_share: float, when: str) -> None:
        """Each list gets one notice at most."""
        for option, ids in list(self._unchecked.items()) if self._ends_seen else ():
            has_occurred = self._has_occurred[ids]
            if (found := int(has_occurred.sum())) >= max(1, least_share * len(ids)):
                continue
            del self._unchecked[option]
            labels = list(self._lists.labels_by_option()[option])
            absent = labels[np.flatnonzero(~has_occurred)[-1]]
            has_columns = option != "weights" and any(mark in absent for mark in ",;\t")
            remedy = "Give one column" if has_columns else "Spell them as the stream does"
            log.warning(
                f"The stream has {f'only {found:,}' if found else 'none'} of the "
                f"{counted(len(ids), 'label')} in {self._lists.files.get(option, option)}{when}. "
                f"{remedy}: it has no {quoted(absent)}."
            )


def with_lists_checked(batches: Iterable[Interactions], lists: NodeLists) -> Iterator[Interactions]:
    """For a stream whose sessions run elsewhere."""
    listed = ListedNodes(lists, is_from_start=True)
    for rows in batches:
        no_ids = np.zeros(len(rows), np.int32)
        listed.attributes_of((rows.source, no_ids), (rows.target, no_ids))
        yield rows
    listed.check_matches()


def _index_of(lists: NodeLists) -> _Index:
    by_option = lists.labels_by_option()
    listed = list(dict.fromkeys(label for labels in by_option.values() for label in labels))
    table = LabelTable([*listed], np.empty(0, ARRIVAL))
    ids = {option: table.find([*labels]) for option, labels in by_option.items()}
    attributes = np.zeros(len(listed) + 1, ATTRIBUTES)
    attributes["weight"] = lists.default_weight
    attributes["is_candidate"] = lists.candidates is None
    nobody = np.empty(0, np.int32)
    attributes["weight"][ids.get("weights", nobody)] = list(lists.weights.values())
    attributes["is_candidate"][ids.get("candidates", nobody)] = True
    attributes["is_candidate"][ids.get("exclude", nobody)] = False
    attributes["is_candidate"][ids.get("include", nobody)] = False
    attributes["is_included"][ids.get("include", nobody)] = True
    return _Index(table, attributes, ids)
