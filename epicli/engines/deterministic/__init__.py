"""The deterministic limit of a large population."""

from epicli.engines.deterministic.engine import run
from epicli.engines.deterministic.landmarks import Handover, handover
from epicli.engines.deterministic.limit import Limit, solve

__all__ = ["Handover", "Limit", "handover", "run", "solve"]
