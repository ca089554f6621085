"""The groups' edges on disk, from which the report rebuilds a group's graph at an earlier step.

It is known only at the end which groups are the largest, and when each had its peak.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from tdn_ray.engines.groups.packing import GroupsSnapshot, pack_piece
from tdn_ray.model.arrays import Array, starts_of
from tdn_ray.model.groups import GroupPiece, LabelledEdges, SavedGroups
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import NO_ATTRIBUTES
from tdn_ray.system.log_files import TEMPORARY


class GroupHistory:
    """Has every edge that is live at any step from its start on."""

    def __init__(self, start: GroupsSnapshot) -> None:
        self._start = start
        self._file = TEMPORARY.new_file()
        self._whole = start

    def add(self, piece: GroupPiece) -> None:
        if piece.edge_count:
            new_pieces = self._file.append(pack_piece(piece))
            self._whole = self._start._replace(pieces=(*self._start.pieces, new_pieces))

    def edges_at(self, steps: Mapping[str, int]) -> dict[str, LabelledEdges]:
        """Return each of these groups' live edges at its step, where it must have some."""
        found: dict[str, list[LabelledEdges]] = {group: [] for group in steps}
        for names, groups, edges in self._all_edges():
            for place, name in enumerate(map(str, names.tolist())):
                if name in steps:
                    step = steps[name]
                    arrivals = edges.arrivals
                    are_live = (arrivals["born"] <= step) & (step <= arrivals["expiry"])
                    found[name].append(edges[np.flatnonzero(are_live & (groups == place))])
        return {group: _joined(parts) for group, parts in found.items()}

    def _all_edges(self) -> Iterator[tuple[LabelColumn, Array, LabelledEdges]]:
        """Yield some names at a time, with some edges and each one's place among those names."""
        for saved in self._whole.each_saved():
            groups = np.arange(len(saved)).repeat(saved.heads["edges"])
            yield saved.names, groups, _labelled_edges(saved, groups)
        for piece in self._whole.each_piece():
            yield piece.names, piece.groups, piece.edges


def _labelled_edges(saved: SavedGroups, groups: Array) -> LabelledEdges:
    first_nodes = starts_of(saved.heads["nodes"])[groups]
    sources = saved.labels[first_nodes + saved.arrivals["source"]]
    targets = saved.labels[first_nodes + saved.arrivals["target"]]
    return LabelledEdges(sources, targets, saved.arrivals, NO_ATTRIBUTES)


def _joined(parts: list[LabelledEdges]) -> LabelledEdges:
    return LabelledEdges(
        sources=LabelColumn.concatenated([part.sources for part in parts]),
        targets=LabelColumn.concatenated([part.targets for part in parts]),
        arrivals=np.concatenate([part.arrivals for part in parts], dtype=parts[0].arrivals.dtype),
        attributes=NO_ATTRIBUTES,
    )
