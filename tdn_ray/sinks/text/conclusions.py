"""A run's conclusion: what it tells people about its last step, in tables and sentences.

The "spread" is how many nodes the seeds reach together, or the weight of those nodes. The "upper
bound" is a spread that no choice of seeds can exceed. "Included" nodes are those of `--include`,
which are seeds in addition to the k that are chosen.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, Answers
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.sinks.sink import Ending
from tdn_ray.sinks.text.layout import Column, table_lines
from tdn_ray.sinks.text.rankings import best_alone_lines, seed_ranking_lines
from tdn_ray.sinks.text.safety import printable
from tdn_ray.sinks.text.wording import (
    as_text,
    bound_figure,
    figure,
    possible_seed,
    times_of,
    what_is_measured,
)
from tdn_ray.system.notices import counted

_NO_INTERACTIONS = "There were no interactions.\n"
_GROUPS_SHOWN = 20
_GROUP_COLUMNS = (
    Column("group", has_labels=True),
    Column("live nodes"),
    Column("spread"),
    Column("upper bound"),
    Column("seeds, in rank", has_labels=True),
)


class Conclusion(ABC):
    """Words the last step of a run. There is one kind for a single graph, and one for groups."""

    _whose_seeds: ClassVar[str]  # the words before "seeds" in a sentence

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @abstractmethod
    def final_table(self, ending: Ending) -> str:
        """Return a paragraph on the last step, and then a table of its seeds if it has any."""

    def best_alone(self, ending: Ending) -> str:
        """Return a list of the nodes that reach most by themselves, if this kind has one."""
        return ""

    def what_is_measured(self, when: str | None = None) -> str:
        """Say what the seeds are chosen for. `when` is a phrase such as "As of noon"."""
        seeds = f"{self._whose_seeds} seeds"
        subject = f"{when}, {seeds}" if when else seeds.capitalize()
        return what_is_measured(self._settings, subject)


class GraphConclusion(Conclusion):
    """Ranks the seeds of one graph, and says how near the best possible they are."""

    _whose_seeds = "these"

    def final_table(self, ending: Ending) -> str:
        settings = self._settings
        answer = ending.answers.last
        ranking = ending.graph.ranking(ending.seeds)
        if not answer.step:
            return _NO_INTERACTIONS
        when = _at_step(answer.step, ending.answers[-1:])
        if not answer.live_nodes:
            return f"{when} nothing is live.\n"
        if not ranking:
            if "algorithm" in settings.own_functions:
                return f"{when} there are no seeds: {settings.algorithm} picked none.\n"
            if settings.measure.own_function:
                return f"{when} there are no seeds: no candidate has any value.\n"
            if settings.node_lists.has_weights:
                return f"{when} there are no seeds: no candidate reaches any weight.\n"
            return f"{when} there are no seeds: no candidate is live.\n"

        lines = [f"{when} the seeds reach {_reach_in_words(answer, settings)}."]
        bound = ending.graph.certified(answer).upper_bound  # the tightest that can be proven
        if bound is not None:
            lines.append(_verdict(answer, bound, settings))
        lines += ["", *seed_ranking_lines(ranking, settings)]
        if any(seed.adds == 0 for seed in ranking):
            lines += ["", "A seed that adds 0 reaches nothing that those above it do not."]

        included = set(settings.node_lists.include)
        new_seeds = [seed for seed in answer.seeds if str(seed) not in included]
        if len(new_seeds) < settings.k:
            noun = "new seeds" if included else "seeds"
            reason = _why_fewer_seeds(answer, settings)
            lines += ["", f"There are fewer than k = {settings.k} {noun}: {reason}"]
        return as_text(lines)

    def best_alone(self, ending: Ending) -> str:
        return as_text(best_alone_lines(ending.graph, ending.seeds, self._settings))


class GroupsConclusion(Conclusion):
    """Lists the largest groups, each with its seeds in rank."""

    _whose_seeds = "each group's"

    def final_table(self, ending: Ending) -> str:
        live = ending.answers.largest_first()  # an answer for each group that has live edges
        if not ending.step:
            return _NO_INTERACTIONS
        if not live:
            return f"At step {ending.step:,} nothing is live.\n"

        shown = live[:_GROUPS_SHOWN]
        rows = [
            self._row(str(group), answer, ending.graph_of(group))
            for group, answer in zip(shown.group_names(), shown, strict=True)
        ]
        when = _at_step(ending.step, live[:1])
        verb = "has" if len(live) == 1 else "have"
        lines = [
            f"{when}, {counted(len(live), 'group')} {verb} live edges. The largest come first.",
            f"A spread is {self._meaning_of_spread()}. No choice has one above the upper bound.",
            "",
            *table_lines(_GROUP_COLUMNS, rows),
        ]
        if len(live) > len(shown):
            others = counted(len(live) - len(shown), "more group")
            lines += ["", f"And {others}. For all of them, give --output FILE.csv."]
        return as_text(lines)

    def _row(self, group: str, answer: Answer, graph: LiveGraph) -> list[str]:
        seeds = ", ".join(printable(str(seed.label)) for seed in graph.ranking(answer.seeds))
        return [
            printable(group),
            f"{answer.live_nodes:,}",
            figure(answer.spread, self._settings),
            bound_figure(graph.certified(answer), self._settings),
            seeds or "(no seeds)",
        ]

    def _meaning_of_spread(self) -> str:
        measure = self._settings.measure
        if measure.own_function:
            return f"the value of {measure.own_function} for the seeds"
        what = "the weight that" if self._settings.node_lists.has_weights else "how many nodes"
        on_average = " on average" if measure.is_mean else ""
        return f"{what} the seeds reach{on_average}{measure.paths_in_words()}"


def _at_step(step: int, one_answer: Answers) -> str:
    """Begin a sentence with the step, and with the answer's time if it has one."""
    if one_answer.times is None:
        return f"At step {step:,}"
    [time] = times_of(one_answer)
    return f"At step {step:,} (time {time})"


