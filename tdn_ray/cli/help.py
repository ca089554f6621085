"""What a command's help says after its examples. The reference of options is made from it too."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.algorithms.settings import LIFETIME_RULES

_MAIN_OPTIONS = {
    "top": ("k", "every", "until", "where", "by", "reverse", "undirected", "output", "report"),
    "track": ("k", "chance", "hops", "step", "lifetime", "algorithm", "every", "output", "report"),
}


def section_of(parameter: Any) -> str:
    """Return the title above a parameter: its own section's, or "Options" or "Arguments"."""
    return getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.title()}s"


def glossaries() -> dict[str, tuple[str, dict[str, str]]]:
    """Return a title and what each value means, for each option whose values need explaining."""
    algorithms = {name: traits.summary for name, traits in ALGORITHMS.items()}
    return {
        "lifetime": ("Lifetime rules", LIFETIME_RULES),
        "algorithm": ("Algorithms", algorithms),
    }


def sections(parameters: Iterable[Any], context: Any) -> dict[str, list[tuple[str, str]]]:
    """Return the entries of a command's help by title. Each is a term and what it means.

    The arguments and the options that most people need come first, and the glossaries last.
    """
    by_name = {parameter.name: parameter for parameter in parameters}
    arguments = [name for name in by_name if by_name[name].param_type_name == "argument"]
    main_options = _MAIN_OPTIONS.get(context.info_name, ())
    names_in_order = dict.fromkeys([*arguments, *main_options, *by_name])  # without repeats

    entries = defaultdict(list)
    for name in names_in_order:
        parameter = by_name[name]
        if entry := parameter.get_help_record(context):
            title = "Main options" if name in main_options else section_of(parameter)
            entries[title].append(entry)
    for name, (title, meanings) in glossaries().items():
        if name in by_name:
            entries[title].extend(meanings.items())
    return entries
