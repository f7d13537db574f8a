"""Cases with the same constant infectivity need no contacts of their own.

Together they make contacts at a rate that follows their number. The next one comes when that rate
has used up a unit exponential variable, the `budget`.
"""

from epicli.kernel.simulation.chance import choose, exponential, uniform
from epicli.kernel.simulation.native import Record, Records, inlined
from epicli.kernel.simulation.state import State
from epicli.kernel.simulation.tree import clear, pick, set_rate

# Marks are drawn some turns early, so that the people whom they meet can be fetched meanwhile.
EARLY_MARKS = 8


@inlined
def open_pool(rng: Record, state: State) -> None:
    clear(state.pool)
    state.clock.budget = exponential(rng)
    for turn in range(EARLY_MARKS):
        state.marks[turn] = uniform(rng)


@inlined
def join_pool(state: State, place: int, change: int) -> None:
    group = state.groups[place]
    group.pooled += change
    update_pool(state.clock, set_rate(state.pool, place, group.pooled * group.contact_rate))


@inlined
def update_pool(clock: Record, total: float) -> None:
    """Settle the budget up to now, and go on at the rate of the present state."""
    clock.budget -= clock.pool_rate * (clock.time - clock.settled)
    clock.settled, clock.pool_share = clock.time, clock.busiest * clock.susceptible_share
    clock.pool_rate = total * clock.pool_share


@inlined
def pool_comes_before(clock: Record, time: float) -> bool:
    return clock.pool_rate * (time - clock.settled) > clock.budget


@inlined
def pool_contact(rng: Record, state: State, choices: Records, before: float) -> tuple[int, float]:
    """Move on to the pool's next contact, and return its group and its mark."""
    clock = state.clock
    clock.time = min(clock.settled + clock.budget / clock.pool_rate, before)
    clock.settled, clock.budget = clock.time, exponential(rng)
    place = 0
    if len(state.groups) > 1:
        place = choose(rng, choices, state.groups[pick(state.pool, uniform(rng))].targets)
    clock.turn = (clock.turn + 1) & (EARLY_MARKS - 1)
    mark, state.marks[clock.turn] = state.marks[clock.turn], uniform(rng)
    return place, mark * clock.pool_share
