"""What a run measures, and its figures, in words for people."""

from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Decimal

from tdn_ray.algorithms.settings import Settings

_DIGITS = 4


def figure(value: float, settings: Settings, separator: str = ",", is_bound: bool = False) -> str:
    """Write a spread. A mean keeps four digits or its whole part, and a bound is rounded up."""
    number = Decimal(str(value))
    if settings.measure.is_mean:
        last_place = Decimal(1).scaleb(min(0, number.adjusted() + 1 - _DIGITS))
        number = number.quantize(last_place, ROUND_CEILING if is_bound else ROUND_HALF_EVEN)
    return f"{number.normalize():{separator}f}"


def what_is_measured(settings: Settings, when: str | None = None) -> str:
    """Say what the seeds are chosen for, and which interactions count."""
    whose = "each group's" if settings.is_grouped else "these"
    subject = f"{when}, {whose} seeds" if when else f"{whose.capitalize()} seeds"
    what = "weight" if settings.node_lists.has_weights else "others"
    aim = f"are chosen to reach the most {what}"
    if not settings.traits.seeks_spread:
        aim = f"come from --algorithm {settings.algorithm}, and are scored by what they reach"
    paths = settings.measure.paths_in_words() or " by paths of any length"
    assumption = settings.measure.assumption_in_words()
    age = settings.parsed_lifetime.in_words(settings.step_wording)
    sentences = [f"{subject} {aim} together{paths}{assumption}{age}."]
    if settings.stated_limit:
        limit = settings.step_wording.length(str(settings.stated_limit))
        sentences.append(f"None counts for more than {limit}.")
    if settings.node_lists.include:
        sentences.append("The nodes of --include are seeds already, whenever they are live.")
    return " ".join(sentences)
