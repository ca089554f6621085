"""An algorithm's state: all that it knows beyond the live graph."""

from collections.abc import Callable
from typing import Any, TypeAlias

# A state is made of dicts, lists, tuples, numbers, strings and `Nodes`, which msgpack can carry.
# It is the same for every engine and shard count, and empty at the start of a stream.
State: TypeAlias = dict[str, Any]


class Nodes(list[int]):
    """The label ids of some live nodes. A state must hold its nodes in this form.

    A label id is the small integer that stands for a node's label. The ids change when a session is
    saved, and this class marks the lists that `renumbered` must change. An algorithm that resumes
    from a saved state finds plain lists in their place.
    """


def renumbered(value: Any, new_ids: Callable[[Nodes], list[int]]) -> Any:
    """Return a copy of a state, or of a part of one, with new ids in all its `Nodes`."""
    if isinstance(value, Nodes):
        return Nodes(new_ids(value))
    if isinstance(value, dict):
        return {key: renumbered(each, new_ids) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [renumbered(each, new_ids) for each in value]
    return value
