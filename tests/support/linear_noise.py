"""The linear-noise equations of models with exponential stages: truth for the fluctuations."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from scipy.optimize import fsolve


@dataclass
class Stages:
    """Periods are (stages, mean); `immune` is None for life. Sizes and cases are by group."""

    contact_rate: float
    infectious: tuple
    latent: tuple = (0, 0)
    immune: tuple | None = None
    final: float = 1.0
    death_rate: float = 0.0
    dose_rate: float = 0.0
    pulse: tuple | None = None  # time, share
    lockdown: tuple | None = None  # start, end, factor
    sizes: tuple = (1e6,)
    cases: tuple = (2000,)
    coupling: list = field(default_factory=lambda: [[1]])
    exponent: float = 1.0
    migration: dict | None = None

    def __post_init__(self):
        counts = {"E": self.latent[0], "I": self.infectious[0], "R": (self.immune or (1,))[0]}
        self.kinds = np.array(
            ["S", *(k for k, n in counts.items() for _ in range(n)), "P", "C", "D"]
        )
        self.shape = len(self.kinds), len(self.sizes)
        self.recovered = 1 + counts["E"] + counts["I"]
        self.levels = (self.kinds == "S") + self.final * (self.kinds == "P")
        jumps, makers = zip(*self._events(), strict=True)
        self.jumps, self._table = np.reshape(jumps, (len(jumps), -1)).T, np.transpose(makers)

    def scenario(self, horizon, step=1):
        def law(stages, mean):
            return {"dist": "gamma", "shape": stages, "mean": mean} if stages else 0

        disease = {"latent": law(*self.latent), "infectious": law(*self.infectious)}
        if self.immune:
            disease["immunity"] = {
                "duration": law(*self.immune),
                "final_susceptibility": self.final,
            }
        found = {
            "time": {"horizon": horizon, "step": step},
            "disease": {"contact_rate": self.contact_rate, **disease},
            "groups": [
                {"name": f"g{index}", "population": size, "initial": {"infected": cases}}
                for index, (size, cases) in enumerate(zip(self.sizes, self.cases, strict=True))
            ],
            "mixing": {"coupling": self.coupling, "density_exponent": self.exponent},
            "vaccination": [{"start": 0, "rate": self.dose_rate}] * bool(self.dose_rate),
        }
        if self.pulse:
            found["vaccination"].append(dict(zip(("at", "share"), self.pulse, strict=True)))
        if self.lockdown:
            keys = ("start", "end", "contact")
            found["interventions"] = [dict(zip(keys, self.lockdown, strict=True))]
        if self.death_rate:
            found["demography"] = {"life_expectancy": f"{1 / self.death_rate} days"}
        return found | ({"migration": self.migration} if self.migration else {})

    def series(self, state, time):
        """Every series but incidence, with the total before the groups."""
        people = state.reshape(self.shape)
        kinds = {"susceptible": "SP", "exposed": "E", "infectious": "I", "infected": "EI"}
        kinds |= {"recovered": "R", "cumulative": "C", "doses": "D"}
        found = {name: np.isin(self.kinds, list(own)) @ people for name, own in kinds.items()}
        found["susceptibility"] = self.levels @ people
        found = {name: np.append(values.sum(), values) for name, values in found.items()}
        sizes, force = self._sizes(people), self._force(people, time)
        found["force"] = np.append(np.average(force, weights=sizes), force)
        if not (self.migration or self.death_rate):
            exposure = self.levels @ people * self._gain(people, time) * self.infectious[1]
            roots = np.linalg.eigvals(exposure[:, None] * np.array(self.coupling))
            found["Reff"] = np.array([roots.real.max()])
        return found

    def solve(self, times):
        """By series the sds by time and place, and a function for covariances between times."""
        size = self.jumps.shape[0]
        mean = np.zeros(self.shape)
        mean[0], mean[1] = np.subtract(self.sizes, self.cases), self.cases
        mean, covariance, flows, found = mean.ravel(), np.zeros((size, size)), [], []
        breaks = [*(self.lockdown or ())[:2], *(self.pulse or ())[:1]]
        flow = np.eye(size)
        for start, stop in itertools.pairwise([0, *np.union1d(times, breaks)]):
            if stop > start:
                mean, step, added = self._integrate(mean, start, stop)
                covariance, flow = step @ covariance @ step.T + added, step @ flow
            if self.pulse and stop == self.pulse[0]:
                mean, step, added = self._vaccinate(mean)
                covariance, flow = step @ covariance @ step.T + added, step @ flow
            if stop in times:
                found.append((self._loadings(mean, stop), covariance))
                flows, flow = [*flows, flow], np.eye(size)

        def between(name, earlier, other, later):
            """Between two series at two indices of time, by place."""
            carried = found[earlier][1] @ found[earlier][0][name].T
            for index in range(earlier + 1, later + 1):
                carried = flows[index] @ carried
            return np.diagonal(found[later][0][other] @ carried)

        variances = {n: [between(n, k, n, k) for k in range(len(times))] for n in found[0][0]}
        total = np.array(variances["cumulative"])
        lagged = [between("cumulative", k, "cumulative", k + 1) for k in range(len(times) - 1)]
        variances["incidence"] = [total[0], *(total[1:] + total[:-1] - 2 * np.array(lagged))]
        return {name: np.sqrt(np.abs(own)) for name, own in variances.items()}, between

    def stationary_variance(self):
        """Of the number infected. Needs births, so that no quantity is conserved."""
        mean = np.zeros(self.shape)
        mean[0], mean[1] = np.subtract(self.sizes, self.cases), self.cases
        run = solve_ivp(
            lambda t, x: self.jumps @ self._rates(x, t), (0, 3e3), mean.ravel(), "LSODA"
        )
        people = slice(-2 * self.shape[1])
        tallies, jumps = np.zeros(2 * self.shape[1]), self.jumps[people]

        def rates(state):
            return self._rates(np.append(state, tallies), np.inf)

        state = fsolve(lambda x: jumps @ rates(x), run.y[people, -1])
        noise = (jumps * rates(state)) @ jumps.T
        covariance = solve_continuous_lyapunov(jumps @ _jacobian(rates, state), -noise)
        infected = np.repeat(np.isin(self.kinds, ["E", "I"]), self.shape[1])[people]
        return infected @ covariance @ infected

    def _jump(self, *changes):
        jump = np.zeros(self.shape)
        for kind, group, change in changes:
            jump[kind, group] += change
        return jump

    def _events(self):
        """Each is a jump, with the person who makes it, their rate and their susceptibility."""
        periods = {"E": self.latent, "I": self.infectious, "R": self.immune or (0, 1)}
        for group, (kind, name) in itertools.product(
            range(self.shape[1]), enumerate(self.kinds[:-2])
        ):
            leaves, who = (kind, group, -1), kind * self.shape[1] + group
            yield self._jump(leaves), (who, self.death_rate, 0)
            if name in periods:
                rate = periods[name][0] / periods[name][1]
                yield self._jump(leaves, (kind + 1, group, 1)), (who, rate, 0)
            else:
                yield self._jump(leaves, (1, group, 1), (-2, group, 1)), (who, 0, self.levels[kind])
            if name in "SRP":
                dosed = self._jump(leaves, (self.recovered, group, 1), (-1, group, 1))
                yield dosed, (who, self.dose_rate, 0)
            moves = {"E": "infected", "I": "infected", "R": "recovered"}.get(name, "susceptible")
            for to, rate in enumerate(self.migration[moves][group] if self.migration else ()):
                yield self._jump(leaves, (kind, to, 1)), (who, rate, 0)
        for group, size in enumerate(self.sizes):
            yield self._jump((0, group, 1)), (-1, self.death_rate * size, 0)

    def _sizes(self, people):
        return people[:-2].sum(axis=0) if self.migration else np.array(self.sizes)

    def _gain(self, people, time):
        start, end, factor = self.lockdown or (0, 0, 1)
        crowd = sum(self.sizes) ** (1 - self.exponent) * self._sizes(people) ** self.exponent
        return self.contact_rate * (factor if start <= time < end else 1) / crowd

    def _force(self, people, time):
        return self._gain(people, time) * (self.coupling @ ((self.kinds == "I") @ people))

    def _rates(self, state, time):
        who, own, level = self._table
        who = who.astype(int)
        force = self._force(state.reshape(self.shape), time)[who % self.shape[1]]
        return np.append(state, 1)[who] * (own + level * force)

    def _loadings(self, state, time):
        names = self.series(state, time)
        every = _jacobian(lambda x: np.concatenate([*self.series(x, time).values()]), state)
        ends = np.cumsum([len(values) for values in names.values()])
        return dict(zip(names, np.split(every, ends[:-1]), strict=True))

    def _integrate(self, mean, start, stop):
        size, middle = len(mean), (start + stop) / 2

        def slope(_, values):
            state, (flow, added) = values[:size], values[size:].reshape(2, size, size)
            rates = self._rates(state, middle)
            drift = self.jumps @ _jacobian(lambda x: self._rates(x, middle), state, rates)
            change = drift @ added + added @ drift.T + (self.jumps * rates) @ self.jumps.T
            return np.concatenate([self.jumps @ rates, (drift @ flow).ravel(), change.ravel()])

        values = np.concatenate([mean, np.eye(size).ravel(), np.zeros(size**2)])
        values = solve_ivp(slope, (start, stop), values, rtol=1e-6, atol=1e-4).y[:, -1]
        return values[:size], *values[size:].reshape(2, size, size)

    def _vaccinate(self, mean):
        share, doses = self.pulse[1], self.jumps[-self.shape[1] :].any(axis=0)
        jumps, who = self.jumps[:, doses], self._table[0][doses].astype(int)
        step = np.eye(len(mean)) + share * jumps @ np.eye(len(mean))[who]
        return step @ mean, step, (jumps * mean[who] * share * (1 - share)) @ jumps.T


def _jacobian(function, state, value=None):
    value = function(state) if value is None else value
    return np.array([function(state + 0.1 * unit) - value for unit in np.eye(len(state))]).T / 0.1
