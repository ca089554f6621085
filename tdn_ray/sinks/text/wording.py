"""What a run measures, and its figures, in words for people."""

from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Decimal

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, Answers
from tdn_ray.model.times import TimeScale, moment_texts

_DIGITS_OF_A_MEAN = 4


def figure(value: float, settings: Settings, separator: str = ",", is_bound: bool = False) -> str:
    """Write a spread. The `separator` goes between the thousands.

    A spread that is a mean, as under `--chance`, is rounded to four digits, or to a whole number if
    that has more. If it `is_bound`, it is rounded up, so that it is still an upper bound.
    """
    number = Decimal(str(value))
    if settings.measure.is_mean:
        whole_digits = number.adjusted() + 1
        decimals = max(0, _DIGITS_OF_A_MEAN - whole_digits)
        rounding = ROUND_CEILING if is_bound else ROUND_HALF_EVEN
        last_place = Decimal(1).scaleb(-decimals)  # such as 0.01 for two decimals
        number = number.quantize(last_place, rounding)
    without_trailing_zeros = number.normalize()
    return f"{without_trailing_zeros:{separator}f}"


def bound_figure(answer: Answer, settings: Settings, separator: str = ",") -> str:
    """Write an answer's upper bound. If it equals the spread, the two are rounded alike."""
    if answer.upper_bound is None:
        return "-"
    is_above = answer.upper_bound > answer.spread
    return figure(answer.upper_bound, settings, separator, is_bound=is_above)


def times_of(answers: Answers) -> list[str]:
    """Write each answer's time, as a date if it counts from 1970."""
    if answers.times is None:
        return ["-"] * len(answers)
    return moment_texts(answers.times, TimeScale(answers.has_dates, answers.tick))


def possible_seed(settings: Settings) -> str:
    """Return the noun for a node that may be a seed."""
    return "candidate" if settings.node_lists.limits_seeds else "node"


def which_paths(settings: Settings) -> str:
    """Return words to follow "reach" that say which paths count, even if all of them do."""
    return settings.measure.paths_in_words() or " by paths of any length"


def what_is_measured(settings: Settings, subject: str) -> str:
    """Say what the seeds are chosen for, and which interactions count.

    The `subject` names the seeds and begins the first sentence, as "These seeds" does.
    """
    assumption = settings.measure.assumption_in_words()
    lifetimes = settings.parsed_lifetime.in_words(settings.step_wording)
    sentences = [f"{subject} {_aim(settings)}{assumption}{lifetimes}."]
    if settings.stated_limit:  # by --max-lifetime
        limit = settings.step_wording.length(str(settings.stated_limit))
        sentences.append(f"None counts for more than {limit}.")
    if settings.node_lists.include:
        sentences.append("The nodes of --include are seeds already, whenever they are live.")
    return " ".join(sentences)


def _aim(settings: Settings) -> str:
    """Return words to follow "These seeds" that say how they are chosen and valued."""
    objective = settings.measure.own_function
    if not settings.traits.seeks_spread:
        score = objective or f"what they reach together{which_paths(settings)}"
        return f"come from --algorithm {settings.algorithm}, and are scored by {score}"
    if objective:
        return f"are chosen for the highest value of {objective}"
    most = "weight" if settings.node_lists.has_weights else "others"
    return f"are chosen to reach the most {most} together{which_paths(settings)}"


def as_text(lines: list[str]) -> str:
    """Join lines, with a line end after each."""
    return "".join(f"{line}\n" for line in lines)
