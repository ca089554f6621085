"""The experiments of the paper's section "Results", with its settings.

Each gives points: a measure of a series at some x. One interaction makes a step.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.experiments.datasets import Dataset
from tdn_ray.experiments.trials import Trial, in_process, run_trial
from tdn_ray.model.interactions import Interactions
from tdn_ray.run.loop import take_step

HIST, REFINED, ANCHORED = "HistApprox", "HistApprox refined", "anchored"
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
_OURS, _SLOW = (HIST, REFINED, ANCHORED), ("DIM", "IMM", "TIM+")
_EPSILONS = (0.1, 0.15, 0.2)
_CHECK_INS, _BASELINE_SETS = ("Brightkite", "Gowalla"), ("Twitter-Higgs", "StackOverflow-c2q")
_POINTS_OVER_TIME = 250

VALUE, CALLS = "mean value", "oracle calls"
VALUE_RATIO, CALL_RATIO = "value / Greedy's", "oracle calls / Greedy's"
SPREAD, THROUGHPUT, COUNT = "value", "edges a second", "count so far"
LOGARITHMIC = (CALLS, CALL_RATIO, THROUGHPUT, COUNT)


class Size(NamedTuple):
    steps: int  # the experiments on baselines take twice as many
    multiples: tuple[int, ...]  # of 10 for k, and of 10,000 for L
    rates: tuple[float, ...]
    slow_every: int  # DIM, IMM and TIM+ answer at every such step
    slow_window: int  # and are timed over this many last steps


FULL = Size(5000, tuple(range(1, 11)), tuple(p / 1000 for p in range(1, 9)), 400, 20)
QUICK = Size(1000, (1, 5, 10), (0.001, 0.004, 0.008), 400, 5)


class Point(NamedTuple):
    measure: str
    series: str
    x: float
    value: float


class Experiment(NamedTuple):
    title: str  # its {fields} are those of Size
    x_name: str
    roles: tuple[str, ...] | None  # the paper's datasets for it; None for all
    points: Callable[[Dataset, Size], Iterator[Point]]


@cache
def _rows(dataset: Dataset) -> Interactions:
    return dataset.first(2 * FULL.steps)


def _settings(
    series: str, k: int = 10, epsilon: float = 0.2, p: float = 0.001, longest: int = 10_000
) -> Settings:
    return Settings(k, epsilon, lifetime=f"geometric:{p}", max_lifetime=longest, **_SERIES[series])


@cache
def _trial(dataset: Dataset, steps: int, series: str, every: int = 1, **settings: Any) -> Trial:
    return run_trial(in_process(_settings(series, **settings)), [_rows(dataset)[:steps]], every)


def _over_time(measure: str, series: str, trial: Trial, values: Any) -> Iterator[Point]:
    stride = max(1, len(values) // _POINTS_OVER_TIME)
    kept = slice(stride - 1, None, stride)
    for step, value in zip(trial.steps[kept].tolist(), values[kept].tolist(), strict=True):
        yield Point(measure, series, step, value)


def _at_each_epsilon(dataset: Dataset, size: Size) -> Iterator[tuple[str, Trial]]:
    for series, epsilon in [*((HIST, each) for each in _EPSILONS), (REFINED, 0.2), (ANCHORED, 0.2)]:
        yield f"{series}, eps {epsilon}", _trial(dataset, size.steps, series, epsilon=epsilon)


def _basic_against_hist(dataset: Dataset, size: Size) -> Iterator[Point]:
    for p in size.rates:
        for series in ("BasicReduction", *_OURS):
            trial = _trial(dataset, size.steps, series, epsilon=0.1, p=p, longest=1000)
            yield Point(VALUE, series, p, trial.spreads.mean())
            yield Point(CALLS, series, p, trial.oracle_calls[-1])


def _value_over_time(dataset: Dataset, size: Size) -> Iterator[Point]:
    baselines = [(series, _trial(dataset, size.steps, series)) for series in ("Greedy", "Random")]
    for series, trial in (*baselines, *_at_each_epsilon(dataset, size)):
        yield from _over_time(SPREAD, series, trial, trial.spreads)


def _value_ratios(dataset: Dataset, size: Size) -> Iterator[Point]:
    greedy = _trial(dataset, size.steps, "Greedy")
    for series in _OURS:
        for epsilon in _EPSILONS:
            trial = _trial(dataset, size.steps, series, epsilon=epsilon)
            yield Point(VALUE_RATIO, series, epsilon, trial.quality_against(greedy).mean())


def _call_ratios(dataset: Dataset, size: Size) -> Iterator[Point]:
    greedy = _trial(dataset, size.steps, "Greedy")
    for series, trial in _at_each_epsilon(dataset, size):
        yield from _over_time(CALL_RATIO, series, trial, trial.oracle_calls / greedy.oracle_calls)


def _effect_of(setting: str, unit: int) -> Callable[[Dataset, Size], Iterator[Point]]:
    def points(dataset: Dataset, size: Size) -> Iterator[Point]:
        for x in (unit * multiple for multiple in size.multiples):
            greedy = _trial(dataset, size.steps, "Greedy", **{setting: x})
            for series in _OURS:
                trial = _trial(dataset, size.steps, series, **{setting: x})
                yield Point(VALUE_RATIO, series, x, trial.quality_against(greedy).mean())
                yield Point(
                    CALL_RATIO, series, x, (trial.oracle_calls / greedy.oracle_calls).mean()
                )

    return points


def _baselines_over(setting: str, unit: int) -> Callable[[Dataset, Size], Iterator[Point]]:
    def points(dataset: Dataset, size: Size) -> Iterator[Point]:
        rows = _rows(dataset)[: 2 * size.steps]
        for x in (unit * multiple for multiple in size.multiples):
            greedy = _trial(dataset, len(rows), "Greedy", **{setting: x})
            for series in ("Greedy", *_OURS, *_SLOW):
                every = size.slow_every if series in _SLOW else 1
                window = min(size.slow_window if series in _SLOW else size.steps, len(rows) // 2)
                session = in_process(_settings(series, epsilon=0.3, **{setting: x}))
                early = run_trial(session, [rows[:-window]], every)
                timed = run_trial(session, [rows[-window:]], 1)
                quality = np.append(
                    early.quality_against(greedy), timed.quality_against(greedy)[::every]
                )
                yield Point(VALUE_RATIO, series, x, quality.mean())
                yield Point(THROUGHPUT, series, x, timed.interactions / timed.seconds)

    return points


def _pruning(dataset: Dataset, size: Size) -> Iterator[Point]:
    """One SieveADN instance: our counts, and what Algorithm 1 as printed would evaluate."""
    session, graph, as_printed = in_process(Settings(algorithm="sieve")), nx.DiGraph(), 0
    rows = _rows(dataset)[: size.steps // 5]
    for step, (source, target) in enumerate(zip(rows.source, rows.target, strict=True), 1):
        new = {source, target} - set(graph)
        graph.add_nodes_from(new)
        reaching_source = {source} | nx.ancestors(graph, source)
        reaching_target = {target} | nx.ancestors(graph, target)
        changed = new | (reaching_source - reaching_target)
        graph.add_edge(source, target)
        take_step(rows[step - 1 : step], session)
        [instance] = session.engine.snapshot().state["instances"]
        as_printed += len(changed) * (1 + sum(len(seeds) < 10 for _, seeds in instance["sets"]))
        if step % 20 == 0:
            yield Point(COUNT, "calls as printed", step, as_printed)
            yield Point(COUNT, "our calls", step, session.position.oracle_calls)
            yield Point(COUNT, "our traversals", step, session.position.traversals)


_SAMPLED = (
    "eps 0.3. DIM, IMM and TIM+ are sampled at every {slow_every}th step, and timed over the last "
    "{slow_window}; the others over the last {steps}"
)
EXPERIMENTS = {
    "basic-against-hist": Experiment(
        "BasicReduction and HistApprox: eps 0.1, k 10, L 1000, {steps} steps",
        "p",
        _CHECK_INS,
        _basic_against_hist,
    ),
    "value-over-time": Experiment(
        "Value over time: k 10, L 10,000", "step", None, _value_over_time
    ),
    "value-ratios": Experiment(
        "Value against Greedy, averaged over {steps} steps", "eps", None, _value_ratios
    ),
    "call-ratios": Experiment(
        "Cumulative oracle calls against Greedy: k 10, L 10,000", "step", None, _call_ratios
    ),
    "effect-of-k": Experiment(
        "The effect of k: eps 0.2, L 10,000, averaged over {steps} steps",
        "k",
        _CHECK_INS,
        _effect_of("k", 10),
    ),
    "effect-of-l": Experiment(
        "The effect of L: eps 0.2, k 10, averaged over {steps} steps",
        "L",
        _CHECK_INS,
        _effect_of("longest", 10_000),
    ),
    "baselines-over-k": Experiment(
        f"Quality and throughput: L 10,000, {_SAMPLED}",
        "k",
        _BASELINE_SETS,
        _baselines_over("k", 10),
    ),
    "baselines-over-l": Experiment(
        f"Quality and throughput: k 10, {_SAMPLED}",
        "L",
        _BASELINE_SETS,
        _baselines_over("longest", 10_000),
    ),
    "pruning": Experiment(
        "What pruning saves one SieveADN instance: eps 0.2, k 10", "step", None, _pruning
    ),
}
