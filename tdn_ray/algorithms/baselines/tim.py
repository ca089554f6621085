"""TIM+: Tang, Xiao and Shi, "Influence Maximization: Near-Optimal Time Complexity Meets Practical
Efficiency".

Under independent cascade it keeps (1 - 1/e - epsilon) of the optimum, with probability 1 - 1/n.
*KPT* is the mean influence of k nodes drawn by in-degree, and so a lower bound on the optimum.

Here "the paper" is theirs, and n is the number of nodes. A *set* is a reverse-reachable set: the
nodes whose influence gets through to a random node in one trial. Seeds *cover* the sets that hold
any of them. A set's *width* is the sum of its nodes' in-degrees.
"""

from math import log, log2

from tdn_ray.algorithms.baselines.sampling import EPSILON, Sample, SamplingAlgorithm, log_choose
from tdn_ray.model.arrays import Array


class TIMPlus(SamplingAlgorithm):
    """Estimates KPT, refines it, draws as many fresh sets as that calls for, and covers them."""

    def _choose(self, sample: Sample, k: int) -> Array:
        n = sample.node_count
        confidence = log(n) + log(3)  # the paper's l log n, with l raised as three phases may fail
        kpt = _estimate_kpt(sample, k, confidence)
        # KPT is a lower bound on the optimum only if every node may be a seed. If not, use 1.
        if sample.candidate_count < n:
            kpt = 1
        lower_bound = _refine_kpt(sample, k, confidence, kpt)

        log_terms = confidence + log_choose(n, k) + log(2)
        sets_times_optimum = (8 + 2 * EPSILON) * n * log_terms / EPSILON**2  # lambda
        sample.clear()
        sample.grow_to(sets_times_optimum / lower_bound)
        return sample.greedy_cover(k).seeds


def _estimate_kpt(sample: Sample, k: int, confidence: float) -> float:
    """Return a low estimate of KPT, from samples that double until one is large enough."""
    n = sample.node_count
    for doublings in range(1, max(2, int(log2(n)))):
        sample.clear()
        sample.grow_to((6 * confidence + 6 * log(log2(n))) * 2**doublings)
        # For each set, the chance that it has none of k nodes that are drawn by in-degree.
        miss_chances = (1 - sample.widths / sample.pair_count) ** k
        hit_rate = float((1 - miss_chances).mean())
        if hit_rate > 1 / 2**doublings:
            return n * hit_rate / 2
    return 1  # a seed reaches at least itself


def _refine_kpt(sample: Sample, k: int, confidence: float, kpt: float) -> float:
    """Return a lower bound on the optimum that is at least `kpt`.

    Seeds that are chosen from the last sets, and tried on fresh ones, often prove a better bound.
    """
    n = sample.node_count
    exponent = confidence / log(n)  # the paper's l
    phase_epsilon = 5 * (exponent * EPSILON**2 / (k + exponent)) ** (1 / 3)  # epsilon'
    seeds = sample.greedy_cover(k).seeds
    sample.clear()
    sample.grow_to((2 + phase_epsilon) * confidence * n / phase_epsilon**2 / kpt)
    return max(kpt, sample.influence(seeds) / (1 + phase_epsilon))
