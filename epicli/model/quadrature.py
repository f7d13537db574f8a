"""Expectations under a law, by Gauss rules on panels that are split at the integrand's kinks.

`depth` says how far into the tail a rule reaches: to a survival probability of exp(-depth).
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from epicli.model.arrays import Floats, Ints, gauss
from epicli.model.laws import Law, Mixture

DEPTH = 36
MAX_DEPTH = 648  # exp(-depth) must stay a normal float
_BATCH = 20_000  # panels at a time, to bound memory

# Given the problem that each row of nodes belongs to (a column vector), and the nodes.
Integrand = Callable[[Ints, Floats], Floats]


def rule(law: Law, cuts: Floats | None = None, depth: int = DEPTH) -> tuple[Floats, Floats]:
    """Nodes and weights for E g(X), where g is smooth between the `cuts`."""
    if isinstance(law, Mixture):
        nodes, weights = zip(*(rule(part, cuts, depth) for part in law.components), strict=True)
        shared = [share * weight for share, weight in zip(law.weights, weights, strict=True)]
        return np.concatenate(nodes), np.concatenate(shared)
    if len(law.atoms[0]):
        return law.atoms
    edges = panels(law, depth)
    if cuts is not None:
        edges = np.union1d(edges, np.clip(cuts, edges[0], edges[-1]))
    points, masses = _panel_rule(law, edges[:-1], edges[1:])
    return points.ravel(), masses.ravel()


def expect(law: Law, integrand: Integrand, cuts: Floats, depth: int = DEPTH) -> Floats:
    """Many expectations at once: problem p is E integrand(p, X), smooth between `cuts[p]`."""
    if isinstance(law, Mixture):
        parts = [expect(part, integrand, cuts, depth) for part in law.components]
        return np.dot(law.weights, parts)
    values, chances = law.atoms
    if len(values):
        rows = np.arange(len(cuts))[:, None]
        return integrand(rows, np.broadcast_to(values, (len(cuts), len(values)))) @ chances
    return integrate(panels(law, depth), functools.partial(_panel_rule, law), integrand, cuts)


def integrate(
    edges: Floats,
    panel_rule: Callable[[Floats, Floats], tuple[Floats, Floats]],
    integrand: Integrand,
    cuts: Floats,
) -> Floats:
    """Apply `panel_rule` between common `edges`, with each problem's own `cuts` added."""
    common = np.broadcast_to(edges, (len(cuts), len(edges)))
    split = np.sort(np.hstack([common, np.clip(cuts, edges[0], edges[-1])]), axis=1)
    rows, columns = np.nonzero(split[:, 1:] > split[:, :-1])
    totals = np.zeros(len(cuts))
    for start in range(0, len(rows), _BATCH):
        row, column = rows[start : start + _BATCH], columns[start : start + _BATCH]
        nodes, weights = panel_rule(split[row, column], split[row, column + 1])
        sums = np.einsum("ij,ij->i", weights, integrand(row[:, None], nodes))
        totals += np.bincount(row, sums, len(cuts))
    return totals


def landmarks(law: Law, depth: int = DEPTH) -> Floats:
    """Quantiles that span the law at its own scale. Their number depends on `depth` alone."""
    folds = np.concatenate([[1e-9, 0.02, 0.7, 2.3], np.arange(5, depth, 6), [depth]])
    return law.isf(np.exp(-folds))


def depth_for(laws: tuple[Law, ...], rate: float) -> int:
    """The depth beyond which the sum of these laws is negligible even against exp(-rate * x)."""
    depth = DEPTH
    while rate < 0 and depth < MAX_DEPTH:
        reach = max(_reach(law, depth) - law.mean for law in laws)
        if depth + rate * reach >= 23:
            break
        depth = min(DEPTH * math.ceil(1.4 * depth / DEPTH), MAX_DEPTH)
    return depth


def laplace(law: Law, rate: float, depth: int = DEPTH) -> float:
    """E exp(-rate * X), as far as `depth` reaches."""
    edges = panels(law, depth)
    nodes, weights = rule(law, exponential_cuts(rate, edges[0], edges[-1]), depth)
    return float(weights @ np.exp(np.minimum(-rate * nodes, 680)))


def exponential_cuts(rate: complex, low: float, high: float) -> Floats:
    """Cuts that resolve exp(-rate * x) on [low, high], as far as it matters."""
    if rate.real > 0:
        high = min(high, low + 45 / rate.real)
    return np.linspace(low, high, min(int(abs(rate) * (high - low) / 4) + 2, 20_000))


@functools.lru_cache(maxsize=512)
def panels(law: Law, depth: int = DEPTH) -> Floats:
    """Edges between which the density is as good as a polynomial."""
    breaks = np.array(law.breaks, float)
    if len(law.atoms[0]):
        return np.union1d(breaks, [_reach(law, depth)])
    marks = landmarks(law, depth)
    bounded = law.support[1] < math.inf
    edges = np.union1d(breaks, marks[2:3] if bounded and law.sd > 0.1 * np.ptp(breaks) else marks)
    for _ in range(40):
        left, right = edges[:-1], edges[1:]
        nodes, weights = gauss(left, right)
        tails = law.sf(edges)
        error = np.abs(np.sum(weights * law.pdf(nodes), axis=1) + np.diff(tails))
        floor = 1e-11 * np.maximum(tails[:-1], math.exp(-depth))
        # A narrow panel's mass is set exactly, so its error counts only by its width.
        rough = error * np.minimum(1, 100 * (right - left) / law.sd) > floor
        rough &= right - left > 1e-9 * law.sd
        if not rough.any() or len(edges) > 500:  # so many only chase rounding
            break
        edges = np.union1d(edges, split_points(left[rough], right[rough], breaks))
    return edges


def split_points(left: Floats, right: Floats, breaks: Floats) -> Floats:
    """Where to split panels: near an end that is a break, since singularities sit there."""
    toward = np.isin(right, breaks).astype(float) - np.isin(left, breaks)
    return left + (0.5 + 0.25 * toward) * (right - left)


@functools.lru_cache(maxsize=512)
def _reach(law: Law, depth: int) -> float:
    return float(law.isf(math.exp(-depth)))


def _panel_rule(law: Law, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    nodes, weights = gauss(left, right)
    weights = weights * law.pdf(nodes)
    narrow = np.flatnonzero(right - left < 0.01 * law.sd)
    if len(narrow):
        # Next to a singularity of the density, only the distribution function knows the mass.
        mass, found = law.sf(left[narrow]) - law.sf(right[narrow]), weights[narrow].sum(axis=1)
        weights[narrow] *= (mass / np.where(found > 0, found, 1.0))[:, None]
    return nodes, weights
