"""The limit by other means: the ODE that gamma periods of whole shape reduce to."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def erlang(stages, mean):
    """The scenario's form of a period made of exponential stages."""
    return {"dist": "gamma", "shape": stages, "mean": mean}


class StageModel:
    """Columns: never infected, susceptible again, then the stages of the three periods.

    A period is (stages, mean), and `immune=None` is immunity for life. `moves` holds the migration
    rates of the susceptible, the infected and the immune. `contact` and `vaccination` are functions
    of time that are constant between the `breaks`, and `pulses` maps times to shares.
    Counts below `floor` are not followed accurately.
    """

    def __init__(
        self,
        sizes,
        contact_rate,
        infectious,
        *,
        latent=(0, 1),
        immune=None,
        level=1.0,
        death_rate=0.0,
        coupling=None,
        exponent=1.0,
        moves=None,
        contact=lambda time: 1.0,
        vaccination=lambda time: 0.0,
        pulses=None,
        breaks=(),
        floor=1e-9,
    ):
        self.__dict__.update(locals())
        self.sizes, self.pulses = np.atleast_1d(sizes).astype(float), pulses or {}
        self.coupling = np.eye(len(self.sizes)) if coupling is None else np.array(coupling)
        periods = [latent, infectious, immune or (1, np.inf)]
        self.rates = np.concatenate([np.full(stages, stages / mean) for stages, mean in periods])
        self.onset, self.recovery = 2 + latent[0], 2 + latent[0] + infectious[0]
        self.columns = 2 + len(self.rates)
        self.uninfected = [0, 1, *range(self.recovery, self.columns)]
        self.fresh = self.recovery if self.recovery < self.columns else 1

    def slope(self, _, state, contact, vaccination):
        people = state.reshape(len(self.sizes), -1)[:, :-1]
        change, leaving = -self.death_rate * people, self.rates * people[:, 2:]
        change[:, 0] += self.death_rate * self.sizes
        change[:, 2:] -= leaving
        change[:, 3:] += leaving[:, :-1]
        change[:, 1] += leaving[:, -1]
        caught = (contact * self.pressure(people))[:, None] * people[:, :2] * [1, self.level]
        change[:, :2] -= caught
        change[:, 2] += caught.sum(axis=1)
        change += self.vaccinated(people, vaccination)
        parts = np.split(np.arange(self.columns), [2, self.recovery])
        for rates, part in zip(self.moves or (), parts, strict=False):
            change[:, part] += (rates - np.diag(np.sum(rates, axis=1))).T @ people[:, part]
        return np.column_stack([change, caught.sum(axis=1)]).ravel()

    def pressure(self, people):
        present = people.sum(axis=1) if self.moves else self.sizes
        crowd = self.sizes.sum() ** (1 - self.exponent) * present**self.exponent
        infectious = people[:, self.onset : self.recovery].sum(axis=1)
        return self.contact_rate * self.coupling @ infectious / crowd

    def vaccinated(self, people, share):
        change = np.zeros_like(people)
        change[:, self.uninfected] = -np.reshape(share, (-1, 1)) * people[:, self.uninfected]
        change[:, self.fresh] -= change.sum(axis=1)
        return change

    def solve(self, infected, times, recovered=0.0):
        """Every series by time and group, from new cases and people who have just recovered."""
        state = np.zeros((len(self.sizes), self.columns + 1))
        state[:, 0], state[:, 2] = self.sizes - infected - recovered, infected
        state[:, self.fresh] += recovered
        found = np.zeros((len(times), *state.shape))
        for start, end in pairwise(sorted({0, *self.breaks, *self.pulses, times[-1]})):
            state[:, :-1] += self.vaccinated(state[:, :-1], self.pulses.get(start, 0.0))
            measures = self.contact((start + end) / 2), self.vaccination((start + end) / 2)
            accuracy = {"rtol": 1e-12, "atol": self.floor, "first_step": 1e-3, "dense_output": True}
            path = solve_ivp(
                self.slope, (start, end), state.ravel(), "DOP853", args=measures, **accuracy
            ).sol
            found[times >= start] = path(times[times >= start].clip(max=end)).T.reshape(
                -1, *state.shape
            )
            state = path(end).reshape(state.shape)
        return {
            "susceptible": found[..., :2].sum(axis=2),
            "exposed": found[..., 2 : self.onset].sum(axis=2),
            "infectious": found[..., self.onset : self.recovery].sum(axis=2),
            "recovered": found[..., self.recovery : -1].sum(axis=2),
            "cumulative": found[..., -1],
            "susceptibility": found[..., 0] + self.level * found[..., 1],
        }
