"""Decides what a row means: which way its influence runs, and whether its ends are of one kind.

The *ends* are the columns of the source and the target. The *responder* is the node that acts on
another, by a retweet, an answer or a visit, and so is the one that is influenced. A *preset* is a
value of `--preset`, which names a well-known layout of columns. A table is *bipartite* if its ends
name two kinds of thing, such as users and places.
"""

import re
from typing import NamedTuple

from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.columns import FoundColumns
from tdn_ray.sources.detect.conventions import Conventions
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.values import column_names
from tdn_ray.sources.values.shapes import is_number, is_whole_number

# The presets whose rows begin with the responder.
_RESPONDER_FIRST = ("higgs", "stackexchange", "checkins")
_LARGEST_RATING = 100


class Meaning(NamedTuple):
    """How a table's two ends become an interaction."""

    is_swapped: bool  # whether the table's target is the one who has the influence
    target_prefix: str  # keeps the targets' labels apart, if they name things of another kind
    reason: str | None  # the evidence for a direction that the user did not give


def find_meaning(
    sample: Sample, found: FoundColumns, options: ReadOptions, conventions: Conventions
) -> Meaning:
    """Decide on the direction and the prefix, from the options, the names and the preset."""
    preset = conventions.preset
    prefix = _target_prefix(options, conventions)
    # Names show a direction only between nodes of one kind.
    if _names_responder_first(sample, found, options) and not _is_bipartite(options, conventions):
        return Meaning(is_swapped=True, target_prefix=prefix, reason="as their names say")
    is_swapped = _preset_has_responder_first(sample, found, options, preset)
    if options.reverse:
        is_swapped = not is_swapped
    reason = None
    is_preset_inferred = not options.preset
    if preset in _RESPONDER_FIRST and is_preset_inferred:
        reason = f"as in SNAP's files for --preset {preset}"
    return Meaning(is_swapped, prefix, reason)


def _target_prefix(options: ReadOptions, conventions: Conventions) -> str:
    """Return the text to put before each target's label, so that it equals no source's label."""
    if not _is_bipartite(options, conventions):
        return ""
    if options.project is not None:  # --project links users to users, so all nodes are of one kind
        return ""
    # A place influences the users who check in there.
    are_targets_users = conventions.preset == "checkins" and not options.reverse
    return "user:" if are_targets_users else "target:"


def doubts_about_meaning(
    sample: Sample, found: FoundColumns, options: ReadOptions, conventions: Conventions
) -> dict[str, str]:
    """Return a question, by its topic, for each way in which the sample is ambiguous."""
    doubts = {}
    source, target = found.columns.ends
    quoted_names = [sample.name_of(end).lower() for end in (source, target)]
    if quoted_names == ["'head'", "'tail'"] and not options.states_direction:
        doubts["direction"] = (
            "an edge may run from 'head' to 'tail', as in knowledge graphs, or from tail to head, "
            "as in graph theory. Give --source head --target tail, or --source tail --target head."
        )
    first_cell = sample.rows[0][0] if sample.rows else ""
    if first_cell.startswith(("##", "%%")):
        doubts["comments"] = (
            f"{quoted(first_cell)} may be a label or a comment. If it begins a comment, put a "
            "space after the marks. If it is a label, give --literal."
        )
    is_settled = _is_bipartite(options, conventions) or options.project is not None
    if not is_settled and _may_merge_two_kinds(sample, source, target):
        doubts["kinds of node"] = (
            f"{sample.name_of(source)} and {sample.name_of(target)} seem to name different things, "
            "and one id may be in both. Give --bipartite to keep them apart, or --project WINDOW "
            "for users who influence the later users of an item. If they are of one kind, give "
            "--literal."
        )
    # A timeset is a cell in which Gephi writes several times, or intervals.
    are_times_in_sets = found.columns.time == (conventions.timeset_column,)
    if are_times_in_sets and conventions.has_intervals is None:
        example = sample.values(found.columns.time[0])[0]
        doubts["timesets"] = (
            f"a timeset such as {quoted(example)} may be an interval, or two separate times. If "
            "the pairs are intervals, name the column Interval. If each time is an interaction, "
            "give --literal."
        )
    return doubts


def signed_columns(sample: Sample, spare: list[int], options: ReadOptions) -> tuple[int, ...]:
    """Return the columns that may have ratings, in which a negative number is a vote against.

    Only the `spare` columns are considered, which are those with no role.
    """
    if options.literal or options.project is not None:
        return ()
    if sample.names:
        named = (column for column in sample.named("sign") if column in spare)
        return tuple(column for column in named if sample.mostly(column, is_number))
    return tuple(column for column in spare if _looks_like_ratings(sample, column))


def _looks_like_ratings(sample: Sample, column: int) -> bool:
    """Return whether a column has only small whole numbers, of which some are positive."""
    if not sample.always(column, is_whole_number):
        return False
    numbers = sample.numbers(column)
    return max(map(abs, numbers)) <= _LARGEST_RATING and max(numbers) > 0


def _is_bipartite(options: ReadOptions, conventions: Conventions) -> bool:
    return options.bipartite or conventions.preset == "checkins" or conventions.is_bipartite


def _names_responder_first(sample: Sample, found: FoundColumns, options: ReadOptions) -> bool:
    """Return whether the header is like `retweeter,author`, with no option on the direction."""
    may_swap = options.infers and not options.states_direction and found.are_ends_in_table_order
    if not (may_swap and sample.names):
        return False
    first, second = (sample.names[end] for end in found.columns.ends)
    return column_names.influence_rank(first) < column_names.influence_rank(second)


def _preset_has_responder_first(
    sample: Sample, found: FoundColumns, options: ReadOptions, preset: str | None
) -> bool:
    """Return whether, by the preset, the column that was taken for the source has the responder."""
    # --project links the users of one item, and expects the user as the source, in any preset.
    if options.project is not None:
        return False
    if not found.are_ends_given:
        return preset in _RESPONDER_FIRST
    if preset == "checkins":  # a place influences a user, whichever end each was given as
        source, target = found.columns.ends
        return source in sample.named("user") or target in sample.named("item")
    return False


def _may_merge_two_kinds(sample: Sample, source: int, target: int) -> bool:
    """Return whether the names say that the ends are of two kinds, and their ids could be alike."""
    if not sample.names:
        return False
    ends = (source, target)
    has_users = any(end in sample.named("user") for end in ends)
    has_items = any(end in sample.named("item") for end in ends)
    stated_kinds = {column_names.kind_of_id(sample.names[end]) for end in ends} - {None}
    are_of_two_kinds = (has_users and has_items) or len(stated_kinds) == 2
    if not are_of_two_kinds:
        return False
    # Two columns of numbered ids are likely to share one, even if they share none in the sample.
    are_numbers = all(sample.mostly(end, _is_digits) for end in ends)
    return are_numbers or sample.share_also_in(source, target) > 0


def _is_digits(text: str) -> bool:
    return bool(re.fullmatch(r"\d+(?:\.0)?", text))
