"""How much of a run a file of records can show.

A file does not say with which options it was written, but its steps do. Answers fall due at the
multiples of `--every`. If two of them in a row have the same seeds, it was not written with
`--changes-only`. Then a due step with no record for any seed can only be a "silence": an
answer with no seeds, which a file of `--per-seed` leaves out.
"""

import math
from collections.abc import Collection
from enum import Enum
from typing import NamedTuple


class Completeness(Enum):
    WHOLE = "whole"  # every answer that fell due
    ONE_ANSWER = "one answer"
    NO_GAPS = "no gaps"  # none is missing between its first answer and its last
    GAPS = "gaps"  # what happened between its answers is not known


class _Answer(NamedTuple):
    step: int
    seeds: frozenset[str]


class StepSurvey:
    """Notes the steps and the seeds of a file's answers, in its order."""

    def __init__(self) -> None:
        self.last_step = 0
        # The greatest common divisor of the steps, or 0 if there has been only one step. The last
        # step is left out, since a run ends with an answer whether or not one is due.
        self._divisor = 0
        self._latest: dict[str | None, _Answer] = {}  # by group
        self._shortest_repeat = math.inf  # in steps, between two in a row with the same seeds
        self._longest_gap = 0  # in steps, after an answer that had seeds

    @property
    def every(self) -> int:
        """The `--every` with which the file seems to have been written."""
        return self._divisor or self.last_step

    @property
    def has_gaps(self) -> bool:
        return self._longest_gap > self.every

    @property
    def completeness(self) -> Completeness:
        has_one_step = self._divisor == 0
        if has_one_step:
            return Completeness.ONE_ANSWER
        # `--changes-only` would have left out an answer that repeats the seeds of the one due just
        # before it. If the file has such an answer, then none was left out.
        if self._shortest_repeat <= self.every:
            return Completeness.WHOLE
        return Completeness.GAPS if self.has_gaps else Completeness.NO_GAPS

    def add(self, step: int, group: str | None, seeds: Collection[str]) -> None:
        """Note the file's next answer."""
        if step > self.last_step:
            # The step before this one was not the file's last, so it now counts in the divisor.
            self._divisor = math.gcd(self._divisor, self.last_step)
            self.last_step = step
        answer = _Answer(step, frozenset(seeds))
        before = self._latest.get(group)
        self._latest[group] = answer
        if not seeds:  # there may be ever more groups that have ended
            del self._latest[group]
        if before and before.seeds:
            gap = step - before.step
            self._longest_gap = max(self._longest_gap, gap)
            if before.seeds == answer.seeds:
                self._shortest_repeat = min(self._shortest_repeat, gap)
