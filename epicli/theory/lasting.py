"""The measures that have no end, which alone shape the long run."""

import math

from epicli.model import Campaign, Model
from epicli.model.arrays import Floats


def lasting_factor(model: Model) -> Floats:
    """The contact factor by group, once nothing changes any more."""
    schedule = model.schedule
    return schedule.contact_factor(max(schedule.breaks, default=0.0), model.population.count)


def lasting_campaigns(model: Model) -> list[Campaign]:
    return [each for each in model.schedule.campaigns if each.end == math.inf and each.rate > 0]
