"""Which columns are the source and the target."""

import shlex
from itertools import combinations

from tdn_ray.sources.detect.choices import (
    FreeColumns,
    advice_on_spaces,
    likely_nodes_first,
    which_columns,
)
from tdn_ray.sources.detect.posts import query_for_posts
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.dates import looks_like_date
from tdn_ray.sources.values.shapes import is_time
from tdn_ray.system.notices import InputError

_UNCLEAR = "it is not clear which columns are the source and the target."


class Ends:
    """The two columns, as far as they are known. They are found in two goes, round the time."""

    def __init__(self, free: FreeColumns, source: int | None, target: int | None) -> None:
        """Start from the columns that the options give."""
        self.source = source
        self.target = target
        self.are_given = source is not None or target is not None
        self.are_in_table_order = False  # since no option or name says which is the source
        self._free = free
        self._sample = free.sample
        self._given = {source, target}

    @property
    def unknown(self) -> int:
        return [self.source, self.target].count(None)

    def find_by_names(self) -> None:
        """The first rule that speaks wins: usual names, and then pairs of names."""
        free = self._free
        if self.source is None:
            self.source = free.take_named("source")
        if self.target is None:
            self.target = free.take_named("target")
        if self.source is not None and self.target is None:
            following = self.source + 1
            is_tgn = self._sample.names[self.source : following + 1] == ["u", "i"]
            if is_tgn and following in free:
                self.target = free.take(following)
        if self.unknown == 2:
            self._find_pair()

    def find_by_place(self, options: ReadOptions, time: tuple[int, ...]) -> tuple[int, int]:
        """Give any end that is still unknown to a column that is left, and return both."""
        if self.unknown:
            self.are_in_table_order = self.unknown == 2
            left = self._columns_left()
            if not self._is_clear(left, asks=not options.literal):
                raise InputError(self._question(left, time, options.sql))
            if self.source is None:
                self.source = self._free.take(left.pop(0))
            if self.target is None:
                self.target = self._free.take(left.pop(0))
        assert self.source is not None and self.target is not None
        return self.source, self.target

    def _find_pair(self) -> None:
        sample = self._sample
        names = sample.names
        has_users_and_items = {*sample.named("user")[:1], *sample.named("item")[:1]} == {0, 1}
        pair = words.ends_by_words(names)
        if not pair:
            pair = (0, 1) if has_users_and_items else words.numbered_ends(names)
        by_roles = None if pair else words.paired_ends(names)
        pair = pair or by_roles
        if not pair or not all(map(self._may_be_end, pair)):
            return
        if by_roles or not self._follows_other_labels(pair):
            self.are_in_table_order = bool(by_roles)
            self.source = self._free.take(pair[0])
            self.target = self._free.take(pair[1])

    def _may_be_end(self, column: int) -> bool:
        return column in self._free and not self._sample.mostly(column, looks_like_date)

    def _follows_other_labels(self, pair: tuple[int, int]) -> bool:
        """After other labels, a pair only describes the ends: `owner,other,from_bank,to_bank`."""
        sample = self._sample
        labels = []
        for column in self._free.unclaimed():
            is_named = column in sample.named("time") or column in sample.named("id")
            is_other = is_named or sample.says("time", column) or sample.says("serial", column)
            if column < max(pair) and column not in pair and not is_other:
                labels.append(column)
        return len(labels) > 1 or not all(sample.says("id", each) for each in labels)

    def _columns_left(self) -> list[int]:
        left = self._free.unclaimed()
        if len(left) < self.unknown:  # `m,n` are nodes, although `n` is usually a count
            counts = set(self._sample.named("count")) - set(self._sample.named("other"))
            left = [each for each in self._free.all() if each in left or each in counts]
        labels = [each for each in left if not self._sample.says("amount", each)]
        return labels if len(labels) >= self.unknown else left

    def _is_clear(self, left: list[int], asks: bool) -> bool:
        names = [name for each in left for name in self._sample.names[each : each + 1]]
        if asks and any(map(words.names_a_post, names)):
            return False
        if len(left) <= self.unknown:
            return len(left) == self.unknown
        if self._sample.names:
            return False
        if self.unknown == 1:
            return True
        # Without names the first two will do, unless something else, such as a time, parts them.
        return left[:2] in ([0, 1], [1, 2]) and not (asks and self._has_rival(left))

    def _has_rival(self, left: list[int]) -> bool:
        """Whether a later column of words is a likelier end than one of the first two.

        The ends are usually the columns whose values overlap, and a column of kinds has few values.
        """
        sample = self._sample
        first, second, *later = left
        later = [each for each in later if not sample.mostly(each, is_time)]
        if not later or sample.share_also_in(first, second):
            return False
        pairs = combinations([first, second, *later], 2)
        if any(sample.share_also_in(one, other) for one, other in pairs if one in (first, second)):
            return True
        third = second + 1
        return third in later and sample.distinct(third) > sample.distinct(second)

    def _question(self, left: list[int], time: tuple[int, ...], sql: str | None) -> str:
        sample = self._sample
        guessed = [each for each in (self.source, self.target) if each is not None]
        guessed = [each for each in guessed if each not in self._given]
        others = [each for each in self._free.all() if each not in left]
        choices = likely_nodes_first(sample, [*guessed, *left, *others, *self._free.added])
        question = which_columns(sample, _UNCLEAR, "--source and --target", choices)
        if query := query_for_posts(sample, time, sql):
            return (
                "it looks like posts with the ids of those that they answer. To join each to the "
                f"author of its parent, give --sql {shlex.quote(query)}. If not, {question}"
            )
        return question + _hint(sample, left)


def _hint(sample: Sample, left: list[int]) -> str:
    """Offer the likeliest answer to the question which columns are the ends."""
    if not sample.names:
        return advice_on_spaces(sample)
    if any(words.names_a_post(sample.names[each]) for each in left) and len(left) == 2:
        return " If a cell has a name inside it, take that out with --sql."
    people = [each for each in left if words.may_name_nodes(sample.names[each])]
    people.sort(key=lambda each: -words.influence_rank(sample.names[each]))
    ranks = {words.influence_rank(sample.names[each]) for each in people}
    if len(people) != 2 or len(ranks) != 2:
        return ""
    source, target = (shlex.quote(sample.argument_for(each)) for each in people)
    return f" Their names suggest --source {source} --target {target}."
