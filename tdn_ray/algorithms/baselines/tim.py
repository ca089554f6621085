"""TIM+: Tang, Xiao and Shi, "Influence Maximization: Near-Optimal Time Complexity Meets Practical
Efficiency".

Under independent cascade it keeps (1 - 1/e - epsilon) of the optimum, with probability 1 - 1/n.
"""

from math import log, log2

from tdn_ray.algorithms.baselines.sampling import EPSILON, Sample, SamplingAlgorithm, log_choose
from tdn_ray.model.arrays import Array


class TIMPlus(SamplingAlgorithm):
    def _choose(self, sample: Sample, k: int) -> Array:
        n = sample.nodes
        confidence = log(n) + log(3)  # l log n, with l raised so that all three phases may fail
        kpt = _estimate_kpt(sample, k, confidence)
        # The nodes behind that estimate need not be candidates.
        kpt = _refine_kpt(sample, k, confidence, kpt if sample.candidates == n else 1)
        sets_times_kpt = (
            (8 + 2 * EPSILON) * n * (confidence + log_choose(n, k) + log(2)) / EPSILON**2
        )
        sample.clear()
        sample.grow_to(sets_times_kpt / kpt)
        return sample.best_seeds(k)[0]


def _estimate_kpt(sample: Sample, k: int, confidence: float) -> float:
    """KPT, the mean influence of k nodes drawn by in-degree, is a lower bound on the optimum."""
    n = sample.nodes
    for doublings in range(1, max(2, int(log2(n)))):
        sample.clear()
        sample.grow_to((6 * confidence + 6 * log(log2(n))) * 2**doublings)
        hit_rate = float((1 - (1 - sample.widths / sample.pairs) ** k).mean())
        if hit_rate > 1 / 2**doublings:
            return n * hit_rate / 2
    return 1


def _refine_kpt(sample: Sample, k: int, confidence: float, kpt: float) -> float:
    """Seeds chosen from the last sets, and tried on fresh ones, often prove a better bound."""
    exponent = confidence / log(sample.nodes)
    slack = 5 * (exponent * EPSILON**2 / (k + exponent)) ** (1 / 3)
    seeds, _ = sample.best_seeds(k)
    sample.clear()
    sample.grow_to((2 + slack) * confidence * sample.nodes / slack**2 / kpt)
    return max(kpt, sample.influence(seeds) / (1 + slack))
