"""The simulator's main loop, for any model.

`hosts` is None when immunity is permanent and nobody is born, moves or is vaccinated. The code
for all that is then left out of the compiled kernel.
"""

import numpy as np
from numpy.typing import NDArray

from epicli.kernel.simulation.calendar import Calendar, next_time, schedule, take
from epicli.kernel.simulation.cases import (
    CONTACT,
    FIRST_CASE,
    MARKS,
    MOVE,
    RECOVERY,
    decode,
    encode,
    follow_case,
    take_census,
)
from epicli.kernel.simulation.chance import uniform
from epicli.kernel.simulation.courses import Tables, draw_periods
from epicli.kernel.simulation.immunity import (
    Hosts,
    add_recovered,
    immunise,
    scan_susceptibility,
    susceptibility,
    untrack,
)
from epicli.kernel.simulation.native import Record, Records, entry, inlined, prefetch
from epicli.kernel.simulation.state import (
    Measures,
    State,
    count_arrival,
    running,
    uninfected,
    write_rows,
)
from epicli.kernel.simulation.turnover import start_vaccinating, turn_over, update_rate

_LOOKAHEAD = 12


@entry
def advance(
    work: int,
    streams: Records,
    clocks: Records,
    groups: Records,
    rows: Records,
    times: NDArray[np.float64],
    first_cases: Records,
    tables: Tables,
    measures: Measures,
    calendar: Calendar,
    hosts: Hosts | None,
) -> bool:
    """Go on with a batch of replicates for about `work` events. Returns whether all are done."""
    for replicate in range(len(clocks)):
        rng, clock = streams[replicate], clocks[replicate]
        state = State(clock, groups[replicate], rows[replicate], times)
        if not clock.started:
            _start(rng, state, tables, calendar, hosts, first_cases[replicate])
        while running(state):
            time = next_time(calendar)
            work -= 1
            if work < 0 or calendar.at.full or clock.crowded:
                return False
            if hosts is not None and clock.next_turnover < min(time, clock.alarm):
                clock.time = clock.next_turnover
                turn_over(rng, state, tables, hosts)
                continue
            if clock.alarm < time:
                _answer_alarm(rng, state, tables, measures, hosts)
                work -= len(state.groups)
                continue
            clock.time = time
            event, place, detail = decode(take(calendar, time))
            _look_ahead(state, calendar, hosts)
            if event == FIRST_CASE:
                case = first_cases[replicate, detail]
                index, onset, period = case.type, case.onset, case.period
            elif event != CONTACT:
                _leave(rng, state, tables, hosts, event, place, detail)
                continue
            elif _infects(rng, state, tables, hosts, place, detail):
                index, latent, period = draw_periods(rng, tables, clock.course)
                onset = time + latent
            else:
                continue
            kind = tables.types[index]
            follow_case(rng, state, tables, measures, calendar, kind, onset, period, place)
    return True


@inlined
def _start(
    rng: Record,
    state: State,
    tables: Tables,
    calendar: Calendar,
    hosts: Hosts | None,
    first_cases: Records,
) -> None:
    state.clock.started = True
    calendar.at.open = -1
    for index in range(len(first_cases)):
        schedule(calendar, 0.0, encode(FIRST_CASE, first_cases[index].group, index))
    if hosts is not None:
        for node in range(len(hosts.rates)):
            hosts.rates[node] = 0.0
        add_recovered(rng, state, tables, hosts)


@inlined
def _infects(
    rng: Record, state: State, tables: Tables, hosts: Hosts | None, place: int, mark: int
) -> bool:
    """Find whom a contact meets, and infect them with their susceptibility of this moment."""
    clock, group = state.clock, state.groups[place]
    rank = mark * (group.reach / MARKS)
    if hosts is not None and clock.density_exponent > 0:
        crowding = (uninfected(group) + group.infected) / group.ceiling
        rank *= crowding if clock.density_exponent == 1 else crowding**clock.density_exponent
    if not rank < group.tracked + group.naive:
        return False
    if hosts is not None and rank < group.tracked:
        person = hosts.people[group.first_tracked + int(rank)]
        if uniform(rng) >= susceptibility(hosts.immunities, tables.knots, person, clock.time):
            return False
        untrack(state, hosts, tables.knots, place, int(rank))
    else:
        group.naive -= 1
    group.cumulative += 1
    count_arrival(group, clock.time)
    count_arrival(clock, clock.time)
    clock.until_census -= 1
    if clock.depleting and clock.until_census <= 0:
        take_census(clock, state.groups)
    if hosts is not None and clock.turns_over:
        update_rate(rng, clock, state.groups, hosts.rates, place)
    return True


@inlined
def _leave(
    rng: Record,
    state: State,
    tables: Tables,
    hosts: Hosts | None,
    event: int,
    place: int,
    detail: int,
) -> None:
    """A case recovers, dies or moves."""
    clock, group = state.clock, state.groups[place]
    group.infected -= 1
    if hosts is not None and event == MOVE:
        count_arrival(state.groups[detail], clock.time)
        return
    clock.infected -= 1
    clock.last_recovery = clock.time
    if hosts is None:
        group.protected += 1
    elif event == RECOVERY:
        immunise(rng, state, tables, hosts, place, detail, clock.time)
        if clock.turns_over:
            update_rate(rng, clock, state.groups, hosts.rates, place)


@inlined
def _look_ahead(state: State, calendar: Calendar, hosts: Hosts | None) -> None:
    """Fetch the person whom a coming contact will meet, since the tracked outgrow the cache."""
    if hosts is not None and calendar.at.position + _LOOKAHEAD < calendar.at.end:
        _, place, mark = decode(calendar.ready[calendar.at.position + _LOOKAHEAD].code)
        group = state.groups[place]
        rank = min(float(group.tracked), mark * (group.reach / MARKS))
        prefetch(hosts.people, group.first_tracked + int(rank))


@inlined
def _answer_alarm(
    rng: Record, state: State, tables: Tables, measures: Measures, hosts: Hosts | None
) -> None:
    """Begin the next phase of the measures, or else write the next output."""
    clock = state.clock
    clock.time = clock.alarm
    if measures.starts[clock.phase + 1] == clock.time:
        clock.phase += 1
        for place in range(len(state.groups)):
            group = state.groups[place]
            group.reach = group.ceiling / measures.contact[clock.phase, place]
        if hosts is not None:
            start_vaccinating(rng, state, tables, hosts)
    else:
        write_rows(state)
        if hosts is not None and clock.scans_susceptibility:
            scan_susceptibility(state, hosts, tables.knots, clock.output - 1)
    clock.alarm = min(measures.starts[clock.phase + 1], state.times[clock.output])
