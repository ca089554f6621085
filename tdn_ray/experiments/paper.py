"""The experiments of the paper's section "Results", with its settings.

A *series* is one algorithm's line in a figure. Each experiment gives points: a quantity of a series
at some x. One interaction makes a step. As in the paper, the *value* is the spread, p is the chance
that an edge is dropped at each step, and L is the longest lifetime. *Our* series are the
algorithms in `_OURS`, and the *baselines* are the others. A *trial* is the figures of one run, and
*calls* are oracle calls: evaluations of a spread.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.experiments.datasets import Dataset
from tdn_ray.experiments.trials import Trial, in_process, run_trial
from tdn_ray.model.arrays import Array
from tdn_ray.model.interactions import Interactions
from tdn_ray.model.labels import Label
from tdn_ray.run.loop import take_step

HIST = "HistApprox"
REFINED = "HistApprox refined"
ANCHORED = "anchored"
# The settings that make each series.
_SERIES: dict[str, dict[str, Any]] = {
    HIST: {"algorithm": "hist", "refine": False},
    REFINED: {"algorithm": "hist"},
    ANCHORED: {"algorithm": "anchored"},
    "BasicReduction": {"algorithm": "basic"},
    "Greedy": {"algorithm": "greedy"},
    "Random": {"algorithm": "random"},
    "DIM": {"algorithm": "dim"},
    "IMM": {"algorithm": "imm"},
    "TIM+": {"algorithm": "tim"},
}
_OURS = (HIST, REFINED, ANCHORED)
_SLOW = ("DIM", "IMM", "TIM+")
_EPSILONS = (0.1, 0.15, 0.2)
_CHECK_INS = ("Brightkite", "Gowalla")
_BASELINE_SETS = ("Twitter-Higgs", "StackOverflow-c2q")
_POINTS_OVER_TIME = 250
_STEPS_A_PRUNING_POINT = 20

# The quantities that are measured, as the figures and tables name them.
VALUE = "value"
MEAN_VALUE = "mean value"
VALUE_RATIO = "value / Greedy's"
CALLS = "oracle calls"
CALL_RATIO = "oracle calls / Greedy's"
THROUGHPUT = "edges a second"
COUNT = "count so far"
LOGARITHMIC = (CALLS, CALL_RATIO, THROUGHPUT, COUNT)  # these are drawn on such an axis


class Size(NamedTuple):
    """How long the experiments run, and how many settings they try."""

    steps: int  # the experiments on baselines take twice as many
    multiples: tuple[int, ...]  # k is tried at 10 times each of these, and L at 10,000 times each
    rates: tuple[float, ...]  # the values of p
    slow_every: int  # the steps between two answers of the slow baselines: DIM, IMM and TIM+
    slow_window: int  # the number of last steps over which those are timed


FULL = Size(
    steps=5000,
    multiples=tuple(range(1, 11)),
    rates=tuple(thousandths / 1000 for thousandths in range(1, 9)),
    slow_every=400,
    slow_window=20,
)
QUICK = Size(
    steps=1000, multiples=(1, 5, 10), rates=(0.001, 0.004, 0.008), slow_every=400, slow_window=5
)


class Point(NamedTuple):
    """One point of a figure, and one row of its table."""

    quantity: str
    series: str
    x: float
    value: float


class Experiment(NamedTuple):
    """One figure, and the function that measures its points on a dataset."""

    title: str  # its {fields} are those of Size
    x_name: str  # the label of the x axis
    roles: tuple[str, ...] | None  # the names of the paper's datasets that it uses, or None for all
    points: Callable[[Dataset, Size], Iterator[Point]]

    def title_at(self, size: Size) -> str:
        return self.title.format(**size._asdict())


@cache
def _rows(dataset: Dataset) -> Interactions:
    """Read as many of a dataset's rows as any experiment uses."""
    return dataset.first(2 * FULL.steps)


def _settings(
    series: str, k: int = 10, epsilon: float = 0.2, p: float = 0.001, longest: int = 10_000
) -> Settings:
    """Return the settings of a series. The defaults are the paper's, and `longest` is its L."""
    return Settings(k, epsilon, lifetime=f"geometric:{p}", max_lifetime=longest, **_SERIES[series])


@cache
def _trial(dataset: Dataset, steps: int, series: str, **settings: Any) -> Trial:
    """Run a series on a dataset's first steps, with an answer at each. Experiments share runs."""
    session = in_process(_settings(series, **settings))
    return run_trial(session, [_rows(dataset)[:steps]], every=1)


