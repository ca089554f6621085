"""Which column is which, and what a row means. Where that is open to doubt, we ask."""

import re
from collections.abc import Callable
from typing import NamedTuple

from tdn_ray.model.constants import NONE
from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.conventions import conventions_of
from tdn_ray.sources.detect.questions import which_columns, which_time
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.table import Table
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.dates import looks_like_date
from tdn_ray.system.notices import InputError


class ColumnRoles(NamedTuple):
    source: int
    target: int
    time: tuple[int, ...]  # none for file order, or a date and a time of day
    lifetime: int | None
    undirected: bool
    target_prefix: str  # keeps targets apart from sources, where they are different things
    direction: int | None = None  # a column that says Directed or Undirected
    has_timeset: bool = False
    has_intervals: bool | None = None  # in that
    is_swapped: bool = False  # `source` is the column that the table has for targets
    doubts: tuple[str, ...] = ()  # where the table could be read another way
    chance: int | None = None
    group: int | None = None  # it may have another role too

    @property
    def columns(self) -> list[int]:
        others = self.direction, self.lifetime, self.chance, self.group
        return [self.source, self.target, *self.time, *(x for x in others if x is not None)]


def column_name(table: Table, column: int) -> str:
    return repr(table.names[column]) if table.names else f"column {column + 1}"


def find_column(table: Table, wanted: str | int, option: str) -> int:
    names, text = table.names or [], str(wanted).strip()
    if text.isdecimal() and 1 <= int(text) <= table.width:
        return int(text) - 1
    for spelling in (names, [name.casefold() for name in names]):
        for each in (text, text.casefold()):
            if each in spelling:
                return spelling.index(each)
    choices = f", or one of {', '.join(map(repr, names[:20]))}" if names else ""
    raise InputError(
        f"there is no column {text!r} for --{option}. Give a number from 1 to "
        f"{table.width}{choices}."
    )


def find_roles(table: Table, options: ReadOptions, needs_lifetimes: bool) -> ColumnRoles:
    return _RoleFinder(table, options).roles(needs_lifetimes)


