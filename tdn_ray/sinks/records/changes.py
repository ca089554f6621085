"""`--changes-only`: leaving out the answers whose seeds are those of the answer before."""

from typing import Any

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.labels import Label


class SeedChanges:
    """Remembers the last seeds of each group. A run with no groups has the one group None."""

    def __init__(self) -> None:
        self._last_seeds: dict[str | None, frozenset[Label]] = {}

    def among(self, answers: Answers) -> Answers:
        """Return the answers whose set of seeds differs from their own group's last.

        Their seeds are remembered for the next call.
        """
        last_seeds = self._last_seeds
        changed_rows = []
        # A "run" is a stretch of answers with the same seeds, so only its first can be a change.
        for first_row, _length, group, seeds, is_live in answers.runs():
            seed_set = frozenset(seeds)
            if seed_set != last_seeds.get(group):
                changed_rows.append(first_row)
                last_seeds[group] = seed_set
            # A group with no live nodes is forgotten, so that memory does not grow with every
            # group that there has ever been.
            if group is not None and not is_live:
                del last_seeds[group]
        return answers[np.array(changed_rows, np.int64)]

    def stored(self) -> dict[str, Any]:
        """Return its state as a checkpoint holds it. `last_seeds` is for a run with no groups."""
        by_group = {group: sorted(seeds, key=repr) for group, seeds in self._last_seeds.items()}
        ungrouped = by_group.pop(None, None)
        return {"last_seeds": ungrouped, "groups_seeds": by_group}

    def restore(self, stored: dict[str, Any]) -> None:
        by_group = {None: stored["last_seeds"], **stored.get("groups_seeds", {})}
        self._last_seeds = {
            group: frozenset(seeds) for group, seeds in by_group.items() if seeds is not None
        }
