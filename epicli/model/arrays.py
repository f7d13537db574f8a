"""Array types and the Gauss rule that the model's integrals share."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Points = float | Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def gauss(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on each panel, along a new last axis."""
    half = 0.5 * (right - left)[..., None]
    return left[..., None] + half * (1 + _NODES), half * _WEIGHTS