class _RoleFinder:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._free = list(range(table.width))
        self._added = range(table.width - table.added_columns, table.width)
        self._conventions = conventions_of(table)
        self._preset = options.preset or self._conventions.preset
        self._doubts: list[str] = []

    def roles(self, needs_lifetimes: bool) -> ColumnRoles:
        options, conventions = self._options, self._conventions
        if self._table.width < 2:
            raise InputError("only one column was found. Say how they are parted with --delimiter.")
        source = self._given(options.source, "source")
        target = self._given(options.target, "target")
        is_given = source is not None or target is not None
        time = self._given_time()
        lifetime = self._given(options.lifetime_column, "lifetime-column")
        chance = self._given(options.chance_column, "chance-column")
        group = None if options.by is None else find_column(self._table, options.by, "by")
        added = [each for each in self._free if each in self._added]
        self._free = [each for each in self._free if each not in added]
        if self._preset == "checkins" and not self._table.names and self._table.width == 5:
            source, target = self._or(source, 0), self._or(target, 4)  # SNAP's own layout
        source, target = self._named_ends(source, target)
        if group in self._free and not self._may_be_time(group):
            self._take(group)
        if lifetime is None and needs_lifetimes:
            lifetime = self._lifetime()
        if time is None:
            dates = [each for each in added if self._is(each, looks_like_date)]
            own = self._time([source, target].count(None), may_guess=not dates)
            time = self._with_folders_date(own, dates) if dates else self._with_clock(own)
            if not time:
                self._check_no_time_in(added)
        if group in self._free:
            self._take(group)
        if time == (conventions.timeset,) and conventions.has_intervals is None:
            self._doubts.append(
                "each pair in the timeset is taken for two interactions. If the pairs are "
                "intervals, name the column Interval."
            )
        source, target = self._ends(source, target)
        is_bipartite = options.bipartite or self._preset == "checkins" or conventions.is_bipartite
        self._note_doubts(source, target, is_given, is_bipartite)
        if is_swapped := options.reverse != self._lists_actor_first(source, target, is_given):
            source, target = target, source
        prefix = "user:" if self._preset == "checkins" and not options.reverse else "target:"
        return ColumnRoles(
            source,
            target,
            time,
            lifetime,
            undirected=options.undirected or conventions.is_undirected,
            target_prefix=prefix if is_bipartite and options.project is None else "",
            direction=None if options.undirected else conventions.direction,
            has_timeset=time == (conventions.timeset,),
            has_intervals=conventions.has_intervals,
            is_swapped=is_swapped,
            doubts=tuple(self._doubts),
            chance=chance,
            group=group,
        )

    def _lists_actor_first(self, source: int, target: int, is_given: bool) -> bool:
        """These datasets list the one who acts first, and it is the other who has the influence."""
        if self._options.project is not None:
            return False
        if self._preset == "checkins" and is_given:
            return self._is_named("user", source) or self._is_named("item", target)
        return self._preset in ("higgs", "stackexchange", "checkins") and not is_given

    def _note_doubts(self, source: int, target: int, is_given: bool, is_bipartite: bool) -> None:
        names = [column_name(self._table, each).lower() for each in (source, target)]
        if names == ["'head'", "'tail'"] and not (is_given or self._options.reverse):
            self._doubts.append(
                "'head' is taken to influence 'tail'. In graph theory and in statnet an edge runs "
                "from tail to head: for that, give --reverse."
            )
        first = self._table.sample[0][0] if self._table.sample else ""
        if first.startswith(("##", "%%")):
            self._doubts.append(
                f"{quoted(first)} is taken for a label. If it begins a comment, put a space after "
                "the marks."
            )
        has_both = all(
            self._is_named(role, source) or self._is_named(role, target)
            for role in ("user", "item")
        )
        if has_both and not is_bipartite and self._options.project is None:
            self._doubts.append(
                "the columns seem to be users and items, and a user and an item with one id are "
                "taken for one node. Give --bipartite to keep them apart, or --project."
            )

    def _is_named(self, role: str, column: int) -> bool:
        return column in words.columns_named(role, self._table.names or [])

    def _says(self, kind: str, column: int) -> bool:
        return bool(self._table.names and words.says(kind, self._table.names[column]))

    def _named_ends(self, source: int | None, target: int | None) -> tuple[int | None, int | None]:
        """The first rule that speaks wins: usual names, words in names, and users with items."""
        names = self._table.names or []
        source = self._named("source") if source is None else source
        target = self._named("target") if target is None else target
        if source is not None and target is None and names[source : source + 2] == ["u", "i"]:
            return source, self._take(source + 1) if source + 1 in self._free else None  # TGN's
        if source is not None or target is not None:
            return source, target
        users, items = (words.columns_named(role, names) for role in ("user", "item"))
        user_and_item = (0, 1) if {*users[:1], *items[:1]} == {0, 1} else None
        ends = words.ends_by_words(names) or user_and_item or words.numbered_ends(names)
        if not ends or any(
            each not in self._free or self._is(each, looks_like_date) for each in ends
        ):
            return None, None
        # After other labels, such a pair describes the ends: `payer,payee,from_bank,to_bank`.
        before = (each for each in self._unclaimed() if each < max(ends) and each not in ends)
        before = (x for x in before if not (self._is_named("time", x) or self._is_named("id", x)))
        labels = [x for x in before if not (self._says("time", x) or self._says("serial", x))]
        if labels[1:] or not all(self._says("id", each) for each in labels):
            return None, None
        return self._take(ends[0]), self._take(ends[1])

    def _take(self, column: int) -> int:
        if column not in self._free:
            raise InputError(
                f"{column_name(self._table, column)} is wanted for two things. Check --source, "
                "--target and --time."
            )
        self._free.remove(column)
        return column

    def _or(self, column: int | None, default: int) -> int:
        return self._take(default) if column is None else column

    def _given(self, wanted: str | int | None, option: str) -> int | None:
        return None if wanted is None else self._take(find_column(self._table, wanted, option))

    def _given_time(self) -> tuple[int, ...] | None:
        wanted = self._options.time
        if wanted is None or wanted == "none":
            return None if wanted is None else ()
        parts = [wanted] if wanted in (self._table.names or []) else re.split("[+,]", str(wanted))
        columns = tuple(self._given(part, "time") or 0 for part in parts)
        return columns if len(columns) > 1 else self._with_clock(columns[0])

    def _named(self, role: str) -> int | None:
        names = self._table.names or []
        columns = [each for each in words.columns_named(role, names) if each in self._free]
        if role == "time":  # a time of day goes with a date, and is nothing alone
            columns.sort(key=lambda each: self._is(each, words.is_clock))
        if len(columns) > 1 and names[columns[0]].casefold() == names[columns[1]].casefold():
            doubt = f"two columns are named {names[columns[0]]!r}."
            if role == "time":
                raise which_time(self._table, doubt, columns)
            raise which_columns(self._table, doubt, f"--{role}", columns)
        return self._take(columns[0]) if columns else None

    def _lifetime(self) -> int:
        named = self._named("lifetime")
        if named is None and (self._table.width != 4 or 3 not in self._free):
            doubt = "no column of lifetimes was found."
            raise which_columns(
                self._table, doubt, "--lifetime-column", self._free or range(self._table.width)
            )
        return self._or(named, 3)

    def _is(self, column: int, test: Callable[[str], bool]) -> bool:
        return words.mostly(test(row[column]) for row in self._table.sample if row[column])

    def _rises(self, column: int) -> bool:
        texts = (row[column] for row in self._table.sample)
        values = [words.as_number(text) for text in texts if words.is_number(text)]
        return values == sorted(values) and len(set(values)) >= min(2, len(values))

    def _unclaimed(self) -> list[int]:
        """The free columns, less those whose names say that they are something else."""
        names = self._table.names or []
        others = {*words.columns_named("other", names), *words.columns_named("lifetime", names)}
        return [each for each in self._free if each not in others and (not names or names[each])]

    def _time(self, ends_unknown: int, may_guess: bool) -> int | None:
        if (named := self._named("time")) is not None:
            others = set(words.columns_named("calendar", self._table.names or [])) & set(self._free)
            if others and not self._is(named, words.is_moment):
                raise which_time(
                    self._table,
                    "the time seems to be spread over several columns.",
                    [named, *sorted(others)],
                    " Or join them, as in --time date+time --time-format '%Y%m%d %H%M'.",
                )
            return named
        if self._conventions.has_no_times:
            return None
        if self._conventions.timeset in self._free:
            return self._take(self._conventions.timeset)
        if self._preset == "konect":
            return self._take(3) if self._table.width > 3 else None
        unclaimed = self._unclaimed()
        leading, later = unclaimed[:ends_unknown], unclaimed[ends_unknown:]
        ids = [each for each in later if self._is_named("id", each) or self._says("id", each)]
        ids = [each for each in ids if not self._is(each, looks_like_date)]
        later = [each for each in later if each not in ids and not self._is_amount(each)]
        if not later and ids and self._is(ids[0], words.is_moment):
            name = column_name(self._table, ids[0])
            self._doubts.append(
                f"{name} is not taken for the time. If it is, give --time {ids[0] + 1}."
            )
        if not later:
            return None
        dates = [each for each in unclaimed if self._is(each, looks_like_date)]
        moments = dates or [each for each in later if self._is(each, words.is_moment)]
        if len(likely := [x for x in moments if self._says("time", x)] or moments) == 1:
            if not dates:
                self._doubt_unless_named(likely[0], "are large")
            return self._take(likely[0])
        if not (moments or may_guess):
            return None
        if not moments and (usual := self._year_or_onset()) in later:
            return self._take(usual)
        numbers = [each for each in later if self._is(each, words.is_number)]
        early = [each for each in leading if self._is(each, words.is_moment) and self._rises(each)]
        has_times_first = (
            len(early) == 1 and len(self._table.sample) > 2 and not any(map(self._rises, numbers))
        )
        if not (moments or early) and self._may_start_with_times(leading, later):
            early, has_times_first = leading[:1], True
        is_usual = not self._table.names and (len(later) == 1 or self._preset or not numbers)
        if not (moments or has_times_first):
            if is_usual or self._options.time_format:
                return self._take(later[0])
            if numbers == later[:1] and self._rises(later[0]):
                self._doubt_unless_named(later[0], "rise")
                return self._take(later[0])
            if not numbers:
                return None
        doubt = "it is not clear which column is the time, and which a weight or a label."
        raise which_time(
            self._table, doubt, sorted(moments or early + numbers, key=self._unlikeliness)
        )

    def _unlikeliness(self, column: int) -> tuple[bool, bool, bool]:
        """Of its being the time."""
        is_negative = self._is(column, lambda text: text.startswith("-"))
        return not self._says("time", column), not self._rises(column), is_negative

    def _may_be_time(self, column: int) -> bool:
        return self._is(
            column, words.is_time if self._is_named("time", column) else looks_like_date
        )

    def _mentions_time(self, column: int) -> bool:
        return bool(self._table.names and "time" in words.kinds_in(self._table.names[column]))

    def _is_amount(self, column: int) -> bool:
        """Its values may show that it is none, as for `date_of_rating`."""
        test = words.is_moment if self._mentions_time(column) else looks_like_date
        return self._says("amount", column) and not self._is(column, test)

    def _doubt_unless_named(self, column: int, reason: str) -> None:
        """Ids are large too, and counts rise."""
        if self._table.names and not self._mentions_time(column):
            self._doubts.append(
                f"{column_name(self._table, column)} is taken for the time, only because its "
                f"numbers {reason}. If it is not, give --time none."
            )

    def _with_folders_date(self, own: int | None, dates: list[int]) -> tuple[int, ...]:
        """A date in the folders' names yields to a table's own time, unless that is a clock's."""
        if own is not None and not self._is(own, words.is_clock):
            return self._with_clock(own)
        date = min(dates, key=self._unlikeliness)
        return self._with_clock(date) if own is None else (date, own)

    def _check_no_time_in(self, added: list[int]) -> None:
        """The folders' names may have parts of a date, or one such as 20240131."""
        named = (x for x in added if self._is_named("calendar", x) or self._is_named("time", x))
        compact = (x for x in added if self._is(x, words.is_compact_date))
        if parts := sorted({*named, *compact}):
            more = " Or join them, as in --time year+month --time-format '%Y %m'." * bool(parts[1:])
            raise which_time(
                self._table, "only the folders' names seem to have a time.", parts, more
            )

    def _year_or_onset(self) -> int:
        """A year with no month or day beside it, or the start of statnet's spells. Else NONE."""
        names = [name.lower() for name in self._table.names or []]
        if [names[each] for each in words.columns_named("calendar", names)] == ["year"]:
            return names.index("year")
        return names.index("onset") if {"onset", "terminus"} <= set(names) else NONE

    def _may_start_with_times(self, leading: list[int], later: list[int]) -> bool:
        """As in SocioPatterns' `t i j`. An edge list in order of source looks much the same."""
        if self._table.names or self._preset or len(leading) < 2 or len(self._table.sample) < 3:
            return False
        if not self._is(0, words.is_number) or not self._rises(0) or self._rises(later[0]):
            return False
        first, second, third = (
            {row[each] for row in self._table.sample} for each in (*leading, later[0])
        )
        if 2 * len(second & third) > len(third) and 2 * len(second & first) < len(first):
            return True
        self._doubts.append(
            "column 1 rises and column 3 does not. If it is the time, give --time 1."
        )
        return False

    def _with_clock(self, column: int | None) -> tuple[int, ...]:
        """The time column, and the time of day that goes with it if it has only dates."""
        if column is None:
            return ()
        clocks = [each for each in self._free if self._is(each, words.is_clock)]
        if clocks and self._is(column, lambda text: looks_like_date(text) and ":" not in text):
            return column, self._take(min(clocks, key=lambda each: abs(each - column - 0.5)))
        return (column,)

    def _ends(self, source: int | None, target: int | None) -> tuple[int, int]:
        left, missing = self._unclaimed(), [source, target].count(None)
        if len(labels := [x for x in left if not self._says("amount", x)]) >= missing:
            left = labels
        # Without names the first two will do, unless something else, such as a time, parts them.
        is_plain = not self._table.names and (missing == 1 or left[:2] in ([0, 1], [1, 2]))
        if missing and (len(left) < missing or (len(left) > missing and not is_plain)):
            doubt = "it is not clear which columns are the source and the target."
            choices = [*sorted(self._free, key=lambda each: each not in left), *self._added]
            raise which_columns(self._table, doubt, "--source and --target", choices)
        source = left.pop(0) if source is None else source
        return source, left.pop(0) if target is None else target
