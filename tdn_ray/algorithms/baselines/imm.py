"""IMM: Tang, Shi and Xiao, "Influence Maximization in Near-Linear Time: A Martingale Approach".

Under independent cascade it keeps (1 - 1/e - epsilon) of the optimum, with probability 1 - 1/n.
"""

from math import e, log, log2, sqrt

from tdn_ray.algorithms.baselines.sampling import EPSILON, Sample, SamplingAlgorithm, log_choose
from tdn_ray.model.arrays import Array


class IMM(SamplingAlgorithm):
    def _choose(self, sample: Sample, k: int) -> Array:
        n = sample.nodes
        confidence = log(n) + log(2)  # l log n, with l raised so that both phases may fail
        alpha = sqrt(confidence + log(2))
        beta = sqrt((1 - 1 / e) * (log_choose(n, k) + confidence + log(2)))
        sets_times_optimum = 2 * n * ((1 - 1 / e) * alpha + beta) ** 2 / EPSILON**2
        sample.grow_to(sets_times_optimum / _lower_bound(sample, k, confidence))
        return sample.best_seeds(k)[0]


def _lower_bound(sample: Sample, k: int, confidence: float) -> float:
    """The sampling phase: halve a guess at the optimum until the sets bear it out."""
    n, slack = sample.nodes, sqrt(2) * EPSILON
    sets_times_guess = (
        (2 + 2 * slack / 3) * (log_choose(n, k) + confidence + log(log2(n))) * n / slack**2
    )
    for halvings in range(1, int(log2(n))):
        guess = n / 2**halvings
        sample.grow_to(sets_times_guess / guess)
        _, influence = sample.best_seeds(k)
        if influence >= (1 + slack) * guess:
            return influence / (1 + slack)
    return 1
