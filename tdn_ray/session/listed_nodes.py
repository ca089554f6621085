"""Finding a stream's nodes in the user's lists, and saying so when few of them are there.

The lists are those of the options `weights`, `candidates`, `exclude` and `include`. A node's
*attributes* are what they say of it: its weight, whether it may be a seed, and whether it is one.
"""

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

_LEAST_SHARE_FOUND = 0.5  # of a list's labels, below which there is a notice
# Someone who names so few seeds or candidates means each of them, so one absence is worth a notice.
_MOST_HAND_PICKED = 20
# A live stream may never end, so lists are also checked after this many ends of edges.
_ENDS_BEFORE_EARLY_CHECK = 200_000


class _Index(NamedTuple):
    """All the labels of the user's lists, ready to be looked up."""

    labels: LabelTable
    # By id in `labels`. An unlisted label is looked up as -1, so the last entry is for all those.
    attributes: Array
    ids: dict[str, Array]  # by option: the ids of the labels in its list


# A second session with the same lists, such as one that replays a run, shares the first's index.
_indexes: WeakKeyDictionary[NodeLists, _Index] = WeakKeyDictionary()


class ListedNodes:
    """Gives nodes their attributes from the user's lists, and notes which listed labels occur."""

    def __init__(self, lists: NodeLists, is_from_start: bool) -> None:
        """Index the user's lists, if there are any.

        `is_from_start` says whether the stream will be seen from its first row. If it will not, a
        listed label may have occurred already, so there are no warnings.
        """
        self._lists = lists
        self._index: _Index | None = None  # it stays None if the user gave no lists
        self._ids_to_check: dict[str, Array] = {}  # by option, until that option has had a warning
        self._ends_seen = 0  # the sources and targets that have been looked up, with repeats
        self._has_checked_early = False
        if lists.is_plain:
            return
        if lists not in _indexes:
            _indexes[lists] = _index_of(lists)
        self._index = _indexes[lists]
        self._has_occurred = np.zeros(len(self._index.attributes), bool)
        if is_from_start:
            self._ids_to_check = dict(self._index.ids)

    def attributes_of(self, *columns: tuple[LabelColumn, Array]) -> Array:
        """Return the attributes of some nodes, and note that those nodes have occurred.

        Each column is some labels, with the ids that they have in the session. The result has the
        nodes of each column in turn. It is empty if the user gave no lists. Once many nodes have
        been seen, this also warns of any list that has had no match.
        """
        if self._index is None:
            return NO_ATTRIBUTES
        table = self._index.labels
        listed_ids = np.concatenate([table.look_up(labels.as_text()) for labels, _ in columns])
        attributes = self._index.attributes[listed_ids]
        attributes["label_id"] = np.concatenate([ids for _, ids in columns])
        self._has_occurred[listed_ids] = True
        self._ends_seen += len(listed_ids)
        if self._ends_seen >= _ENDS_BEFORE_EARLY_CHECK:
            self.check_early()
        return attributes

    def stop_checking(self) -> None:
        """Give no more warnings about the lists."""
        self._ids_to_check = {}

    def check_early(self) -> None:
        """Warn, the first time that this is called, of lists that have no match at all so far."""
        if not self._has_checked_early:
            self._has_checked_early = True
            self._warn_of_few_matches(least_share=0, when=" so far")

    def check_matches(self) -> None:
        """Warn, at the end of the stream, of lists of which few labels have occurred."""
        self._warn_of_few_matches(least_share=_LEAST_SHARE_FOUND, when="")
        for option in ("candidates", "include"):
            ids = self._ids_to_check.get(option)
            is_hand_picked = ids is not None and len(ids) <= _MOST_HAND_PICKED
            if is_hand_picked and self._ends_seen and not self._has_occurred[ids].all():
                self._warn(option, self._has_occurred[self._ids_to_check.pop(option)], when="")

    def _warn_of_few_matches(self, least_share: float, when: str) -> None:
        """Warn once of each list of whose labels none has occurred, or less than `least_share`.

        `when` is text for the end of the warning's first sentence.
        """
        if not self._ends_seen:
            return
        for option, ids in list(self._ids_to_check.items()):
            have_occurred = self._has_occurred[ids]
            if have_occurred.sum() < max(1, least_share * len(ids)):
                del self._ids_to_check[option]
                self._warn(option, have_occurred, when)

    def _warn(self, option: str, have_occurred: Array, when: str) -> None:
        """Say how few of an option's labels have occurred, and quote one that has not."""
        labels = list(self._lists.labels_by_option()[option])
        found = int(have_occurred.sum())
        how_many = f"only {found:,}" if found else "none"
        file = self._lists.files.get(option, option)
        absent = labels[np.flatnonzero(~have_occurred)[-1]]
        # A separator in a label suggests a file of several columns, which only weights may have.
        has_columns = option != "weights" and any(mark in absent for mark in ",;\t")
        remedy = "Give one column" if has_columns else "Spell them as the stream does"
        log.warning(
            f"The stream has {how_many} of the {counted(len(labels), 'label')} in {file}{when}. "
            f"{remedy}: it has no {quoted(absent)}."
        )


def with_lists_checked(batches: Iterable[Interactions], lists: NodeLists) -> Iterator[Interactions]:
    """Yield the batches unchanged, and warn of any list of which few labels occur in them.

    This is for a stream whose sessions run elsewhere, so that the warnings are given here.
    """
    listed = ListedNodes(lists, is_from_start=True)
    for rows in batches:
        no_ids = np.zeros(len(rows), np.int32)
        # The attributes are not needed. The call notes which labels have occurred.
        listed.attributes_of((rows.source, no_ids), (rows.target, no_ids))
        yield rows
    listed.check_matches()


def _index_of(lists: NodeLists) -> _Index:
    by_option = lists.labels_by_option()
    listed = dict.fromkeys(label for labels in by_option.values() for label in labels)
    table = LabelTable(list(listed), np.empty(0, ARRIVAL))
    ids = {option: table.find(list(labels)) for option, labels in by_option.items()}

    attributes = np.zeros(len(listed) + 1, ATTRIBUTES)  # the extra one is for unlisted nodes
    attributes["weight"] = lists.default_weight
    attributes["is_candidate"] = lists.candidates is None
    nobody = np.empty(0, np.int32)
    attributes["weight"][ids.get("weights", nobody)] = list(lists.weights.values())
    attributes["is_candidate"][ids.get("candidates", nobody)] = True
    attributes["is_candidate"][ids.get("exclude", nobody)] = False
    attributes["is_candidate"][ids.get("include", nobody)] = False  # it is a seed already
    attributes["is_included"][ids.get("include", nobody)] = True
    return _Index(table, attributes, ids)
