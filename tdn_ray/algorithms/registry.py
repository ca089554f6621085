"""The table of algorithms. No other code tests an algorithm's name."""

from enum import Enum, auto
from typing import NamedTuple


class Instances(Enum):
    """Which SieveADN instances an algorithm keeps. Their thresholds can be split into shards."""

    NONE = auto()
    ONE = auto()
    EACH_LIFETIME = auto()
    HISTOGRAM = auto()


class Traits(NamedTuple):
    """What must be known of an algorithm before its kernels are loaded."""

    implementation: str  # "module:Class", with the module relative to this package
    summary: str = ""  # one line for --help
    instances: Instances = Instances.NONE
    expires_edges: bool = True
    uses_epsilon: bool = False
    has_small_state: bool = True  # it can be rebuilt from the live graph and what it exports
    skips_ahead: bool = False  # it works only at answers, and any state that it has can be planned
    optimises_cascades: bool = False  # and not the measure by which it is scored
    is_random: bool = False  # its seeds may change while the graph does not
    is_memoryless: bool = False  # an answer depends on nothing but the live graph
    with_details: str = ""  # the implementation under a chance or paths in time order, if any
    with_included: str = ""  # the one under the paper's measure with `--include`, if any
    heavier_work: str = "keep Ray for larger graphs"  # advice for a run that is too light for Ray

    @property
    def seeks_spread(self) -> bool:
        """The other algorithms are only scored by the measure."""
        return self.with_details != _RESCORED


_RESCORED = ".measured:Rescored"

ALGORITHMS = {
    "hist": Traits(
        ".hist_approx:HistApprox",
        "The paper's HistApprox, and track's default.",
        Instances.HISTOGRAM,
        uses_epsilon=True,
        heavier_work="give it more to do, with longer lifetimes or larger steps",
    ),
    "basic": Traits(
        ".basic_reduction:BasicReduction",
        "The paper's BasicReduction. It is slow, and splits evenly.",
        Instances.EACH_LIFETIME,
        uses_epsilon=True,
        skips_ahead=True,
    ),
    "sieve": Traits(
        ".sieve_adn:SieveADN",
        "The paper's SieveADN, for interactions that never expire.",
        Instances.ONE,
        uses_epsilon=True,
        expires_edges=False,
        heavier_work="use a smaller --epsilon and as many --shards as workers",
    ),
    "anchored": Traits(
        ".anchored:Anchored",
        "The fastest, with about greedy's quality. Use it with --hops.",
        uses_epsilon=True,
        skips_ahead=True,
    ),
    "greedy": Traits(
        ".baselines.greedy:Greedy",
        "Lazy greedy, afresh for each answer. Use it with a chance or in time order.",
        skips_ahead=True,
        is_memoryless=True,
        with_details=".measured:MeasuredGreedy",
        with_included=".baselines.greedy:GreedyAfterIncluded",
    ),
    "random": Traits(
        ".baselines.random_seeds:RandomSeeds",
        "A baseline: seeds drawn at random.",
        skips_ahead=True,
        is_random=True,
        with_details=_RESCORED,
    ),
    "imm": Traits(
        ".baselines.imm:IMM",
        "A baseline: IMM, for independent cascades.",
        skips_ahead=True,
        is_random=True,
        with_details=_RESCORED,
        optimises_cascades=True,
    ),
    "tim": Traits(
        ".baselines.tim:TIMPlus",
        "A baseline: TIM+, for independent cascades.",
        skips_ahead=True,
        is_random=True,
        with_details=_RESCORED,
        optimises_cascades=True,
    ),
    "dim": Traits(
        ".baselines.dim:DIM",
        "A baseline: DIM, for independent cascades.",
        has_small_state=False,
        is_random=True,
        with_details=_RESCORED,
        optimises_cascades=True,
    ),
}
