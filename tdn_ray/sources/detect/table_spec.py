"""Makes a table's *spec*, which holds all that is decided about how to read the table.

The evidence is the options and the *sample*, which is the table's first rows. The *ends* are the
columns of the source and the target. A *doubt* is a question for the user, filed under a topic.
A *preset* is a value of `--preset`, which names a well-known layout of columns.
"""

from typing import NamedTuple

from tdn_ray.sources.detect.columns import find_columns
from tdn_ray.sources.detect.conventions import Conventions, conventions_of, preset_of
from tdn_ray.sources.detect.labels import find_label_rules, find_lists
from tdn_ray.sources.detect.meaning import doubts_about_meaning, find_meaning, signed_columns
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.detect.time_rule import find_time_rule, find_zone_column
from tdn_ray.sources.options import ReadOptions, separator_named
from tdn_ray.sources.questions import Questions
from tdn_ray.sources.spec import Columns, ReadSpec, TimeKind, TimeRule
from tdn_ray.sources.table import Table
from tdn_ray.sources.values.labels import LabelRule
from tdn_ray.system.notices import InputError


class TableOrigin(NamedTuple):
    """Where a table is from: its name in messages, and whether it is a file or a program's data."""

    name: str
    is_file: bool


def detect_spec(
    sample: Sample,
    origin: TableOrigin,
    options: ReadOptions,
    needs_lifetimes: bool,
    questions: Questions,
) -> ReadSpec:
    """Decide how to read a table.

    If the columns' roles are unclear, this raises an `InputError` that asks for them. Any other
    doubt is added to the `questions`, so that it can be asked with those that later rows raise.
    `needs_lifetimes` says that the table must have a column of lifetimes.
    """
    table = sample.table
    has_content = table.sample or table.names
    if not table.width or not has_content:
        return _spec_of_empty_table(options)
    conventions = _conventions_with_preset(table, origin.name, options)
    try:
        found = find_columns(sample, options, conventions, needs_lifetimes)
    except InputError as error:
        raise questions.error(f"{origin.name}: {error}") from None

    columns = found.columns._replace(signed=signed_columns(sample, found.spare, options))
    doubts = doubts_about_meaning(sample, found, options, conventions)
    time_rule = find_time_rule(sample, columns.time, options, conventions)
    format_has_zone = time_rule.format is not None and "%z" in time_rule.format
    if time_rule.kind is TimeKind.DATES and options.infers and not format_has_zone:
        zone_column, doubt = find_zone_column(sample, columns.time, found.spare, options)
        columns = columns._replace(zone=zone_column)
        if doubt:
            doubts["zones"] = doubt
    for topic, doubt in doubts.items():
        questions.add(topic, f"{origin.name}: {doubt}")

    separators = _separators(columns, options)
    meaning = find_meaning(sample, found, options, conventions)
    if meaning.is_swapped:
        columns = columns._replace(source=columns.target, target=columns.source)
    return ReadSpec(
        header=tuple(table.names) if table.names else None,
        columns=columns,
        time=time_rule,
        labels=find_label_rules(sample, columns.ends, options, origin.is_file),
        lists=find_lists(sample, columns),
        separators=separators,
        is_undirected=options.undirected or conventions.is_undirected or table.is_undirected,
        is_swapped=meaning.is_swapped,
        target_prefix=meaning.target_prefix,
        has_tidy_cells=table.has_tidy_labels,
        reason=meaning.reason,
    )


def _conventions_with_preset(table: Table, name: str, options: ReadOptions) -> Conventions:
    """Return a table's conventions, with the `--preset` that is given, stated or inferred."""
    conventions = conventions_of(table)
    preset = options.preset or conventions.preset
    states_ends = options.reverse or options.source is not None or options.target is not None
    # An inferred preset may swap the ends, so none is inferred if the user has spoken of them.
    if options.infers and not preset and not states_ends:
        preset = preset_of(table, name)
    return conventions._replace(preset=preset)


def _separators(columns: Columns, options: ReadOptions) -> dict[int, str]:
    """Return the separator of each column that `--split-sources` or `--split-targets` splits.

    Those options mean the source and the target as they were found in the table. So call this
    before the two are swapped in `columns`, as `--reverse` swaps them.
    """
    given = {columns.source: options.split_sources, columns.target: options.split_targets}
    separators = {column: separator_named(name) for column, name in given.items()}
    return {column: text for column, text in separators.items() if text}


def _spec_of_empty_table(options: ReadOptions) -> ReadSpec:
    columns = Columns()
    return ReadSpec(
        header=None,
        columns=columns,
        time=TimeRule(),
        labels=dict.fromkeys(columns.ends, LabelRule()),
        lists={},
        separators={},
        is_undirected=options.undirected,
        is_swapped=False,
        target_prefix="",
        has_tidy_cells=False,
        reason=None,
    )
