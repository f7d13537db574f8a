"""The mean time to extinction, by the best method that the size of the problem allows."""

import math
from dataclasses import dataclass

import numpy as np

from epicli.engines.output import Progress
from epicli.engines.persistence import exact
from epicli.engines.persistence.chain import EXPOSED, INFECTIOUS, RECOVERED, SUSCEPTIBLE, Chain
from epicli.engines.persistence.simulated import simulated_mean
from epicli.engines.stochastic.headcount import Headcount
from epicli.engines.stochastic.markov import markov_rates
from epicli.model import NO_IMMUNITY, Model
from epicli.model.arrays import Ints
from epicli.model.initial import New

# Infections to simulate, which take a few seconds; counts alone are the quickest to simulate.
_BUDGET, _MARKOV_BUDGET = 1e7, 5e7
# Beyond this exponent no replicate that reaches the endemic state would be seen to end.
_HOPELESS = 25.0


@dataclass(frozen=True)
class MeanTime:
    """`log` is the natural logarithm of the days, and `detail` a phrase on the method."""

    log: float
    method: str
    detail: str
    standard_error: float | None = None


def exact_time(model: Model, chain: Chain | None) -> MeanTime | None:
    population = model.population.total
    if chain is None or model.schedule.breaks or markov_rates(model) is None:
        return None
    if population > exact.largest_population(chain):
        return None
    log = exact.log_mean_time(chain, population, _first_counts(model, chain))
    return None if log is None else MeanTime(log, "exact", "from the chain's linear equations")


def simulated_time(
    model: Model, incidence: float, exponent: float, seed: int, progress: Progress
) -> MeanTime | None:
    """`exponent` is a guess at the logarithm of the time spent in the endemic state."""
    budget = _BUDGET if markov_rates(model) is None else _MARKOV_BUDGET
    # A first wave may still burn out, but that shows early.
    budget /= 10 if exponent > _HOPELESS else 1
    found = simulated_mean(model, incidence, budget, seed, progress)
    if found is None or (exponent > _HOPELESS and found.unfinished):
        return None
    detail = f"{found.replicates:,} replicates, seed {seed}"
    if found.unfinished:
        detail += f"; {found.unfinished:,} had not ended, and got an exponential remainder"
    return MeanTime(math.log(max(found.mean, 1e-300)), "simulation", detail, found.standard_error)


def large_deviation_time(model: Model, chain: Chain, potential: float) -> MeanTime:
    """T ~ C exp(N V) / sqrt(N), where a population small enough for the exact time gives C."""
    population, small = model.population.total, exact.largest_population(chain, 0.1)
    if small < population and small * potential > 5:
        small = min(small, math.ceil(200 / potential)) if len(chain.tracked) > 1 else small
        known = exact.log_mean_time(chain, small, _endemic_counts(chain, small))
        if known is not None:
            log = known + (population - small) * potential - math.log(population / small) / 2
            detail = f"from the endemic state, scaled up from the exact time for {small:,} people"
            return MeanTime(log, "large deviations", detail)
    detail = "from the endemic state; exp(N V) infections' lengths, so only the exponent is right"
    return MeanTime(population * potential + _log_duration(model), "large deviations", detail)


def moderate_deviation_time(model: Model, rate: float) -> MeanTime:
    detail = "from the endemic state; a Gaussian tail, so even the exponent is rough"
    log = model.population.total * rate + _log_duration(model)
    return MeanTime(log, "moderate deviations", detail)


def _log_duration(model: Model) -> float:
    return math.log(model.course.mean_latent + model.course.mean_infectious)


def _endemic_counts(chain: Chain, population: int) -> Ints:
    return np.maximum(np.floor(chain.endemic * population), chain.infected).astype(int)


def _first_counts(model: Model, chain: Chain) -> Ints:
    """The people in each tracked compartment at time 0, rounded as the simulator rounds them."""
    people, latent = Headcount.of(model), EXPOSED in chain.tracked
    counts = np.zeros(5, int)
    for cases, own in zip(model.initial.cases, people.cases, strict=True):
        counts[EXPOSED if latent and cases.age == New() else INFECTIOUS] += own[0]
    forgets = model.course.types[0].immunity == NO_IMMUNITY
    counts[SUSCEPTIBLE if forgets else RECOVERED] = np.sum(people.recovered)
    counts[SUSCEPTIBLE] += people.naive[0]
    return counts[list(chain.tracked)]
