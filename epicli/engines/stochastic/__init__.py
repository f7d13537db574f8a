"""Exact simulation, person by person, with no time step."""

from epicli.engines.stochastic.simulator import Simulator
from epicli.engines.stochastic.summary import summarise

__all__ = ["Simulator", "summarise"]
