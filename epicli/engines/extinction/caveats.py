"""Warnings for when the epidemic is not the branching process that stands for it."""

import numpy as np

from epicli.engines.extinction.distribution import Distribution
from epicli.engines.extinction.start import Start
from epicli.errors import warn
from epicli.model import Model

_PROMISED_ERROR = 1e-4


def warn_of_limits(model: Model, start: Start, law: Distribution) -> None:
    if law.error > _PROMISED_ERROR:
        warn(
            f"the time to extinction has an estimated error of {law.error:.1e} of its mean, "
            f"more than the usual {_PROMISED_ERROR:g}"
        )
    _warn_of_changes(model, start, law)
    _warn_of_depletion(start)


def _warn_of_changes(model: Model, start: Start, law: Distribution) -> None:
    change = next((time for time in model.schedule.breaks if time > start.time), None)
    if change is not None and (over := law.cdf(np.array([change - start.time]))[0]) < 0.99:
        warn(
            f"the scenario's measures change on day {change:g}, when the chance that it is over is "
            f"{law.probability * over:.0%}; the time to extinction keeps those of day "
            f"{start.time:.4g} throughout"
        )


def _warn_of_depletion(start: Start) -> None:
    """Infections to come lower Reff; that matters once it is a tenth of the distance to 1."""
    process, conditions = start.process, start.conditions
    number, pool = process.reproduction, float(conditions.susceptibility @ (conditions.factor > 0))
    if number < 1 - 1e-9 and process.cases * number**2 > 0.1 * (1 - number) ** 2 * pool:
        warn(
            f"these cases would go on to infect enough of the {pool:,.0f} susceptible people to "
            "lower Reff, so the epidemic will end sooner than stated; engines.extinction.below "
            "starts later, from fewer cases"
        )
