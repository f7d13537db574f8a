"""The `analysis` section: what theory gives without a run."""

import math
from typing import Any

from epicli.model import Model, generation, reproduction


def analyze(model: Model) -> dict[str, Any]:
    basic = reproduction.reproduction_number(model)
    rate = reproduction.growth_rate(model)
    interval = generation.mean_generation_time(model.course, model.population.death_rate)
    return {
        "R0": basic,
        "contact_rate": model.contact_rate,
        "growth_rate": rate,
        "doubling_time": math.log(2) / rate if rate is not None and rate > 0 else None,
        "generation_time": None if math.isnan(interval) else interval,
        "herd_immunity": 1 - 1 / max(basic, 1),
    }
