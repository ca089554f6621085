"""`read_interactions`, and making a run's input and settings from a program's options.

`Needs` tell an input what the run requires of it, such as a lifetime in each row. A row's *kind* is
the value in its chance column, where `--chance VALUE=P` gives a chance for each such value.
A lifetime or a chance of "column" means that each row brings its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.api.options import takes_options
from tdn_ray.model.chances import FROM_COLUMN, ChanceRule, chance_rule
from tdn_ray.model.labels import Label
from tdn_ray.model.node_lists import NodeLists
from tdn_ray.model.options import group_from, options_in
from tdn_ray.model.times import python_times
from tdn_ray.sources.options import EventOptions, ListOptions, ReadOptions
from tdn_ray.sources.side_files import read_node_lists
from tdn_ray.sources.stream import InputStream, Needs
from tdn_ray.system.notices import SettingsError, log


class InteractionStream:
    """Interactions in time order, for `Tracker.run`. Iterating gives (source, target, time)."""

    def __init__(self, stream: InputStream) -> None:
        self._stream = stream

    def __iter__(self) -> Iterator[tuple[Label, Label, int | float | datetime]]:
        for rows in self._stream.batches():
            times = python_times(rows.time, rows.scale.is_date)
            for source, target, time in zip(rows.source, rows.target, times, strict=True):
                yield source, target, time
                if rows.undirected:
                    yield target, source, time


@takes_options(ReadOptions)
def read_interactions(data: Any, /, **options: Any) -> InteractionStream:
    """Read "source influenced target at time" from a file or from data in memory.

    `data` is a path, a list of paths, a folder, a glob, an open file, or "-" for standard input. Or
    it is a pandas, polars or Arrow frame, a numpy array, a dict of lists, an iterable of tuples or
    dicts, or a networkx graph whose edges have a time.

    Reading starts when the stream is used. All but a pipe or an iterator is checked whole, and
    sorted if need be, before its first row is given. What was detected goes to the `tdn_ray`
    logger.

    >>> list(read_interactions([("bob", "carol", 2), ("alice", "bob", 1)]))
    [('alice', 'bob', 1), ('bob', 'carol', 2)]

    Raises:
        InputError: naming the line, the cause and the remedy.
    """
    return InteractionStream(InputStream(data, ReadOptions(**options)))


def stream_for_tracker(
    data: Any, lifetime: str | None, settings: Settings, defaults: EventOptions
) -> InputStream:
    """Return the input for `Tracker.run`, from a stream or anything that `read_interactions` takes.

    `lifetime` is the one that the tracker was given, if any. `defaults` are the tracker's options
    for reading, which fill in what a stream's own options leave out.
    """
    stream = data._stream if isinstance(data, InteractionStream) else None
    read_options = stream.options if stream else ReadOptions(**asdict(defaults))
    if conflict := _lifetime_conflict(read_options, lifetime):
        log.warning(f"{conflict} The column is used.")
    read_options = _with_defaults(read_options, defaults)
    _check_suits_tracker(read_options, settings)
    _check_has_chance_column(settings.measure.chance, read_options)
    needs = Needs(lifetimes=lifetime == "column", kinds=_chances_by_kind(settings.measure.chance))
    if stream:
        return stream.reading_as(read_options, needs)
    return InputStream(data, read_options, needs)


def stream_for_run(data: Any, options: Mapping[str, Any]) -> tuple[InputStream, dict[str, Any]]:
    """Return a command's input, and a copy of its options with `lifetime` and `chance` settled.

    Naming a column of lifetimes or of chances implies that those come from the column. Options
    that contradict each other are refused.
    """
    read_options = group_from(ReadOptions, options)
    if isinstance(data, InteractionStream):
        if given := [each.name for each in options_in(ReadOptions) if each.name in options]:
            raise SettingsError(f"Give {', '.join(given)} to read_interactions, with the data.")
        read_options = data._stream.options
        data = data._stream.data

    lifetime = options.get("lifetime")
    if conflict := _lifetime_conflict(read_options, lifetime):
        raise SettingsError(f"{conflict} Leave one of them out.")
    if read_options.lifetime_column is not None:
        lifetime = "column"
    chance = _chance_from(options.get("chance"), read_options.chance_column)
    _check_has_chance_column(chance, read_options)

    needs = Needs(
        lifetimes=lifetime == "column",
        kinds=_chances_by_kind(chance),
        may_grow=options.get("checkpoint") is not None,  # a later run may read on from here
        continues=bool(options.get("continues")),
    )
    stream = InputStream(data, read_options, needs)
    return stream, {**options, "lifetime": lifetime, "chance": chance}


def settings_from(options: Mapping[str, Any], stream: InputStream | None = None) -> Settings:
    """Return the settings that these options give, with their lists of nodes read."""
    chance = _chance_from(options.get("chance"), options.get("chance_column"))
    options = {**options, "chance": chance}
    if options.get("include") is not None and options.get("algorithm") is None:
        options["algorithm"] = "greedy"  # the default algorithm cannot start from given seeds
    settings = group_from(Settings, options)
    by = stream.options.by if stream else options.get("by")
    return replace(settings, node_lists=node_lists_from(options, stream), is_grouped=by is not None)


def node_lists_from(options: Mapping[str, Any], stream: InputStream | None) -> NodeLists:
    """Read the lists that the options name, such as `weights` and `exclude`.

    Their labels are read in the same way as the input's.
    """
    read_options = stream.options if stream else group_from(EventOptions, options)
    return read_node_lists(group_from(ListOptions, options), read_options)


def _with_defaults(read_options: ReadOptions, defaults: EventOptions) -> ReadOptions:
    """Return a stream's `read_options`, with any gaps filled from a tracker's `defaults`."""
    if defaults.ignore_case:
        read_options = replace(read_options, ignore_case=True)
    if read_options.by is None and defaults.by is not None:
        read_options = replace(read_options, by=defaults.by, split_groups=defaults.split_groups)
    if read_options.chance_column is None:
        read_options = replace(read_options, chance_column=defaults.chance_column)
    return read_options


def _check_suits_tracker(read_options: ReadOptions, settings: Settings) -> None:
    """Refuse a stream whose groups or chances do not match the tracker's `settings`."""
    if settings.is_grouped:
        if read_options.by is None:
            raise SettingsError(
                "This tracker has groups. Say which column has them, as in "
                "read_interactions(by=...)."
            )
    elif read_options.by is not None:
        raise SettingsError(
            "This stream has groups, and the tracker has none. Make it with by=COLUMN too."
        )
    if read_options.chance_column is not None and settings.measure.chance is None:
        raise SettingsError(
            "This stream has chances, and the tracker's measure has none. Make the tracker with "
            "chance='column', or leave out chance_column."
        )


