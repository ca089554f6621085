"""`--changes-only`: leaving out the answers whose seeds are those of the answer before."""

from typing import Any

import numpy as np

from tdn_ray.model.answers import Answers
from tdn_ray.model.labels import Label


class SeedChanges:
    """Under `--by`, an answer is compared with its own group's last."""

    def __init__(self) -> None:
        self._last: dict[str | None, frozenset[Label]] = {}  # by group

    def among(self, answers: Answers) -> Answers:
        last, changes = self._last, []
        for row, _, group, seeds, is_live in answers.runs():
            if (chosen := frozenset(seeds)) != last.get(group):
                changes.append(row)
                last[group] = chosen
            if group is not None and not is_live:
                del last[group]
        return answers[np.array(changes, np.int64)]

    def stored(self) -> dict[str, Any]:
        seeds = {group: sorted(each, key=repr) for group, each in self._last.items()}
        return {"last_seeds": seeds.pop(None, None), "groups_seeds": seeds}

    def restore(self, stored: dict[str, Any]) -> None:
        seeds = {None: stored["last_seeds"], **stored.get("groups_seeds", {})}
        self._last = {group: frozenset(each) for group, each in seeds.items() if each is not None}
