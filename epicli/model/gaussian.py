"""Gauss rules built for a law: the fewest nodes that stand in for a random quantity."""

import functools

import numpy as np

from epicli.model.arrays import Floats
from epicli.model.laws import Law
from epicli.model.quadrature import rule


@functools.lru_cache(maxsize=128)
def gauss_rule(law: Law, count: int) -> tuple[Floats, Floats]:
    """At most `count` positive nodes with their probabilities, and 0 if the law has an atom there.

    The rule is exact for polynomials in x / (x + mean), a variable that tames heavy tails.
    """
    points, masses = rule(law, law.isf(np.linspace(0, 1, count + 2)[1:-1]))
    nodes, index = np.unique(points[masses > 0], return_inverse=True)
    weights = np.bincount(index, masses[masses > 0]).astype(float)
    zeros = int(nodes[0] == 0)
    if len(nodes) - zeros > count:
        positive = nodes[zeros:]
        bounded, chances = _lanczos(positive / (positive + law.mean), weights[zeros:], count)
        matters = chances > 1e-13
        nodes = np.append(nodes[:zeros], law.mean * bounded[matters] / (1 - bounded[matters]))
        weights = np.append(weights[:zeros], chances[matters])
    return nodes, weights / weights.sum()


def _lanczos(points: Floats, masses: Floats, count: int) -> tuple[Floats, Floats]:
    """The Gauss rule of a discrete measure, from its orthogonal polynomials (Golub and Welsch)."""
    basis = np.empty((count, len(points)))
    basis[0] = np.sqrt(masses / masses.sum())
    for k in range(1, count):
        vector = points * basis[k - 1]
        for _ in range(2):  # twice is enough to stay orthogonal
            vector -= (basis[:k] @ vector) @ basis[:k]
        basis[k] = vector / np.linalg.norm(vector)
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes.clip(points[0], points[-1]), masses.sum() * vectors[0] ** 2
