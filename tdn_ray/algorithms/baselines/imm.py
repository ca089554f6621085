"""IMM: Tang, Shi and Xiao, "Influence Maximization in Near-Linear Time: A Martingale Approach".

Under independent cascade it keeps (1 - 1/e - epsilon) of the optimum, with probability 1 - 1/n.

Here "the paper" is theirs, and n is the number of nodes. A *set* is a reverse-reachable set: the
nodes whose influence gets through to a random node in one trial. Seeds *cover* the sets that hold
any of them.
"""

from math import e, log, log2, sqrt

from tdn_ray.algorithms.baselines.sampling import EPSILON, Sample, SamplingAlgorithm, log_choose
from tdn_ray.model.arrays import Array

_GREEDY_SHARE = 1 - 1 / e  # of the optimum, which greedy is sure to reach


class IMM(SamplingAlgorithm):
    """Finds a lower bound on the optimum, draws as many sets as that calls for, and covers them."""

    def _choose(self, sample: Sample, k: int) -> Array:
        n = sample.node_count
        # This is the paper's l log n. Each of the two phases may fail with a chance of
        # exp(-confidence) = 1 / 2n, so that together they fail with at most 1 / n.
        confidence = log(n) + log(2)
        alpha = sqrt(confidence + log(2))
        beta = sqrt(_GREEDY_SHARE * (log_choose(n, k) + confidence + log(2)))
        sets_times_optimum = 2 * n * (_GREEDY_SHARE * alpha + beta) ** 2 / EPSILON**2  # lambda*
        sample.grow_to(sets_times_optimum / _lower_bound(sample, k, confidence))
        return sample.greedy_cover(k).seeds


def _lower_bound(sample: Sample, k: int, confidence: float) -> float:
    """Return a lower bound on the optimum, by halving a guess until greedy's seeds exceed it.

    This is the paper's sampling phase. It adds sets to `sample`, more for each smaller guess.
    """
    n = sample.node_count
    phase_epsilon = sqrt(2) * EPSILON  # epsilon'
    log_terms = log_choose(n, k) + confidence + log(log2(n))
    sets_times_guess = (2 + 2 * phase_epsilon / 3) * log_terms * n / phase_epsilon**2  # lambda'
    for halvings in range(1, int(log2(n))):
        guess = n / 2**halvings
        sample.grow_to(sets_times_guess / guess)
        influence = sample.greedy_cover(k).influence
        if influence >= (1 + phase_epsilon) * guess:
            return influence / (1 + phase_epsilon)
    return 1  # a seed reaches at least itself