def _reach_in_words(answer: Answer, settings: Settings) -> str:
    """Return words to follow "the seeds reach", such as "5 of 9 live nodes within 2 hops"."""
    spread = figure(answer.spread, settings)
    if objective := settings.measure.own_function:
        return f"a value of {spread} by {objective}, among {answer.live_nodes:,} live nodes"
    share = f"a weight of {spread}, among" if settings.node_lists.has_weights else f"{spread} of"
    if settings.measure.is_mean:
        share = f"on average {share}"
    return f"{share} {answer.live_nodes:,} live nodes{settings.measure.paths_in_words()}"


def _verdict(answer: Answer, bound: int | float, settings: Settings) -> str:
    """Say how near the best possible the seeds are, given a `bound` on the best spread."""
    k = settings.k
    has_included = bool(settings.node_lists.include)
    opening = "With the included nodes, no" if has_included else "No"
    has_objective = settings.measure.own_function is not None
    if k == 1:
        verb = "is worth" if has_objective else "reaches"
        none_is_better = f"{opening} {possible_seed(settings)} {verb} more"
        these_are = "this is"
    else:
        verb = "are worth" if has_objective else "reach"
        none_is_better = f"{opening} {k} {possible_seed(settings)}s {verb} more"
        these_are = "these are"

    rounded_up = figure(bound, settings, is_bound=True)
    limit = f"{none_is_better} than {rounded_up}"
    if answer.spread != bound:
        shortfall = _shortfall_in_percent(answer.spread, bound)
        return f"{limit}, so {these_are} within {shortfall}% of the best possible."

    # The spread equals the bound, so the seeds are the best. The bound's figure is left out if
    # rounding it up would make it look larger than the spread.
    if rounded_up != figure(bound, settings):
        limit = none_is_better
    best = "the best possible"
    # "The best possible 5" is said only of exactly that many seeds, with none included.
    if k > 1 and len(answer.seeds) == k and not has_included:
        best += f" {k}"
    return f"{limit}. {these_are.capitalize()} {best}."


def _shortfall_in_percent(spread: int | float, bound: int | float) -> str:
    """Write how far the spread is below the bound, rounded up. Below 10% it has a decimal."""
    percent = 100 * (1 - Fraction(spread) / Fraction(bound))
    to_one_decimal = math.ceil(10 * percent) / 10
    if to_one_decimal < 10:
        return f"{to_one_decimal:g}"
    return str(math.ceil(percent))


def _why_fewer_seeds(answer: Answer, settings: Settings) -> str:
    """Return the end of a sentence that says why the answer has fewer than k seeds."""
    if "algorithm" in settings.own_functions:
        return f"{settings.algorithm} picked no more."
    counts_nodes = not (settings.node_lists.has_weights or settings.measure.own_function)
    if counts_nodes and answer.spread == answer.live_nodes:
        return "these already reach every live node."

    # A greedy choice stops short of k only when no node adds anything. An algorithm that keeps
    # nothing between answers has a bound only if it is greedy.
    is_greedy = settings.traits.is_memoryless and answer.upper_bound
    is_best_possible = answer.spread == answer.upper_bound
    if is_best_possible or is_greedy:
        return "no other would add anything."

    # An algorithm with no sieve and no bound takes k candidates if there are that many.
    has_no_sieve = settings.traits.instances is Instances.NONE
    if answer.upper_bound is None and has_no_sieve:
        return "no other candidate is live."
    return (
        "a sieve admits only nodes that add at least its\n"
        "threshold, and no other did. --algorithm greedy takes any that adds something."
    )
