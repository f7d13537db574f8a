"""The deterministic engine's output."""

from epicli.engines.deterministic.infection_age import by_infection_age, check_size
from epicli.engines.deterministic.landmarks import peak, peaks_by_group
from epicli.engines.deterministic.limit import Limit, solve
from epicli.engines.deterministic.recovery_age import by_recovery_age
from epicli.engines.deterministic.troughs import deepest_trough
from epicli.engines.output import (
    SERIES_UNITS,
    Array,
    Output,
    Progress,
    model_coordinates,
    no_progress,
)
from epicli.errors import warn
from epicli.model import Model


def run(
    model: Model,
    *,
    tolerance: float = 1e-6,
    age_density: bool = False,
    progress: Progress = no_progress,
) -> Output:
    if age_density:
        check_size(model)
    limit = solve(model, tolerance, progress=progress)
    output = Output(_summary(limit), coordinates=model_coordinates(model))
    for name in (*limit.series, "Reff"):
        unit = SERIES_UNITS[name]
        output.arrays[f"deterministic/{name}"] = Array(limit.total(name), ("time",), unit)
        if model.population.names and name in limit.series:
            by_group = Array(limit.series[name], ("time", "group"), unit)
            output.arrays[f"deterministic/by_group/{name}"] = by_group
    if age_density:
        _add_densities(output, limit)
    _warn_of_trough(limit)
    return output


def _warn_of_trough(limit: Limit) -> None:
    infected = limit.total("infected")
    trough = deepest_trough(limit.times, infected)
    if trough and trough.infected < 0.1 and infected[limit.times > trough.time].max() >= 1:
        warn(
            f"the limit falls to {trough.infected:.1g} people infected on day {trough.time:g} and "
            "then rises again; in a real population the epidemic would have ended there, as the "
            "stochastic engine shows"
        )


def _add_densities(output: Output, limit: Limit) -> None:
    found = {("age_density", "age"): by_infection_age(limit)}
    if limit.model.population.migration is None:
        found["recovery_density", "since_recovery"] = by_recovery_age(limit)
    else:
        warn("recovery_density is not computed under migration; age_density is")
    for (name, axis), (ages, values) in found.items():
        output.coordinates[axis] = Array(ages, (axis,), "day")
        total = Array(values.sum(axis=2), ("time", axis), "people/day")
        output.arrays[f"deterministic/{name}"] = total
        if limit.model.population.names:
            by_group = Array(values, ("time", axis, "group"), "people/day")
            output.arrays[f"deterministic/by_group/{name}"] = by_group


def _summary(limit: Limit) -> dict[str, object]:
    population, (time, height) = limit.model.population, peak(limit)
    summary: dict[str, object] = {
        "peak_infected": height,
        "peak_time": time,
        "total_infections": float(limit.total("cumulative")[-1]),
        "final_infected": float(limit.total("infected")[-1]),
        "error_estimate": limit.error,
    }
    if "doses" in limit.series:
        summary["doses"] = float(limit.total("doses")[-1])
    if population.names:
        times, heights = peaks_by_group(limit)
        summary["by_group"] = {
            name: {
                "population": float(population.sizes[group]),
                "peak_infected": float(heights[group]),
                "peak_time": float(times[group]),
                "total_infections": float(limit.series["cumulative"][-1, group]),
            }
            for group, name in enumerate(population.names)
        }
    return summary
