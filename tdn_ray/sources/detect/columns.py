"""Gives each column its role, by an option, or else by its name, or else by its values.

A *role* is what a column is read as, such as the time. The *ends* are the columns of the source and
the target. A column is *free* until it has a role, and to *take* a column is to give it one.
Columns are counted from 0, and a variable that is named for a role holds the number of its column.
"""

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

# SNAP's check-ins have no header. Their columns are: user, time, latitude, longitude, place.
_CHECKIN_WIDTH = 5
_CHECKIN_USER = 0
_CHECKIN_PLACE = 4
_USUAL_LIFETIME = 3  # the column after the source, the target and the time


class FoundColumns(NamedTuple):
    """The columns' roles. The ends are not yet swapped, even if influence runs the other way."""

    columns: Columns
    are_ends_given: bool  # whether an option names either end
    are_ends_in_table_order: bool  # whether only their order says which is the source
    spare: list[int]  # the columns with no role


def find_columns(
    sample: Sample, options: ReadOptions, conventions: Conventions, needs_lifetimes: bool
) -> FoundColumns:
    """Give the columns their roles, or raise an `InputError` that asks for those that are unclear.

    This may also narrow the `sample` to the rows that `--where` keeps.
    """
    # The column that each condition of --where tests.
    tested = tuple(
        find_column(sample, condition.column, "where") for condition in options.conditions
    )
    sample.keep_chosen_rows(options, tested)
    if sample.width < 2:
        raise InputError(_advice_on_one_column(sample))

    # First take the columns that the options name.
    free = FreeColumns(sample)
    time_finder = TimeColumnFinder(free, options, conventions)
    given_source = free.take_given(options.source, "source")
    given_target = free.take_given(options.target, "target")
    given_time = time_finder.take_given()
    lifetime = free.take_given(options.lifetime_column, "lifetime-column")
    chance = free.take_given(options.chance_column, "chance-column")
    counts = None if options.count == "none" else free.take_given(options.count, "count")
    # The column by which --by groups the rows is not taken yet: it may be an end or the time too.
    group = None if options.by is None else find_column(sample, options.by, "by")
    free.set_added_aside()

    # Then find the other roles' columns, by their names and by their values.
    ends = Ends(free, given_source, given_target)
    if conventions.preset == "checkins" and not sample.names and sample.width == _CHECKIN_WIDTH:
        _take_snaps_checkins(ends, free)
    ends.find_by_names()
    # Taking the group's column keeps it from being guessed to be an end or the time.
    if group is not None and group in free and not _may_be_time(sample, group):
        free.take(group)
    if lifetime is None and needs_lifetimes:
        lifetime = _find_lifetime(free)
    source, target, time = _find_ends_and_time(given_time, time_finder, ends, free, group, options)
    # With no --count, a column may still be named as one. It is not looked for under --project.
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
        direction=None if options.undirected else conventions.direction_column,
        tested=tested,
    )
    used = {*tested, *columns.with_roles}
    spare = [column for column in free.all() if column not in used]
    return FoundColumns(columns, ends.are_given, ends.are_in_table_order, spare)


def _find_ends_and_time(
    given_time: tuple[int, ...] | None,
    time_finder: TimeColumnFinder,
    ends: Ends,
    free: FreeColumns,
    group: int | None,
    options: ReadOptions,
) -> tuple[int, int, tuple[int, ...]]:
    """Return the source's column, the target's, and those of the time.

    The columns are taken, and so is the `group`, which is the column of `--by`. If the time or the
    ends are unclear, raise an `InputError` that asks for them. An unclear time does not raise at
    once: its likeliest column is assumed, so that one message can ask about the ends too.
    """
    questions = []
    time = given_time
    if time is None:
        try:
            time = time_finder.find(ends.unknown_count)
        except WhichTimeError as question:
            questions.append(str(question))
            time = (question.likeliest,)
    for column in (*time, group):  # so that none of these is guessed to be an end
        if column is not None and column in free:
            free.take(column)
    try:
        source, target = ends.find_by_place(options, time)
    except InputError as question:
        questions.append(str(question))
    if questions:
        raise InputError(" Also, ".join(questions))
    return source, target, time


def _take_snaps_checkins(ends: Ends, free: FreeColumns) -> None:
    """Fill in any of the `ends` that is unknown, from the layout of SNAP's check-ins."""
    if ends.source is None:
        ends.source = free.take(_CHECKIN_USER)
    if ends.target is None:
        ends.target = free.take(_CHECKIN_PLACE)


def _may_be_time(sample: Sample, column: int) -> bool:
    """Return whether a column has dates, or has numbers under a time's name."""
    if column in sample.named("time"):
        return sample.mostly(column, is_time)
    return sample.mostly(column, looks_like_date)


def _find_lifetime(free: FreeColumns) -> int:
    """Take the column that is named as a lifetime, or else the last of four, or else ask."""
    sample = free.sample
    named = free.take_named("lifetime")
    if named is not None:
        return named
    if sample.width == _USUAL_LIFETIME + 1 and _USUAL_LIFETIME in free:
        return free.take(_USUAL_LIFETIME)
    choices = free.all() or range(sample.width)
    doubt = "no column of lifetimes was found."
    raise InputError(which_columns(sample, doubt, "--lifetime-column", choices))


def _find_counts(free: FreeColumns) -> int | None:
    """Take a column that is named as a weight or a count, if it has whole numbers from 0 up."""
    sample = free.sample
    for column in sample.named("count"):
        if column not in free:
            continue
        if sample.always(column, is_whole_number) and min(sample.numbers(column)) >= 0:
            return free.take(column)
    return None


def _advice_on_one_column(sample: Sample) -> str:
    if sample.table.has_quoted_lines:
        return (
            "each whole line is in quotes, so it is one field. Remove the quotes round the lines, "
            "or export the table again with a cell for each value."
        )
    return "only one column was found. Say how they are parted with --delimiter."
