"""The settings that decide the answers. They are checked when they are made.

A *measure* is a way to count the spread of some seeds. Time moves in *steps*, each of which is
either a `batch` of so many interactions or a slice of time whose width is the option `step`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from tdn_ray.algorithms.registry import ALGORITHMS, OWN_ALGORITHM, Instances, Traits
from tdn_ray.measures.specs import MeasureSpec, choose_measure
from tdn_ray.model.chances import chance_rule
from tdn_ray.model.constants import FOREVER, SETS_PER_SHARD
from tdn_ray.model.durations import Amount, StepWording, amount_as_text, parse_amount
from tdn_ray.model.node_lists import NO_LISTS, NodeLists
from tdn_ray.model.options import check_choice, check_whole, option, options_in
from tdn_ray.model.own_functions import OwnFunction, names_a_function, own_function
from tdn_ray.system.notices import InputError, SettingsError

if TYPE_CHECKING:
    from tdn_ray.model.lifetime_rules import LifetimeRule
    from tdn_ray.model.lifetimes import Lifetime
    from tdn_ray.model.times import TimeScale


LAST = "last"  # as the value of --every: answer only at the end of the stream
MOST_SEEDS = 1_000_000
MOST_THRESHOLDS = 10_000
MOST_HOPS = 100  # with each hop, every sieve needs one more record for each node
LIFETIME_RULES = {
    "fade:H": "An interaction's chance halves every H. It suits most questions.",
    "window:W": "An interaction counts in full for W, and then not at all.",
    "infinite": "Every interaction counts for ever.",
    "column": "Each row gives its own lifetime, in steps.",
    "geometric:P": "At each step, an interaction is dropped with the chance P, as in the paper.",
    "halflife:H": "The same, with half of the interactions dropped within H.",
    "power:ALPHA": "Lifetimes are drawn at random, from a power law with this exponent.",
}

# Each declares an option in one section of --help, from its default, its help and its value's name.
_tracking = partial(option, "Tracking")
_time = partial(option, "Time")
_measure = partial(option, "What counts as influence")


class KernelSet(NamedTuple):
    """The settings that decide which kernels run."""

    algorithm: str | None  # None for the user's own
    measure: type[MeasureSpec]
    certify: bool

    def simplest_settings(self) -> "Settings":
        """Return settings that run these kernels, for compiling them."""
        options = self.measure.simplest_options
        algorithm = self.algorithm or _first_nodes
        return Settings(k=1, algorithm=algorithm, certify=self.certify, **options)


def _first_nodes(graph: Iterable[Any], k: int) -> list[Any]:
    return list(graph)[:k]


@dataclass
class Settings:
    """The options that decide the answers, checked and with their defaults filled in.

    Other code should ask `measure` and `parsed_lifetime` what the options mean, and not interpret
    `chance`, `time_respecting` or the text of `lifetime` for itself.
    """

    k: int = _tracking(
        10, "The most nodes, or seeds, in an answer.", "N", short_flag="-k", is_positional=True
    )
    epsilon: float = _tracking(
        0.2, "Between 0 and 1. Smaller is more accurate and slower.", "X", is_positional=True
    )
    algorithm: str | Callable[[Any, int], Iterable[Any]] = _tracking(
        None,
        f"One of {', '.join(ALGORITHMS)}. Or your own function of a graph and k that returns "
        "seeds, as FILE.py:NAME or MODULE:NAME.",
        "NAME",
        default_in_words="hist; greedy with a chance, fade, --time-respecting or --include",
    )
    lifetime: str | None = _time(
        None,
        "How long an interaction counts: one of the lifetime rules, such as fade:7d or window:100. "
        "A number counts steps. A duration needs --step.",
        "RULE",
        default_in_words="geometric:0.001; infinite for sieve",
    )
    max_lifetime: float | None = _time(
        None,
        "The longest drawn or fading lifetime, or inf.",
        "L",
        default_in_words="10 times the mean; 10 H for fade",
    )
    # The help is that of the flag --no-refine, which turns this off.
    refine: bool = _tracking(
        True, "hist answers from its first instance as it stands: no guarantee."
    )
    batch: int | None = _time(
        None, "Without --step, how many interactions make a step.", "N", default_in_words="1"
    )
    step: str | float | timedelta | None = _time(
        None, "Time moves in steps this wide: a duration (15m), or a number of its units.", "WIDTH"
    )
    origin: str | float | datetime | None = _time(
        None, "Slices of time are aligned to this instant, such as a Monday's midnight.", "T"
    )
    seed: int = _tracking(
        0,
        "Fixes the random numbers, for drawn lifetimes and baselines. It is not one of the seeds, "
        "which are the nodes in an answer.",
        "N",
    )
    hops: int | None = _measure(
        None,
        "A seed reaches nodes at most H live edges away. 1 is its direct audience.",
        "H",
        default_in_words="no limit; 2 with a chance or fade",
    )
    chance: float | str | Mapping[Any, float] | list[str] | None = _measure(
        None,
        "Each interaction passes influence on with this chance, and spread is the exact mean. Or "
        "VALUE=P, for each kind of row in the chance column.",
        "P",
    )
    time_respecting: bool = _measure(False, "A path counts only if its times strictly increase.")
    objective: str | Callable[[Any, frozenset[Any]], float] | None = _measure(
        None,
        "Your own function of a graph and some seeds that returns their spread, as FILE.py:NAME "
        "or MODULE:NAME. It must be monotone and submodular.",
        "FUNCTION",
    )
    certify: bool = _tracking(False, "Work for a tight upper bound at every answer. It is slower.")
    # The user's lists of nodes, such as that of --include.
    node_lists: NodeLists = field(default=NO_LISTS, kw_only=True, repr=False)
    is_grouped: bool = field(default=False, kw_only=True, repr=False)  # whether --by was given
    measure: MeasureSpec = field(init=False, repr=False, compare=False)
    parsed_lifetime: "Lifetime" = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self.k = check_whole("k", self.k, 1, MOST_SEEDS)
        self.seed = check_whole("The seed", self.seed, -(2**63), 2**63 - 1)
        if names_a_function(self.algorithm):
            self.algorithm = own_function(self.algorithm, "--algorithm")
        elif self.algorithm is not None:
            check_choice("algorithm", self.algorithm, ALGORITHMS)
        self._parse_lifetime()
        self._choose_measure()
        if self.algorithm is None:
            self.algorithm = "greedy" if self.measure.needs_details else "hist"
        self._check_algorithm()
        self._check_epsilon()
        self._check_steps()
        self._check_lifetime_rule()

    @property
    def traits(self) -> Traits:
        return ALGORITHMS[self.algorithm] if isinstance(self.algorithm, str) else OWN_ALGORITHM

    @property
    def own_functions(self) -> dict[str, OwnFunction]:
        """The user's own functions, by the names of their options."""
        options = {"objective": self.objective, "algorithm": self.algorithm}
        return {name: value for name, value in options.items() if isinstance(value, OwnFunction)}

    @property
    def needs_labels(self) -> bool:
        """Whether engines need the nodes' labels, to show them to a user's own function."""
        return bool(self.own_functions)

    @property
    def shares_small_groups(self) -> bool:
        """Whether one copy of the algorithm can answer for many groups, which keep no state."""
        return self.traits.is_memoryless and not self.needs_labels

    @property
    def most_seeds(self) -> int:
        """The most seeds that an answer has, counting those of `--include`."""
        return self.k + len(self.node_lists.include)

    @property
    def is_mean_greedy(self) -> bool:
        """Whether this is greedy under a chance or a fade, whose graph can be split into parts."""
        return self.measure.is_mean and self.traits.can_partition

    @property
    def kernel_set(self) -> KernelSet:
        name = self.algorithm if isinstance(self.algorithm, str) else None
        return KernelSet(name, type(self.measure), self.certify)

    @property
    def random_seed(self) -> int:
        """The option `seed`, under a name that cannot be taken for a node of an answer."""
        return self.seed

    @property
    def step_width(self) -> Amount | None:
        return None if self.step is None else parse_amount(self.step, "--step")

    @property
    def step_wording(self) -> StepWording:
        return StepWording(self.batch, self.step)

    @property
    def stated_limit(self) -> int | None:
        """`--max-lifetime` in steps, or None if it was not given."""
        return None if self.max_lifetime is None else int(min(self.max_lifetime, FOREVER))

    @property
    def rule_awaits_input(self) -> bool:
        """Whether the lifetime is a duration, and only the input can tell how long a step is."""
        width = self.step_width
        return width is not None and not width.is_duration and self.parsed_lifetime.is_duration

    def lifetime_rule(self, scale: "TimeScale | None" = None) -> "LifetimeRule":
        """Return the lifetime in steps. Give the input's `scale` if `rule_awaits_input`."""
        width = self.step_width
        step_seconds = None  # it stays None if a step has no known length in seconds
        if width and width.is_duration:
            step_seconds = width.size
        elif width and scale and self.rule_awaits_input:
            # A tick is the unit of the input's times, and `known_tick` is its length in seconds.
            step_seconds = scale.in_ticks(width) * scale.known_tick()
        return self.parsed_lifetime.in_steps(step_seconds)

    def steps_in(self, every: int | str | timedelta) -> int:
        """Return the steps between answers, from a number of steps or a duration."""
        if every == LAST:
            return FOREVER
        if isinstance(every, timedelta):
            return self._steps_in_duration(amount_as_text(every))
        if isinstance(every, str):
            is_integer = every.removeprefix("-").isdecimal()  # a negative one is refused below
            if not is_integer:
                return self._steps_in_duration(every)
            every = int(every)
        return check_whole("--every", every, 1)

    def as_options(self) -> dict[str, Any]:
        """Return the options by name, with any function as its name.

        `node_lists` and `is_grouped` are not among them.
        """
        options = {each.name: getattr(self, each.name) for each in options_in(self)}
        return options | {name: str(function) for name, function in self.own_functions.items()}

    @classmethod
    def stored_as(cls, options: Mapping[str, Any], **others: Any) -> "Settings":
        """Undo `as_options`. A function stays a name, so nothing is imported or run."""
        functions = {}
        if options.get("objective") is not None:
            functions["objective"] = OwnFunction.stored_as(options["objective"])
        if options["algorithm"] not in ALGORITHMS:
            functions["algorithm"] = OwnFunction.stored_as(options["algorithm"])
        return cls(**{**options, **functions}, **others)

    def describe(self) -> str:
        """List the settings that have an effect."""
        algorithm = str(self.algorithm) if self.refine else f"{self.algorithm} unrefined"
        parts = [algorithm, f"k = {self.k}"]
        if self.traits.uses_epsilon:
            parts.append(f"epsilon = {self.epsilon:g}")
        parts.append(self._describe_lifetime())
        parts += self._describe_steps()
        if self.traits.is_random or self.parsed_lifetime.is_drawn:
            parts.append(f"random seed {self.seed}")
        parts += self.measure.describe()
        if self.certify:
            parts.append("certified")
        text = ", ".join(parts) + self.node_lists.describe()
        return f"{text}, for each group" if self.is_grouped else text

    def check_small_state(self, use: str) -> None:
        """Refuse a use, such as "--workers", if the algorithm cannot be saved and rebuilt."""
        if not self.traits.has_small_state:
            raise SettingsError(
                f"{self.algorithm} keeps one large index that changes in place, so it cannot use "
                f"{use}. Leave that out, or choose another algorithm."
            )

    def check_has_instances(self, use: str) -> None:
        """Refuse a use, such as "--instances", unless there is one list of instances to show."""
        if self.traits.instances is Instances.NONE:
            raise SettingsError(
                f"{self.algorithm} keeps no instances, so {use} has nothing to show. It is for "
                "hist, basic and sieve."
            )
        if self.is_grouped:
            raise SettingsError(
                f"{use} is for one graph, and --by makes many. Choose one with --where "
                "COLUMN=VALUE, in place of --by."
            )

    def check_lifetime(self, lifetime: int) -> None:
        """Check the lifetime that one interaction brings. It is 0 if the rule is to give one."""
        longest_allowed = self.stated_limit or FOREVER
        if lifetime > longest_allowed:
            raise InputError(
                f"An interaction has the lifetime {'inf' if lifetime == FOREVER else lifetime}, "
                f"above the --max-lifetime of {self.stated_limit}. Raise that, or leave it out."
            )
        if 0 < lifetime < FOREVER and not self.traits.expires_edges:  # a finite lifetime was given
            raise InputError(
                f"{self.algorithm} never forgets an edge. Give no lifetimes, or use hist."
            )
        if not lifetime and self.parsed_lifetime.is_from_rows:
            raise InputError("With the lifetime rule 'column', every interaction needs a lifetime.")

    def _steps_in_duration(self, every: str) -> int:
        """Return how many steps make up the duration `every`. Refuse it unless that is whole."""
        period = parse_amount(every, "--every")
        if not period.is_duration:
            raise SettingsError(
                f"--every needs a whole number of steps or a duration, not {every}."
            )
        width = self.step_width
        if not (width and width.is_duration):
            raise SettingsError(
                f"--every {every} needs a --step that is a duration too, such as 1h."
            )
        steps = period.size / width.size  # an exact Fraction
        if steps.denominator > 1:
            raise SettingsError(f"--every {every} is no whole number of steps of {self.step}.")
        return check_whole("--every", int(steps), 1)

    def _describe_lifetime(self) -> str:
        text = f"lifetime {self.lifetime}"
        is_cut_off = self.parsed_lifetime.is_drawn or self.parsed_lifetime.fades
        if is_cut_off and not self.rule_awaits_input:
            limit = self.lifetime_rule().limit
            if limit < FOREVER:
                text += f" up to {limit:,} steps"
        return text

    def _describe_steps(self) -> list[str]:
        """Return a list of one phrase about the steps, or an empty list for plain steps of 1."""
        if self.origin:
            return [f"steps of {self.step} from {self.origin}"]
        if self.step not in (None, "1"):
            return [f"steps of {self.step}"]
        if self.batch not in (None, 1):
            return [f"batch {self.batch}"]
        return []

    def _parse_lifetime(self) -> None:
        """Fill in the default `lifetime`, check `max_lifetime`, and set `parsed_lifetime`."""
        from tdn_ray.model.lifetimes import parse_lifetime  # it needs numpy, and `--help` does not

        if self.lifetime is None:
            # The default algorithm is chosen later, and is always one that lets edges expire.
            expires_edges = self.algorithm is None or self.traits.expires_edges
            self.lifetime = "geometric:0.001" if expires_edges else "infinite"
        limit = self.max_lifetime
        if limit is not None and limit != math.inf:
            if isinstance(limit, float) and limit.is_integer():
                limit = int(limit)
            self.max_lifetime = check_whole("--max-lifetime", limit, 1)
        self.parsed_lifetime = parse_lifetime(str(self.lifetime), self.stated_limit)

    def _choose_measure(self) -> None:
        """Set `measure`. Give `chance`, `hops` and `objective` the forms that it has for them."""
        if self.hops is not None:
            self.hops = check_whole("--hops", self.hops, 1, MOST_HOPS)
        chance = None if self.chance is None else chance_rule(self.chance)
        objective = None if self.objective is None else own_function(self.objective, "--objective")
        self.measure = choose_measure(
            hops=self.hops,
            lists=self.node_lists,
            chance=chance,
            fade=self.lifetime if self.parsed_lifetime.fades else None,
            time_respecting=self.time_respecting,
            objective=objective,
        )
        self.objective = objective
        self.chance = chance
        self.hops = self.measure.hops

    def _check_algorithm(self) -> None:
        """Refuse the options that the algorithm, or the measure, cannot serve."""
        if self.node_lists.include and not self.traits.class_with_included:
            raise SettingsError(
                f"{self.algorithm} cannot start from --include. Use --algorithm greedy."
            )
        if self.measure.needs_details and not self.traits.class_with_details:
            raise SettingsError(
                f"{self.algorithm} cannot track the measure of {self.measure.chosen_by}. "
                "Use --algorithm greedy."
            )
        if self.measure.own_function and not self.traits.class_with_objective:
            raise SettingsError(
                f"{self.algorithm} cannot track an --objective. Use hist, basic, sieve or greedy."
            )
        if self.certify:
            self.measure.check_can_certify()
        if not self.refine and self.traits.instances is not Instances.HISTOGRAM:
            raise SettingsError(
                f"--no-refine is for hist only, not {self.algorithm}. Leave it out."
            )

    def _check_epsilon(self) -> None:
        if not isinstance(self.epsilon, Real) or not 0 < float(self.epsilon) < 1:
            raise SettingsError(f"Epsilon must be above 0 and below 1, not {self.epsilon!r}.")
        self.epsilon = float(self.epsilon)
        # A tiny epsilon might make the count overflow. Even 1e-9 needs too many thresholds, so
        # counting with that in its place gives the same refusal.
        countable_epsilon = max(self.epsilon, 1e-9)
        if threshold_count(self.k, countable_epsilon) > MOST_THRESHOLDS:
            raise SettingsError(
                f"Epsilon {self.epsilon:g} with k = {self.k} needs more than {MOST_THRESHOLDS:,} "
                "thresholds. Raise epsilon."
            )

    def _check_steps(self) -> None:
        """Check the options that define a step, and store `origin` and `step` as text.

        If there is no `step`, `batch` defaults to 1.
        """
        if self.origin is not None:
            if self.step is None:
                raise SettingsError("--origin aligns the slices of --step. Give that too.")
            self.origin = str(self.origin)
        if self.step is None:
            batch = 1 if self.batch is None else self.batch
            self.batch = check_whole("--batch", batch, 1)
            return
        if self.batch is not None:
            raise SettingsError("--batch and --step both say what a step is. Give one of them.")
        parse_amount(self.step, "--step")  # called only to refuse a width that it cannot parse
        self.step = amount_as_text(self.step)

    def _check_lifetime_rule(self) -> None:
        """Refuse a lifetime that does not suit the steps or the algorithm."""
        if not self.traits.expires_edges and self.lifetime != "infinite":
            raise SettingsError(
                f"{self.algorithm} never forgets an edge, so it cannot take the lifetime "
                f"{self.lifetime}. Use --lifetime infinite, or --algorithm hist."
            )
        if self.rule_awaits_input:  # the lifetime cannot be turned into steps yet
            return
        rule = self.lifetime_rule()
        # Lifetimes that come from the rows are allowed to have no stated limit.
        is_unbounded = rule.limit == FOREVER and not self.parsed_lifetime.is_from_rows
        if is_unbounded and self.traits.instances is Instances.EACH_LIFETIME:
            raise SettingsError(
                f"{self.algorithm} has an instance for each lifetime, so lifetimes need a finite "
                "bound. Give one, or use --algorithm hist."
            )


def threshold_count(k: int, epsilon: float) -> int:
    """Return the most thresholds that a SieveADN instance uses at once."""
    # The 1e-9 keeps a ratio that should be whole from being rounded down to one less.
    return math.floor(math.log(2 * k) / math.log1p(epsilon) + 1e-9) + 1


def least_shards(k: int, epsilon: float) -> int:
    """Return the fewest shards, or parts, into which a SieveADN's thresholds can be split."""
    return math.ceil(threshold_count(k, epsilon) / SETS_PER_SHARD)
