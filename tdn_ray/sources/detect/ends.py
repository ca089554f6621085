"""Finds the *ends*: the columns of the source and the target.

Columns are counted from 0. One is *free* until it has a role, and to *take* it is to give it one. A
*label* is a node's name. An *amount* is a column that is named for a quantity, such as `price`.
An *unclaimed* column is a free one whose name is not blank, and suggests no other use.
"""

import shlex

from tdn_ray.sources.detect.choices import (
    FreeColumns,
    advice_on_spaces,
    likely_nodes_first,
    which_columns,
)
from tdn_ray.sources.detect.posts import query_for_posts
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.values import column_names
from tdn_ray.sources.values.dates import looks_like_date
from tdn_ray.sources.values.shapes import is_time
from tdn_ray.system.notices import InputError

_UNCLEAR = "it is not clear which columns are the source and the target."


class Ends:
    """The columns of the source and the target, as far as they are known.

    `find_by_names` is called before the time's column is looked for, and `find_by_place` after.

    Attributes:
        source, target: the column of each end, or None while it is unknown.
        are_given: whether an option names either end.
        are_in_table_order: whether only their order in the table says which is the source.
    """

    def __init__(self, free: FreeColumns, source: int | None, target: int | None) -> None:
        """Start from the columns that the options give."""
        self.source = source
        self.target = target
        self.are_given = source is not None or target is not None
        self.are_in_table_order = False
        self._free = free
        self._sample = free.sample
        self._given_columns = {source, target}

    @property
    def unknown_count(self) -> int:
        """How many of the two ends have no column yet."""
        return [self.source, self.target].count(None)

    def find_by_names(self) -> None:
        """Take the columns with the usual names for the ends, or else a pair of related names."""
        free = self._free
        if self.source is None:
            self.source = free.take_named("source")
        if self.target is None:
            self.target = free.take_named("target")
        if self.source is not None and self.target is None:
            # TGN's data sets have `u,i` for a user and an item. Elsewhere `i` is a source.
            following = self.source + 1
            is_tgn = self._sample.names[self.source : following + 1] == ["u", "i"]
            if is_tgn and following in free:
                self.target = free.take(following)
        if self.unknown_count == 2:
            self._find_pair()

    def find_by_place(self, options: ReadOptions, time: tuple[int, ...]) -> tuple[int, int]:
        """Give any end that is still unknown the first column that is left, and return both ends.

        If that would be a mere guess, raise an `InputError` that asks for the ends. `time` has the
        columns of the time, for the query that the question may suggest.
        """
        if self.unknown_count:
            self.are_in_table_order = self.unknown_count == 2
            candidates = self._candidates()
            if not self._is_clear(candidates, asks=not options.literal):
                raise InputError(self._question(candidates, time, options.sql))
            if self.source is None:
                self.source = self._free.take(candidates.pop(0))
            if self.target is None:
                self.target = self._free.take(candidates.pop(0))
        assert self.source is not None and self.target is not None  # each was known, or is taken
        return self.source, self.target

    def _find_pair(self) -> None:
        """Take two columns whose names go together, if there are two that can be the ends."""
        pair = self._ordered_pair()
        if pair:
            if self._may_be_ends(pair) and not self._follows_other_labels(pair):
                self._take_pair(pair)
            return
        pair = column_names.paired_ends(self._sample.names)  # such as `caller` and `callee`
        if pair and self._may_be_ends(pair):
            self._take_pair(pair)
            self.are_in_table_order = True  # `paired_ends` does not say which is the source

    def _ordered_pair(self) -> tuple[int, int] | None:
        """Find a source and a target such as `src_ip,dst_ip`, `user,movie` or `user_a,user_b`."""
        sample = self._sample
        if pair := column_names.ends_by_words(sample.names):
            return pair
        users = sample.named("user")
        items = sample.named("item")
        if users and items and {users[0], items[0]} == {0, 1}:
            return 0, 1
        return column_names.numbered_ends(sample.names)

    def _may_be_ends(self, pair: tuple[int, int]) -> bool:
        return all(
            column in self._free and not self._sample.mostly(column, looks_like_date)
            for column in pair
        )

    def _take_pair(self, pair: tuple[int, int]) -> None:
        source, target = pair
        self.source = self._free.take(source)
        self.target = self._free.take(target)

    def _follows_other_labels(self, pair: tuple[int, int]) -> bool:
        """Return whether columns that may have labels come before the later column of a pair.

        If so, those may be the ends, and the pair may only describe them, as `from_bank,to_bank`
        does in `owner,other,from_bank,to_bank`.
        """
        sample = self._sample
        earlier_columns = []
        for column in self._free.unclaimed():
            if column in pair or column > max(pair):
                continue
            is_a_time = column in sample.named("time") or sample.name_says("time", column)
            numbers_the_rows = column in sample.named("id") or sample.name_says("serial", column)
            if not (is_a_time or numbers_the_rows):
                earlier_columns.append(column)
        if len(earlier_columns) == 1:  # a lone column such as `payment_id` is the row's own id
            return not sample.name_says("id", earlier_columns[0])
        return len(earlier_columns) > 1

    def _candidates(self) -> list[int]:
        """Return the free columns that could be ends.

        Columns that are named as counts or amounts are among them only if the others are too few.
        """
        sample = self._sample
        candidates = self._free.unclaimed()
        if len(candidates) < self.unknown_count:
            # `n` is usually a count, but in `m,n` it is a node. The names of the role "other",
            # such as `weight`, are never those of nodes.
            named_as_counts = set(sample.named("count")) - set(sample.named("other"))
            with_counts = named_as_counts | set(candidates)
            candidates = [column for column in self._free.all() if column in with_counts]
        without_amounts = [
            column for column in candidates if not sample.name_says("amount", column)
        ]
        return without_amounts if len(without_amounts) >= self.unknown_count else candidates

    def _is_clear(self, candidates: list[int], asks: bool) -> bool:
        """Return whether the first candidates can be taken for the unknown ends with no question.

        `asks` is False under `--literal`, which passes over the weaker doubts.
        """
        if asks and _has_posts(self._sample, candidates):  # a post's text is hardly a label
            return False
        if len(candidates) < self.unknown_count:
            return False
        if len(candidates) == self.unknown_count:
            return True

        # There are more candidates than unknown ends.
        if self._sample.names:  # the names should have shown which are the ends, and did not
            return False
        if self.unknown_count == 1:
            return True
        # Without names the first two will do, if they are neighbours with at most one column, such
        # as the time, before them.
        if candidates[:2] not in ([0, 1], [1, 2]):
            return False
        if not asks:
            return True
        return not self._has_rival(candidates)

    def _has_rival(self, candidates: list[int]) -> bool:
        """Return whether a later column of words is a likelier end than one of the first two.

        The ends are usually the two columns whose values overlap. If neither of the first two
        overlaps with another, the second may be a category such as `reply`, which would have fewer
        distinct values than the third.
        """
        sample = self._sample
        first, second, *later = candidates
        rivals = [column for column in later if not sample.mostly(column, is_time)]
        if not rivals or sample.share_also_in(first, second):
            return False
        for rival in rivals:
            if sample.share_also_in(first, rival) or sample.share_also_in(second, rival):
                return True
        third = second + 1
        return third in rivals and sample.count_distinct(third) > sample.count_distinct(second)

    def _question(self, candidates: list[int], time: tuple[int, ...], sql: str | None) -> str:
        """Word the question which columns are the ends. The likeliest choices come first.

        `time` has the columns of the time, and `sql` is any query that the user gave.
        """
        sample = self._sample
        found = [end for end in (self.source, self.target) if end is not None]
        guessed = [end for end in found if end not in self._given_columns]
        others = [column for column in self._free.all() if column not in candidates]
        choices = likely_nodes_first(sample, [*guessed, *candidates, *others, *self._free.added])
        question = which_columns(sample, _UNCLEAR, "--source and --target", choices)
        if query := query_for_posts(sample, time, sql):
            return (
                "it looks like posts with the ids of those that they answer. To join each to the "
                f"author of its parent, give --sql {shlex.quote(query)}. If the rows are not such "
                f"posts, {question}"
            )
        return question + _hint(sample, candidates)


def _has_posts(sample: Sample, columns: list[int]) -> bool:
    """Return whether any of the columns is named for a post's content, as `text` is."""
    if not sample.names:
        return False
    return any(column_names.names_a_post(sample.names[column]) for column in columns)


def _hint(sample: Sample, candidates: list[int]) -> str:
    """Return a sentence with the likeliest answer to the question about the ends, or nothing."""
    if not sample.names:
        return advice_on_spaces(sample)
    if len(candidates) == 2 and _has_posts(sample, candidates):
        return " If a cell has a name inside it, take that out with --sql."
    people = [column for column in candidates if column_names.may_name_nodes(sample.names[column])]
    if len(people) != 2:
        return ""
    first, second = people
    first_rank = column_names.influence_rank(sample.names[first])
    second_rank = column_names.influence_rank(sample.names[second])
    if first_rank == second_rank:
        return ""
    if first_rank < second_rank:  # the name with the higher rank is that of the influencer
        first, second = second, first
    source = shlex.quote(sample.argument_for(first))
    target = shlex.quote(sample.argument_for(second))
    return f" Their names suggest --source {source} --target {target}."
