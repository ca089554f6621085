"""What a row means: which way its influence runs, and whether its ends are of one kind."""

import re
from typing import NamedTuple

from tdn_ray.sources.bad_rows import quoted
from tdn_ray.sources.detect.columns import FoundColumns
from tdn_ray.sources.detect.conventions import Conventions
from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.values import names as words
from tdn_ray.sources.values.shapes import is_number, is_whole_number

_ACTOR_FIRST = ("higgs", "stackexchange", "checkins")  # presets whose second node has the influence
_LARGEST_RATING = 100


class Meaning(NamedTuple):
    is_swapped: bool  # whether the table's target is the one who has the influence
    target_prefix: str
    reason: str | None  # for a direction that the table's order does not have


def find_meaning(
    sample: Sample, found: FoundColumns, options: ReadOptions, conventions: Conventions
) -> Meaning:
    is_bipartite = _is_bipartite(options, conventions)
    prefix = ""
    if is_bipartite and options.project is None:
        prefix = "user:" if conventions.preset == "checkins" and not options.reverse else "target:"
    if _names_responder_first(sample, found, options) and not is_bipartite:
        return Meaning(is_swapped=True, target_prefix=prefix, reason="as their names say")
    is_swapped = options.reverse != _lists_actor_first(sample, found, options, conventions.preset)
    reason = None
    if conventions.preset in _ACTOR_FIRST and not options.preset:
        reason = f"as in SNAP's files for --preset {conventions.preset}"
    return Meaning(is_swapped, prefix, reason)


def doubts_about_meaning(
    sample: Sample, found: FoundColumns, options: ReadOptions, conventions: Conventions
) -> dict[str, str]:
    """Return a question on each topic on which the sample can be read in two ways."""
    doubts = {}
    source, target = found.columns.ends
    names = [sample.name_of(each).lower() for each in (source, target)]
    if names == ["'head'", "'tail'"] and not options.states_direction:
        doubts["direction"] = (
            "an edge may run from 'head' to 'tail', as in knowledge graphs, or from tail to head, "
            "as in graph theory. Give --source head --target tail, or --source tail --target head."
        )
    first = sample.rows[0][0] if sample.rows else ""
    if first.startswith(("##", "%%")):
        doubts["comments"] = (
            f"{quoted(first)} may be a label or a comment. If it begins a comment, put a space "
            "after the marks. If it is a label, give --literal."
        )
    is_settled = _is_bipartite(options, conventions) or options.project is not None
    if not is_settled and _may_merge_two_kinds(sample, source, target):
        doubts["kinds of node"] = (
            f"{sample.name_of(source)} and {sample.name_of(target)} seem to name different things, "
            "and one id may be in both. Give --bipartite to keep them apart, or --project WINDOW "
            "for users who influence the later users of an item. If they are of one kind, give "
            "--literal."
        )
    if found.columns.time == (conventions.timeset,) and conventions.has_intervals is None:
        doubts["timesets"] = (
            f"a timeset such as {quoted(sample.values(found.columns.time[0])[0])} may be an "
            "interval, or two separate times. If the pairs are intervals, name the column "
            "Interval. If each time is an interaction, give --literal."
        )
    return doubts


def signed_columns(sample: Sample, spare: list[int], options: ReadOptions) -> tuple[int, ...]:
    """Return the columns with no role that may have ratings, which can be for or against."""
    if options.literal or options.project is not None:
        return ()
    if sample.names:
        named = (each for each in sample.named("sign") if each in spare)
        return tuple(each for each in named if sample.mostly(each, is_number))
    signed = []
    for column in spare:
        numbers = sample.numbers(column)
        is_small = (
            sample.always(column, is_whole_number) and max(map(abs, numbers)) <= _LARGEST_RATING
        )
        if is_small and max(numbers) > 0:
            signed.append(column)
    return tuple(signed)


def _is_bipartite(options: ReadOptions, conventions: Conventions) -> bool:
    return options.bipartite or conventions.preset == "checkins" or conventions.is_bipartite


def _names_responder_first(sample: Sample, found: FoundColumns, options: ReadOptions) -> bool:
    """Whether the header is like `retweeter,original_author`, and no option has seen to that."""
    is_open = options.infers and not options.states_direction and found.are_ends_in_table_order
    if not (is_open and sample.names):
        return False
    first, second = (words.influence_rank(sample.names[each]) for each in found.columns.ends)
    return first < second


def _lists_actor_first(
    sample: Sample, found: FoundColumns, options: ReadOptions, preset: str | None
) -> bool:
    if options.project is not None:
        return False
    if preset == "checkins" and found.are_ends_given:
        source, target = found.columns.ends
        return source in sample.named("user") or target in sample.named("item")
    return preset in _ACTOR_FIRST and not found.are_ends_given


def _may_merge_two_kinds(sample: Sample, source: int, target: int) -> bool:
    """Whether the names say that the ends are of two kinds, and their ids could be alike."""
    if not sample.names:
        return False
    ends = {source, target}
    has_users_and_items = ends & {*sample.named("user")} and ends & {*sample.named("item")}
    kinds = {words.kind_of_id(sample.names[each]) for each in ends}
    if not (has_users_and_items or len(kinds - {None}) == 2):
        return False
    are_numbers = all(sample.mostly(each, _is_digits) for each in ends)
    return are_numbers or sample.share_also_in(source, target) > 0


def _is_digits(text: str) -> bool:
    return bool(re.fullmatch(r"\d+(?:\.0)?", text))
