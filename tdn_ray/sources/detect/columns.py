"""Which column is which. An option comes first, then a column's name, and then its values."""

from typing import NamedTuple

from tdn_ray.sources.detect.choices import FreeColumns, WhichTimeError, find_column, which_columns
from tdn_ray.sources.detect.conventions import Conventions
from tdn_ray.sources.detect.ends import Ends
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.detect.time_column import TimeColumnFinder
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.spec import Columns
from tdn_ray.sources.values.dates import looks_like_date
from tdn_ray.sources.values.shapes import is_time, is_whole_number
from tdn_ray.system.notices import InputError


class FoundColumns(NamedTuple):
    """The columns, with the ends as the table has them, whichever way the influence runs."""

    columns: Columns
    are_ends_given: bool
    are_ends_in_table_order: bool
    spare: list[int]  # those with no role


def find_columns(
    sample: Sample, options: ReadOptions, conventions: Conventions, needs_lifetimes: bool
) -> FoundColumns:
    """Give the columns their roles, or raise an `InputError` that asks for those that are open."""
    tested = tuple(find_column(sample, each.column, "where") for each in options.conditions)
    sample.keep_chosen_rows(options, tested)
    if sample.width < 2:
        raise InputError(_one_column(sample))

    free = FreeColumns(sample)
    times = TimeColumnFinder(free, options, conventions)
    source = free.take_given(options.source, "source")
    ends = Ends(free, source, free.take_given(options.target, "target"))
    time = times.given()
    lifetime = free.take_given(options.lifetime_column, "lifetime-column")
    chance = free.take_given(options.chance_column, "chance-column")
    counts = None if options.count == "none" else free.take_given(options.count, "count")
    group = None if options.by is None else find_column(sample, options.by, "by")
    free.set_added_aside()

    if conventions.preset == "checkins" and not sample.names and sample.width == 5:
        _take_snaps_checkins(ends, free)
    ends.find_by_names()
    if group is not None and group in free and not _may_be_time(sample, group):
        free.take(group)
    if lifetime is None and needs_lifetimes:
        lifetime = _find_lifetime(free)
    time, (source, target) = _find_time_and_ends(time, times, ends, free, group, options)
    if options.count is None and options.infers and options.project is None:
        counts = _find_counts(free)

    columns = Columns(
        source,
        target,
        time,
        lifetime=lifetime,
        chance=chance,
        counts=counts,
        group=group,
        direction=None if options.undirected else conventions.direction,
        tested=tested,
    )
    spare = [each for each in free.all() if each not in (*tested, *columns.with_roles)]
    return FoundColumns(columns, ends.are_given, ends.are_in_table_order, spare)


def _find_time_and_ends(
    given: tuple[int, ...] | None,
    times: TimeColumnFinder,
    ends: Ends,
    free: FreeColumns,
    group: int | None,
    options: ReadOptions,
) -> tuple[tuple[int, ...], tuple[int, int]]:
    """Return the columns of the time and of the ends.

    If the time is unclear, go on with its likeliest column, so that both questions come at once.
    """
    questions = []
    try:
        time = times.find(ends.unknown) if given is None else given
    except WhichTimeError as question:
        questions.append(str(question))
        time = (question.likeliest,)
    for column in (*time, group):
        if column is not None and column in free:
            free.take(column)
    try:
        found = ends.find_by_place(options, time)
    except InputError as question:
        raise InputError(" Also, ".join([*questions, str(question)])) from None
    if questions:
        raise InputError(questions[0])
    return time, found


def _take_snaps_checkins(ends: Ends, free: FreeColumns) -> None:
    if ends.source is None:
        ends.source = free.take(0)
    if ends.target is None:
        ends.target = free.take(4)


def _may_be_time(sample: Sample, column: int) -> bool:
    return sample.mostly(column, is_time if column in sample.named("time") else looks_like_date)


def _find_lifetime(free: FreeColumns) -> int:
    sample = free.sample
    named = free.take_named("lifetime")
    if named is not None:
        return named
    if sample.width == 4 and 3 in free:
        return free.take(3)
    choices = free.all() or range(sample.width)
    doubt = "no column of lifetimes was found."
    raise InputError(which_columns(sample, doubt, "--lifetime-column", choices))


def _find_counts(free: FreeColumns) -> int | None:
    """Take a column that is named as a weight or a count, if it has whole numbers from 0 up."""
    sample = free.sample
    for column in sample.named("count"):
        is_whole = column in free and sample.always(column, is_whole_number)
        if is_whole and min(sample.numbers(column)) >= 0:
            return free.take(column)
    return None


def _one_column(sample: Sample) -> str:
    if sample.table.has_quoted_lines:
        return (
            "each whole line is in quotes, so it is one field. Remove the quotes round the lines, "
            "or export the table again with a cell for each value."
        )
    return "only one column was found. Say how they are parted with --delimiter."
