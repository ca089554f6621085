"""The table of algorithms. No other code tests an algorithm's name.

A *measure* is a way to value a set of seeds, and that value is their *spread*. The *live graph* has
the interactions that have not expired.
"""

from enum import Enum, auto
from typing import NamedTuple


class Instances(Enum):
    """Which SieveADN instances an algorithm keeps. An instance is one copy of SieveADN.

    An instance's thresholds can be split into parts, the shards, for several processes to hold.
    """

    NONE = auto()
    ONE = auto()  # for the whole stream
    EACH_LIFETIME = auto()  # one for each lifetime, up to the longest
    HISTOGRAM = auto()  # a few of those, which stand for the rest


class Traits(NamedTuple):
    """What must be known of an algorithm before its kernels are loaded.

    Attributes:
        implementation: its class, as "module:Class", with the module relative to this package.
        summary: one line for --help.
        instances: which SieveADN instances it keeps.
        policy: the class that manages those instances for a router, if it keeps any.
        expires_edges: whether it can track interactions that expire.
        uses_epsilon: whether --epsilon matters to it.
        has_small_state: whether it can be rebuilt from the live graph and what it exports.
        skips_ahead: whether a process can jump over a part of the stream. For that, the algorithm
            must work only at answers, and a `StatePlanner` must be able to work out its state.
        optimises_cascades: whether it picks seeds for independent cascades, and not for the
            measure by which it is scored.
        is_random: whether its seeds may change while the graph does not.
        is_memoryless: whether an answer depends on nothing but the live graph.
        class_with_details: the class to use if the measure needs each interaction's chance or
            time. It is empty if the algorithm cannot run under such a measure.
        class_with_included: the class to use under the paper's measure with --include. It is empty
            if the algorithm has no class for that.
        class_with_objective: the class to use under the user's own objective, or empty.
        can_partition: whether it keeps just a log of rows under a chance or a fade, which can be
            split into parts. `mean_greedy.py` then runs in place of its classes.
        heavier_work: the advice that a user gets if a run has too little work to gain from Ray.
    """

    implementation: str
    summary: str = ""
    instances: Instances = Instances.NONE
    policy: str = ""
    expires_edges: bool = True
    uses_epsilon: bool = False
    has_small_state: bool = True
    skips_ahead: bool = False
    optimises_cascades: bool = False
    is_random: bool = False
    is_memoryless: bool = False
    class_with_details: str = ""
    class_with_included: str = ""
    class_with_objective: str = ""
    can_partition: bool = False
    heavier_work: str = "keep Ray for larger graphs"

    @property
    def seeks_spread(self) -> bool:
        """Whether the algorithm picks seeds for their spread, unlike those that are rescored."""
        return self.class_with_details != _RESCORED and self.implementation != _OWN_CHOICE


# This class lets a baseline pick seeds in its own way, and then scores them by the chosen measure.
_RESCORED = ".measured:Rescored"
_ROUTED = ".routing.in_process:Routed"  # it runs an algorithm's policy
_OWN_CHOICE = ".own.choice:OwnChoice"

# The traits of any algorithm that the user gives as a function.
OWN_ALGORITHM = Traits(
    _OWN_CHOICE,
    skips_ahead=True,
    class_with_details=".own.choice:OwnChoiceWithDetails",
    class_with_objective=_OWN_CHOICE,
)

ALGORITHMS = {
    "hist": Traits(
        ".hist_approx:HistApprox",
        "The paper's HistApprox, and track's default.",
        instances=Instances.HISTOGRAM,
        policy=".policies.hist:HistApproxPolicy",
        class_with_objective=_ROUTED,
        uses_epsilon=True,
        heavier_work="give it more to do, with longer lifetimes or larger steps",
    ),
    "basic": Traits(
        ".basic_reduction:BasicReduction",
        "The paper's BasicReduction. It is slow, and splits evenly.",
        instances=Instances.EACH_LIFETIME,
        policy=".policies.basic:BasicReductionPolicy",
        class_with_objective=_ROUTED,
        uses_epsilon=True,
        skips_ahead=True,
    ),
    "sieve": Traits(
        ".sieve_adn:SieveADN",
        "The paper's SieveADN, for interactions that never expire.",
        instances=Instances.ONE,
        policy=".policies.sieve:SievePolicy",
        class_with_objective=_ROUTED,
        uses_epsilon=True,
        expires_edges=False,
        heavier_work="give it more to do, with a smaller --epsilon or larger steps",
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
        class_with_details=".measured:MeasuredGreedy",
        class_with_included=".baselines.greedy:GreedyAfterIncluded",
        class_with_objective=".own.greedy:OwnGreedy",
        can_partition=True,
    ),
    "random": Traits(
        ".baselines.random_seeds:RandomSeeds",
        "A baseline: seeds drawn at random.",
        skips_ahead=True,
        is_random=True,
        class_with_details=_RESCORED,
        class_with_objective=_RESCORED,
    ),
    "imm": Traits(
        ".baselines.imm:IMM",
        "A baseline: IMM, for independent cascades.",
        skips_ahead=True,
        is_random=True,
        class_with_details=_RESCORED,
        class_with_objective=_RESCORED,
        optimises_cascades=True,
    ),
    "tim": Traits(
        ".baselines.tim:TIMPlus",
        "A baseline: TIM+, for independent cascades.",
        skips_ahead=True,
        is_random=True,
        class_with_details=_RESCORED,
        class_with_objective=_RESCORED,
        optimises_cascades=True,
    ),
    "dim": Traits(
        ".baselines.dim:DIM",
        "A baseline: DIM, for independent cascades.",
        has_small_state=False,
        is_random=True,
        class_with_details=_RESCORED,
        class_with_objective=_RESCORED,
        optimises_cascades=True,
    ),
}
