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
    return getattr(parameter, "rich_help_panel", None) or f"{parameter.param_type_name.title()}s"


def glossaries() -> dict[str, tuple[str, dict[str, str]]]:
    """For each option whose values need explaining, a title and what each value means."""
    return {
        "lifetime": ("Lifetime rules", LIFETIME_RULES),
        "algorithm": ("Algorithms", {name: each.summary for name, each in ALGORITHMS.items()}),
    }


def sections(parameters: Iterable[Any], context: Any) -> dict[str, list[tuple[str, str]]]:
    """The options that most people need come first, and the glossaries last."""
    named, main = {each.name: each for each in parameters}, _MAIN_OPTIONS.get(context.info_name, ())
    arguments = [name for name, each in named.items() if each.param_type_name == "argument"]
    found = defaultdict(list)
    for name in dict.fromkeys([*arguments, *main, *named]):
        if record := named[name].get_help_record(context):
            found["Main options" if name in main else section_of(named[name])].append(record)
    for name, (title, meanings) in glossaries().items():
        if name in named:
            found[title] += meanings.items()
    return found
