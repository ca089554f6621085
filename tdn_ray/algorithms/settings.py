"""The settings that decide the answers. They are checked when they are made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from tdn_ray.algorithms.registry import ALGORITHMS, Instances, Traits
from tdn_ray.model.chances import ChanceRule, chance_rule, describe_chance
from tdn_ray.model.constants import FOREVER, SETS_PER_SHARD
from tdn_ray.model.durations import Amount, amount_as_text, parse_amount
from tdn_ray.model.node_lists import MOST_DECIMALS, NO_LISTS, NodeLists
from tdn_ray.model.options import check_choice, check_whole, option, options_in
from tdn_ray.system.notices import InputError, SettingsError, counted

if TYPE_CHECKING:
    from tdn_ray.model.interactions import TimeScale
    from tdn_ray.model.lifetimes import LifetimeRule


LAST = "last"  # for --every
MOST_SEEDS = 1_000_000
MOST_THRESHOLDS = 10_000
MOST_HOPS = 100  # each costs every sieve a mark for each node
LIFETIME_RULES = {
    "fade:H": "An interaction's chance halves every H. It suits most questions.",
    "window:W": "An interaction counts in full for W, and then not at all.",
    "infinite": "Every interaction counts for ever.",
    "column": "Each row gives its own lifetime, in steps.",
    "geometric:P": "At each step, an interaction is dropped with the chance P, as in the paper.",
    "halflife:H": "The same, with half of the interactions dropped within H.",
    "power:ALPHA": "Lifetimes are drawn at random, from a power law with this exponent.",
}

_tracking, _time = partial(option, "Tracking"), partial(option, "Time")
_measure = partial(option, "What counts as influence")


class KernelSet(NamedTuple):
    """The settings that decide which kernels run."""

    algorithm: str
    chance: float | None = None
    time_respecting: bool = False
    certify: bool = False


@dataclass
class Settings:
    k: int = _tracking(
        10, "The most nodes, or seeds, in an answer.", "N", short_flag="-k", is_positional=True
    )
    epsilon: float = _tracking(
        0.2, "Between 0 and 1. Smaller is more accurate and slower.", "X", is_positional=True
    )
    algorithm: str = _tracking(
        None,
        f"One of {', '.join(ALGORITHMS)}.",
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
    certify: bool = _tracking(False, "Work for a tight upper bound at every answer. It is slower.")
    node_lists: NodeLists = field(default=NO_LISTS, kw_only=True, repr=False)
    is_grouped: bool = field(default=False, kw_only=True, repr=False)  # as `--by` makes it

    def __post_init__(self) -> None:
        self.k = check_whole("k", self.k, 1, MOST_SEEDS)
        self.seed = check_whole("The seed", self.seed, -(2**63), 2**63 - 1)
        if self.hops is not None:
            self.hops = check_whole("--hops", self.hops, 1, MOST_HOPS)
        if self.algorithm is None:
            self.algorithm = "greedy" if self.needs_details else "hist"
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        if self.node_lists.include and not self.traits.with_included:
            raise SettingsError(
                f"{self.algorithm} cannot start from --include. Use --algorithm greedy."
            )
        self._check_measure()
        if self.certify:
            self.check_can_certify()
        if not self.refine and self.traits.instances is not Instances.HISTOGRAM:
            raise SettingsError(
                f"--no-refine is for hist only, not {self.algorithm}. Leave it out."
            )
        self._check_epsilon()
        self._check_steps()
        self._check_rule()

    @property
    def traits(self) -> Traits:
        return ALGORITHMS[self.algorithm]

    @property
    def most_seeds(self) -> int:
        """The most that an answer has, with those that are included."""
        return self.k + len(self.node_lists.include)

    @property
    def fades(self) -> bool:
        return is_fade(self.lifetime)

    @property
    def has_chances(self) -> bool:
        return self.chance is not None or self.fades

    @property
    def chance_rule(self) -> ChanceRule | None:
        """Under a fade, chances start at 1 unless they are given."""
        return 1.0 if self.chance is None and self.fades else cast(ChanceRule | None, self.chance)

    @property
    def needs_details(self) -> bool:
        """Whether the measure depends on each interaction, and not on pairs alone."""
        return self.has_chances or self.time_respecting

    @property
    def decimals(self) -> int:
        """Of the unit in which spreads are counted."""
        return self.node_lists.finest_decimals if self.has_chances else self.node_lists.decimals

    @property
    def direct_decimals(self) -> int:
        return MOST_DECIMALS if self.has_chances else 0

    @property
    def kernel_set(self) -> KernelSet:
        chance = 1.0 if self.has_chances else None
        return KernelSet(self.algorithm, chance, self.time_respecting, self.certify)

    @property
    def random_seed(self) -> int:
        """The option is called `seed`, but elsewhere a seed is a node."""
        return self.seed

    def as_options(self) -> dict[str, Any]:
        """All but `node_lists` and `is_grouped`, which are no options."""
        return {each.name: getattr(self, each.name) for each in options_in(self)}

    @property
    def step_width(self) -> Amount | None:
        return None if self.step is None else parse_amount(self.step, "--step")

    @property
    def stated_limit(self) -> int | None:
        return None if self.max_lifetime is None else int(min(self.max_lifetime, FOREVER))

    def lifetime_rule(self, scale: "TimeScale | None" = None) -> "LifetimeRule":
        """The rule in steps. The input's `scale` is needed where `rule_awaits_input` is true."""
        from tdn_ray.model.lifetimes import parse_rule  # it needs numpy, and `--help` does not

        width, step_seconds = self.step_width, None
        if width and width.is_duration:
            step_seconds = width.size
        elif width and scale and self.rule_awaits_input:
            step_seconds = scale.in_ticks(width) * scale.known_tick()
        return parse_rule(str(self.lifetime), self.stated_limit, step_seconds)

    @property
    def rule_awaits_input(self) -> bool:
        """Whether the lifetime is a duration and only the input's time unit gives a step's."""
        width, (kind, _, argument) = self.step_width, str(self.lifetime).partition(":")
        if not width or width.is_duration or kind not in ("window", "halflife", "fade"):
            return False
        return parse_amount(argument, f"{kind}:").is_duration

    def steps_in(self, every: int | str | timedelta) -> int:
        """The steps between answers, from a number of them or a duration."""
        if every == LAST:
            return FOREVER
        every = amount_as_text(every) if isinstance(every, timedelta) else every
        if not isinstance(every, str) or every.removeprefix("-").isdecimal():
            return check_whole("--every", int(every) if isinstance(every, str) else every, 1)
        period, width = parse_amount(every, "--every"), self.step_width
        if not period.is_duration:
            raise SettingsError(
                f"--every needs a whole number of steps or a duration, not {every}."
            )
        if not (width and width.is_duration):
            raise SettingsError(
                f"--every {every} needs a --step that is a duration too, such as 1h."
            )
        if (steps := period.size / width.size).denominator > 1:
            raise SettingsError(f"--every {every} is no whole number of steps of {self.step}.")
        return check_whole("--every", int(steps), 1)

    def describe(self) -> str:
        """List the settings that have an effect."""
        parts = [self.algorithm if self.refine else f"{self.algorithm} unrefined", f"k = {self.k}"]
        if self.traits.uses_epsilon:
            parts.append(f"epsilon = {self.epsilon:g}")
        parts += self._describe_time()
        if self.traits.is_random or self.draws_lifetimes:
            parts.append(f"random seed {self.seed}")
        if self.hops:
            parts.append(f"within {counted(self.hops, 'hop')}")
        if self.chance_rule is not None:
            parts.append(describe_chance(self.chance_rule))
        if self.time_respecting:
            parts.append("in time order")
        if self.certify:
            parts.append("certified")
        text = ", ".join(parts) + self.node_lists.describe()
        return f"{text}, for each group" if self.is_grouped else text

    @property
    def draws_lifetimes(self) -> bool:
        return str(self.lifetime).partition(":")[0] in ("geometric", "halflife", "power")

    def _describe_time(self) -> list[str]:
        lifetime = f"lifetime {self.lifetime}"
        if (self.draws_lifetimes or self.fades) and not self.rule_awaits_input:
            limit = self.lifetime_rule().limit
            if limit < FOREVER:
                lifetime += f" up to {limit:,} steps"
        if self.origin:
            return [lifetime, f"steps of {self.step} from {self.origin}"]
        if self.step not in (None, "1"):
            return [lifetime, f"steps of {self.step}"]
        if self.batch not in (None, 1):
            return [lifetime, f"batch {self.batch}"]
        return [lifetime]

    def check_small_state(self, use: str) -> None:
        if not self.traits.has_small_state:
            raise SettingsError(
                f"{self.algorithm} keeps one large index that changes in place, so it cannot use "
                f"{use}. Leave that out, or choose another algorithm."
            )

    def check_can_certify(self) -> None:
        if self.has_chances:
            raise SettingsError(
                "--certify does not go with a chance or a fade, for which no tighter bound is "
                "known. Leave it out: every answer has the bound from the k largest gains."
            )

    def check_lifetime(self, lifetime: int) -> None:
        """Of one interaction. 0 leaves it to the rule."""
        if lifetime > (self.stated_limit or FOREVER):
            raise InputError(
                f"An interaction has the lifetime {'inf' if lifetime == FOREVER else lifetime}, "
                f"above the --max-lifetime of {self.stated_limit}. Raise that, or leave it out."
            )
        if 0 < lifetime < FOREVER and not self.traits.expires_edges:
            raise InputError(
                f"{self.algorithm} never forgets an edge. Give no lifetimes, or use hist."
            )
        if not lifetime and self.lifetime == "column":
            raise InputError("With the lifetime rule 'column', every interaction needs a lifetime.")

    def _check_measure(self) -> None:
        measure = "a chance" if self.chance is not None else f"--lifetime {self.lifetime}"
        if self.chance is not None:
            self.chance = chance_rule(self.chance)
        if self.has_chances:
            if self.time_respecting:
                raise SettingsError(
                    f"--time-respecting does not go with {measure}: no exact mean is known for "
                    "both. Leave one out. To forget old paths, use --lifetime window:W."
                )
            if (self.hops or 2) > 2:
                raise SettingsError(
                    f"With {measure} the mean is exact for two hops at most, not {self.hops}. "
                    "Give --hops 1 or 2."
                )
            self.hops = self.hops or 2
        if self.needs_details and not self.traits.with_details:
            raise SettingsError(
                f"{self.algorithm} cannot track the measure of "
                f"{'--time-respecting' if self.time_respecting else measure}. "
                "Use --algorithm greedy."
            )

    def _check_epsilon(self) -> None:
        if not isinstance(self.epsilon, Real) or not 0 < float(self.epsilon) < 1:
            raise SettingsError(f"Epsilon must be above 0 and below 1, not {self.epsilon!r}.")
        self.epsilon = float(self.epsilon)
        if threshold_count(self.k, max(self.epsilon, 1e-9)) > MOST_THRESHOLDS:
            raise SettingsError(
                f"Epsilon {self.epsilon:g} with k = {self.k} needs more than {MOST_THRESHOLDS:,} "
                "thresholds. Raise epsilon."
            )

    def _check_steps(self) -> None:
        if self.origin is not None:
            if self.step is None:
                raise SettingsError("--origin aligns the slices of --step. Give that too.")
            self.origin = str(self.origin)
        if self.step is None:
            self.batch = check_whole("--batch", 1 if self.batch is None else self.batch, 1)
        elif self.batch is not None:
            raise SettingsError("--batch and --step both say what a step is. Give one of them.")
        else:
            parse_amount(self.step, "--step")
            self.step = amount_as_text(self.step)

    def _check_rule(self) -> None:
        if self.lifetime is None:
            self.lifetime = "geometric:0.001" if self.traits.expires_edges else "infinite"
        limit = self.max_lifetime
        if limit is not None and limit != math.inf:
            whole = int(limit) if isinstance(limit, float) and limit.is_integer() else limit
            self.max_lifetime = check_whole("--max-lifetime", whole, 1)
        if not self.traits.expires_edges and self.lifetime != "infinite":
            raise SettingsError(
                f"{self.algorithm} never forgets an edge, so it cannot take the lifetime "
                f"{self.lifetime}. Use --lifetime infinite, or --algorithm hist."
            )
        if self.rule_awaits_input:
            return
        rule = self.lifetime_rule()
        is_unbounded = rule.limit == FOREVER and rule.kind != "column"
        if is_unbounded and self.traits.instances is Instances.EACH_LIFETIME:
            raise SettingsError(
                f"{self.algorithm} has an instance for each lifetime, so lifetimes need a finite "
                "bound. Give one, or use --algorithm hist."
            )


def is_fade(lifetime: str | None) -> bool:
    return str(lifetime).startswith("fade:")


def threshold_count(k: int, epsilon: float) -> int:
    """The most thresholds that an instance uses at once."""
    return math.floor(math.log(2 * k) / math.log1p(epsilon) + 1e-9) + 1


def least_shards(k: int, epsilon: float) -> int:
    return math.ceil(threshold_count(k, epsilon) / SETS_PER_SHARD)
