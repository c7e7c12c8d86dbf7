"""A rule's figures by summing over every pair of sizes, with none of the solver's algebra."""

import numpy as np

from bellroute.policies.classical import Classical


def benefits(load, sizes):
    return load / (2 * (1 - load)) * np.outer(sizes, sizes) + np.add.outer(sizes, sizes) / 4


def correlation(rule, sizes):
    """E[ab] for each pair of sizes, with perfect pairs."""
    total = np.zeros((len(sizes), len(sizes)))
    for option in rule.options:
        if isinstance(rule, Classical):
            a, b = (np.where(sizes < (np.inf if c is None else c), 1, -1) for c in option.cuts)
            total += option.weight * np.outer(a, -b if option.opposite else b)
        elif option.form == "unused":
            total += option.weight * correlation(rule.fallback, sizes)
        else:
            a, b = (np.array([option.at(role, x) for x in sizes]) for role in (0, 1))
            total += option.weight * np.cos(2 * np.subtract.outer(a, b))
    return total


def split_and_wait(load, sizes, both):
    """For equally likely sizes of mean 1, where `both` is E[ab] for each pair of them."""
    split = (1 - both) / 2
    bunched_wait = load * np.mean(np.add.outer(sizes, sizes) ** 2) / (4 * (1 - load)) + 0.5
    return split.mean(), bunched_wait - np.mean(split * benefits(load, sizes))