def _lifetime_conflict(read_options: ReadOptions, lifetime: str | None) -> str | None:
    """Return a message if both a column and a rule give the lifetimes."""
    if read_options.lifetime_column is None or lifetime in (None, "column"):
        return None
    return f"--lifetime-column goes with --lifetime column only, not with {lifetime}."


def _chance_from(given: Any, column: str | int | None) -> ChanceRule | None:
    """Return the rule for chances from `--chance` and `--chance-column`, or None with neither.

    One chance for all rows is refused if a column is named too.
    """
    if given is None:
        return None if column is None else FROM_COLUMN
    rule = chance_rule(given)
    if isinstance(rule, float) and column is not None:
        raise SettingsError(
            f"--chance {rule:g} and --chance-column both give each row's chance. Leave one out, "
            "or give --chance VALUE=P for each kind in that column."
        )
    return rule


def _check_has_chance_column(chance: ChanceRule | None, read_options: ReadOptions) -> None:
    needs_column = isinstance(chance, str | Mapping)  # "column", or a chance for each kind
    if needs_column and read_options.chance_column is None:
        raise SettingsError(
            "Each row needs a chance or a kind of its own. Say where it is with --chance-column."
        )


def _chances_by_kind(chance: ChanceRule | None) -> Mapping[str, float] | None:
    """Return the chance for each kind of row, or None if the rule has no kinds."""
    return chance if isinstance(chance, Mapping) else None
