"""Short Gauss rules for expectations whose every node is expensive."""

import numpy as np

from epicli.model.arrays import Floats, Ints
from epicli.model.laws import Law
from epicli.model.quadrature import rule

# Quantities such as 1/x need panels that shrink towards 0.
NEAR_ZERO = np.geomspace(1e-12, 1.0, 21)


def short_rule(law: Law, count: int) -> tuple[Floats, Floats]:
    """At most `count` nodes, and one at 0, for E g(X) with g smooth in the cube root of X."""
    return _shortened(*rule(law, law.mean * NEAR_ZERO), count, power=0)


def reciprocal_rule(law: Law, count: int) -> tuple[Floats, Floats]:
    """The same for a g that may grow like 1/X near 0."""
    return _shortened(*rule(law, law.mean * NEAR_ZERO), count, power=1)


def merged(bins: Ints, chances: Floats, *columns: Floats) -> list[Floats]:
    """The chance of each bin that has any, and then each column's mean in it."""
    mass = np.bincount(bins, chances).astype(float)
    means = (np.bincount(bins, chances * column)[mass > 0] / mass[mass > 0] for column in columns)
    return [mass[mass > 0], *means]


def _shortened(nodes: Floats, weights: Floats, count: int, power: int) -> tuple[Floats, Floats]:
    """Gauss's rule for the measure weights / nodes^power, in the cube root of the nodes."""
    if len(nodes) <= count:
        return nodes, weights
    positive = nodes > 0
    roots, masses = _gauss(
        np.cbrt(nodes[positive]), (weights[positive] / nodes[positive] ** power), count
    )
    points, masses = roots**3, masses * roots ** (3 * power)
    if positive.all():
        return points, masses / masses.sum()
    return np.append(0.0, points), np.append(weights[~positive].sum(), masses)


def _gauss(nodes: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Golub and Welsch's rule, from a Lanczos basis of the measure's orthogonal polynomials."""
    basis = np.sqrt(weights / weights.sum())[None]
    while len(basis) < count:
        following = nodes * basis[-1]
        for _ in range(2):
            following -= (basis @ following) @ basis
        norm = np.linalg.norm(following)
        if norm < 1e-12 * nodes.max():
            break
        basis = np.vstack([basis, following / norm])
    points, vectors = np.linalg.eigh((basis * nodes) @ basis.T)
    return points, weights.sum() * vectors[0] ** 2
