"""People whose susceptibility returns. It is a known function of time, so it needs no events."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicli.kernel.simulation.chance import choose
from epicli.kernel.simulation.courses import Tables, interpolate
from epicli.kernel.simulation.laws import draw
from epicli.kernel.simulation.native import Record, Records, inlined, out_of_line, record, step
from epicli.kernel.simulation.state import State, first_output

# `delay`, `duration` and `final` index laws. Unless it is exponential, the waning runs over its
# knots, whose x counts from `lag`: the progress up to which susceptibility stays 0.
IMMUNITY = record(floats="lag", integers="delay duration final exponential first_knot last_knot")

# Susceptibility starts to return at the time `release`.
PERSON = record(floats="release duration final", integers="immunity")

# People whose immunity has run for the law `since` at time 0. `immunity` is a menu.
RECOVERED = record(integers="group count since immunity")

# A campaign has the rate `amount`. A pulse ends as it starts, and reaches the share `amount`.
VACCINATION = record(floats="start end amount", integers="immunity permanent")


class Hosts(NamedTuple):
    """All that is needed once the uninfected can change other than by a first infection."""

    people: Records  # each group's tracked people, from its `first_tracked` on
    immunities: Records
    recovered: Records
    vaccinations: Records
    reached: NDArray[np.bool_]  # by vaccination and group
    rates: NDArray[np.float64]  # a tree of the groups' rates of turnover


@inlined
def susceptibility(immunities: Records, knots: Records, person: Record, time: float) -> float:
    immunity, elapsed = immunities[person.immunity], time - person.release
    if elapsed < 0:
        return 0.0
    if immunity.exponential and person.duration > 0:
        return -person.final * math.expm1(-elapsed / person.duration)
    if elapsed >= person.duration * knots[immunity.last_knot].x:
        return person.final * knots[immunity.last_knot].value
    progress = elapsed / person.duration
    return person.final * interpolate(knots, immunity.first_knot, immunity.last_knot, progress)


@step
def immunise(
    rng: Record, state: State, tables: Tables, hosts: Hosts, place: int, index: int, since: float
) -> None:
    """Add to a group someone whose immunity of this index began at the time `since`."""
    out_of_line()
    immunity, group = hosts.immunities[index], state.groups[place]
    final = draw(rng, tables.laws, tables.choices, immunity.final)
    duration = draw(rng, tables.laws, tables.choices, immunity.duration)
    release = since + draw(rng, tables.laws, tables.choices, immunity.delay)
    release += immunity.lag * duration
    whole = duration == 0 and final * tables.knots[immunity.last_knot].value == 1
    if final == 0 or release > state.times[len(state.times) - 2]:
        group.protected += 1
    elif whole and release <= state.clock.time:
        group.naive += 1
    else:
        person = hosts.people[group.first_tracked + group.tracked]
        person.release, person.duration = release, duration
        person.final, person.immunity = final, index
        track(state, hosts.immunities, tables.knots, place, person)


@step
def add_recovered(rng: Record, state: State, tables: Tables, hosts: Hosts) -> None:
    out_of_line()
    for index in range(len(hosts.recovered)):
        cohort = hosts.recovered[index]
        for _ in range(cohort.count):
            since = -draw(rng, tables.laws, tables.choices, cohort.since)
            immunity = choose(rng, tables.choices, cohort.immunity)
            immunise(rng, state, tables, hosts, cohort.group, immunity, since)


@inlined
def track(state: State, immunities: Records, knots: Records, place: int, person: Record) -> None:
    """Count in the person who has been written after the group's last tracked one."""
    group = state.groups[place]
    if group.tracked + 1 == group.room:
        state.clock.crowded = True
        return
    group.tracked += 1
    _report(state, immunities[person.immunity], knots, place, person, 1)


@inlined
def untrack(state: State, hosts: Hosts, knots: Records, place: int, rank: int) -> None:
    group = state.groups[place]
    person = hosts.people[group.first_tracked + rank]
    _report(state, hosts.immunities[person.immunity], knots, place, person, -1)
    group.tracked -= 1
    hosts.people[group.first_tracked + rank] = hosts.people[group.first_tracked + group.tracked]


@step
def _report(
    state: State, immunity: Record, knots: Records, place: int, person: Record, sign: int
) -> None:
    """Add a person's susceptibility to all the rows to come, or take it back."""
    out_of_line()
    clock, times, rows = state.clock, state.times, state.rows
    first = first_output(clock, times, max(person.release, clock.time))
    rows[first, place].released += sign
    final = sign * person.final
    if immunity.exponential and person.duration > 0:
        rows[first, place].fading += final * math.exp(
            (person.release - times[first]) / person.duration
        )
    for index in range(immunity.first_knot, immunity.last_knot):
        knot, end = knots[index], person.release + person.duration * knots[index + 1].x
        after = first_output(clock, times, max(end, clock.time))
        if after > first:
            slope = final * knot.slope / person.duration
            level = final * knot.value - slope * (person.release + person.duration * knot.x)
            rows[first, place].susceptibility += level
            rows[first, place].slope += slope
            rows[after, place].susceptibility -= level
            rows[after, place].slope -= slope
            first = after
    rows[first, place].susceptibility += final * knots[immunity.last_knot].value


@step
def scan_susceptibility(state: State, hosts: Hosts, knots: Records, output: int) -> None:
    """Sum it person by person, as exponential waning at several paces requires."""
    out_of_line()
    for place in range(len(state.groups)):
        group = state.groups[place]
        total = float(group.naive)
        for index in range(group.first_tracked, group.first_tracked + group.tracked):
            person = hosts.people[index]
            total += susceptibility(hosts.immunities, knots, person, state.times[output])
        state.rows[output, place].susceptibility = total