def _over_time(quantity: str, series: str, trial: Trial, values: Array) -> Iterator[Point]:
    """Give points at evenly spaced steps. `values` has one for each of the trial's answers."""
    stride = max(1, len(values) // _POINTS_OVER_TIME)
    kept = slice(stride - 1, None, stride)
    for step, value in zip(trial.steps[kept].tolist(), values[kept].tolist(), strict=True):
        yield Point(quantity, series, step, value)


def _at_each_epsilon(dataset: Dataset, size: Size) -> Iterator[tuple[str, Trial]]:
    """Give named trials of HistApprox at each epsilon, and of our other two series at one."""
    runs = [(HIST, epsilon) for epsilon in _EPSILONS]
    runs += [(REFINED, 0.2), (ANCHORED, 0.2)]
    for series, epsilon in runs:
        yield f"{series}, eps {epsilon}", _trial(dataset, size.steps, series, epsilon=epsilon)


def _basic_against_hist(dataset: Dataset, size: Size) -> Iterator[Point]:
    """Measure the value and the calls of BasicReduction and of our series, at each p."""
    for p in size.rates:
        for series in ("BasicReduction", *_OURS):
            trial = _trial(dataset, size.steps, series, epsilon=0.1, p=p, longest=1000)
            yield Point(MEAN_VALUE, series, p, trial.spreads.mean())
            yield Point(CALLS, series, p, trial.oracle_calls[-1])


def _value_over_time(dataset: Dataset, size: Size) -> Iterator[Point]:
    """Measure the value, step by step, of Greedy, Random and our series."""
    for series in ("Greedy", "Random"):
        trial = _trial(dataset, size.steps, series)
        yield from _over_time(VALUE, series, trial, trial.spreads)
    for series, trial in _at_each_epsilon(dataset, size):
        yield from _over_time(VALUE, series, trial, trial.spreads)


def _value_ratios(dataset: Dataset, size: Size) -> Iterator[Point]:
    """Measure the mean of our series' values over Greedy's, at each epsilon."""
    greedy = _trial(dataset, size.steps, "Greedy")
    for series in _OURS:
        for epsilon in _EPSILONS:
            trial = _trial(dataset, size.steps, series, epsilon=epsilon)
            yield Point(VALUE_RATIO, series, epsilon, trial.quality_against(greedy).mean())


def _call_ratios(dataset: Dataset, size: Size) -> Iterator[Point]:
    """Measure our series' calls so far over Greedy's, step by step."""
    greedy = _trial(dataset, size.steps, "Greedy")
    for series, trial in _at_each_epsilon(dataset, size):
        yield from _over_time(CALL_RATIO, series, trial, trial.oracle_calls / greedy.oracle_calls)


def _effect_of(setting: str, unit: int, dataset: Dataset, size: Size) -> Iterator[Point]:
    """Measure our value and calls against Greedy's, with a setting at multiples of `unit`."""
    for multiple in size.multiples:
        x = unit * multiple
        greedy = _trial(dataset, size.steps, "Greedy", **{setting: x})
        for series in _OURS:
            trial = _trial(dataset, size.steps, series, **{setting: x})
            call_ratios = trial.oracle_calls / greedy.oracle_calls
            yield Point(VALUE_RATIO, series, x, trial.quality_against(greedy).mean())
            yield Point(CALL_RATIO, series, x, call_ratios.mean())


def _baselines_over(setting: str, unit: int, dataset: Dataset, size: Size) -> Iterator[Point]:
    """Measure our quality and speed, and the baselines', with a setting at multiples of `unit`.

    Each run has two parts. In the early part, the slow baselines answer only now and then. The
    last part is timed, and in it every series answers at every step.
    """
    rows = _rows(dataset)[: 2 * size.steps]
    for multiple in size.multiples:
        x = unit * multiple
        greedy = _trial(dataset, len(rows), "Greedy", **{setting: x})
        for series in ("Greedy", *_OURS, *_SLOW):
            is_slow = series in _SLOW
            every = size.slow_every if is_slow else 1
            wanted_steps = size.slow_window if is_slow else size.steps
            timed_steps = min(wanted_steps, len(rows) // 2)
            session = in_process(_settings(series, epsilon=0.3, **{setting: x}))
            early = run_trial(session, [rows[:-timed_steps]], every)
            timed = run_trial(session, [rows[-timed_steps:]], every=1)
            early_quality = early.quality_against(greedy)
            timed_quality = timed.quality_against(greedy)[::every]  # as sparse as the early steps
            yield Point(VALUE_RATIO, series, x, np.append(early_quality, timed_quality).mean())
            yield Point(THROUGHPUT, series, x, timed.interactions / timed.seconds)


def _pruning(dataset: Dataset, size: Size) -> Iterator[Point]:
    """Count one SieveADN instance's work, and the calls that Algorithm 1 as printed would make.

    The printed algorithm is not run. Its calls are worked out from a plain copy of the graph.
    """
    settings = Settings(algorithm="sieve")
    session = in_process(settings)
    graph = nx.DiGraph()
    calls_as_printed = 0
    rows = _rows(dataset)[: size.steps // 5]
    for step, (source, target) in enumerate(zip(rows.source, rows.target, strict=True), 1):
        changed_nodes = _add_edge(graph, source, target)
        take_step(rows[step - 1 : step], session)
        # SieveADN has just one instance, which is its whole state for choosing seeds.
        [instance] = session.engine.snapshot().state["instances"]
        # The instance keeps a set of seeds for each threshold, and a set is full at k seeds.
        sets_with_room = sum(len(seeds) < settings.k for _, seeds in instance["sets"])
        # Each changed node costs a call for its own spread, and one for its gain in each such set.
        calls_as_printed += len(changed_nodes) * (1 + sets_with_room)
        if step % _STEPS_A_PRUNING_POINT == 0:
            yield Point(COUNT, "calls as printed", step, calls_as_printed)
            yield Point(COUNT, "our calls", step, session.position.oracle_calls)
            yield Point(COUNT, "our traversals", step, session.position.traversals)


def _add_edge(graph: nx.DiGraph, source: Label, target: Label) -> set[Label]:
    """Add an edge, and return the nodes that are new or whose spread it changes."""
    new_nodes = {source, target} - set(graph)
    graph.add_nodes_from(new_nodes)
    reaching_source = {source} | nx.ancestors(graph, source)
    reaching_target = {target} | nx.ancestors(graph, target)
    graph.add_edge(source, target)
    return new_nodes | (reaching_source - reaching_target)


_SAMPLED = (
    "eps 0.3. DIM, IMM and TIM+ are sampled at every {slow_every}th step, and timed over the last "
    "{slow_window}; the others over the last {steps}"
)
EXPERIMENTS = {
    "basic-against-hist": Experiment(
        title="BasicReduction and HistApprox: eps 0.1, k 10, L 1000, {steps} steps",
        x_name="p",
        roles=_CHECK_INS,
        points=_basic_against_hist,
    ),
    "value-over-time": Experiment(
        title="Value over time: k 10, L 10,000",
        x_name="step",
        roles=None,
        points=_value_over_time,
    ),
    "value-ratios": Experiment(
        title="Value against Greedy, averaged over {steps} steps",
        x_name="eps",
        roles=None,
        points=_value_ratios,
    ),
    "call-ratios": Experiment(
        title="Cumulative oracle calls against Greedy: k 10, L 10,000",
        x_name="step",
        roles=None,
        points=_call_ratios,
    ),
    "effect-of-k": Experiment(
        title="The effect of k: eps 0.2, L 10,000, averaged over {steps} steps",
        x_name="k",
        roles=_CHECK_INS,
        points=partial(_effect_of, "k", 10),
    ),
    "effect-of-l": Experiment(
        title="The effect of L: eps 0.2, k 10, averaged over {steps} steps",
        x_name="L",
        roles=_CHECK_INS,
        points=partial(_effect_of, "longest", 10_000),
    ),
    "baselines-over-k": Experiment(
        title=f"Quality and throughput: L 10,000, {_SAMPLED}",
        x_name="k",
        roles=_BASELINE_SETS,
        points=partial(_baselines_over, "k", 10),
    ),
    "baselines-over-l": Experiment(
        title=f"Quality and throughput: k 10, {_SAMPLED}",
        x_name="L",
        roles=_BASELINE_SETS,
        points=partial(_baselines_over, "longest", 10_000),
    ),
    "pruning": Experiment(
        title="What pruning saves one SieveADN instance: eps 0.2, k 10",
        x_name="step",
        roles=None,
        points=_pruning,
    ),
}
