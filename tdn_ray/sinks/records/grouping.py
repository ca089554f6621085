"""Decides, before a run starts, what `--by` changes in its outputs.

The formats are then handed their fields and the conclusion, and need not ask about grouping.
"""

from tdn_ray.algorithms.settings import Settings
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.text.conclusions import Conclusion, GraphConclusion, GroupsConclusion
from tdn_ray.system.notices import SettingsError


def with_any_group(fields: tuple[str, ...], settings: Settings) -> tuple[str, ...]:
    """Return the fields of a kind of record, followed by `group` if the run has groups."""
    return (*fields, "group") if settings.is_grouped else fields


def conclusion_for(settings: Settings) -> Conclusion:
    if settings.is_grouped:
        return GroupsConclusion(settings)
    return GraphConclusion(settings)


def check_grouping_allows(options: OutputOptions, settings: Settings) -> None:
    """Refuse the outputs that are about one graph, if the run has groups."""
    if settings.is_grouped and (options.graph or options.explain is not None):
        flag = "--graph" if options.graph else "--explain"
        raise SettingsError(
            f"{flag} is for one graph, and --by makes many. Choose one with --where COLUMN=VALUE, "
            "in place of --by."
        )
