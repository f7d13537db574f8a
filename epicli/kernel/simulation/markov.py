"""One population with exponential periods: Gillespie's direct method, on counts alone."""

import math

import numpy as np
from numpy.typing import NDArray

from epicli.kernel.simulation.chance import exponential, uniform
from epicli.kernel.simulation.native import Record, Records, entry, inlined, record
from epicli.kernel.simulation.state import Measures, State, count_arrival, running

# Rates for each person. `onset` is infinite with no latent period, `waning` with no immunity.
RATES = record(floats="infectivity onset recovery waning")


@entry
def advance(
    work: int,
    streams: Records,
    clocks: Records,
    groups: Records,
    rows: Records,
    times: NDArray[np.float64],
    measures: Measures,
    rates: Record,
) -> bool:
    """Go on with a batch of replicates for about `work` events. Returns whether all are done.

    Here a group's `reach` is the rate of infection for each pair of susceptible and infectious.
    """
    latent, immune = rates.onset < math.inf, rates.waning < math.inf
    onset, waning = rates.onset if latent else 0.0, rates.waning if immune else 0.0
    for replicate in range(len(clocks)):
        rng, clock, group = streams[replicate], clocks[replicate], groups[replicate, 0]
        state = State(clock, groups[replicate], rows[replicate], times)
        while running(state):
            work -= 1
            if work < 0:
                return False
            infectious = clock.infected - group.exposed
            # Each of these adds one kind of event to those before it.
            infections = group.reach * group.naive * infectious
            recoveries = infections + rates.recovery * infectious
            onsets = recoveries + onset * group.exposed
            losses = onsets + waning * group.protected
            deaths = losses + clock.death_rate * _alive(clock, group)
            total = deaths + group.birth_rate
            time = clock.time + exponential(rng) / total
            if not time <= clock.alarm and _interrupted(state, measures, rates, time):
                continue
            clock.time, cause = time, total * uniform(rng)
            if cause < infections:
                group.naive -= 1
                group.exposed += latent
                group.cumulative += 1
                count_arrival(clock, time)
            elif cause < recoveries:
                clock.infected -= 1
                clock.last_recovery = time
                group.protected += immune
                group.naive += not immune
            elif cause < onsets:
                group.exposed -= 1
            elif cause < losses:
                group.protected -= 1
                group.naive += 1
            elif cause < deaths:
                _die(clock, group, int(uniform(rng) * _alive(clock, group)))
            else:
                group.naive += 1
    return True


@inlined
def _alive(clock: Record, group: Record) -> int:
    return group.naive + group.protected + group.exempt + clock.infected


@inlined
def _die(clock: Record, group: Record, rank: int) -> None:
    if rank < clock.infected:
        group.exposed -= rank < group.exposed
        clock.infected -= 1
        clock.last_recovery = clock.time
    elif rank < clock.infected + group.naive:
        group.naive -= 1
    elif rank < clock.infected + group.naive + group.protected:
        group.protected -= 1
    else:
        group.exempt -= 1


@inlined
def _interrupted(state: State, measures: Measures, rates: Record, time: float) -> bool:
    """Write the outputs before an event. Say whether a new phase or the horizon comes first."""
    clock, group, times = state.clock, state.groups[0], state.times
    change = measures.starts[clock.phase + 1]
    while times[clock.output] < min(time, change):
        row = state.rows[clock.output, 0]
        row.susceptible, row.susceptibility = group.naive, group.naive
        row.infected, row.exposed, row.cumulative = clock.infected, group.exposed, group.cumulative
        row.recovered = group.protected + group.exempt
        row.infectivity = rates.infectivity * (clock.infected - group.exposed)
        clock.output += 1
    if change < time:
        clock.time, clock.phase = change, clock.phase + 1
        pressure = rates.infectivity * group.contact_rate / group.ceiling
        group.reach = pressure * measures.contact[clock.phase, 0]
    clock.alarm = min(measures.starts[clock.phase + 1], times[clock.output])
    return change < time or clock.output == len(times) - 1
