"""Measures for tests, as options, on the nodes of `random_stream`."""

import random


def measures(nodes, seed=0):
    rng, labels = random.Random(seed), [f"n{node}" for node in range(nodes)]

    def weights(*choices):
        return {label: rng.choice(choices) for label in labels if rng.random() < 0.8}

    def some(share):
        return rng.sample(labels, int(share * nodes))

    return {
        "one hop": {"hops": 1},
        "two hops": {"hops": 2},
        "four hops": {"hops": 4},
        "zeros": {"weights": weights(0, 0, 1, 2), "default_weight": 0},
        "fractions": {"weights": weights(0.25, 0.000001, 1.5, 0), "default_weight": 0.1},
        "uneven": {"weights": weights(0, 1, 7, 1000, 10**6, 10**12)},
        "few candidates": {"candidates": some(0.3)},
        "no hubs": {"exclude": labels[: nodes // 3]},
        "zeros and lists": {
            "weights": weights(0, 0, 3),
            "candidates": some(0.7),
            "exclude": some(0.2),
        },
        "everything": {"hops": 2, "weights": weights(0, 0.5, 3, 900), "exclude": some(0.3)},
        "three hops, uneven": {"hops": 3, "weights": weights(0, 1, 10**9), "candidates": some(0.6)},
    }


NAMES = list(measures(10))
