"""Seeds, and the fingerprint by which two runs are known to be the same."""

import hashlib
import json
import secrets
from collections.abc import Mapping
from typing import Any

from epicli.scenario import Scenario
from epicli.version import __version__


def draw_seed() -> int:
    """At most 14 digits, which R, JSON readers and spreadsheets all keep exactly."""
    return secrets.randbits(46)


def seeds(scenario: Scenario) -> dict[str, int | None]:
    """The seed of each engine whose result is a random sample."""
    engines = scenario.engines
    found = {}
    if engines.stochastic:
        found["stochastic"] = engines.stochastic.seed
    if engines.fluctuations and engines.fluctuations.paths:
        found["fluctuations"] = engines.fluctuations.seed
    return found


def needs_seed(scenario: Scenario) -> bool:
    """Whether the scenario is random and names no seed at all."""
    return set(seeds(scenario).values()) == {None}


def seeded(scenario: Scenario, fallback: int | None = None) -> Scenario:
    """The scenario with no seed left open: each is another engine's, the fallback, or drawn."""
    found = seeds(scenario)
    unset = [engine for engine, seed in found.items() if seed is None]
    if not unset:
        return scenario
    seed = next(seed for seed in (*found.values(), fallback, draw_seed()) if seed is not None)
    return scenario.with_values({f"engines.{engine}.seed": seed for engine in unset})


def seed_keys(scenario: Scenario) -> list[str]:
    """What `--seed` sets: also the seeds of engines that only estimate by simulation."""
    engines = scenario.engines
    names = list(seeds(scenario))
    if engines.extinction and engines.extinction.simulate:
        names.append("extinction")
    if engines.persistence:
        names.append("persistence")
    return [f"engines.{name}.seed" for name in names]


def fingerprint(resolved: Mapping[str, Any] | None, version: str = __version__) -> str:
    """Equal for the same resolved scenario, seeds included, in the same version of epicli."""
    text = json.dumps([version, resolved], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
