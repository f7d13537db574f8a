"""Gaussian fluctuations around the deterministic limit."""

from epicli.engines.fluctuations.comparison import agreement
from epicli.engines.fluctuations.engine import run
from epicli.engines.fluctuations.stationary import stationary_variance

__all__ = ["agreement", "run", "stationary_variance"]
